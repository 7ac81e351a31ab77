//! The metadata of a message, and the keys that services, actions and streams use in it.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

/// Pairs a service's response with its request.
pub const REQUEST_ID: &str = "request_id";
/// Names the goal of an action.
pub const GOAL_ID: &str = "goal_id";
/// How a goal has ended: one of the three values below.
pub const GOAL_STATUS: &str = "goal_status";
/// The goal was reached.
pub const GOAL_STATUS_SUCCEEDED: &str = "succeeded";
/// The server gave the goal up.
pub const GOAL_STATUS_ABORTED: &str = "aborted";
/// The client gave the goal up.
pub const GOAL_STATUS_CANCELED: &str = "canceled";
/// Where dora keeps the trace context. Headrace carries that outside the metadata.
pub const OPEN_TELEMETRY_CONTEXT: &str = "open_telemetry_context";
/// Names a stream of chunks.
pub const SESSION_ID: &str = "session_id";
/// Numbers the segments of a stream.
pub const SEGMENT_ID: &str = "segment_id";
/// Numbers the chunks of a segment.
pub const SEQ: &str = "seq";
/// True on the last chunk of a segment.
pub const FIN: &str = "fin";
/// True on a chunk that makes earlier ones obsolete. Headrace still delivers those.
pub const FLUSH: &str = "flush";

/// The keys and values that travel with a message.
pub type MetadataParameters = BTreeMap<String, Parameter>;

/// One value of the metadata.
#[derive(Debug, Clone, PartialEq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Parameter {
    Bool(bool),
    Integer(i64),
    Float(f64),
    String(String),
    Timestamp(DateTime<Utc>),
    ListInt(Vec<i64>),
    ListFloat(Vec<f64>),
    ListString(Vec<String>),
}

/// What came with a message.
#[derive(Debug, Clone, PartialEq)]
pub struct Metadata {
    /// The sender's keys and values.
    pub parameters: MetadataParameters,
    sent_at: uhlc::Timestamp,
}

impl Metadata {
    /// With no parameters.
    pub fn new(timestamp: uhlc::Timestamp) -> Self {
        Self::from_parameters(timestamp, MetadataParameters::new())
    }

    /// With these parameters.
    pub fn from_parameters(timestamp: uhlc::Timestamp, parameters: MetadataParameters) -> Self {
        Self { parameters, sent_at: timestamp }
    }

    /// When the message was sent, on the coordinator's clock.
    pub fn timestamp(&self) -> uhlc::Timestamp {
        self.sent_at
    }

    /// The parameter [`OPEN_TELEMETRY_CONTEXT`], or an empty string.
    pub fn open_telemetry_context(&self) -> String {
        get_string_param(&self.parameters, OPEN_TELEMETRY_CONTEXT).unwrap_or_default().to_owned()
    }
}

/// The parameter, if it is there and is text.
pub fn get_string_param<'a>(parameters: &'a MetadataParameters, key: &str) -> Option<&'a str> {
    if let Parameter::String(text) = parameters.get(key)? { Some(text) } else { None }
}

/// The parameter, if it is there and is an integer.
pub fn get_integer_param(parameters: &MetadataParameters, key: &str) -> Option<i64> {
    if let &Parameter::Integer(number) = parameters.get(key)? { Some(number) } else { None }
}

/// The parameter, if it is there and is a boolean.
pub fn get_bool_param(parameters: &MetadataParameters, key: &str) -> Option<bool> {
    if let &Parameter::Bool(flag) = parameters.get(key)? { Some(flag) } else { None }
}
