//! Numbers the chunks of a stream.

use crate::{DoraNode, FIN, FLUSH, MetadataParameters, Parameter, SEGMENT_ID, SEQ, SESSION_ID};

/// Makes the metadata for each chunk of a stream that is divided into segments, such as the sentences of a speech.
#[derive(Debug, Clone)]
pub struct StreamSegment {
    session: String,
    segment: i64,
    chunks: i64,
}

impl StreamSegment {
    /// A stream with a new id.
    pub fn new() -> Self {
        Self::with_session_id(DoraNode::new_request_id())
    }

    /// A stream with this id.
    pub fn with_session_id(session_id: String) -> Self {
        Self { session: session_id, segment: 0, chunks: 0 }
    }

    /// Begins the next segment, and returns its number.
    pub fn next_segment(&mut self) -> i64 {
        (self.segment, self.chunks) = (self.segment + 1, 0);
        self.segment
    }

    /// The metadata for the next chunk. `fin` marks the last of its segment.
    pub fn chunk(&mut self, fin: bool) -> MetadataParameters {
        let entries = [
            (SESSION_ID, Parameter::String(self.session.clone())),
            (SEGMENT_ID, Parameter::Integer(self.segment)),
            (SEQ, Parameter::Integer(self.chunks)),
            (FIN, Parameter::Bool(fin)),
        ];
        self.chunks += 1;
        entries.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
    }

    /// Begins the next segment, and returns the metadata for a first chunk that has [`FLUSH`] set.
    pub fn flush(&mut self) -> MetadataParameters {
        self.next_segment();
        self.chunk(false).into_iter().chain([(FLUSH.to_owned(), Parameter::Bool(true))]).collect()
    }

    /// The stream's id.
    pub fn session_id(&self) -> &str {
        &self.session
    }

    /// The number of the present segment.
    pub fn segment_id(&self) -> i64 {
        self.segment
    }

    /// The number that the next chunk will have.
    pub fn seq(&self) -> i64 {
        self.chunks
    }
}

impl Default for StreamSegment {
    fn default() -> Self {
        Self::new()
    }
}
