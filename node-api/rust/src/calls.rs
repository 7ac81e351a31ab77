//! The calls of the gateway, written once for the blocking node and the async one.

use std::time::{Duration, UNIX_EPOCH};

use crate::frame::{Answer, malformed};
use crate::{Event, Input, Payload, Query, Result};

/// A value in the store.
#[derive(Debug, Clone)]
pub struct Entry {
    /// What was stored.
    pub value: Payload,
    /// What to pass to a write that must not overwrite another.
    pub revision: u64,
}

/// A producer that has failed for good.
#[derive(Debug, Clone)]
pub struct Failure {
    /// Its id.
    pub node: String,
    /// The first line of its error.
    pub error: String,
    /// The inputs of this node that it fed.
    pub inputs: Vec<String>,
}

pub(crate) fn milliseconds(duration: Duration) -> String {
    // The longest that a JavaScript timer can wait.
    duration.as_nanos().div_ceil(1_000_000).min(i32::MAX as u128).to_string()
}

pub(crate) fn event_of(mut answer: Answer) -> Result<Option<Event>> {
    let id = answer.text();
    Ok(Some(match answer.name.as_str() {
        "end" => return Ok(None),
        "timeout" | "leased" => Event::Timeout,
        "stop" => Event::Stop,
        "input" => Event::Input(Input {
            id,
            metadata: answer.text(),
            traceparent: answer.optional(),
            sent_at: answer
                .number()
                .ok()
                .map(|microseconds| UNIX_EPOCH + Duration::from_micros(microseconds)),
            payload: answer.payload(),
        }),
        "query" => Event::Query(Query {
            id,
            token: answer.text(),
            traceparent: answer.optional(),
            payload: answer.payload(),
        }),
        "changed" => Event::Changed {
            id,
            key: answer.text(),
            revision: answer.number()?,
            value: (!answer.body.is_empty()).then(|| answer.payload()),
        },
        "param" if answer.body.is_empty() => Event::Param { id, value: None },
        "param" => Event::Param { id, value: Some(serde_json::from_slice(&answer.body)?) },
        "input-closed" => Event::InputClosed { id },
        "input-timeout" => Event::InputTimeout { id },
        "input-recovered" => Event::InputRecovered { id },
        "deadline-missed" => Event::DeadlineMissed { id, late: Duration::from_millis(answer.number()?) },
        "error" => Event::Error { id: (!id.is_empty()).then_some(id), message: answer.text() },
        other => return Err(malformed(&format!("\"{other}\" is not an event"))),
    }))
}

/// The methods of a node that has `identity`, `direct`, `spans`, `idle`, `connection`, `call`, `lend` and `has_message`.
macro_rules! calls {
    ($($async:ident)?, $($await:tt)*) => {
        /// Who and where this node is, and its `params`.
        pub fn identity(&self) -> &$crate::Identity {
            &self.identity
        }

        /// Sends a value. It waits while an edge is full.
        pub $($async)? fn send(&self, output: &str, value: impl $crate::ToPayload) -> Result<()> {
            self.send_encoded(output, value.to_pieces()?, "")$($await)*
        }

        /// Sends a value with metadata.
        pub $($async)? fn send_with(
            &self,
            output: &str,
            value: impl $crate::ToPayload,
            metadata: &$crate::Metadata,
        ) -> Result<()> {
            self.send_encoded(output, value.to_pieces()?, &serde_json::to_string(metadata)?)$($await)*
        }

        /// Sends a message on with its metadata, and decodes neither.
        pub $($async)? fn forward(&self, output: &str, input: &$crate::Input) -> Result<()> {
            self.send_encoded(output, $crate::ToPayload::to_pieces(&input.payload)?, &input.metadata)$($await)*
        }

        /// Sends `count` numbers that `fill` writes where they will be read, which spares a copy.
        ///
        /// It must write every one, since they begin as whatever was sent earlier. If it fails, nothing is sent.
        pub $($async)? fn send_in_place<T: $crate::Number>(
            &self,
            output: &str,
            count: usize,
            metadata: &$crate::Metadata,
            fill: impl FnOnce(&mut [T]) -> Result<()>,
        ) -> Result<()> {
            let metadata = serde_json::to_string(metadata)?;
            let layout = $crate::numbers::Layout::of::<T>(count)?;
            if let Some(mut loan) = self.lend(output, layout.size)$($await)*? {
                fill(layout.frame(loan.space()))?;
                return self.send_lent(output, &metadata, loan, false)$($await)*;
            }
            let mut stream = arrow_buffer::MutableBuffer::from_len_zeroed(layout.size);
            fill(layout.frame(stream.as_slice_mut()))?;
            self.send_inline(output, &metadata, &stream, false)$($await)*
        }

        $($async)? fn send_encoded(
            &self,
            output: &str,
            pieces: $crate::pieces::Pieces<'_>,
            metadata: &str,
        ) -> Result<()> {
            if let Some(mut loan) = self.lend(output, pieces.size())$($await)*? {
                loan.write(&pieces);
                return self.send_lent(output, metadata, loan, pieces.is_unchecked())$($await)*;
            }
            self.send_inline(output, metadata, pieces.join().as_ipc(), pieces.is_unchecked())$($await)*
        }

        /// Only a call can be refused, so a payload that is `unchecked` is not posted.
        $($async)? fn send_inline(&self, output: &str, metadata: &str, body: &[u8], unchecked: bool) -> Result<()> {
            if let Some(direct) = self.direct().filter(|_| !unchecked)
                && direct.post(output, metadata, body)?
            {
                return Ok(());
            }
            self.call(&["send", output, metadata], body)$($await)*?;
            self.direct().map_or(Ok(()), $crate::direct::Direct::read_grants)
        }

        /// Once the call is written, the loan is no longer this node's to give back.
        $($async)? fn send_lent(&self, output: &str, metadata: &str, loan: Loan, unchecked: bool) -> Result<()> {
            if let Some(direct) = self.direct().filter(|_| !unchecked)
                && direct.post_lent(output, metadata, &loan)?
            {
                loan.settle();
                return Ok(());
            }
            let mut connection = self.connection()$($await)*?;
            connection.write(&["send", output, metadata, loan.path(), "", &loan.size.to_string()], &[])$($await)*?;
            loan.settle();
            let answer = connection.read()$($await)*?;
            lock(&self.idle).push(connection);
            answer.accepted()?;
            self.direct().map_or(Ok(()), $crate::direct::Direct::read_grants)
        }

        /// Whether the dataflow has been asked to stop. A source that reads no events should watch this.
        pub $($async)? fn stopping(&self) -> Result<bool> {
            Ok(self.call(&["stopping"], &[])$($await)*?.flag())
        }

        /// Whether a message or a tick is waiting.
        pub $($async)? fn pending(&self) -> Result<bool> {
            Ok(self.has_message()? || self.call(&["pending"], &[])$($await)*?.flag())
        }

        /// Asks a pulled input for more messages.
        pub $($async)? fn request(&self, input: &str, count: u32) -> Result<()> {
            self.call(&["request", input, &count.to_string()], &[])$($await)*.map(drop)
        }

        /// Waits until a send would not. False if none will be wanted.
        pub $($async)? fn wanted(&self, output: &str) -> Result<bool> {
            Ok(self.call(&["wanted", output], &[])$($await)*?.flag())
        }

        /// Makes a query, and waits for its reply: for 30 s, unless `timeout` says otherwise.
        pub $($async)? fn query(
            &self,
            name: &str,
            value: impl $crate::ToPayload,
            timeout: Option<Duration>,
        ) -> Result<$crate::Payload> {
            let timeout = timeout.map(milliseconds).unwrap_or_default();
            Ok(self.call(&["query", name, &timeout], value.to_payload()?.as_ipc())$($await)*?.payload())
        }

        /// Answers a query.
        pub $($async)? fn reply(&self, query: &$crate::Query, value: impl $crate::ToPayload) -> Result<()> {
            self.call(&["reply", &query.token], value.to_payload()?.as_ipc())$($await)*.map(drop)
        }

        /// Makes a query fail in its caller.
        pub $($async)? fn fail(&self, query: &$crate::Query, message: &str) -> Result<()> {
            self.call(&["fail", &query.token, message], &[])$($await)*.map(drop)
        }

        /// Writes a log entry, with the id of the current trace.
        pub $($async)? fn log(&self, level: $crate::Level, text: &str) -> Result<()> {
            self.log_with(level, text, &$crate::Metadata::new())$($await)*
        }

        /// Writes a log entry with fields.
        pub $($async)? fn log_with(
            &self,
            level: $crate::Level,
            text: &str,
            fields: &$crate::Metadata,
        ) -> Result<()> {
            let level = ["debug", "info", "warn", "error"][level as usize];
            let fields = if fields.is_empty() { String::new() } else { serde_json::to_string(fields)? };
            self.call(&["log", level, text, &fields], &[])$($await)*.map(drop)
        }

        /// Begins a span under the innermost open one, or the handler's. Sends continue it until it is dropped.
        ///
        /// Its beginning and its end are short blocking calls, which a message that is not sampled does not make.
        pub fn span(&self, name: &str) -> Result<$crate::Span<'_>> {
            self.spans.begin(name)
        }

        /// Reads the node's own state, which is saved for its next attempt.
        pub $($async)? fn state_get(&self, key: &str) -> Result<Option<Vec<u8>>> {
            Ok(self.call(&["state-get", key], &[])$($await)*?.found().map(|answer| answer.body.to_vec()))
        }

        /// Sets a key of the state.
        pub $($async)? fn state_set(&self, key: &str, bytes: &[u8]) -> Result<()> {
            self.call(&["state-set", key], bytes)$($await)*.map(drop)
        }

        /// Removes a key of the state, and says whether it was there.
        pub $($async)? fn state_delete(&self, key: &str) -> Result<bool> {
            Ok(self.call(&["state-delete", key], &[])$($await)*?.found().is_some())
        }

        /// The keys of the state.
        pub $($async)? fn state_keys(&self) -> Result<Vec<String>> {
            Ok(self.call(&["state-keys"], &[])$($await)*?.fields.collect())
        }

        /// Reads the store that the dataflow's nodes share.
        pub $($async)? fn store_get(&self, key: &str) -> Result<Option<$crate::Entry>> {
            let Some(mut answer) = self.call(&["store-get", key], &[])$($await)*?.found() else {
                return Ok(None);
            };
            Ok(Some($crate::Entry { revision: answer.number()?, value: answer.payload() }))
        }

        /// Returns the new revision, or `None` if the key was not at `if_revision`, where 0 means absent.
        pub $($async)? fn store_set(
            &self,
            key: &str,
            value: impl $crate::ToPayload,
            if_revision: Option<u64>,
        ) -> Result<Option<u64>> {
            self.store_write("store-set", key, value.to_payload()?.as_ipc(), if_revision)$($await)*
        }

        /// Removes a key, on the same terms as `store_set`.
        pub $($async)? fn store_delete(&self, key: &str, if_revision: Option<u64>) -> Result<Option<u64>> {
            self.store_write("store-delete", key, &[], if_revision)$($await)*
        }

        $($async)? fn store_write(
            &self,
            call: &str,
            key: &str,
            body: &[u8],
            revision: Option<u64>,
        ) -> Result<Option<u64>> {
            let revision = revision.map(|number| number.to_string()).unwrap_or_default();
            let answer = self.call(&[call, key, &revision], body)$($await)*?;
            answer.found().map(|mut written| written.number()).transpose()
        }

        /// The keys of the store that begin with `prefix`.
        pub $($async)? fn store_keys(&self, prefix: &str) -> Result<Vec<String>> {
            Ok(self.call(&["store-keys", prefix], &[])$($await)*?.fields.collect())
        }

        /// Brings the key's value, and each change of it, as an `Event::Changed` with this `id`.
        pub $($async)? fn store_watch(&self, id: &str, key: &str) -> Result<()> {
            self.call(&["store-watch", id, key, "0"], &[])$($await)*.map(drop)
        }

        /// Watches every key that begins with `prefix`.
        pub $($async)? fn store_watch_prefix(&self, id: &str, prefix: &str) -> Result<()> {
            self.call(&["store-watch", id, prefix, "1"], &[])$($await)*.map(drop)
        }

        /// Brings each value that `headrace param` has set, and each later change, as an `Event::Param`.
        ///
        /// A node that does not call this is restarted to read a new value.
        pub $($async)? fn watch_params(&self) -> Result<()> {
            self.call(&["watch-params"], &[])$($await)*.map(drop)
        }

        /// Stops the whole dataflow, as `headrace stop` does. This node too gets the stop.
        pub $($async)? fn stop_dataflow(&self) -> Result<()> {
            self.call(&["stop-dataflow"], &[])$($await)*.map(drop)
        }

        /// The failure of an input's producer, if it has failed for good. That input is then incomplete.
        pub $($async)? fn input_failure(&self, input: &str) -> Result<Option<$crate::Failure>> {
            Ok(self.call(&["input-failure", input], &[])$($await)*?.found().map(|mut answer| $crate::Failure {
                node: answer.text(),
                error: answer.text(),
                inputs: answer.fields.collect(),
            }))
        }

        /// The validated graph, whose shape may change between releases.
        pub $($async)? fn graph(&self) -> Result<serde_json::Value> {
            Ok(serde_json::from_slice(&self.call(&["graph"], &[])$($await)*?.body)?)
        }

        /// Ends the inputs, and waits until all that was sent has been handled. A dynamic node must call it.
        ///
        /// Dropping never closes: it also happens on the way to a failure, whose event must stay unfinished.
        pub $($async)? fn close(&self) -> Result<()> {
            self.call(&["close"], &[])$($await)*.map(drop)
        }
    };
}

pub(crate) use calls;
