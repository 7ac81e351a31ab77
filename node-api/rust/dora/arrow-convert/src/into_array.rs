//! From Rust values to arrays.

use arrow::array::temporal_conversions::time_to_time64ns;
use arrow::array::*;
use arrow::datatypes::{ArrowDictionaryKeyType, ByteArrayType, ByteViewType, Date64Type};
use chrono::{NaiveDate, NaiveDateTime, NaiveTime};

use crate::DoraArray;

/// Whatever can be sent. A single value becomes an array of one item.
pub trait IntoArrow {
    /// Makes the array.
    fn into_arrow(self) -> DoraArray;
}

impl IntoArrow for DoraArray {
    fn into_arrow(self) -> DoraArray {
        self
    }
}

macro_rules! convert {
    ($($source:ty => |$value:pat_param| $array:expr;)*) => {$(
        impl IntoArrow for $source {
            fn into_arrow(self) -> DoraArray {
                let $value = self;
                DoraArray::from_array($array)
            }
        }
    )*};
}

convert! {
    () => |()| NullArray::new(0);
    bool => |flag| BooleanArray::from(vec![flag]);
    &str => |text| StringArray::from(vec![text]);
    String => |text| StringArray::from(vec![text]);
    Vec<String> => |texts| StringArray::from(texts);
    NaiveDate => |date| Date64Array::from(vec![Date64Type::from_naive_date(date)]);
    NaiveTime => |time| Time64NanosecondArray::from(vec![time_to_time64ns(time)]);
    NaiveDateTime => |time| timestamp_array(time);
}

/// Nanoseconds reach only from 1677 to 2262. A time outside those years goes in microseconds, and so keeps its date.
fn timestamp_array(time: NaiveDateTime) -> ArrayRef {
    match time.and_utc().timestamp_nanos_opt() {
        Some(nanoseconds) => make_array(TimestampNanosecondArray::from(vec![nanoseconds]).into()),
        None => make_array(TimestampMicrosecondArray::from(vec![time.and_utc().timestamp_micros()]).into()),
    }
}

macro_rules! numbers {
    ($($number:ty => $array:ty),*) => {$(
        convert! {
            $number => |number| <$array>::from(vec![number]);
            Vec<$number> => |numbers| <$array>::from(numbers);
        }
    )*};
}

numbers!(
    u8 => UInt8Array, u16 => UInt16Array, u32 => UInt32Array, u64 => UInt64Array,
    i8 => Int8Array, i16 => Int16Array, i32 => Int32Array, i64 => Int64Array,
    half::f16 => Float16Array, f32 => Float32Array, f64 => Float64Array
);

macro_rules! arrays {
    ($($array:ty $(where $parameter:ident: $bound:path)?;)*) => {$(
        impl $(<$parameter: $bound>)? IntoArrow for $array {
            fn into_arrow(self) -> DoraArray {
                DoraArray::from_array(self)
            }
        }
    )*};
}

arrays! {
    ArrayRef;
    BooleanArray;
    FixedSizeBinaryArray;
    FixedSizeListArray;
    MapArray;
    NullArray;
    StructArray;
    UnionArray;
    DictionaryArray<T> where T: ArrowDictionaryKeyType;
    GenericByteArray<T> where T: ByteArrayType;
    GenericByteViewArray<T> where T: ByteViewType;
    GenericListArray<T> where T: OffsetSizeTrait;
    PrimitiveArray<T> where T: ArrowPrimitiveType;
}
