//! Takes messages under a lease: from other programs' links, and from the copies on the proxy's feed.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixListener;
use std::time::{Duration, UNIX_EPOCH};

use super::State;
use super::frames::{Frame, Reader, awaiting, frame_of, number, put};
use super::tracing::Cause;
use crate::memory::view;
use crate::{Input, Payload};

/// A copy from the proxy has this field, after those of any `message`.
const ARRIVED: usize = 12;

struct Stream {
    input: String,
    next: i64,
    /// For a lossy input, the most messages that may be waiting.
    keep: Option<usize>,
    edge: String,
    cyclic: bool,
}

pub(super) struct Inputs {
    feed: Reader,
    listener: Option<UnixListener>,
    links: Vec<Reader>,
    queue: VecDeque<Frame>,
    /// By token. `None` without a lease.
    streams: Option<HashMap<String, Stream>>,
    lease: i64,
    every: i64,
    /// The size of the event in hand, or `None` between events.
    pub(super) handling: Option<usize>,
    pub(super) idle_since: i64,
}

impl Inputs {
    pub(super) fn new(feed: Reader, listener: Option<UnixListener>) -> Self {
        let (links, queue) = Default::default();
        Self {
            feed,
            listener,
            links,
            queue,
            streams: None,
            lease: 0,
            every: 0,
            handling: None,
            idle_since: 0,
        }
    }

    pub(super) fn is_leased(&self) -> bool {
        self.streams.is_some()
    }

    pub(super) fn has_message(&self) -> bool {
        self.queue.iter().map(Frame::fields).any(|fields| {
            let stream = fields.get(1).and_then(|token| self.streams.as_ref()?.get(*token));
            stream.is_some_and(|stream| number(&fields, 2) >= stream.next)
        })
    }

    fn follow(&mut self, frame: Frame) {
        let fields = frame.fields();
        match fields.as_slice() {
            ["message", ..] if self.streams.is_some() => self.queue.push_back(frame),
            ["recall", ..] => self.streams = None,
            ["lease", _, _, streams @ ..] if number(&fields, 1) == self.lease => {
                let entry = |of: &[&str]| {
                    let (input, next, keep) = (of[1].into(), number(of, 2), of[3].parse().ok());
                    (of[0].into(), Stream { input, next, keep, edge: of[4].into(), cyclic: of[5] == "1" })
                };
                self.every = number(&fields, 2);
                self.streams = Some(streams.chunks_exact(6).map(entry).collect());
            }
            _ => {}
        }
    }
}

impl State {
    /// What a wait for messages is on.
    pub(super) fn sockets(&self) -> Vec<libc::pollfd> {
        let Inputs { feed, listener, links, .. } = &self.inputs;
        let own = [self.journal.reader.fd(), feed.fd(), listener.as_ref().map_or(-1, AsRawFd::as_raw_fd)];
        own.into_iter().chain(links.iter().map(Reader::fd)).map(|fd| awaiting(fd, libc::POLLIN)).collect()
    }

    /// Reads those of the `sockets` that were found ready.
    pub(super) fn read(&mut self, sockets: &[libc::pollfd]) -> io::Result<()> {
        if sockets[0].revents != 0 {
            self.read_grants()?;
        }
        let inputs = &mut self.inputs;
        if sockets[1].revents != 0 {
            inputs.feed.read()?.into_iter().for_each(|frame| inputs.follow(frame));
        }
        while let Some(listener) = inputs.listener.as_ref().filter(|_| sockets[2].revents != 0)
            && let Ok((link, _)) = listener.accept()
        {
            inputs.links.push(Reader::new(link));
        }
        inputs.links.retain_mut(|link| {
            let is_quiet = sockets.iter().any(|socket| socket.fd == link.fd() && socket.revents == 0);
            is_quiet || link.read().map(|frames| inputs.queue.extend(frames)).is_ok()
        });
        Ok(())
    }

    /// The next message, if there is one. If the proxy has to decide, this ends the lease.
    pub(super) fn take(&mut self) -> io::Result<Option<Input>> {
        while self.inputs.is_leased()
            && let Some(frame) = self.inputs.queue.pop_front()
        {
            let fields = frame.fields();
            let stream = fields.get(1).and_then(|token| self.inputs.streams.as_ref()?.get(*token));
            if stream.is_some_and(|stream| number(&fields, 2) < stream.next) {
                continue;
            }
            if let Some((input, cause, arrived, taken)) = self.begin(&frame, &fields) {
                let mut records = if fields.len() > ARRIVED { Vec::new() } else { frame.bytes.to_vec() };
                let (token, seq, traceparent) = (fields[1], fields[2], &cause.traceparent);
                put(
                    &mut records,
                    format_args!("took\0{token}\0{seq}\0{arrived}\0{taken}\0{traceparent}\0"),
                    &[],
                );
                self.journal.write(&records)?;
                self.tracer.begin(Some(cause));
                if let Some(size) = self.inputs.handling.replace(input.payload.as_ipc().len()) {
                    self.journal.count(size, self.inputs.every)?;
                }
                return Ok(Some(input));
            }
            self.inputs.streams = None;
            self.inputs.queue.push_front(frame);
        }
        Ok(None)
    }

    /// Writes down that the program is about to wait.
    pub(super) fn finish(&mut self) -> io::Result<()> {
        let Some(size) = self.inputs.handling.take() else { return Ok(()) };
        self.inputs.idle_since = self.tracer.now(0);
        self.tracer.begin(Some(Cause::default()));
        self.journal.write(&frame_of(format_args!("done\0{}\0", self.inputs.idle_since), &[]))?;
        self.journal.count(size, self.inputs.every)
    }

    /// Ends the lease, and gives the proxy what has not been taken. Returns the next lease's id.
    pub(super) fn hand_over(&mut self) -> io::Result<i64> {
        self.inputs.streams = None;
        self.inputs.lease += 1;
        for frame in std::mem::take(&mut self.inputs.queue) {
            if frame.fields().len() <= ARRIVED {
                self.journal.write(&frame.bytes)?;
            }
        }
        Ok(self.inputs.lease)
    }

    /// The event of a message that may be taken now, with its cause, and when it arrived and was taken.
    fn begin(&mut self, frame: &Frame, fields: &[&str]) -> Option<(Input, Cause, i64, i64)> {
        let inputs = &mut self.inputs;
        let stream = inputs.streams.as_mut()?.get_mut(*fields.get(1)?)?;
        let is_crowded = stream.keep.is_some_and(|keep| inputs.queue.len() >= keep);
        if fields.len() < ARRIVED || number(fields, 2) != stream.next || is_crowded {
            return None;
        }
        let body = match fields[10] {
            "" => frame.body(),
            path => view(path, number(fields, 9) as usize, Some(number(fields, 11) as u64))?,
        };
        let is_copy = fields.len() > ARRIVED;
        let came = number(fields, if is_copy { ARRIVED } else { 3 });
        let taken = self.tracer.now(came);
        // A message that came while the program waited arrived only now. Any other has lain in its queue.
        let was_awaited = !is_copy && inputs.handling.is_none() && came >= inputs.idle_since;
        let arrived = if was_awaited { taken } else { came };
        let cause = self.tracer.handling(fields, &stream.edge, stream.cyclic, [arrived, taken])?;
        stream.next += 1;
        let input = Input {
            id: stream.input.clone(),
            payload: Payload::sound(body),
            traceparent: Some(cause.traceparent.clone()),
            sent_at: Some(UNIX_EPOCH + Duration::from_micros(number(fields, 3) as u64)),
            metadata: fields[8].into(),
        };
        Some((input, cause, arrived, taken))
    }
}
