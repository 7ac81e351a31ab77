//! A stream that is encoded but not yet joined, so that its data is copied only once, to where it will be read.

use arrow_buffer::{Buffer, MutableBuffer};

use crate::Payload;

/// The buffers of a stream, in order.
pub struct Pieces<'value>(pub(crate) Vec<Piece<'value>>);

pub(crate) enum Piece<'value> {
    Shared(Buffer),
    /// A whole stream that may be malformed.
    Unchecked(Buffer),
    Borrowed(&'value [u8]),
}

impl Pieces<'_> {
    pub(crate) fn shared(buffers: impl IntoIterator<Item = Buffer>) -> Self {
        Self(buffers.into_iter().map(Piece::Shared).collect())
    }

    pub(crate) fn slices(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().map(|piece| match piece {
            Piece::Shared(buffer) | Piece::Unchecked(buffer) => buffer.as_slice(),
            Piece::Borrowed(bytes) => bytes,
        })
    }

    pub(crate) fn size(&self) -> usize {
        self.slices().map(<[u8]>::len).sum()
    }

    pub(crate) fn is_unchecked(&self) -> bool {
        matches!(self.0.as_slice(), [Piece::Unchecked(_)])
    }

    pub(crate) fn join(&self) -> Payload {
        if let [Piece::Shared(whole) | Piece::Unchecked(whole)] = self.0.as_slice() {
            return Payload { stream: whole.clone(), unchecked: self.is_unchecked() };
        }
        let mut stream = MutableBuffer::with_capacity(self.size());
        self.slices().for_each(|slice| stream.extend_from_slice(slice));
        Payload::sound(stream.into())
    }
}
