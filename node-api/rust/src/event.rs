//! What a node or an operator is told.

use std::time::{Duration, SystemTime};

use crate::{Payload, Result};

/// A message's metadata as it travels: a TypeScript bigint is `{"$bigint": "12"}`, and so on.
pub type Metadata = serde_json::Map<String, serde_json::Value>;

/// Something that has happened. `id` names the input or the watch.
#[derive(Debug)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant describes its fields")]
pub enum Event {
    /// A message, or a timer's tick.
    Input(Input),
    /// Another node asks one of the `queryables`.
    Query(Query),
    /// A watched key of the store has a new value, or none.
    Changed { id: String, key: String, revision: u64, value: Option<Payload> },
    /// An input's producer has ended.
    InputClosed { id: String },
    /// Nothing has come for the input's `input_timeout`.
    InputTimeout { id: String },
    /// The input has a message again, which follows.
    InputRecovered { id: String },
    /// The last message was finished after the node's `deadline`.
    DeadlineMissed { id: String, late: Duration },
    /// Messages were lost, or one was malformed.
    Error { id: Option<String>, message: String },
    /// The parameter `id` has a new value, or none. It comes only after `watch_params`.
    Param { id: String, value: Option<serde_json::Value> },
    /// The dataflow is stopping.
    Stop,
    /// `next_timeout` has waited long enough.
    Timeout,
}

/// A message. It stays valid for as long as it is held.
#[derive(Debug, Clone)]
pub struct Input {
    /// The input's name.
    pub id: String,
    /// Its data, which is decoded only on request.
    pub payload: Payload,
    /// The W3C context of its handling, for a node's own spans.
    pub traceparent: Option<String>,
    /// When it was sent, on the coordinator's clock. An operator is not told.
    pub sent_at: Option<SystemTime>,
    pub(crate) metadata: String,
}

impl Input {
    /// Parses the metadata.
    pub fn metadata(&self) -> Result<Metadata> {
        if self.metadata.is_empty() {
            return Ok(Metadata::new());
        }
        Ok(serde_json::from_str(&self.metadata)?)
    }
}

/// A request. A node may answer it after later events; an operator answers before it returns.
#[derive(Debug)]
pub struct Query {
    /// The queryable's name.
    pub id: String,
    /// What was asked.
    pub payload: Payload,
    /// The W3C context of its handling.
    pub traceparent: Option<String>,
    #[cfg_attr(not(unix), expect(dead_code, reason = "only nodes have tokens"))]
    pub(crate) token: String,
}

/// How much a log entry matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Level {
    Debug,
    Info,
    Warn,
    Error,
}
