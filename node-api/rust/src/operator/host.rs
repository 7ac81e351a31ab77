//! An operator's calls on its host, as `headrace_operator.h` declares them.

use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use arrow_buffer::{Buffer, MutableBuffer};
use serde_json::Value;

use crate::{Error, Event, Input, Level, Metadata, Payload, Query, Result, ToPayload};

const AS_ARROW: i32 = 1;
const ABSENT: i32 = -1;

#[derive(Clone, Copy)]
enum Part {
    Id = 0,
    Payload = 2,
    Metadata,
    Detail,
    Params,
    Identity,
}

/// A shared library is handed these in a table, and a WebAssembly module imports them.
macro_rules! host_functions {
    ($($name:ident($($parameter:ident: $type:ty),*);)*) => {
        #[repr(C)]
        struct Table {
            $($name: unsafe extern "C" fn($($type),*) -> i32,)*
        }

        #[cfg(target_family = "wasm")]
        static IMPORTS: Table = {
            #[link(wasm_import_module = "headrace")]
            unsafe extern "C" {
                $(fn $name($($parameter: $type),*) -> i32;)*
            }
            Table { $($name),* }
        };
    };
}

host_functions! {
    read(part: i32, buffer: *mut u8, capacity: usize);
    send(output: *const u8, output_size: usize, format: i32, data: *const u8, size: usize,
        metadata: *const u8, metadata_size: usize);
    reply(format: i32, data: *const u8, size: usize);
    refuse(message: *const u8, size: usize);
    log(level: i32, text: *const u8, size: usize);
    state_get(key: *const u8, key_size: usize, buffer: *mut u8, capacity: usize);
    state_set(key: *const u8, key_size: usize, data: *const u8, size: usize);
    state_delete(key: *const u8, key_size: usize);
    fail(message: *const u8, size: usize);
}

/// What a callback can do. A call that is refused fails the operator, even if its error is ignored.
pub struct Context {
    /// As a raw pointer it also keeps the context on its thread.
    table: *const Table,
    pub(super) stops_dataflow: AtomicBool,
}

// Each call passes slices that outlive it, and the host keeps no pointer.
impl Context {
    pub(super) unsafe fn new(host: *const c_void) -> Self {
        #[cfg(target_family = "wasm")]
        let host = if host.is_null() { ptr::from_ref(&IMPORTS).cast() } else { host };
        Self { table: host.cast(), stops_dataflow: AtomicBool::new(false) }
    }

    /// Within `on_event`: ends this operator after the event, and stops the whole dataflow.
    pub fn stop_dataflow(&self) {
        self.stops_dataflow.store(true, Ordering::Relaxed);
    }

    /// Its `params` from the file.
    pub fn params(&self) -> Result<Value> {
        Ok(serde_json::from_slice(&self.part(Part::Params)?)?)
    }

    /// Its `id`, `dataflow`, `machine`, `replica` and `replicas`.
    pub fn identity(&self) -> Result<Value> {
        Ok(serde_json::from_slice(&self.part(Part::Identity)?)?)
    }

    /// Sends a value. It never waits: the next event does, until the edge has room.
    pub fn send(&self, output: &str, value: impl ToPayload) -> Result<()> {
        self.send_encoded(output, &value.to_payload()?, "")
    }

    /// Sends a value with metadata.
    pub fn send_with(&self, output: &str, value: impl ToPayload, metadata: &Metadata) -> Result<()> {
        self.send_encoded(output, &value.to_payload()?, &serde_json::to_string(metadata)?)
    }

    /// Sends a message on with its metadata, and decodes neither.
    pub fn forward(&self, output: &str, input: &Input) -> Result<()> {
        self.send_encoded(output, &input.payload, &input.metadata)
    }

    /// Answers the current query.
    pub fn reply(&self, value: impl ToPayload) -> Result<()> {
        let data = value.to_payload()?.stream;
        checked(unsafe { (self.host().reply)(AS_ARROW, data.as_ptr(), data.len()) }).map(drop)
    }

    /// Makes the current query fail in its caller.
    pub fn refuse(&self, message: &str) -> Result<()> {
        checked(unsafe { (self.host().refuse)(message.as_ptr(), message.len()) }).map(drop)
    }

    /// Writes a log entry, with the id of the current trace.
    pub fn log(&self, level: Level, text: &str) -> Result<()> {
        checked(unsafe { (self.host().log)(level as i32, text.as_ptr(), text.len()) }).map(drop)
    }

    /// Reads the operator's own state, which is saved for its next attempt.
    pub fn state_get(&self, key: &str) -> Result<Option<Vec<u8>>> {
        let bytes =
            fetch(|buffer, size| unsafe { (self.host().state_get)(key.as_ptr(), key.len(), buffer, size) })?;
        Ok(bytes.map(|bytes| bytes.to_vec()))
    }

    /// Sets a key of the state.
    pub fn state_set(&self, key: &str, bytes: &[u8]) -> Result<()> {
        checked(unsafe { (self.host().state_set)(key.as_ptr(), key.len(), bytes.as_ptr(), bytes.len()) })
            .map(drop)
    }

    /// Removes a key of the state, and says whether it was there.
    pub fn state_delete(&self, key: &str) -> Result<bool> {
        Ok(checked(unsafe { (self.host().state_delete)(key.as_ptr(), key.len()) })?.is_some())
    }

    pub(super) fn fail(&self, message: &str) {
        unsafe { (self.host().fail)(message.as_ptr(), message.len()) };
    }

    /// None for an event of a later release.
    pub(super) fn event(&self, number: i32) -> Result<Option<Event>> {
        let id = self.text(Part::Id)?;
        let payload = || self.part(Part::Payload).map(Payload::sound);
        Ok(Some(match number {
            0 => Event::Input(Input {
                id,
                payload: payload()?,
                traceparent: None,
                sent_at: None,
                metadata: self.text(Part::Metadata)?,
            }),
            1 => Event::InputClosed { id },
            2 => Event::Stop,
            3 => Event::Error { id: (!id.is_empty()).then_some(id), message: self.text(Part::Detail)? },
            4 => Event::InputTimeout { id },
            5 => Event::InputRecovered { id },
            6 => Event::DeadlineMissed {
                id,
                late: Duration::from_millis(serde_json::from_slice(&self.part(Part::Detail)?)?),
            },
            7 => Event::Query(Query { id, payload: payload()?, traceparent: None, token: String::new() }),
            _ => return Ok(None),
        }))
    }

    fn host(&self) -> &Table {
        unsafe { &*self.table }
    }

    fn send_encoded(
        &self,
        output: &str,
        Payload { stream: data, .. }: &Payload,
        metadata: &str,
    ) -> Result<()> {
        let send = self.host().send;
        checked(unsafe {
            send(
                output.as_ptr(),
                output.len(),
                AS_ARROW,
                data.as_ptr(),
                data.len(),
                metadata.as_ptr(),
                metadata.len(),
            )
        })
        .map(drop)
    }

    fn part(&self, part: Part) -> Result<Buffer> {
        Ok(fetch(|buffer, size| unsafe { (self.host().read)(part as i32, buffer, size) })?
            .unwrap_or_default())
    }

    fn text(&self, part: Part) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.part(part)?).into_owned())
    }
}

/// Asks for the size, and then for the bytes, in memory that arrays can be laid over.
fn fetch(read: impl Fn(*mut u8, usize) -> i32) -> Result<Option<Buffer>> {
    let Some(size) = checked(read(ptr::null_mut(), 0))? else {
        return Ok(None);
    };
    let mut bytes = MutableBuffer::from_len_zeroed(size);
    checked(read(bytes.as_mut_ptr(), size))?;
    Ok(Some(bytes.into()))
}

fn checked(result: i32) -> Result<Option<usize>> {
    match result {
        0.. => Ok(Some(result as usize)),
        ABSENT => Ok(None),
        _ => Err(Error::Refused {
            code: "invalid".into(),
            message: "The host refused the call, and will report why.".into(),
        }),
    }
}
