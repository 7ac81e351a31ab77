//! Headrace nodes, with the names of dora's `dora-node-api`.
//!
//! ```no_run
//! use dora_node_api::{DoraNode, Event};
//!
//! let (mut node, mut events) = DoraNode::init_from_env()?;
//! while let Some(event) = events.recv() {
//!     if let Event::Input { metadata, data, .. } = event {
//!         node.send_output("out".into(), metadata.parameters, data)?;
//!     }
//! }
//! # Ok::<(), dora_node_api::NodeError>(())
//! ```

#![warn(missing_docs)]

mod error;
mod event;
mod event_stream;
mod input_tracker;
pub mod merged;
mod node;
mod parameters;
mod segment;
mod session;
#[cfg(feature = "tracing")]
mod subscriber;

pub use arrow as arrow_v59;
pub use dora_arrow_convert::{DoraArray, IntoArrow, into_vec};
pub use dora_message::DataflowId;
pub use dora_message::metadata::{self, *};
pub use error::{NodeError, NodeResult, PatternError, TryRecvError};
pub use event::{Event, Event as DoraEvent, StopCause};
pub use event_stream::EventStream;
pub use input_tracker::{InputState, InputTracker};
pub use node::{DataSample, DoraNode, DoraNodeBuilder, ZERO_COPY_THRESHOLD};
pub use segment::StreamSegment;
#[cfg(feature = "tracing")]
pub use subscriber::{TracingGuard, init_tracing};
pub use {futures, serde_json, uhlc, uuid};

/// The parts of dora's `dora-core` that nodes use.
pub mod dora_core {
    pub use dora_message::{config, uhlc};
}
