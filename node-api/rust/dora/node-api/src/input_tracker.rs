//! Keeps the state and the last value of each input.

use std::collections::{BTreeMap, HashMap};

use dora_message::config::{DataId, NodeId};

use crate::{DoraArray, Event};

/// Whether an input brings messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InputState {
    /// It does.
    Healthy,
    /// It has closed or timed out.
    Closed,
}

/// For a node that goes on with the last known value while an input is silent.
#[derive(Debug, Default)]
pub struct InputTracker {
    inputs: BTreeMap<DataId, (InputState, Option<DoraArray>)>,
}

impl InputTracker {
    /// One that has seen no event.
    pub fn new() -> Self {
        Self::default()
    }

    /// The same as `new`. The sources do not matter here, since an input stays open while its producer restarts.
    pub fn with_source_map(_sources: HashMap<DataId, NodeId>) -> Self {
        Self::default()
    }

    /// Takes note of an event, and returns whether it concerned an input.
    pub fn process_event(&mut self, event: &Event) -> bool {
        let (id, state, data) = match event {
            Event::Input { id, data, .. } => (id, InputState::Healthy, Some(data.clone())),
            Event::InputRecovered { id } => (id, InputState::Healthy, None),
            Event::InputClosed { id } => (id, InputState::Closed, None),
            _ => return false,
        };
        let last = data.or_else(|| self.last_value(id).cloned());
        self.inputs.insert(id.clone(), (state, last));
        true
    }

    /// `None` for an input that has had no event.
    pub fn state(&self, id: &DataId) -> Option<InputState> {
        Some(self.inputs.get(id)?.0)
    }

    /// Whether the input has closed or timed out.
    pub fn is_closed(&self, id: &DataId) -> bool {
        self.state(id) == Some(InputState::Closed)
    }

    /// The data of the input's last message.
    pub fn last_value(&self, id: &DataId) -> Option<&DoraArray> {
        self.inputs.get(id)?.1.as_ref()
    }

    /// The inputs that have closed or timed out.
    pub fn closed_inputs(&self) -> Vec<&DataId> {
        self.inputs.keys().filter(|id| self.is_closed(id)).collect()
    }

    /// Whether any input has closed or timed out.
    pub fn any_closed(&self) -> bool {
        !self.closed_inputs().is_empty()
    }
}
