//! Ids, metadata and log entries, with the names of dora's `dora-message`.

#![warn(missing_docs)]

pub mod common;
pub mod config;
pub mod id;
pub mod metadata;

pub use uhlc;

/// The id of one run of a dataflow. Its last 12 digits are the id that Headrace's commands show.
pub type DataflowId = uuid::Uuid;
