//! The stream of an array of numbers, laid out before the numbers exist.

use arrow_buffer::{ArrowNativeType, ToByteSlice};
use arrow_ipc::writer::StreamWriter;
use arrow_ipc::{self as ipc, FieldNode, MessageArgs, MessageHeader, MetadataVersion, RecordBatchArgs};
use arrow_schema::DataType;
use flatbuffers::FlatBufferBuilder;

use crate::payload::{column_schema, write_options};
use crate::pieces::{Piece, Pieces};
use crate::{Error, Payload, Result, ToPayload};

const CONTINUATION: [u8; 4] = [0xff; 4];
/// The most padding that the numbers can need, and the end of the stream.
const CLOSING: [u8; 15] = [0, 0, 0, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0];

/// An item of one of TypeScript's typed arrays: an integer of up to 64 bits, `f32` or `f64`.
pub trait Number: ArrowNativeType {
    #[doc(hidden)]
    const TYPE: DataType;
    #[doc(hidden)]
    const KIND: &str;
}

macro_rules! numbers {
    ($($native:ty, $arrow:ident, $kind:literal;)*) => {$(
        impl Number for $native {
            const TYPE: DataType = DataType::$arrow;
            const KIND: &str = $kind;
        }

        impl ToPayload for [$native] {
            fn to_payload(&self) -> Result<Payload> {
                Ok(self.to_pieces()?.join())
            }

            fn to_pieces(&self) -> Result<Pieces<'_>> {
                pieces_of(self, $kind)
            }
        }
    )*};
}

numbers! {
    u8, UInt8, "Uint8Array";
    u16, UInt16, "Uint16Array";
    u32, UInt32, "Uint32Array";
    u64, UInt64, "BigUint64Array";
    i8, Int8, "Int8Array";
    i16, Int16, "Int16Array";
    i32, Int32, "Int32Array";
    i64, Int64, "BigInt64Array";
    f32, Float32, "Float32Array";
    f64, Float64, "Float64Array";
}

/// Numbers that TypeScript sees as a `Vector`. It is for dora's crates, whose Arrow is of another release.
#[doc(hidden)]
pub struct Vector<'items, T>(pub &'items [T]);

impl<T: Number> ToPayload for Vector<'_, T> {
    fn to_payload(&self) -> Result<Payload> {
        Ok(self.to_pieces()?.join())
    }

    fn to_pieces(&self) -> Result<Pieces<'_>> {
        pieces_of(self.0, "vector")
    }
}

fn pieces_of<'items, T: Number>(items: &'items [T], kind: &str) -> Result<Pieces<'items>> {
    let Layout { opening, closing, .. } = Layout::of_kind::<T>(items.len(), kind)?;
    let numbers = Piece::Borrowed(items.to_byte_slice());
    Ok(Pieces(vec![Piece::Shared(opening.into()), numbers, Piece::Borrowed(closing)]))
}

/// What comes before and after the numbers.
pub(crate) struct Layout {
    opening: Vec<u8>,
    closing: &'static [u8],
    #[cfg_attr(not(unix), expect(dead_code, reason = "only nodes send in place"))]
    pub(crate) size: usize,
}

impl Layout {
    #[cfg(unix)]
    pub(crate) fn of<T: Number>(count: usize) -> Result<Self> {
        Self::of_kind::<T>(count, T::KIND)
    }

    fn of_kind<T: Number>(count: usize, kind: &str) -> Result<Self> {
        if count > (512 << 20) / size_of::<T>() {
            return Err(Error::Invalid(format!(
                "Cannot send {count} numbers: that is over the limit of 512 MiB."
            )));
        }
        let bytes = count * size_of::<T>();
        let writer =
            StreamWriter::try_new_with_options(Vec::new(), &column_schema(kind, T::TYPE), write_options()?)?;
        let mut opening = writer.get_ref().clone();
        add_batch_header(&mut opening, count, bytes);
        let closing = &CLOSING[7 - (bytes.next_multiple_of(8) - bytes)..];
        Ok(Self { size: opening.len() + bytes + closing.len(), opening, closing })
    }

    /// Writes all else into a stream of `size` bytes that is aligned to 8, and returns the numbers' place.
    #[cfg(unix)]
    pub(crate) fn frame<'stream, T: Number>(&self, stream: &'stream mut [u8]) -> &'stream mut [T] {
        let (opening, rest) = stream.split_at_mut(self.opening.len());
        let (numbers, closing) = rest.split_at_mut(rest.len() - self.closing.len());
        opening.copy_from_slice(&self.opening);
        closing.copy_from_slice(self.closing);
        // SAFETY: any bits are a valid Arrow native type.
        let (before, numbers, _) = unsafe { numbers.align_to_mut() };
        assert!(before.is_empty(), "the stream is aligned");
        numbers
    }
}

/// Arrow's own writer needs the numbers first, and adds a validity bitmap to them.
fn add_batch_header(stream: &mut Vec<u8>, count: usize, bytes: usize) {
    let mut builder = FlatBufferBuilder::new();
    let nodes = Some(builder.create_vector(&[FieldNode::new(count as i64, 0)]));
    let buffers = Some(builder.create_vector(&[ipc::Buffer::new(0, 0), ipc::Buffer::new(0, bytes as i64)]));
    let batch = RecordBatchArgs { length: count as i64, nodes, buffers, ..Default::default() };
    let message = MessageArgs {
        version: MetadataVersion::V5,
        header_type: MessageHeader::RecordBatch,
        header: Some(ipc::RecordBatch::create(&mut builder, &batch).as_union_value()),
        bodyLength: bytes.next_multiple_of(8) as i64,
        custom_metadata: None,
    };
    let message = ipc::Message::create(&mut builder, &message);
    builder.finish(message, None);
    let header = builder.finished_data();
    stream.extend(CONTINUATION);
    stream.extend((header.len().next_multiple_of(8) as u32).to_le_bytes());
    stream.extend(header);
    stream.resize(stream.len().next_multiple_of(8), 0);
}
