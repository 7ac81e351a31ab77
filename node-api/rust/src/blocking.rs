//! A node whose calls block.

use std::io::{BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::calls::{calls, event_of, milliseconds};
use crate::direct::Direct;
use crate::frame::{Answer, Incoming, MAGIC, encode};
use crate::greeting::Ticket;
use crate::memory::{Loan, MIN_SHARED, Segments};
use crate::span::Spans;
use crate::{Error::Disconnected, Event, Identity, Result};

/// A node of a dataflow. Threads may share it: a call that waits holds up no other.
pub struct Node {
    identity: Identity,
    direct: Option<Arc<Direct>>,
    segments: Arc<Segments>,
    spans: Spans,
    ticket: Ticket,
    idle: Mutex<Vec<Connection>>,
    /// Events are taken one at a time, on a connection of their own.
    events: Mutex<Connection>,
}

impl Node {
    /// Joins the dataflow that the environment names, and waits until that starts.
    pub fn init() -> Result<Self> {
        Self::join(Ticket::from_environment()?)
    }

    /// Joins as the dynamic node `id`, unless the environment names a node. It runs `headrace ticket`.
    pub fn init_dynamic(id: &str) -> Result<Self> {
        Self::join(Ticket::from_environment().or_else(|_| Ticket::ask_for(id))?)
    }

    fn join(mut ticket: Ticket) -> Result<Self> {
        loop {
            let (connection, mut answer) = Connection::open(&ticket)?;
            if answer.name != "moved" {
                let identity = Identity::read(answer)?;
                let direct = Direct::open(&ticket)?.map(Arc::new);
                return Ok(Self {
                    identity,
                    segments: Segments::new(&ticket),
                    spans: Spans::new(&ticket, direct.clone()),
                    direct,
                    ticket,
                    idle: Mutex::default(),
                    events: Mutex::new(connection),
                });
            }
            ticket.socket = answer.text();
        }
    }

    /// Finishes the current event, and waits for the next. `None` when there are no more.
    pub fn next(&self) -> Result<Option<Event>> {
        self.next_before(None)
    }

    /// The same, but gives [`Event::Timeout`] if nothing comes in time.
    pub fn next_timeout(&self, timeout: Duration) -> Result<Option<Event>> {
        self.next_before(Instant::now().checked_add(timeout))
    }

    calls!(,);

    fn next_before(&self, deadline: Option<Instant>) -> Result<Option<Event>> {
        let mut events = lock(&self.events);
        self.spans.enter(None);
        self.take_event(&mut events, deadline).inspect(|event| self.spans.enter(event.as_ref()))
    }

    fn take_event(&self, events: &mut Connection, deadline: Option<Instant>) -> Result<Option<Event>> {
        let left = |deadline: Instant| milliseconds(deadline.saturating_duration_since(Instant::now()));
        let timeout = || deadline.map(left).unwrap_or_default();
        let Some(direct) = self.direct() else {
            return event_of(events.ask_for_event(&["next", &timeout()])?);
        };
        loop {
            if let Some(event) = direct.take(deadline)? {
                return Ok(Some(event));
            }
            let id = direct.before_lease()?.to_string();
            let answer = events.ask_for_event(&["lease", &timeout(), &id])?;
            direct.after_lease(&answer);
            if answer.name != "leased" || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return event_of(answer);
            }
        }
    }

    fn direct(&self) -> Option<&Direct> {
        self.direct.as_deref()
    }

    /// A thread that is in `next` takes what comes on the links at once.
    fn has_message(&self) -> Result<bool> {
        match (self.direct(), self.events.try_lock()) {
            (Some(direct), Ok(_turn)) => direct.has_message(),
            _ => Ok(false),
        }
    }

    fn call(&self, fields: &[&str], body: &[u8]) -> Result<Answer> {
        let mut connection = self.connection()?;
        let answer = connection.exchange(fields, body)?;
        lock(&self.idle).push(connection);
        answer.accepted()
    }

    fn lend(&self, output: &str, size: usize) -> Result<Option<Loan>> {
        if size < MIN_SHARED {
            return Ok(None);
        }
        if let Some(direct) = self.direct()
            && let Some(offer) = direct.spare(output, size)?
        {
            return Ok(self.segments.borrow(offer, size));
        }
        let mut connection = self.connection()?;
        let answer = connection.exchange(&["lend", output, &size.to_string()], &[])?;
        lock(&self.idle).push(connection);
        Ok(self.segments.accept(answer, size))
    }

    fn connection(&self) -> Result<Connection> {
        let idle = lock(&self.idle).pop();
        match idle {
            Some(connection) => Ok(connection),
            None => Ok(Connection::open(&self.ticket)?.0),
        }
    }
}

/// No code of the author's runs under these locks, so a panic leaves nothing half done.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) struct Connection(BufReader<UnixStream>);

impl Connection {
    pub(crate) fn open(ticket: &Ticket) -> Result<(Self, Answer)> {
        let mut stream = UnixStream::connect(&ticket.socket).map_err(Disconnected)?;
        stream.write_all(MAGIC).map_err(Disconnected)?;
        let mut connection = Self(BufReader::new(stream));
        let answer = connection.exchange(&ticket.hello(), &[])?.accepted()?;
        Ok((connection, answer))
    }

    /// For a connection whose last call has turned it to another use.
    pub(crate) fn into_socket(self) -> UnixStream {
        self.0.into_inner()
    }

    fn ask_for_event(&mut self, call: &[&str]) -> Result<Answer> {
        let mut answer = self.exchange(call, &[])?.accepted()?;
        if !answer.take_offer() {
            answer.body = self.exchange(&["bytes"], &[])?.accepted()?.body;
        }
        Ok(answer)
    }

    pub(crate) fn exchange(&mut self, fields: &[&str], body: &[u8]) -> Result<Answer> {
        self.write(fields, body)?;
        self.read()
    }

    fn write(&mut self, fields: &[&str], body: &[u8]) -> Result<()> {
        let (start, rest) = encode(fields, body)?;
        for piece in [&start, rest] {
            self.0.get_mut().write_all(piece).map_err(Disconnected)?;
        }
        Ok(())
    }

    fn read(&mut self) -> Result<Answer> {
        let mut prefix = [0; 8];
        self.0.read_exact(&mut prefix).map_err(Disconnected)?;
        let mut incoming = Incoming::new(prefix)?;
        self.0.read_exact(incoming.space()).map_err(Disconnected)?;
        Ok(incoming.finish())
    }
}
