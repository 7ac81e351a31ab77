//! Reads and writes the entries that `send_logs_as` and `dora/logs` send, with the names of `dora-log-utils`.

#![warn(missing_docs)]

use dora_arrow_convert::DoraArray;
use dora_message::common::LogMessage;
use eyre::{Result, WrapErr};

/// Reads an entry from its JSON.
pub fn parse_log(json: &str) -> Result<LogMessage> {
    serde_json::from_str(json).wrap_err("The text is not a log entry.")
}

/// Reads an entry from the data of a message.
pub fn parse_log_from_arrow(data: &DoraArray) -> Result<LogMessage> {
    parse_log(data.try_into()?)
}

/// Writes an entry as one line of JSON.
pub fn format_json(log: &LogMessage) -> String {
    serde_json::json!(log).to_string()
}
