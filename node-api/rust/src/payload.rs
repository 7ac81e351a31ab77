//! A message's data: one Arrow IPC stream, whose schema says what kind of value TypeScript sees in it.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, ArrayRef, BooleanArray, Float64Array, Int64Array, PrimitiveArray, RecordBatch, StringArray,
    StructArray,
};
use arrow_buffer::{Buffer, ScalarBuffer};
use arrow_ipc::MetadataVersion;
use arrow_ipc::reader::StreamDecoder;
use arrow_ipc::writer::{IpcWriteOptions, StreamWriter};
use arrow_schema::{Field, Schema, SchemaRef};
use arrow_select::concat::concat_batches;

use crate::{Error, Result};

const KIND: &str = "headrace.kind";

/// An encoded value. Clones, and the arrays that are read from it, share its memory.
#[derive(Debug, Clone)]
pub struct Payload(pub(crate) Buffer);

impl Payload {
    /// Takes a whole Arrow IPC stream as it is. It is checked when it is sent or read.
    pub fn from_ipc(stream: Vec<u8>) -> Self {
        Self(stream.into())
    }

    /// Any array, which TypeScript sees as a `Vector`.
    pub fn from_array(array: &dyn Array) -> Result<Self> {
        column("vector", array.slice(0, array.len()))
    }

    /// A table of any number of batches.
    pub fn from_batches(schema: &Schema, batches: &[RecordBatch]) -> Result<Self> {
        if let Some(batch) = batches.iter().find(|batch| batch.schema_ref().fields() != schema.fields()) {
            return Err(Error::Invalid(format!("A batch has the columns {}, not {schema}.", batch.schema())));
        }
        let options = IpcWriteOptions::try_new(8, false, MetadataVersion::V5)?;
        let mut writer = StreamWriter::try_new_with_options(send_buffer(batches), schema, options)?;
        for batch in batches {
            writer.write(batch)?;
        }
        Ok(Self(writer.into_inner()?.into()))
    }

    /// A batch that TypeScript sees as an array of plain objects.
    pub fn from_records(batch: &RecordBatch) -> Result<Self> {
        Self::from_batches(
            &with_kind(batch.schema_ref().as_ref().clone(), "records"),
            std::slice::from_ref(batch),
        )
    }

    /// The stream itself.
    pub fn as_ipc(&self) -> &[u8] {
        &self.0
    }

    /// The schema and the batches, as they were sent.
    pub fn batches(&self) -> Result<(SchemaRef, Vec<RecordBatch>)> {
        let mut decoder = StreamDecoder::new();
        let mut rest = self.0.clone();
        let mut batches = Vec::new();
        while !rest.is_empty() {
            batches.extend(decoder.decode(&mut rest)?);
        }
        decoder.finish()?;
        let schema = decoder.schema().ok_or_else(|| Error::Invalid("The payload has no schema.".into()))?;
        Ok((schema, batches))
    }

    /// All the rows. It copies only if there are several batches.
    pub fn batch(&self) -> Result<RecordBatch> {
        let (schema, mut batches) = self.batches()?;
        match batches.len() {
            1 => Ok(batches.remove(0)),
            _ => Ok(concat_batches(&schema, &batches)?),
        }
    }

    /// The only column, or else a struct of all the columns.
    pub fn array(&self) -> Result<ArrayRef> {
        let batch = self.batch()?;
        Ok(match batch.columns() {
            [only] => only.clone(),
            _ => Arc::new(StructArray::from(batch)),
        })
    }

    /// One column of numbers without nulls, as in `values::<Float32Type>()`. It dereferences to a slice.
    pub fn values<T: ArrowPrimitiveType>(&self) -> Result<ScalarBuffer<T::Native>> {
        let array = self.array()?;
        match array.as_primitive_opt::<T>() {
            Some(numbers) if numbers.null_count() == 0 => Ok(numbers.values().clone()),
            _ => Err(mismatch(&array, &format!("{} without nulls", T::DATA_TYPE))),
        }
    }

    /// What was sent as bytes.
    pub fn bytes(&self) -> Result<ScalarBuffer<u8>> {
        self.values::<UInt8Type>()
    }

    /// What was sent as one string.
    pub fn text(&self) -> Result<String> {
        let array = self.array()?;
        match array.as_string_opt::<i32>() {
            Some(strings) if strings.len() == 1 && strings.is_valid(0) => Ok(strings.value(0).into()),
            _ => Err(mismatch(&array, "one string")),
        }
    }
}

/// The memory that every outgoing stream is written into.
fn send_buffer(batches: &[RecordBatch]) -> Vec<u8> {
    const HEADERS: usize = 1024;
    let columns = batches.iter().flat_map(RecordBatch::columns);
    let data: usize = columns.map(|column| column.to_data().get_slice_memory_size().unwrap_or(0)).sum();
    // The writer adds a validity bitmap to a column that has none.
    Vec::with_capacity(HEADERS + data + data / 8)
}

fn with_kind(mut schema: Schema, kind: &str) -> Schema {
    schema.metadata.insert(KIND, kind);
    schema
}

fn column(kind: &str, array: ArrayRef) -> Result<Payload> {
    let schema = with_kind(Schema::new(vec![Field::new("value", array.data_type().clone(), true)]), kind);
    RecordBatch::try_new(Arc::new(schema), vec![array])?.to_payload()
}

fn mismatch(array: &dyn Array, wanted: &str) -> Error {
    let (rows, kind, nulls) = (array.len(), array.data_type(), array.null_count());
    Error::Invalid(format!(
        "The payload is not {wanted}: it has the type {kind}, length {rows} and null count {nulls}."
    ))
}

/// Whatever can be sent.
pub trait ToPayload {
    /// Encodes it.
    fn to_payload(&self) -> Result<Payload>;
}

macro_rules! sendable {
    ($($type:ty => |$value:pat_param| $payload:expr;)*) => {$(
        impl ToPayload for $type {
            fn to_payload(&self) -> Result<Payload> {
                let $value = self;
                $payload
            }
        }
    )*};
}

sendable! {
    Payload => |payload| Ok(payload.clone());
    RecordBatch => |batch| Payload::from_batches(batch.schema_ref(), std::slice::from_ref(batch));
    ArrayRef => |array| Payload::from_array(array);
    () => |_| Payload::from_batches(&with_kind(Schema::empty(), "empty"), &[]);
    str => |text| column("scalar", Arc::new(StringArray::from(vec![text])));
    String => |text| text.as_str().to_payload();
    bool => |&flag| column("scalar", Arc::new(BooleanArray::from(vec![flag])));
    f64 => |&number| column("scalar", Arc::new(Float64Array::from(vec![number])));
    i64 => |&number| column("scalar", Arc::new(Int64Array::from(vec![number])));
}

macro_rules! typed_arrays {
    ($($native:ty, $arrow:ty, $kind:literal;)*) => {
        sendable! {$(
            [$native] => |items| column($kind, Arc::new(PrimitiveArray::<$arrow>::new(items.to_vec().into(), None)));
        )*}
    };
}

typed_arrays! {
    u8, UInt8Type, "Uint8Array";
    u16, UInt16Type, "Uint16Array";
    u32, UInt32Type, "Uint32Array";
    u64, UInt64Type, "BigUint64Array";
    i8, Int8Type, "Int8Array";
    i16, Int16Type, "Int16Array";
    i32, Int32Type, "Int32Array";
    i64, Int64Type, "BigInt64Array";
    f32, Float32Type, "Float32Array";
    f64, Float64Type, "Float64Array";
}

impl<T: ToPayload + ?Sized> ToPayload for &T {
    fn to_payload(&self) -> Result<Payload> {
        T::to_payload(self)
    }
}

impl<T, const N: usize> ToPayload for [T; N]
where
    [T]: ToPayload,
{
    fn to_payload(&self) -> Result<Payload> {
        self.as_slice().to_payload()
    }
}

impl<T> ToPayload for Vec<T>
where
    [T]: ToPayload,
{
    fn to_payload(&self) -> Result<Payload> {
        self.as_slice().to_payload()
    }
}
