//! The frames of the gateway protocol, apart from any socket.

use std::str::FromStr;
use std::{io, vec};

use arrow_buffer::{Buffer, MutableBuffer};

use crate::memory::view;
use crate::{Error, Payload, Result};

pub(crate) const MAGIC: &[u8] = b"HEADRACE";
const MAX_CALL_HEAD: usize = 1 << 20;
const MAX_BODY: usize = 512 << 20;
/// Below this, a copy costs less than a second write.
const COPIED_BODY: usize = 16 << 10;

/// A call, as the two pieces to write.
pub(crate) fn encode<'body>(fields: &[&str], body: &'body [u8]) -> Result<(Vec<u8>, &'body [u8])> {
    if fields.iter().any(|field| field.contains('\0')) {
        return Err(Error::Invalid(format!("Cannot call \"{}\": a name or a text holds a NUL.", fields[0])));
    }
    let head: usize = fields.iter().map(|field| field.len() + 1).sum();
    if head > MAX_CALL_HEAD || body.len() > MAX_BODY {
        return Err(Error::Invalid(format!(
            "Cannot call \"{}\" with {head} bytes of text and {} of data. The limits are 1 MiB and 512 MiB.",
            fields[0],
            body.len()
        )));
    }
    let (copied, rest) = body.split_at(if body.len() <= COPIED_BODY { body.len() } else { 0 });
    let mut bytes = Vec::with_capacity(16 + head + copied.len());
    bytes.extend((head as u32).to_le_bytes());
    bytes.extend((body.len() as u32).to_le_bytes());
    for field in fields {
        bytes.extend(field.as_bytes());
        bytes.push(0);
    }
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    bytes.extend(copied);
    Ok((bytes, rest))
}

/// An answer whose sizes are known. Every body that is received goes through here.
pub(crate) struct Incoming {
    head: usize,
    /// Aligned, so that arrays can be laid over it.
    bytes: MutableBuffer,
}

impl Incoming {
    pub(crate) fn new(prefix: [u8; 8]) -> Result<Self> {
        let sizes = u64::from_le_bytes(prefix);
        let (head, body) = (sizes as u32 as usize, (sizes >> 32) as usize);
        if head == 0 || head > MAX_BODY || body > MAX_BODY {
            return Err(malformed("a frame's size is out of range"));
        }
        Ok(Self { head, bytes: MutableBuffer::from_len_zeroed(head.next_multiple_of(8) + body) })
    }

    /// Where the rest of the frame is to be read to.
    pub(crate) fn space(&mut self) -> &mut [u8] {
        self.bytes.as_slice_mut()
    }

    pub(crate) fn finish(self) -> Answer {
        let head = String::from_utf8_lossy(&self.bytes[..self.head - 1]);
        let mut fields = head.split('\0').map(String::from).collect::<Vec<_>>().into_iter();
        let name = fields.next().unwrap_or_default();
        Answer { name, fields, body: Buffer::from(self.bytes).slice(self.head.next_multiple_of(8)) }
    }
}

/// Its fields are taken in order.
pub(crate) struct Answer {
    pub(crate) name: String,
    pub(crate) fields: vec::IntoIter<String>,
    pub(crate) body: Buffer,
}

impl Answer {
    pub(crate) fn accepted(mut self) -> Result<Self> {
        match self.name.as_str() {
            "refused" => Err(Error::Refused { code: self.text(), message: self.text() }),
            _ => Ok(self),
        }
    }

    /// Makes the segment that an input names its body. False if it has to be asked for with `bytes`.
    pub(crate) fn take_offer(&mut self) -> bool {
        match self.fields.as_slice() {
            [_, _, _, _, path, size, ..] if self.name == "input" && !path.is_empty() => size
                .parse()
                .ok()
                .and_then(|size| view(path, size, None))
                .map(|body| self.body = body)
                .is_some(),
            _ => true,
        }
    }

    pub(crate) fn text(&mut self) -> String {
        self.fields.next().unwrap_or_default()
    }

    pub(crate) fn optional(&mut self) -> Option<String> {
        self.fields.next().filter(|text| !text.is_empty())
    }

    pub(crate) fn flag(&mut self) -> bool {
        self.text() == "1"
    }

    pub(crate) fn number<T: FromStr>(&mut self) -> Result<T> {
        self.text().parse().map_err(|_| malformed("a field is not a number"))
    }

    /// None for `absent` and `conflict`.
    pub(crate) fn found(self) -> Option<Self> {
        (self.name == "ok").then_some(self)
    }

    pub(crate) fn payload(self) -> Payload {
        Payload::sound(self.body)
    }
}

pub(crate) fn malformed(cause: &str) -> Error {
    Error::Disconnected(io::Error::new(io::ErrorKind::InvalidData, cause))
}
