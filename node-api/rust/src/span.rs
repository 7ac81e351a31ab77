//! The author's own spans. The daemon times, nests and records them.

use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;

use serde_json::Value;

use crate::blocking::{Connection, lock};
use crate::direct::Direct;
use crate::frame::Answer;
use crate::greeting::Ticket;
use crate::{Event, Input, Metadata, Query, Result};

/// A span of the node's own, which ends when it is dropped, or else when its event is finished.
///
/// ```no_run
/// # let node = headrace::Node::init()?;
/// let mut span = node.span("infer")?;
/// span.set_attribute("model", "small");
/// node.send("out", 1.5)?; // continues the span
/// # Ok::<(), headrace::Error>(())
/// ```
#[must_use = "a span ends when it is dropped"]
pub struct Span<'node> {
    spans: &'node Spans,
    /// `None` if there is nothing to end.
    id: Option<String>,
    attributes: Metadata,
    error: String,
}

impl Span<'_> {
    /// False in a message that is not sampled, where attributes need not be worked out.
    pub fn is_active(&self) -> bool {
        self.id.is_some()
    }

    /// Sets an attribute: a string, a number, a boolean, or a list of them.
    pub fn set_attribute(&mut self, key: &str, value: impl Into<Value>) {
        if self.is_active() {
            self.attributes.insert(key.into(), value.into());
        }
    }

    /// Marks the span as failed. So does a panic.
    pub fn fail(&mut self, error: impl Display) {
        if self.is_active() {
            self.error = error.to_string().replace('\0', "\u{fffd}");
        }
    }
}

impl Drop for Span<'_> {
    fn drop(&mut self) {
        let Some(id) = &self.id else { return };
        let attributes = Value::Object(std::mem::take(&mut self.attributes)).to_string();
        let error = if self.error.is_empty() && thread::panicking() { "it panicked" } else { &self.error };
        // A span whose text is too long for a call must still end. If the daemon has gone, the next call tells.
        if self.spans.call(&["end-span", id, &attributes, error]).is_err() {
            let _ = self.spans.call(&["end-span", id]);
        }
    }
}

/// A drop cannot await, so the async node too makes these short calls on a blocking connection.
pub(crate) struct Spans {
    ticket: Ticket,
    direct: Option<Arc<Direct>>,
    connection: Mutex<Option<Connection>>,
    /// The event in hand is in a trace that is not sampled.
    unsampled: AtomicBool,
}

impl Spans {
    pub(crate) fn new(ticket: &Ticket, direct: Option<Arc<Direct>>) -> Self {
        Self {
            ticket: ticket.clone(),
            direct,
            connection: Mutex::default(),
            unsampled: AtomicBool::default(),
        }
    }

    /// Notes the event in hand, or that there is none.
    pub(crate) fn enter(&self, event: Option<&Event>) {
        let traceparent = match event {
            Some(Event::Input(Input { traceparent, .. }) | Event::Query(Query { traceparent, .. })) => {
                traceparent.as_deref()
            }
            _ => None,
        };
        let flags = traceparent.and_then(|text| text.chars().next_back()?.to_digit(16));
        self.unsampled.store(flags.is_some_and(|flags| flags & 1 == 0), Relaxed);
    }

    pub(crate) fn begin(&self, name: &str) -> Result<Span<'_>> {
        let answer =
            if self.unsampled.load(Relaxed) { None } else { self.call(&["begin-span", name])?.found() };
        let id = answer.map(|mut answer| answer.text());
        Ok(Span { spans: self, id, attributes: Metadata::new(), error: String::new() })
    }

    fn call(&self, fields: &[&str]) -> Result<Answer> {
        let mut kept = lock(&self.connection);
        let connection = match &mut *kept {
            Some(connection) => connection,
            none => none.insert(Connection::open(&self.ticket)?.0),
        };
        let answer = connection.exchange(fields, &[])?.accepted()?;
        if let Some(direct) = self.direct.as_ref().filter(|_| answer.name == "ok") {
            direct.note_span(fields[0] == "begin-span");
        }
        Ok(answer)
    }
}
