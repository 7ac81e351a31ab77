//! The Headrace node that a `DoraNode` and its `EventStream` share.

use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use dora_message::config::{Input, InputMapping, NodeRunConfig, UserInputMapping};
use serde_json::Value;

static CURRENT: Mutex<Weak<Session>> = Mutex::new(Weak::new());

pub(crate) struct Session(pub(crate) headrace::Node);

impl Session {
    pub(crate) fn open(node: headrace::Node) -> Arc<Self> {
        let session = Arc::new(Self(node));
        *CURRENT.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&session);
        session
    }

    /// The node of this process, while it has one.
    #[cfg(feature = "tracing")]
    pub(crate) fn current() -> Option<Arc<Self>> {
        CURRENT.lock().unwrap_or_else(PoisonError::into_inner).upgrade()
    }

    pub(crate) fn config(&self) -> headrace::Result<NodeRunConfig> {
        let graph = self.0.graph()?;
        let own = items(&graph["nodes"]).find(|node| node["id"] == self.0.identity().id);
        Ok(own.map_or_else(NodeRunConfig::default, |node| NodeRunConfig {
            inputs: items(&node["inputs"])
                .map(|input| (text(&input["id"]).into(), input_of(input)))
                .collect(),
            outputs: items(&node["outputs"]).map(|output| text(output).into()).collect(),
        }))
    }
}

impl Drop for Session {
    /// No daemon sees the exit code of a node that was started by hand, so that has to close.
    fn drop(&mut self) {
        if std::env::var_os("HEADRACE_REPLICA").is_some() || std::thread::panicking() {
            return;
        }
        if let Err(error) = self.0.close() {
            eprintln!("The node could not close: {error}");
        }
    }
}

fn input_of(input: &Value) -> Input {
    let source = &input["source"];
    let mapping = match source["periodMs"].as_f64() {
        Some(period) => InputMapping::Timer { interval: Duration::from_secs_f64(period / 1000.0) },
        None => InputMapping::User(UserInputMapping {
            source: text(&source["node"]).into(),
            output: text(&source["output"]).into(),
        }),
    };
    Input { mapping, queue_size: input["queueSize"].as_u64().map(|size| size as usize) }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
