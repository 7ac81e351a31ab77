//! From arrays to Rust values. A conversion that would change a value fails instead.

use arrow::array::{Array, ArrowPrimitiveType, AsArray};
use arrow::datatypes::*;
use chrono::{NaiveDate, NaiveDateTime, NaiveTime};
use eyre::{Report, Result, eyre};
use num_traits::{NumCast, ToPrimitive};

use crate::DoraArray;

fn mismatch(data: &DoraArray, wanted: &str) -> Report {
    let (kind, length, nulls) = (data.type_name(), data.len(), data.null_count());
    eyre!("The data is not {wanted}: it has the type {kind}, length {length} and null count {nulls}.")
}

/// `read` gets the array only if that has exactly one item, which is not null.
fn single<'a, T>(
    data: &'a DoraArray,
    wanted: &str,
    read: impl FnOnce(&'a dyn Array) -> Option<T>,
) -> Result<T> {
    let value = if data.len() == 1 && data.null_count() == 0 { read(data.0.as_ref()) } else { None };
    value.ok_or_else(|| mismatch(data, wanted))
}

fn numbers<T: ArrowPrimitiveType>(data: &DoraArray) -> Result<&[T::Native]> {
    match data.0.as_primitive_opt::<T>() {
        Some(array) if array.null_count() == 0 => Ok(array.values()),
        _ => Err(mismatch(data, &format!("{} without nulls", T::DATA_TYPE))),
    }
}

macro_rules! convert {
    ($($target:ty => |$data:ident| $value:expr;)*) => {$(
        impl<'a> TryFrom<&'a DoraArray> for $target {
            type Error = Report;

            fn try_from($data: &'a DoraArray) -> Result<Self> {
                $value
            }
        }
    )*};
}

convert! {
    bool => |data| single(data, "one boolean", |array| Some(array.as_boolean_opt()?.value(0)));
    &'a str => |data| single(data, "one string", |array| match array.data_type() {
        DataType::LargeUtf8 => Some(array.as_string::<i64>().value(0)),
        DataType::Utf8View => Some(array.as_string_view().value(0)),
        _ => Some(array.as_string_opt::<i32>()?.value(0)),
    });
    String => |data| <&str>::try_from(data).map(str::to_owned);
    NaiveDate => |data| single(data, "one date", |array| match array.data_type() {
        DataType::Date32 => array.as_primitive::<Date32Type>().value_as_date(0),
        _ => array.as_primitive_opt::<Date64Type>()?.value_as_date(0),
    });
    NaiveTime => |data| single(data, "one time of day", |array| match array.data_type() {
        DataType::Time32(TimeUnit::Second) => array.as_primitive::<Time32SecondType>().value_as_time(0),
        DataType::Time32(_) => array.as_primitive_opt::<Time32MillisecondType>()?.value_as_time(0),
        DataType::Time64(TimeUnit::Microsecond) => array.as_primitive::<Time64MicrosecondType>().value_as_time(0),
        _ => array.as_primitive_opt::<Time64NanosecondType>()?.value_as_time(0),
    });
    NaiveDateTime => |data| single(data, "one timestamp", |array| match array.data_type() {
        DataType::Timestamp(TimeUnit::Second, _) => datetime::<TimestampSecondType>(array),
        DataType::Timestamp(TimeUnit::Millisecond, _) => datetime::<TimestampMillisecondType>(array),
        DataType::Timestamp(TimeUnit::Microsecond, _) => datetime::<TimestampMicrosecondType>(array),
        _ => datetime::<TimestampNanosecondType>(array),
    });
}

fn datetime<T: ArrowTimestampType>(array: &dyn Array) -> Option<NaiveDateTime> {
    array.as_primitive_opt::<T>()?.value_as_datetime(0)
}

macro_rules! number_conversions {
    ($($number:ty => $arrow:ident),*) => {
        $(convert! {
            $number => |data| single(data, concat!("one ", stringify!($number)), |array| {
                Some(array.as_primitive_opt::<$arrow>()?.value(0))
            });
            &'a [$number] => |data| numbers::<$arrow>(data);
            Vec<$number> => |data| numbers::<$arrow>(data).map(<[_]>::to_vec);
        })*

        /// Reads numbers of any type as `T`, as `NumCast` converts them. It fails on a null, or a number out of range.
        pub fn into_vec<T: Copy + NumCast + 'static>(data: &DoraArray) -> Result<Vec<T>> {
            $(if data.0.data_type() == &$arrow::DATA_TYPE {
                return cast_all(numbers::<$arrow>(data)?);
            })*
            Err(mismatch(data, "numbers"))
        }
    };
}

number_conversions!(
    u8 => UInt8Type, u16 => UInt16Type, u32 => UInt32Type, u64 => UInt64Type,
    i8 => Int8Type, i16 => Int16Type, i32 => Int32Type, i64 => Int64Type,
    half::f16 => Float16Type, f32 => Float32Type, f64 => Float64Type
);

fn cast_all<S: ToPrimitive + Copy + std::fmt::Display, T: NumCast>(numbers: &[S]) -> Result<Vec<T>> {
    let target = std::any::type_name::<T>();
    numbers.iter().map(|&number| T::from(number).ok_or_else(|| eyre!("{number} is no {target}."))).collect()
}
