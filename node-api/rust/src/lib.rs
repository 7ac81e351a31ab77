//! Nodes and operators for Headrace dataflows.
//!
//! A node is a program that calls `Node::init`, or `AsyncNode::init` with the feature `async`. An operator is
//! a `cdylib` that implements [`operator::Operator`].

#![warn(missing_docs)]

#[cfg(all(unix, feature = "async"))]
mod asynchronous;
#[cfg(unix)]
mod blocking;
#[cfg(unix)]
mod calls;
#[cfg(unix)]
mod direct;
mod error;
mod event;
#[cfg(unix)]
mod frame;
#[cfg(unix)]
mod greeting;
#[cfg(unix)]
mod memory;
mod numbers;
pub mod operator;
mod payload;
mod pieces;
#[cfg(unix)]
mod span;
mod tensor;

#[cfg(all(unix, feature = "async"))]
pub use asynchronous::AsyncNode;
#[cfg(unix)]
pub use blocking::Node;
#[cfg(unix)]
pub use calls::{Entry, Failure};
pub use error::{Error, Result};
pub use event::{Event, Input, Level, Metadata, Query};
#[cfg(unix)]
pub use greeting::Identity;
pub use numbers::{Number, Vector};
pub use payload::{Payload, ToPayload};
#[cfg(unix)]
pub use span::Span;
pub use tensor::Tensor;
pub use {arrow_array, arrow_schema, serde_json};
