//! A node's ports.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub use crate::id::{DataId, NodeId, OperatorId};

/// The ports that the dataflow file gives a node.
#[derive(Debug, Clone, Default)]
pub struct NodeRunConfig {
    /// Its inputs, by id.
    pub inputs: BTreeMap<DataId, Input>,
    /// The ids of its outputs.
    pub outputs: BTreeSet<DataId>,
}

/// One input.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Input {
    /// What it reads.
    pub mapping: InputMapping,
    /// How many messages may wait.
    pub queue_size: Option<usize>,
}

/// What an input reads.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum InputMapping {
    /// A timer.
    Timer {
        /// The time between its ticks.
        interval: Duration,
    },
    /// Another node's output.
    User(UserInputMapping),
}

/// An output of a node.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UserInputMapping {
    /// The node.
    pub source: NodeId,
    /// Its output.
    pub output: DataId,
}
