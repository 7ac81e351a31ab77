//! Posts: sends that get no answer, and that are written straight to the readers which keep up.

use std::collections::HashMap;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

use super::State;
use super::frames::{frame_of, number, widen, write_some};
use super::journal::MAX_UNREPORTED;
use crate::memory::Offer;

const FEW_SPARES: usize = 2;

struct Reader {
    first_post: i64,
    first_seq: i64,
    token: String,
    path: String,
}

#[derive(Default)]
struct Output {
    posts: i64,
    limit: i64,
    wakes: bool,
    readers: Vec<Reader>,
    spares: Vec<Offer>,
}

#[derive(Default)]
pub(super) struct Outputs {
    by_name: HashMap<String, Output>,
    /// By path.
    links: HashMap<String, UnixStream>,
}

impl Outputs {
    /// Takes an `output` or a `spare` frame.
    fn grant(&mut self, fields: &[&str]) {
        match *fields {
            ["spare", name, path, _, serial, ..] => {
                let offer =
                    Offer { path: path.into(), capacity: number(fields, 3) as usize, serial: serial.into() };
                self.by_name.entry(name.into()).or_default().spares.push(offer);
            }
            ["output", name, _, wakes, ref readers @ ..] => {
                let output = self.by_name.entry(name.into()).or_default();
                (output.limit, output.wakes) = (number(fields, 2), wakes == "1");
                let reader = |of: &[&str]| Reader {
                    first_post: number(of, 0),
                    first_seq: number(of, 1),
                    token: of[2].into(),
                    path: of[3].into(),
                };
                output.readers = readers.chunks_exact(4).map(reader).collect();
                self.relink();
            }
            _ => {}
        }
    }

    fn relink(&mut self) {
        let paths = || self.by_name.values().flat_map(|output| &output.readers).map(|reader| &reader.path);
        self.links.retain(|path, _| paths().any(|wanted| wanted == path));
        for path in paths() {
            if !self.links.contains_key(path)
                && let Ok(link) = UnixStream::connect(path)
            {
                widen(&link);
                self.links.insert(path.clone(), link);
            }
        }
    }

    pub(super) fn has_readers(&self, name: &str) -> bool {
        self.by_name.get(name).is_some_and(|output| !output.readers.is_empty())
    }

    fn has_credit(&self, name: &str) -> bool {
        self.by_name.get(name).is_some_and(|output| output.posts < output.limit)
    }
}

impl State {
    pub(super) fn read_grants(&mut self) -> io::Result<()> {
        for frame in self.journal.grants()? {
            match frame.fields().as_slice() {
                fields @ ["node", ..] => self.tracer.configure(fields),
                fields => self.outputs.grant(fields),
            }
        }
        Ok(())
    }

    /// A segment that has been lent ahead. The newest is the likeliest to be in the cache.
    pub(super) fn spare(&mut self, name: &str, size: usize) -> io::Result<Option<Offer>> {
        self.read_grants()?;
        while let Some(offer) = self.outputs.by_name.get_mut(name).and_then(|output| output.spares.pop()) {
            if (size..=2 * size).contains(&offer.capacity) {
                return Ok(Some(offer));
            }
            self.journal.write(&frame_of(format_args!("give-back\0{}\0", offer.path), &[]))?;
        }
        Ok(None)
    }

    /// False if there is no credit. `place` is the fields from `SIZE` to `SERIAL`.
    pub(super) fn post(&mut self, name: &str, metadata: &str, body: &[u8], place: &str) -> io::Result<bool> {
        if !self.outputs.has_credit(name) {
            self.read_grants()?;
        }
        if !self.outputs.has_credit(name) {
            return Ok(false);
        }
        let envelope = self.tracer.envelope();
        let rest = format!("{}\0{metadata}\0{place}\0", envelope.as_deref().unwrap_or("\0\0\0\0"));
        self.journal.write(&frame_of(format_args!("post\0{name}\0\0{rest}"), body))?;
        // Only a grant that is read after the record is written says where the message may go.
        self.read_grants()?;

        let Outputs { by_name, links } = &mut self.outputs;
        let output = by_name.get_mut(name).expect("it has had credit");
        output.posts += 1;
        let mut missed = false;
        for Reader { first_post, first_seq, token, path } in &output.readers {
            if output.posts < *first_post {
                continue;
            }
            let seq = first_seq + output.posts - first_post;
            let frame = frame_of(format_args!("message\0{token}\0{seq}\0{rest}"), body);
            let is_whole = |link: &UnixStream| write_some(link.as_raw_fd(), &frame).ok() == Some(frame.len());
            if !(envelope.is_some() && links.get(path).is_some_and(is_whole)) {
                // Nothing can follow a part of a frame.
                links.remove(path);
                missed = true;
            }
        }
        if missed {
            self.journal.write(&frame_of(format_args!("missed\0{name}\0"), &[]))?;
        }
        let is_urgent = missed || output.wakes || (body.is_empty() && output.spares.len() <= FEW_SPARES);
        self.journal.count(body.len(), if is_urgent { 1 } else { MAX_UNREPORTED })?;
        Ok(true)
    }
}
