//! A message's data: one Arrow IPC stream, whose schema says what kind of value TypeScript sees in it.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray, StructArray,
};
use arrow_buffer::{Buffer, ScalarBuffer};
use arrow_ipc::MetadataVersion;
use arrow_ipc::reader::StreamDecoder;
use arrow_ipc::writer::{IpcWriteOptions, StreamEncoder};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use arrow_select::concat::concat_batches;

use crate::pieces::{Piece, Pieces};
use crate::{Error, Result};

pub(crate) const KIND: &str = "headrace.kind";

/// An encoded value. Clones, and the arrays that are read from it, share its memory.
#[derive(Debug, Clone)]
pub struct Payload {
    pub(crate) stream: Buffer,
    /// Whether it came from the author as bytes, and so may be malformed.
    pub(crate) unchecked: bool,
}

impl Payload {
    /// A stream that was encoded here, or that the daemon or another binding has checked.
    pub(crate) fn sound(stream: Buffer) -> Self {
        Self { stream, unchecked: false }
    }

    fn into_pieces(self) -> Pieces<'static> {
        Pieces(vec![if self.unchecked { Piece::Unchecked(self.stream) } else { Piece::Shared(self.stream) }])
    }

    /// Takes a whole Arrow IPC stream as it is. It is checked when it is sent or read.
    pub fn from_ipc(stream: Vec<u8>) -> Self {
        Self { stream: stream.into(), unchecked: true }
    }

    /// The same for a stream that an Arrow library has just written. It is for dora's crates.
    #[doc(hidden)]
    pub fn from_written_ipc(stream: Vec<u8>) -> Self {
        Self::sound(stream.into())
    }

    /// Any array, which TypeScript sees as a `Vector`.
    pub fn from_array(array: &dyn Array) -> Result<Self> {
        array.slice(0, array.len()).to_payload()
    }

    /// A table of any number of batches.
    pub fn from_batches(schema: &Schema, batches: &[RecordBatch]) -> Result<Self> {
        if let Some(batch) = batches.iter().find(|batch| batch.schema_ref().fields() != schema.fields()) {
            return Err(Error::Invalid(format!("A batch has the columns {}, not {schema}.", batch.schema())));
        }
        Ok(encode(schema, batches)?.join())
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
        &self.stream
    }

    /// The schema and the batches, as they were sent.
    pub fn batches(&self) -> Result<(SchemaRef, Vec<RecordBatch>)> {
        let mut decoder = StreamDecoder::new();
        let mut rest = self.stream.clone();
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

pub(crate) fn write_options() -> Result<IpcWriteOptions> {
    Ok(IpcWriteOptions::try_new(8, false, MetadataVersion::V5)?)
}

fn encode(schema: &Schema, batches: &[RecordBatch]) -> Result<Pieces<'static>> {
    let mut encoder = StreamEncoder::try_new_with_options(schema, write_options()?)?;
    let mut buffers = Vec::new();
    for batch in batches {
        buffers.extend(encoder.encode(batch)?);
    }
    buffers.extend(encoder.finish()?);
    Ok(Pieces::shared(buffers))
}

pub(crate) fn with_kind(mut schema: Schema, kind: &str) -> Schema {
    schema.metadata.insert(KIND, kind);
    schema
}

pub(crate) fn column_schema(kind: &str, data_type: DataType) -> Schema {
    with_kind(Schema::new(vec![Field::new("value", data_type, true)]), kind)
}

fn column(kind: &str, array: ArrayRef) -> Result<Pieces<'static>> {
    let schema = Arc::new(column_schema(kind, array.data_type().clone()));
    encode(&schema, &[RecordBatch::try_new(schema.clone(), vec![array])?])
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

    #[doc(hidden)]
    fn to_pieces(&self) -> Result<Pieces<'_>> {
        Ok(self.to_payload()?.into_pieces())
    }
}

macro_rules! sendable {
    ($($type:ty => |$value:pat_param| $pieces:expr;)*) => {$(
        impl ToPayload for $type {
            fn to_payload(&self) -> Result<Payload> {
                Ok(self.to_pieces()?.join())
            }

            fn to_pieces(&self) -> Result<Pieces<'_>> {
                let $value = self;
                $pieces
            }
        }
    )*};
}

sendable! {
    Payload => |payload| Ok(payload.clone().into_pieces());
    RecordBatch => |batch| encode(batch.schema_ref(), std::slice::from_ref(batch));
    ArrayRef => |array| column("vector", array.clone());
    () => |_| encode(&with_kind(Schema::empty(), "empty"), &[]);
    str => |text| column("scalar", Arc::new(StringArray::from(vec![text])));
    String => |text| text.as_str().to_pieces();
    bool => |&flag| column("scalar", Arc::new(BooleanArray::from(vec![flag])));
    f64 => |&number| column("scalar", Arc::new(Float64Array::from(vec![number])));
    i64 => |&number| column("scalar", Arc::new(Int64Array::from(vec![number])));
}

impl<T: ToPayload + ?Sized> ToPayload for &T {
    fn to_payload(&self) -> Result<Payload> {
        T::to_payload(self)
    }

    fn to_pieces(&self) -> Result<Pieces<'_>> {
        T::to_pieces(self)
    }
}

impl<T, const N: usize> ToPayload for [T; N]
where
    [T]: ToPayload,
{
    fn to_payload(&self) -> Result<Payload> {
        self.as_slice().to_payload()
    }

    fn to_pieces(&self) -> Result<Pieces<'_>> {
        self.as_slice().to_pieces()
    }
}

impl<T> ToPayload for Vec<T>
where
    [T]: ToPayload,
{
    fn to_payload(&self) -> Result<Payload> {
        self.as_slice().to_payload()
    }

    fn to_pieces(&self) -> Result<Pieces<'_>> {
        self.as_slice().to_pieces()
    }
}
