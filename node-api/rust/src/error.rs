//! What can go wrong.

use std::{fmt, io};

use arrow_schema::ArrowError;

/// The result of anything in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The daemon declined the call. The node can go on.
    Refused {
        /// `invalid`, `failed`, `unauthorized`, `not-found`, `conflict` or `unreachable`.
        code: String,
        /// The cause, for people.
        message: String,
    },
    /// The daemon has gone.
    Disconnected(io::Error),
    /// A value cannot be sent, or is not what it was read as.
    Invalid(String),
    /// Arrow could not write or read a payload.
    Arrow(ArrowError),
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused { message, .. } | Self::Invalid(message) => out.write_str(message),
            Self::Disconnected(cause) => write!(out, "The node has lost its daemon: {cause}"),
            Self::Arrow(cause) => cause.fmt(out),
        }
    }
}

impl std::error::Error for Error {}

impl From<ArrowError> for Error {
    fn from(cause: ArrowError) -> Self {
        Self::Arrow(cause)
    }
}

impl From<serde_json::Error> for Error {
    fn from(cause: serde_json::Error) -> Self {
        Self::Invalid(format!("Cannot convert JSON: {cause}."))
    }
}
