//! Segments of shared memory: views of those that are offered, and loans of those to write.

use std::collections::HashMap;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::{Arc, Mutex};

use arrow_buffer::Buffer;

use crate::blocking::{Connection, lock};
use crate::frame::Answer;
use crate::greeting::Ticket;
use crate::pieces::Pieces;

pub(crate) const MIN_SHARED: usize = 64 << 10;
const HEADER: usize = 64;
const MAX_MAPPINGS: usize = 256;

struct Mapping {
    start: NonNull<u8>,
    capacity: usize,
}

// SAFETY: a view is never written, and a lent segment only by the one `Loan` of it.
unsafe impl Send for Mapping {}
unsafe impl Sync for Mapping {}

impl Mapping {
    fn new(file: &File, capacity: usize, protection: i32, sharing: i32) -> Option<Self> {
        let size = capacity.checked_add(HEADER)?;
        if file.metadata().ok()?.len() < size as u64 {
            return None;
        }
        // SAFETY: the kernel chooses the address, so nothing is replaced.
        let start = unsafe { libc::mmap(ptr::null_mut(), size, protection, sharing, file.as_raw_fd(), 0) };
        if start == libc::MAP_FAILED {
            return None;
        }
        Some(Self { start: NonNull::new(start.cast())?, capacity })
    }

    fn payload(&self) -> NonNull<u8> {
        // SAFETY: the header is part of the mapping.
        unsafe { self.start.add(HEADER) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: whatever points into it owns it.
        unsafe { libc::munmap(self.start.as_ptr().cast(), HEADER + self.capacity) };
    }
}

/// The payload of an offered segment. The kernel keeps the lock for as long as the mapping, without the file.
/// With a `serial`, the segment must still hold the payload of that number.
pub(crate) fn view(path: &str, size: usize, serial: Option<u64>) -> Option<Buffer> {
    let file = File::open(path).ok()?;
    // SAFETY: the descriptor is open.
    if unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_SH | libc::LOCK_NB) } != 0 {
        return None;
    }
    let mapping = Mapping::new(&file, size, libc::PROT_READ, libc::MAP_PRIVATE)?;
    // SAFETY: the header is mapped, and aligned.
    if serial.is_some_and(|serial| serial != u64::from_le(unsafe { mapping.start.cast().read() })) {
        return None;
    }
    // SAFETY: the buffer owns the mapping, whose lock keeps every writer away.
    Some(unsafe { Buffer::from_custom_allocation(mapping.payload(), size, Arc::new(mapping)) })
}

/// A segment that the daemon lends.
pub(crate) struct Offer {
    pub(crate) path: String,
    pub(crate) capacity: usize,
    /// Empty if it may be sent only with a call.
    pub(crate) serial: String,
}

/// The segments that a node has been lent stay mapped, since the same ones come again.
pub(crate) struct Segments {
    ticket: Ticket,
    mappings: Mutex<HashMap<String, Arc<Mapping>>>,
}

impl Segments {
    pub(crate) fn new(ticket: &Ticket) -> Arc<Self> {
        Arc::new(Self { ticket: ticket.clone(), mappings: Mutex::default() })
    }

    /// Takes the answer to `lend`. After a refusal the send is refused too, and says why.
    pub(crate) fn accept(self: &Arc<Self>, answer: Answer, size: usize) -> Option<Loan> {
        let mut answer = answer.found()?;
        self.borrow(
            Offer { path: answer.text(), capacity: answer.number().ok()?, serial: answer.text() },
            size,
        )
    }

    pub(crate) fn borrow(
        self: &Arc<Self>,
        Offer { path, capacity, serial }: Offer,
        size: usize,
    ) -> Option<Loan> {
        let debt = Debt { segments: self.clone(), path, settled: false };
        let mapping = self.mapping(&debt.path, capacity)?;
        (size <= mapping.capacity).then_some(Loan { debt, mapping, size, serial })
    }

    fn mapping(&self, path: &str, capacity: usize) -> Option<Arc<Mapping>> {
        let mut mappings = lock(&self.mappings);
        if let Some(mapping) = mappings.get(path) {
            return Some(mapping.clone());
        }
        // A mapping would keep a removed segment's memory from the system.
        mappings.retain(|path, _| Path::new(path).exists());
        if mappings.len() == MAX_MAPPINGS {
            mappings.clear();
        }
        let file = File::options().read(true).write(true).open(path).ok()?;
        let mapping =
            Arc::new(Mapping::new(&file, capacity, libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED)?);
        mappings.insert(path.into(), mapping.clone());
        Some(mapping)
    }
}

/// Gives a segment back unless it was sent: after an error, a panic, or a future that was dropped.
struct Debt {
    segments: Arc<Segments>,
    path: String,
    settled: bool,
}

impl Drop for Debt {
    fn drop(&mut self) {
        // The daemon answers at once. If it has gone, so has the segment.
        if !self.settled
            && let Ok((mut connection, _)) = Connection::open(&self.segments.ticket)
        {
            let _ = connection.exchange(&["give-back", &self.path], &[]);
        }
    }
}

/// A segment that is this node's to write.
pub(crate) struct Loan {
    debt: Debt,
    mapping: Arc<Mapping>,
    pub(crate) size: usize,
    pub(crate) serial: String,
}

impl Loan {
    pub(crate) fn path(&self) -> &str {
        &self.debt.path
    }

    pub(crate) fn space(&mut self) -> &mut [u8] {
        // SAFETY: it is within the mapping, and the daemon lends a segment to one caller at a time.
        unsafe { slice::from_raw_parts_mut(self.mapping.payload().as_ptr(), self.size) }
    }

    pub(crate) fn write(&mut self, pieces: &Pieces) {
        let mut space = self.space();
        for slice in pieces.slices() {
            let (place, rest) = space.split_at_mut(slice.len());
            place.copy_from_slice(slice);
            space = rest;
        }
    }

    /// The `send` has been written. That ends the loan whatever the answer, and the segment may be lent anew.
    pub(crate) fn settle(mut self) {
        self.debt.settled = true;
    }
}
