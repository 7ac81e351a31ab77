//! The direct link: messages go straight to and from other programs, and the proxy is told afterwards.

mod frames;
mod inputs;
mod journal;
mod outputs;
mod tracing;

use std::io;
use std::os::unix::net::UnixListener;
use std::sync::Mutex;
use std::time::Instant;

use self::frames::{Reader, poll, widen};
use self::inputs::Inputs;
use self::journal::Journal;
use self::outputs::Outputs;
use self::tracing::{Cause, Tracer, monotonic_micros};
use crate::blocking::{Connection, lock};
use crate::frame::Answer;
use crate::greeting::Ticket;
use crate::memory::{Loan, Offer};
use crate::{Error::Disconnected, Event, Result};

/// The most that a post may carry in its frame.
const MAX_POST: usize = 64 << 10;
/// Less than the gateway's limit on the nesting of metadata.
const MAX_BRACKETS: usize = 32;

/// One lock keeps the records in the order of what they record. Nobody waits for a message under it.
pub(crate) struct Direct {
    state: Mutex<State>,
    /// For the call `credit`.
    connection: Mutex<Connection>,
}

struct State {
    journal: Journal,
    tracer: Tracer,
    outputs: Outputs,
    inputs: Inputs,
}

impl Direct {
    /// `None` if the daemon does not offer it.
    pub(crate) fn open(ticket: &Ticket) -> Result<Option<Self>> {
        let (mut own, _) = Connection::open(ticket)?;
        let Some(mut answer) = own.exchange(&["journal", &monotonic_micros().to_string()], &[])?.found()
        else {
            return Ok(None);
        };
        let listener = answer.optional().and_then(|path| UnixListener::bind(path).ok());
        let listener = listener.filter(|listener| listener.set_nonblocking(true).is_ok());
        let (mut feed, _) = Connection::open(ticket)?;
        feed.exchange(&["feed", if listener.is_some() { "1" } else { "0" }], &[])?.accepted()?;
        let (own, feed) = (own.into_socket(), Reader::new(feed.into_socket()));
        widen(&own);
        let state = Mutex::new(State {
            journal: Journal::new(Reader::new(own), feed.fd()),
            tracer: Tracer::default(),
            outputs: Outputs::default(),
            inputs: Inputs::new(feed, listener),
        });
        let direct = Self { state, connection: Mutex::new(Connection::open(ticket)?.0) };
        direct.read_grants().map(|()| Some(direct))
    }

    /// False if the message has to be sent with a call.
    pub(crate) fn post(&self, output: &str, metadata: &str, body: &[u8]) -> Result<bool> {
        let Some(metadata) = vouched(metadata).filter(|text| text.len() + body.len() < MAX_POST) else {
            return Ok(false);
        };
        self.post_at(output, metadata, body, "\0\0")
    }

    /// The same, for a message in a segment.
    pub(crate) fn post_lent(&self, output: &str, metadata: &str, loan: &Loan) -> Result<bool> {
        let Some(metadata) = vouched(metadata).filter(|_| !loan.serial.is_empty()) else { return Ok(false) };
        let place = format!("{}\0{}\0{}", loan.size, loan.path(), loan.serial);
        self.post_at(output, metadata, &[], &place)
    }

    pub(crate) fn spare(&self, output: &str, size: usize) -> Result<Option<Offer>> {
        self.step(|state| state.spare(output, size))
    }

    pub(crate) fn read_grants(&self) -> Result<()> {
        self.step(State::read_grants)
    }

    pub(crate) fn note_span(&self, begun: bool) {
        lock(&self.state).tracer.note_span(begun);
    }

    /// Finishes the current event, and takes a message or times out. `None` means that the proxy must be asked.
    pub(crate) fn take(&self, deadline: Option<Instant>) -> Result<Option<Event>> {
        let mut sockets = lock(&self.state).sockets();
        poll(&mut sockets, 0);
        loop {
            let mut state = lock(&self.state);
            state.read(&sockets).map_err(Disconnected)?;
            let input = state.take().map_err(Disconnected)?;
            if input.is_some() || !state.inputs.is_leased() {
                return Ok(input.map(Event::Input));
            }
            state.finish().map_err(Disconnected)?;
            sockets = state.sockets();
            drop(state);
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            let timeout =
                left.map_or(-1, |left| left.as_micros().div_ceil(1000).min(i32::MAX as u128) as i32);
            if !poll(&mut sockets, timeout) && deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return Ok(Some(Event::Timeout));
            }
        }
    }

    /// Only for the thread that takes the events.
    pub(crate) fn has_message(&self) -> Result<bool> {
        self.step(|state| state.read_all().map(|()| state.inputs.has_message()))
    }

    /// Call it before a `lease` call, and give that the id which it returns.
    pub(crate) fn before_lease(&self) -> Result<i64> {
        self.step(|state| {
            state.tracer.begin(None);
            state.read_all()?;
            state.hand_over()
        })
    }

    /// Takes the answer to a `lease` call.
    pub(crate) fn after_lease(&self, answer: &Answer) {
        let mut state = lock(&self.state);
        let cause = match (answer.name.as_str(), answer.fields.as_slice()) {
            ("input", [_, _, traceparent, _, _, _, tracestate, baggage, journey, ..]) => Some(Cause {
                traceparent: traceparent.clone(),
                tracestate: tracestate.clone(),
                baggage: baggage.clone(),
                journey: journey.clone(),
            }),
            ("leased" | "timeout", _) => Some(Cause::default()),
            _ => None,
        };
        state.tracer.begin(cause);
        state.inputs.handling = (answer.name == "input").then_some(answer.body.len());
        state.inputs.idle_since = state.tracer.now(0);
    }

    fn post_at(&self, output: &str, metadata: &str, body: &[u8], place: &str) -> Result<bool> {
        let post = || self.step(|state| state.post(output, metadata, body, place));
        if post()? {
            return Ok(true);
        }
        if !lock(&self.state).outputs.has_readers(output) {
            return Ok(false);
        }
        lock(&self.connection).exchange(&["credit", output], &[])?.accepted()?;
        post()
    }

    fn step<T>(&self, step: impl FnOnce(&mut State) -> io::Result<T>) -> Result<T> {
        step(&mut lock(&self.state)).map_err(Disconnected)
    }
}

impl State {
    fn read_all(&mut self) -> io::Result<()> {
        let mut sockets = self.sockets();
        poll(&mut sockets, 0);
        self.read(&sockets)
    }
}

/// The field for metadata that is JSON already, unless the gateway might refuse it or write it otherwise.
fn vouched(metadata: &str) -> Option<&str> {
    let is_plain = metadata.bytes().all(|byte| (b' '..=b'~').contains(&byte) && byte != b'$')
        && !metadata.contains("\\u")
        && metadata.matches(['{', '[']).count() <= MAX_BRACKETS
        && metadata.len() < MAX_POST;
    is_plain.then_some(if metadata == "{}" { "" } else { metadata })
}
