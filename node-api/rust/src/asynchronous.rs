//! A node for Tokio.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::time::Instant;

use crate::blocking::lock;
use crate::calls::{calls, event_of, milliseconds};
use crate::direct::Direct;
use crate::frame::{Answer, Incoming, MAGIC, encode};
use crate::greeting::Ticket;
use crate::memory::{Loan, MIN_SHARED, Segments};
use crate::span::Spans;
use crate::{Error::Disconnected, Event, Identity, Result};

/// A node of a dataflow. Tasks may share it: a call that waits holds up no other.
///
/// `next` and `next_timeout` are cancel-safe. Any other call, if cancelled, happens wholly or not at all.
pub struct AsyncNode {
    identity: Identity,
    segments: Arc<Segments>,
    spans: Spans,
    ticket: Ticket,
    idle: Mutex<Vec<Connection>>,
    events: tokio::sync::Mutex<Events>,
}

type Asking = Pin<Box<dyn Future<Output = (Connection, Result<Answer>)> + Send>>;

/// The connection for events. The exchange on it is kept here, so that it outlives a caller who gives up.
struct Events {
    connection: Option<Connection>,
    asking: Option<Asking>,
}

impl AsyncNode {
    /// Joins the dataflow that the environment names, and waits until that starts.
    pub async fn init() -> Result<Self> {
        let mut ticket = Ticket::from_environment()?;
        loop {
            let (connection, mut answer) = Connection::open(&ticket).await?;
            if answer.name != "moved" {
                let identity = Identity::read(answer)?;
                let events = Events { connection: Some(connection), asking: None }.into();
                return Ok(Self {
                    identity,
                    segments: Segments::new(&ticket),
                    spans: Spans::new(&ticket, None),
                    ticket,
                    idle: Mutex::default(),
                    events,
                });
            }
            ticket.socket = answer.text();
        }
    }

    /// Finishes the current event, and waits for the next. `None` when there are no more.
    ///
    /// If this future is dropped, the event that it was waiting for goes to the next call.
    pub async fn next(&self) -> Result<Option<Event>> {
        let mut events = self.events.lock().await;
        loop {
            match events.take(None, &self.spans).await? {
                // It belongs to a `next_timeout` that was dropped.
                Some(Event::Timeout) => {}
                event => return Ok(event),
            }
        }
    }

    /// The same, but gives [`Event::Timeout`] if nothing comes in time.
    pub async fn next_timeout(&self, timeout: Duration) -> Result<Option<Event>> {
        let mut events = self.events.lock().await;
        let began = Instant::now();
        if events.asking.is_some() {
            // The daemon is still working to an earlier caller's timeout, or to none.
            match tokio::time::timeout(timeout, events.take(None, &self.spans)).await {
                Err(_) => return Ok(Some(Event::Timeout)),
                Ok(Ok(Some(Event::Timeout))) => {}
                Ok(event) => return event,
            }
        }
        events.take(Some(timeout.saturating_sub(began.elapsed())), &self.spans).await
    }

    calls!(async, .await);

    /// A wait on the direct link would block the runtime, so all goes through the proxy.
    fn direct(&self) -> Option<&Direct> {
        None
    }

    fn has_message(&self) -> Result<bool> {
        Ok(false)
    }

    /// A call that is dropped takes its connection with it, so no other call can be given its answer.
    async fn call(&self, fields: &[&str], body: &[u8]) -> Result<Answer> {
        let mut connection = self.connection().await?;
        let answer = connection.exchange(fields, body).await?;
        lock(&self.idle).push(connection);
        answer.accepted()
    }

    async fn lend(&self, output: &str, size: usize) -> Result<Option<Loan>> {
        if size < MIN_SHARED {
            return Ok(None);
        }
        let mut connection = self.connection().await?;
        let (segments, output) = (self.segments.clone(), output.to_owned());
        // A task outlives a caller who gives up, so the loan is still taken, and dropping it gives it back.
        let lending = tokio::spawn(async move {
            let answer = connection.exchange(&["lend", &output, &size.to_string()], &[]).await;
            answer.map(|answer| (connection, segments.accept(answer, size)))
        });
        let (connection, loan) = lending.await.map_err(|cause| Disconnected(cause.into()))??;
        lock(&self.idle).push(connection);
        Ok(loan)
    }

    async fn connection(&self) -> Result<Connection> {
        let idle = lock(&self.idle).pop();
        match idle {
            Some(connection) => Ok(connection),
            None => Ok(Connection::open(&self.ticket).await?.0),
        }
    }
}

impl Events {
    /// Asks for an event, unless that has been done, and waits for the answer.
    async fn take(&mut self, timeout: Option<Duration>, spans: &Spans) -> Result<Option<Event>> {
        spans.enter(None);
        let asking = self.asking.get_or_insert_with(|| {
            let mut connection = self.connection.take().expect("it is idle unless it is asking");
            Box::pin(async move {
                let timeout = timeout.map(milliseconds).unwrap_or_default();
                let answer = connection.next(&timeout).await;
                (connection, answer)
            })
        });
        let (connection, answer) = asking.await;
        *self = Self { connection: Some(connection), asking: None };
        event_of(answer?).inspect(|event| spans.enter(event.as_ref()))
    }
}

struct Connection(BufReader<UnixStream>);

impl Connection {
    async fn open(ticket: &Ticket) -> Result<(Self, Answer)> {
        let mut stream = UnixStream::connect(&ticket.socket).await.map_err(Disconnected)?;
        stream.write_all(MAGIC).await.map_err(Disconnected)?;
        let mut connection = Self(BufReader::new(stream));
        let answer = connection.exchange(&ticket.hello(), &[]).await?.accepted()?;
        Ok((connection, answer))
    }

    async fn next(&mut self, timeout: &str) -> Result<Answer> {
        let mut answer = self.exchange(&["next", timeout], &[]).await?.accepted()?;
        if !answer.take_offer() {
            answer.body = self.exchange(&["bytes"], &[]).await?.accepted()?.body;
        }
        Ok(answer)
    }

    async fn exchange(&mut self, fields: &[&str], body: &[u8]) -> Result<Answer> {
        self.write(fields, body).await?;
        self.read().await
    }

    async fn write(&mut self, fields: &[&str], body: &[u8]) -> Result<()> {
        let (start, rest) = encode(fields, body)?;
        for piece in [&start, rest] {
            self.0.write_all(piece).await.map_err(Disconnected)?;
        }
        Ok(())
    }

    async fn read(&mut self) -> Result<Answer> {
        let mut prefix = [0; 8];
        self.0.read_exact(&mut prefix).await.map_err(Disconnected)?;
        let mut incoming = Incoming::new(prefix)?;
        self.0.read_exact(incoming.space()).await.map_err(Disconnected)?;
        Ok(incoming.finish())
    }
}
