//! A log entry, as `send_logs_as` and `dora/logs` send it.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

pub use log::Level as LogLevel;

use crate::id::NodeId;

/// The level of an entry.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum LogLevelOrStdout {
    /// A plain line under dora. Headrace gives each line a level.
    #[serde(rename = "stdout")]
    Stdout,
    /// Any other entry.
    #[serde(untagged)]
    LogLevel(LogLevel),
}

/// One entry.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LogMessage {
    /// When it was written.
    pub timestamp: DateTime<Utc>,
    /// How much it matters.
    pub level: LogLevelOrStdout,
    /// Who wrote it.
    pub node_id: Option<NodeId>,
    /// The part of the program that wrote it, if that is known.
    pub target: Option<String>,
    /// Its text.
    pub message: String,
    /// Its fields. A value that is not text is given as JSON.
    #[serde(default, deserialize_with = "fields_as_text")]
    pub fields: Option<BTreeMap<String, String>>,
}

fn fields_as_text<'de, D: Deserializer<'de>>(input: D) -> Result<Option<BTreeMap<String, String>>, D::Error> {
    let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let fields = Option::<BTreeMap<String, Value>>::deserialize(input)?;
    Ok(fields.map(|fields| fields.into_iter().map(|(key, value)| (key, text(value))).collect()))
}
