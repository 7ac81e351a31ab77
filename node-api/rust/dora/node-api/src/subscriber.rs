//! Sends the events of the `tracing` crate to the node's log.

use std::fmt::Debug;

use dora_message::config::NodeId;
use tracing::field::{Field, Visit};
use tracing::{Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::node::write_log;
use crate::session::Session;
use crate::{DataflowId, MetadataParameters, NodeError, NodeResult, Parameter};

/// What [`init_tracing`] returns. Entries are written at once, so dropping it has nothing to flush.
#[derive(Debug)]
pub struct TracingGuard(());

impl Drop for TracingGuard {
    fn drop(&mut self) {}
}

/// Makes each `tracing` event a log entry of this process's node: from `info` up, or as `RUST_LOG` says.
///
/// Spans are not exported. Headrace traces each message by itself.
pub fn init_tracing(_node_id: &NodeId, _dataflow_id: &DataflowId) -> NodeResult<TracingGuard> {
    let filter = match std::env::var("RUST_LOG") {
        Ok(text) => {
            text.parse().map_err(|error| NodeError::Init(format!("RUST_LOG is invalid: {error}.")))?
        }
        Err(_) => Targets::new().with_default(Level::INFO),
    };
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(NodeLog).with(filter))
        .map_err(|error| NodeError::Init(error.to_string()))?;
    Ok(TracingGuard(()))
}

struct NodeLog;

impl<S: Subscriber> Layer<S> for NodeLog {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let mut entry = Entry::default();
        entry.add("target", event.metadata().target().to_owned());
        event.record(&mut entry);
        match Session::current() {
            Some(session) => {
                write_log(&session, event.metadata().level().as_str(), &entry.text, entry.fields)
            }
            None => eprintln!("{}", entry.text),
        }
    }
}

#[derive(Default)]
struct Entry {
    text: String,
    fields: MetadataParameters,
}

impl Entry {
    fn add(&mut self, name: &str, value: String) {
        if name == "message" {
            self.text = value;
        } else {
            self.fields.insert(name.to_owned(), Parameter::String(value));
        }
    }
}

impl Visit for Entry {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field.name(), value.to_owned());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.add(field.name(), format!("{value:?}"));
    }
}
