//! The connection on which a program writes down what it has done, and is told what it may do.

use std::io;
use std::os::fd::RawFd;

use super::frames::{Frame, Reader, awaiting, frame_of, poll, write_some};

pub(super) const MAX_UNREPORTED: i64 = 256;
/// The proxy is woken once this many bytes of messages are unreported.
const MAX_UNREPORTED_BYTES: usize = 128 << 10;

pub(super) struct Journal {
    pub(super) reader: Reader,
    /// It stays open for as long as the journal.
    feed: RawFd,
    records: i64,
    bytes: usize,
}

impl Journal {
    pub(super) fn new(reader: Reader, feed: RawFd) -> Self {
        Self { reader, feed, records: 0, bytes: 0 }
    }

    pub(super) fn write(&mut self, mut records: &[u8]) -> io::Result<()> {
        loop {
            records = &records[write_some(self.reader.fd(), records)?..];
            if records.is_empty() {
                return Ok(());
            }
            self.wake()?;
            poll(&mut [awaiting(self.reader.fd(), libc::POLLOUT)], -1);
        }
    }

    /// Notes a message that has been sent or finished, and wakes the proxy if it is time.
    pub(super) fn count(&mut self, size: usize, every: i64) -> io::Result<()> {
        self.records += 1;
        // A large message is in a segment, and takes no room in the journal.
        self.bytes += if size < 64 << 10 { size } else { (size / 100).max(16 << 10) };
        if self.records >= every || self.bytes >= MAX_UNREPORTED_BYTES { self.wake() } else { Ok(()) }
    }

    /// If the socket is full, the proxy has been woken already.
    pub(super) fn wake(&mut self) -> io::Result<()> {
        (self.records, self.bytes) = (0, 0);
        write_some(self.feed, &frame_of(format_args!("wake\0"), &[])).map(drop)
    }

    pub(super) fn grants(&mut self) -> io::Result<Vec<Frame>> {
        self.reader.read()
    }
}
