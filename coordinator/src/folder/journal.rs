//! `journal.bin`: the slow evaluations that no checkpoint covers yet, and the number of calls so far.
//!
//! It is a series of entries, each a length and a CRC-32 as little-endian u32s and a `ps2o.v1.Evaluations` message. A
//! kill may leave a part of the last one, which is ignored.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use prost::Message;
use ps2o_proto::pb;

use super::files::{FolderError, write_atomically, writing};

pub(super) const JOURNAL: &str = "journal.bin";
/// It is rewritten without what checkpoints cover once it has grown by this much.
const SLACK: u64 = 4 << 20;

pub(super) struct Journal {
    path: PathBuf,
    file: Option<File>,
    grown: u64,
}

fn entry(evaluations: &pb::Evaluations) -> Vec<u8> {
    let body = evaluations.encode_to_vec();
    [&(body.len() as u32).to_le_bytes()[..], &crc32fast::hash(&body).to_le_bytes(), &body].concat()
}

fn next_entry(bytes: &mut &[u8]) -> Option<pb::Evaluations> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (checksum, rest) = rest.split_first_chunk()?;
    let body;
    (body, *bytes) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    pb::Evaluations::decode(body).ok().filter(|_| crc32fast::hash(body) == u32::from_le_bytes(*checksum))
}

impl Journal {
    pub(super) fn new(folder: &Path) -> Self {
        Self { path: folder.join(JOURNAL), file: None, grown: 0 }
    }

    /// The evaluations from generation `from` on, each once, and the latest count of calls.
    pub(super) fn read(&self, from: u64) -> pb::Evaluations {
        let bytes = std::fs::read(&self.path).unwrap_or_default();
        let (mut rest, mut calls, mut items) = (&bytes[..], 0, BTreeMap::new());
        while let Some(entry) = next_entry(&mut rest) {
            calls = entry.calls;
            items.extend(entry.items.into_iter().filter(|item| item.id().0 >= from).map(|item| (item.id(), item)));
        }
        pb::Evaluations { items: items.into_values().collect(), calls, seconds: 0.0 }
    }

    /// Drops what is older than generation `from`, and any torn end.
    pub(super) fn compact(&mut self, from: u64) -> Result<(), FolderError> {
        (self.file, self.grown) = (None, 0);
        if self.path.exists() { write_atomically(&self.path, &entry(&self.read(from)), false) } else { Ok(()) }
    }

    pub(super) fn has_grown(&self) -> bool {
        self.grown > SLACK
    }

    pub(super) fn append(&mut self, evaluations: &pb::Evaluations) -> Result<(), FolderError> {
        let open = || File::options().create(true).append(true).open(&self.path);
        let (mut file, bytes) =
            (self.file.take().map_or_else(open, Ok).map_err(writing(&self.path))?, entry(evaluations));
        file.write_all(&bytes).map_err(writing(&self.path))?;
        (self.file, self.grown) = (Some(file), self.grown + bytes.len() as u64);
        Ok(())
    }
}
