//! Frames on sockets that never block, where any number may come in one read.

use std::fmt::{Arguments, Write as _};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;

use arrow_buffer::{Buffer, MutableBuffer};

const READ_BYTES: usize = 64 << 10;
#[cfg(target_os = "linux")]
const NO_SIGNAL: i32 = libc::MSG_NOSIGNAL;
#[cfg(not(target_os = "linux"))]
const NO_SIGNAL: i32 = 0;

pub(super) struct Frame {
    /// All of it, as it came.
    pub(super) bytes: Buffer,
    head: String,
}

impl Frame {
    pub(super) fn fields(&self) -> Vec<&str> {
        self.head.split_terminator('\0').collect()
    }

    pub(super) fn body(&self) -> Buffer {
        let head = u32::from_le_bytes([self.bytes[0], self.bytes[1], self.bytes[2], self.bytes[3]]) as usize;
        self.bytes.slice(8 + head.next_multiple_of(8))
    }
}

/// A field as a number, or 0.
pub(super) fn number(fields: &[&str], index: usize) -> i64 {
    fields.get(index).and_then(|text| text.parse().ok()).unwrap_or(0)
}

/// Adds a frame to `bytes`. `head` is its fields, each ended by a NUL.
pub(super) fn put(bytes: &mut Vec<u8>, head: Arguments, body: &[u8]) {
    let mut text = String::with_capacity(256);
    text.write_fmt(head).expect("a string takes any text");
    bytes.extend((text.len() as u32).to_le_bytes());
    bytes.extend((body.len() as u32).to_le_bytes());
    bytes.extend(text.as_bytes());
    bytes.extend(&[0; 7][..text.len().next_multiple_of(8) - text.len()]);
    bytes.extend(body);
}

pub(super) fn frame_of(head: Arguments, body: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(320 + body.len());
    put(&mut bytes, head, body);
    bytes
}

/// Writes as much as goes at once, and returns how much that is.
pub(super) fn write_some(socket: RawFd, bytes: &[u8]) -> io::Result<usize> {
    // SAFETY: it reads only the slice.
    let sent =
        unsafe { libc::send(socket, bytes.as_ptr().cast(), bytes.len(), libc::MSG_DONTWAIT | NO_SIGNAL) };
    usize::try_from(sent).or_else(|_| unless_waiting(io::Error::last_os_error()))
}

fn unless_waiting(error: io::Error) -> io::Result<usize> {
    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) { Ok(0) } else { Err(error) }
}

/// Waits for up to `timeout` milliseconds, or with -1 for ever, until one of the sockets is ready.
pub(super) fn poll(sockets: &mut [libc::pollfd], timeout: i32) -> bool {
    loop {
        // SAFETY: it writes only within the slice.
        let ready = unsafe { libc::poll(sockets.as_mut_ptr(), sockets.len() as _, timeout) };
        // A caller that does not wait must get the truth, and one that does looks again.
        if ready >= 0 || timeout != 0 || io::Error::last_os_error().kind() != ErrorKind::Interrupted {
            return ready > 0;
        }
    }
}

pub(super) fn awaiting(fd: RawFd, events: i16) -> libc::pollfd {
    libc::pollfd { fd, events, revents: 0 }
}

/// Lets a burst of messages wait in the kernel.
pub(super) fn widen(socket: &UnixStream) {
    let size: libc::c_int = 4 << 20;
    // SAFETY: it reads only the number.
    unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, libc::SO_SNDBUF, (&raw const size).cast(), 4);
    }
}

pub(super) struct Reader {
    pub(super) socket: UnixStream,
    unread: Vec<u8>,
}

impl Reader {
    pub(super) fn new(socket: UnixStream) -> Self {
        Self { socket, unread: Vec::new() }
    }

    pub(super) fn fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    /// The whole frames that have come. It fails once the other end has closed, and all have been read.
    pub(super) fn read(&mut self) -> io::Result<Vec<Frame>> {
        let mut outcome = self.receive();
        while matches!(outcome, Ok(READ_BYTES)) {
            outcome = self.receive();
        }
        let (mut frames, mut rest) = (Vec::new(), self.unread.as_slice());
        while let Some(prefix) = rest.first_chunk() {
            let sizes = u64::from_le_bytes(*prefix);
            let (head, body) = (sizes as u32 as usize, (sizes >> 32) as usize);
            let Some((whole, after)) = rest.split_at_checked(8 + head.next_multiple_of(8) + body) else {
                break;
            };
            // The copy is aligned, so that arrays can be laid over its body.
            let mut bytes = MutableBuffer::with_capacity(whole.len());
            bytes.extend_from_slice(whole);
            frames.push(Frame {
                bytes: bytes.into(),
                head: String::from_utf8_lossy(&whole[8..8 + head]).into(),
            });
            rest = after;
        }
        self.unread.drain(..self.unread.len() - rest.len());
        if frames.is_empty() { outcome.map(|_| frames) } else { Ok(frames) }
    }

    fn receive(&mut self) -> io::Result<usize> {
        self.unread.reserve(READ_BYTES);
        let space = self.unread.spare_capacity_mut().as_mut_ptr();
        // SAFETY: there is room for that many bytes.
        let count = unsafe { libc::recv(self.fd(), space.cast(), READ_BYTES, libc::MSG_DONTWAIT) };
        match usize::try_from(count) {
            Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
            Ok(count) => {
                // SAFETY: the kernel has written them.
                unsafe { self.unread.set_len(self.unread.len() + count) };
                Ok(count)
            }
            Err(_) => unless_waiting(io::Error::last_os_error()),
        }
    }
}
