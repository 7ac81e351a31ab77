//! What can go wrong.

use std::{error, fmt};

/// The result of a node's calls.
pub type NodeResult<T> = Result<T, NodeError>;

/// Why a node's call failed.
#[derive(Debug)]
#[non_exhaustive]
pub enum NodeError {
    /// It could not join its dataflow.
    Init(String),
    /// A send was refused, or the daemon has gone.
    Output(String),
    /// The data cannot be sent.
    Data(String),
    /// Anything else.
    Internal(eyre::Report),
}

/// Why a service's response or an action's result did not come.
#[derive(Debug)]
#[non_exhaustive]
pub enum PatternError {
    /// The time ran out.
    Timeout,
    /// Headrace never gives this, since a restarted server gets its unfinished requests again.
    ServerRestarted(String),
    /// There are no more events.
    StreamEnded,
    /// An error event came first.
    StreamError(String),
}

/// Why `try_recv` has no event.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TryRecvError {
    /// None is waiting.
    Empty,
    /// There are no more.
    Closed,
}

impl From<eyre::Report> for NodeError {
    fn from(cause: eyre::Report) -> Self {
        Self::Internal(cause)
    }
}

impl fmt::Display for NodeError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Init(message) | Self::Output(message) | Self::Data(message) => out.write_str(message),
            Self::Internal(cause) => write!(out, "{cause:#}"),
        }
    }
}

impl fmt::Display for PatternError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Timeout => out.write_str("No answer came in time."),
            Self::ServerRestarted(server) => {
                write!(out, "Node \"{server}\" was restarted before it answered.")
            }
            Self::StreamEnded => out.write_str("The events ended before the answer came."),
            Self::StreamError(message) => out.write_str(message),
        }
    }
}

impl fmt::Display for TryRecvError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(if *self == Self::Empty { "No event is waiting." } else { "There are no more events." })
    }
}

impl error::Error for NodeError {}
impl error::Error for PatternError {}
impl error::Error for TryRecvError {}
