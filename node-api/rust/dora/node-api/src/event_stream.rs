//! The receiving half of a node.
//!
//! Asking Headrace for an event finishes the one before it, so an event is never fetched before the program wants it.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, ready};
use std::thread;
use std::time::{Duration, Instant};

use dora_message::config::{NodeId, NodeRunConfig};
use futures::channel::oneshot;
use futures::executor::block_on;
use futures::{FutureExt, Stream, StreamExt};
use futures_timer::Delay;

use crate::event::Translator;
use crate::session::Session;
use crate::{Event, GOAL_ID, GOAL_STATUS, PatternError, REQUEST_ID, StopCause, TryRecvError};
use crate::{GOAL_STATUS_ABORTED, GOAL_STATUS_CANCELED, GOAL_STATUS_SUCCEEDED};
use crate::{MetadataParameters, get_string_param};

type Fetched = headrace::Result<Option<headrace::Event>>;
type Request = (Arc<Session>, oneshot::Sender<Fetched>);

/// The longest that the thread behind an async wait holds the node after that wait was dropped.
const WAIT_SLICE: Duration = Duration::from_millis(250);

/// A node's events. The last is [`Event::Stop`]. It is also a `Stream`, which works with any async runtime.
pub struct EventStream {
    session: Arc<Session>,
    translator: Translator,
    /// Fetched, but not yet handed out.
    ready: VecDeque<Event>,
    ended: bool,
    /// The most events that can wait at once.
    capacity: usize,
    /// The thread that waits on behalf of async callers, and its unanswered request.
    waiter: Option<mpsc::Sender<Request>>,
    request: Option<oneshot::Receiver<Fetched>>,
}

impl EventStream {
    pub(crate) fn new(session: Arc<Session>, config: &NodeRunConfig) -> Self {
        let queued: usize = config.inputs.values().map(|input| input.queue_size.unwrap_or(1) + 2).sum();
        Self {
            session,
            translator: Translator::default(),
            ready: VecDeque::new(),
            ended: false,
            capacity: queued + 1,
            waiter: None,
            request: None,
        }
    }

    /// Waits for the next event. `None` when there are no more.
    pub fn recv(&mut self) -> Option<Event> {
        self.next_before(None).ok()
    }

    /// The same, but gives an [`Event::Error`] if nothing comes in time.
    pub fn recv_timeout(&mut self, timeout: Duration) -> Option<Event> {
        match self.next_before(Instant::now().checked_add(timeout)) {
            Err(TryRecvError::Empty) => Some(timed_out()),
            other => other.ok(),
        }
    }

    /// The next event, if one is waiting.
    pub fn try_recv(&mut self) -> Result<Event, TryRecvError> {
        self.next_before(Some(Instant::now()))
    }

    /// The events that are waiting. `None` when there are no more.
    pub fn drain(&mut self) -> Option<Vec<Event>> {
        // Each event that is taken makes room for another, so a fast sender could keep this going for ever.
        let limit = self.capacity + self.ready.len();
        let events: Vec<Event> = std::iter::from_fn(|| self.try_recv().ok()).take(limit).collect();
        (!events.is_empty() || !self.ended).then_some(events)
    }

    /// Whether no message or tick is waiting.
    pub fn is_empty(&self) -> bool {
        self.ready.is_empty() && !self.session.0.pending().unwrap_or(false)
    }

    /// `recv`, as a future. If it is dropped, the next call gets its event.
    pub async fn recv_async(&mut self) -> Option<Event> {
        self.next().await
    }

    /// `recv_timeout`, as a future.
    pub async fn recv_async_timeout(&mut self, timeout: Duration) -> Option<Event> {
        let mut limit = Delay::new(timeout);
        poll_fn(|context| match self.poll_next_unpin(context) {
            Poll::Pending => limit.poll_unpin(context).map(|()| Some(timed_out())),
            event => event,
        })
        .await
    }

    /// Waits for the input with this [`REQUEST_ID`]. Other events are kept for later calls, but count as finished.
    pub async fn recv_service_response(
        &mut self,
        request_id: &str,
        _expected_server: &NodeId,
        timeout: Duration,
    ) -> Result<Event, PatternError> {
        self.find(timeout, |parameters| get_string_param(parameters, REQUEST_ID) == Some(request_id)).await
    }

    /// Waits in the same way for the input that ends the goal with this [`GOAL_ID`].
    pub async fn recv_action_result(
        &mut self,
        goal_id: &str,
        _expected_server: &NodeId,
        timeout: Duration,
    ) -> Result<Event, PatternError> {
        self.find(timeout, |parameters| {
            let status = get_string_param(parameters, GOAL_STATUS);
            get_string_param(parameters, GOAL_ID) == Some(goal_id)
                && matches!(status, Some(GOAL_STATUS_SUCCEEDED | GOAL_STATUS_ABORTED | GOAL_STATUS_CANCELED))
        })
        .await
    }

    async fn find(
        &mut self,
        timeout: Duration,
        wanted: impl Fn(&MetadataParameters) -> bool,
    ) -> Result<Event, PatternError> {
        let mut limit = Delay::new(timeout);
        let mut searched = 0;
        poll_fn(|context| {
            loop {
                let found = self.ready.range(searched..).position(|event| match event {
                    Event::Input { metadata, .. } => wanted(&metadata.parameters),
                    event => matches!(event, Event::Error(_)),
                });
                match found.and_then(|index| self.ready.remove(searched + index)) {
                    Some(Event::Error(message)) => {
                        return Poll::Ready(Err(PatternError::StreamError(message)));
                    }
                    Some(event) => return Poll::Ready(Ok(event)),
                    None if self.ended => return Poll::Ready(Err(PatternError::StreamEnded)),
                    None => searched = self.ready.len(),
                }
                if limit.poll_unpin(context).is_ready() {
                    return Poll::Ready(Err(PatternError::Timeout));
                }
                ready!(self.poll_fetch(context));
            }
        })
        .await
    }

    fn next_before(&mut self, deadline: Option<Instant>) -> Result<Event, TryRecvError> {
        let mut asked = false;
        while self.ready.is_empty() && !self.ended {
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            if asked && left == Some(Duration::ZERO) {
                return Err(TryRecvError::Empty);
            }
            asked = true;
            if self.request.is_some() {
                self.await_request(left);
                continue;
            }
            let node = &self.session.0;
            let fetched = left.map_or_else(|| node.next(), |left| node.next_timeout(left));
            self.accept(fetched);
        }
        self.ready.pop_front().ok_or(TryRecvError::Closed)
    }

    /// A future that was dropped has left its request open, and the next event comes through that.
    fn await_request(&mut self, timeout: Option<Duration>) {
        let mut limit = Delay::new(timeout.unwrap_or(WAIT_SLICE));
        block_on(poll_fn(|context| match self.poll_fetch(context) {
            Poll::Pending => limit.poll_unpin(context),
            done => done,
        }));
    }

    /// Ready once the daemon has answered, which need not have added an event.
    fn poll_fetch(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let request = self.request.get_or_insert_with(|| {
            let (reply, request) = oneshot::channel();
            // If the thread has died, `reply` is dropped here, and that is reported below.
            let _ = self.waiter.get_or_insert_with(spawn_waiter).send((self.session.clone(), reply));
            request
        });
        let fetched = ready!(request.poll_unpin(context));
        self.request = None;
        self.accept(
            fetched.unwrap_or_else(|_| Err(headrace::Error::Invalid("The event thread has ended.".into()))),
        );
        Poll::Ready(())
    }

    fn accept(&mut self, fetched: Fetched) {
        let events = match fetched {
            Ok(Some(event)) => self
                .translator
                .translate(event, &self.session.0)
                .unwrap_or_else(|error| vec![Event::Error(format!("{error:#}"))]),
            Ok(None) => vec![Event::Stop(StopCause::AllInputsClosed)],
            Err(error) => vec![Event::Error(error.to_string()), Event::Stop(StopCause::Manual)],
        };
        self.ended = matches!(events.last(), Some(Event::Stop(_)));
        self.ready.extend(events);
    }
}

impl Stream for EventStream {
    type Item = Event;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Event>> {
        while self.ready.is_empty() && !self.ended {
            ready!(self.poll_fetch(context));
        }
        Poll::Ready(self.ready.pop_front())
    }
}

impl Drop for EventStream {
    /// Lets the waiting thread give up its share of the node, so that a dynamic node closes before its process ends.
    fn drop(&mut self) {
        if self.request.is_some() {
            self.await_request(Some(2 * WAIT_SLICE));
        }
    }
}

fn spawn_waiter() -> mpsc::Sender<Request> {
    let (requests, queue) = mpsc::channel::<Request>();
    thread::spawn(move || {
        for (session, reply) in queue {
            let fetched = session.0.next_timeout(WAIT_SLICE);
            drop(session);
            let _ = reply.send(fetched);
        }
    });
    requests
}

/// Programs written for dora look for these words.
fn timed_out() -> Event {
    Event::Error("Timeout event stream error: Receiver timed out".into())
}
