//! Between a `DoraArray` and a Headrace payload.
//!
//! dora's API has arrow-rs 59 and the `headrace` crate a later one, so the two meet in the IPC bytes.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, AsArray, NullArray, RecordBatch, StructArray};
use arrow::buffer::Buffer;
use arrow::compute::concat_batches;
use arrow::datatypes::*;
use arrow::ipc::MetadataVersion;
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::{IpcWriteOptions, StreamWriter};
use eyre::{OptionExt, Result};
use headrace::{Payload, ToPayload, Vector};

use crate::DoraArray;

const KIND: &str = "headrace.kind";
/// The kinds of value whose columns are a record's fields, even if there is only one.
const TABULAR: [&str; 3] = ["batch", "records", "object"];

/// Keeps a payload's memory alive for the arrays that point into it.
struct Owner(Payload);

impl AsRef<[u8]> for Owner {
    fn as_ref(&self) -> &[u8] {
        self.0.as_ipc()
    }
}

impl DoraArray {
    /// Reads a message in place. Records and tables become a struct array.
    #[doc(hidden)]
    pub fn from_payload(payload: Payload) -> Result<Self> {
        let mut rest = Buffer::from(bytes::Bytes::from_owner(Owner(payload)));
        let mut decoder = StreamDecoder::new();
        let mut batches = Vec::new();
        while !rest.is_empty() {
            batches.extend(decoder.decode(&mut rest)?);
        }
        decoder.finish()?;
        let schema = decoder.schema().ok_or_eyre("The message has no schema.")?;
        let batch = if batches.len() == 1 { batches.remove(0) } else { concat_batches(&schema, &batches)? };
        let kind = schema.metadata().get(KIND).map(String::as_str);
        let tabular = kind.is_some_and(|kind| TABULAR.contains(&kind));
        Ok(Self(match batch.columns() {
            [] if !tabular => Arc::new(NullArray::new(batch.num_rows())),
            // A table has no kind. As in Python, it counts as a column if its only one is named "value".
            [only] if !tabular && (kind.is_some() || schema.field(0).name() == "value") => only.clone(),
            _ => Arc::new(StructArray::from(batch)),
        }))
    }

    /// Has `sender` send it as `to_payload` would encode it. Plain numbers are given as they lie, which spares a copy.
    #[doc(hidden)]
    pub fn send_by<Sent>(&self, sender: impl FnOnce(&dyn ToPayload) -> Sent) -> Result<Sent> {
        macro_rules! as_numbers {
            ($($type:ty),*) => {$(
                if let Some(numbers) = self.0.as_primitive_opt::<$type>().filter(|_| self.0.null_count() == 0) {
                    return Ok(sender(&Vector(numbers.values())));
                }
            )*};
        }
        as_numbers!(UInt8Type, UInt16Type, UInt32Type, UInt64Type, Int8Type, Int16Type, Int32Type, Int64Type);
        as_numbers!(Float32Type, Float64Type);
        Ok(sender(&self.to_payload()?))
    }

    /// Encodes it as the message that TypeScript sees as a `Vector`.
    #[doc(hidden)]
    pub fn to_payload(&self) -> Result<Payload> {
        let field = Field::new("value", self.0.data_type().clone(), true);
        let kind = HashMap::from([(KIND.to_owned(), "vector".to_owned())]);
        let schema = Arc::new(Schema::new_with_metadata(vec![field], kind));
        let options = IpcWriteOptions::try_new(8, false, MetadataVersion::V5)?;
        let mut writer = StreamWriter::try_new_with_options(Vec::new(), &schema, options)?;
        writer.write(&RecordBatch::try_new(schema, vec![self.0.clone()])?)?;
        Ok(Payload::from_written_ipc(writer.into_inner()?))
    }
}
