//! The times, trace contexts and journeys that a proxy would otherwise make.

use std::hash::{BuildHasher, RandomState};

use super::frames::number;

const MAX_SENDS_IN_TRACE: u32 = 100;
const MAX_LOOP_HOPS: u32 = 32;
const MAX_JOURNEY: usize = 2000;
/// It must be the clock of Node's `process.hrtime`.
#[cfg(target_os = "macos")]
const CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC_RAW;
#[cfg(not(target_os = "macos"))]
const CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC;

pub(super) fn monotonic_micros() -> i64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: it writes only that value.
    unsafe { libc::clock_gettime(CLOCK, &mut time) };
    (i128::from(time.tv_sec) * 1_000_000 + i128::from(time.tv_nsec) / 1000) as i64
}

/// What the sends of an event go on from. Outside any event it is empty, and each send begins a trace.
#[derive(Default)]
pub(super) struct Cause {
    pub(super) traceparent: String,
    pub(super) tracestate: String,
    pub(super) baggage: String,
    /// If it ends with a comma, it lacks the time of the send.
    pub(super) journey: String,
}

#[derive(Default)]
pub(super) struct Tracer {
    cause: Cause,
    /// Only the proxy knows what a send continues now.
    unknown: bool,
    /// How many spans are open that began outside any event.
    outer_spans: u32,
    sends: u32,
    offset: i64,
    latest: i64,
    share: i64,
    follows_parent: bool,
    allowance: i64,
    mark: String,
    /// Its keys come from the system's source of randomness.
    hasher: RandomState,
    draws: u64,
}

impl Tracer {
    /// Takes a `node` frame.
    pub(super) fn configure(&mut self, fields: &[&str]) {
        // A clock that is set back by more than a second is not waited for.
        if number(fields, 1) < self.offset - 1_000_000 {
            self.latest = 0;
        }
        (self.offset, self.share) = (number(fields, 1), number(fields, 2));
        (self.follows_parent, self.allowance) = (number(fields, 3) == 1, number(fields, 4));
        self.mark = fields.get(5).copied().unwrap_or_default().into();
    }

    /// Cluster time, in microseconds. It is later than `after`, and than any time that it gave before.
    pub(super) fn now(&mut self, after: i64) -> i64 {
        let now = monotonic_micros() + self.offset;
        let floor = if after < now + 1_000_000 { after.max(self.latest) } else { self.latest };
        self.latest = now.max(floor + 1);
        self.latest
    }

    pub(super) fn begin(&mut self, cause: Option<Cause>) {
        (self.unknown, self.sends) = (cause.is_none(), 0);
        self.cause = cause.unwrap_or_default();
    }

    /// The author has begun or ended a span. The proxy nests them, and so must make the sends under them.
    pub(super) fn note_span(&mut self, begun: bool) {
        if self.cause.traceparent.is_empty() && !self.unknown && begun {
            self.outer_spans += 1;
        } else if begun {
            self.unknown = true;
        } else if !self.unknown {
            self.outer_spans = self.outer_spans.saturating_sub(1);
        }
    }

    /// The cause that a `message` frame is to its consumer, or `None` if that is left to the proxy.
    pub(super) fn handling(
        &mut self,
        fields: &[&str],
        edge: &str,
        cyclic: bool,
        times: [i64; 2],
    ) -> Option<Cause> {
        let &[_, _, _, sent, mut parent, tracestate, baggage, mut journey, ..] = fields else { return None };
        let mut tracestate = tracestate.to_owned();
        if cyclic {
            let count = if tracestate.is_empty() { "0" } else { tracestate.strip_prefix("headrace=")? };
            let hops = count.parse::<u32>().ok()?.saturating_add(1);
            tracestate = if hops > MAX_LOOP_HOPS { String::new() } else { format!("headrace={hops}") };
            if hops > MAX_LOOP_HOPS {
                (parent, journey) = ("", "");
            }
        }
        if journey.len() > MAX_JOURNEY {
            return None;
        }
        let journey = if journey.is_empty() { sent } else { journey };
        let [sent, arrived, taken] = [number(fields, 3), times[0], times[1]].map(|time| since(journey, time));
        Some(Cause {
            traceparent: self.child_of(parent),
            tracestate,
            baggage: baggage.into(),
            journey: format!("{journey};{edge},{sent},{arrived},{taken},"),
        })
    }

    /// The fields of a send from `SENT_AT` to `JOURNEY`, or `None` if that is left to the proxy.
    pub(super) fn envelope(&mut self) -> Option<String> {
        if self.unknown || (self.outer_spans > 0 && self.cause.traceparent.is_empty()) {
            return None;
        }
        let now = self.now(0);
        self.sends = self.sends.saturating_add(1);
        let parent = self.cause.traceparent.clone();
        let is_marked =
            !self.mark.is_empty() && parent.get(17..).is_some_and(|id| id.starts_with(&self.mark));
        let is_apart = self.sends > MAX_SENDS_IN_TRACE && (is_marked || is_sampled(&parent));
        let traceparent = self.child_of(if is_apart { "" } else { &parent });
        let Cause { tracestate, baggage, journey, .. } = &self.cause;
        let tracestate = if is_apart { "" } else { tracestate };
        let end = if journey.ends_with(',') { since(journey, now).to_string() } else { String::new() };
        Some(format!("{now}\0{traceparent}\0{tracestate}\0{baggage}\0{journey}{end}"))
    }

    /// The context of work that follows `parent`, or that begins a trace if there is none.
    fn child_of(&mut self, parent: &str) -> String {
        let Some(trace) = parent.get(3..35) else {
            let mut trace = format!("{:016x}{:016x}", self.random(), self.random());
            trace.replace_range(14..14 + self.mark.len(), &self.mark);
            let sampled = self.allowance > 0 && self.has_share(&trace);
            self.allowance -= i64::from(sampled);
            return format!("00-{trace}-{:016x}-0{}", self.random(), u8::from(sampled));
        };
        let sampled = if self.follows_parent { is_sampled(parent) } else { self.has_share(trace) };
        if !sampled && !is_sampled(parent) {
            return parent.into();
        }
        format!("00-{trace}-{:016x}-0{}", self.random(), u8::from(sampled))
    }

    fn has_share(&self, trace: &str) -> bool {
        i64::from_str_radix(&trace[24..], 16).is_ok_and(|digits| digits < self.share)
    }

    fn random(&mut self) -> u64 {
        self.draws += 1;
        self.hasher.hash_one(self.draws)
    }
}

fn is_sampled(traceparent: &str) -> bool {
    traceparent.ends_with(['1', '3', '5', '7', '9', 'b', 'd', 'f'])
}

/// How long after the journey's beginning.
fn since(journey: &str, time: i64) -> i64 {
    let origin = journey.split(';').next().and_then(|text| text.parse().ok()).unwrap_or(time);
    (time - origin).max(0)
}
