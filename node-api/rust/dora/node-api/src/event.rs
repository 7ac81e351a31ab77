//! What a node is told, and how Headrace's events become dora's.

use std::collections::HashSet;
use std::time::{SystemTime, UNIX_EPOCH};

use dora_message::config::{DataId, NodeId, OperatorId};
use headrace::Event as Native;

use crate::parameters::from_json;
use crate::{DoraArray, Metadata};

/// Something that has happened. `id` names the input, unless the variant says otherwise.
#[derive(Debug)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant describes its fields")]
pub enum Event {
    /// A message, or a timer's tick.
    Input { id: DataId, metadata: Metadata, data: DoraArray },
    /// An input's producer has ended, or nothing has come for its `input_timeout`.
    InputClosed { id: DataId },
    /// An input has a message again after a timeout.
    InputRecovered { id: DataId },
    /// The producer of these inputs has failed for good. Their closes follow.
    NodeFailed { affected_input_ids: Vec<DataId>, error: String, source_node_id: NodeId },
    /// `headrace param` has given a parameter this value.
    ParamUpdate { key: String, value: serde_json::Value },
    /// A parameter has no value any more.
    ParamDeleted { key: String },
    /// The last event.
    Stop(StopCause),
    /// Messages were lost, one could not be read, or `recv_timeout` has waited long enough.
    Error(String),
    /// Headrace never sends this: an input stays open while the node `id` restarts.
    NodeRestarted { id: NodeId },
    /// Headrace never sends this: it restarts a node whose files have changed.
    Reload { operator_id: Option<OperatorId> },
}

/// Why the events end.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopCause {
    /// The dataflow is stopping.
    Manual,
    /// No input is left.
    AllInputsClosed,
}

/// Remembers which failures have been announced, since one failure may close several inputs.
#[derive(Default)]
pub(crate) struct Translator {
    failed_nodes: HashSet<String>,
}

impl Translator {
    /// Gives no event for those that dora lacks, and two for the first close that a failure causes.
    pub(crate) fn translate(&mut self, event: Native, node: &headrace::Node) -> eyre::Result<Vec<Event>> {
        Ok(vec![match event {
            Native::Input(input) => Event::Input {
                metadata: Metadata::from_parameters(
                    timestamp_of(input.sent_at.unwrap_or_else(SystemTime::now)),
                    from_json(input.metadata()?),
                ),
                data: DoraArray::from_payload(input.payload)?,
                id: input.id.into(),
            },
            Native::InputClosed { id } => {
                let failure = self.failure_behind(&id, node);
                return Ok(failure.into_iter().chain([Event::InputClosed { id: id.into() }]).collect());
            }
            Native::InputTimeout { id } => Event::InputClosed { id: id.into() },
            Native::InputRecovered { id } => Event::InputRecovered { id: id.into() },
            Native::Param { id, value: Some(value) } => Event::ParamUpdate { key: id, value },
            Native::Param { id, value: None } => Event::ParamDeleted { key: id },
            Native::Error { message, .. } => Event::Error(message),
            Native::Stop => Event::Stop(StopCause::Manual),
            Native::Query(query) => {
                node.fail(&query, "a node on dora's API cannot answer queries")?;
                return Ok(Vec::new());
            }
            _ => return Ok(Vec::new()),
        }])
    }

    /// If the daemon cannot be asked, the next call for an event reports that.
    fn failure_behind(&mut self, input: &str, node: &headrace::Node) -> Option<Event> {
        let failure = node.input_failure(input).ok()??;
        self.failed_nodes.insert(failure.node.clone()).then(|| Event::NodeFailed {
            affected_input_ids: failure.inputs.into_iter().map(DataId::from).collect(),
            error: failure.error,
            source_node_id: failure.node.into(),
        })
    }
}

/// All of a cluster's timestamps are on one clock, so they share one clock id.
pub(crate) fn timestamp_of(time: SystemTime) -> uhlc::Timestamp {
    let since_1970 = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    uhlc::Timestamp::new(since_1970.into(), std::num::NonZeroU8::MIN.into())
}
