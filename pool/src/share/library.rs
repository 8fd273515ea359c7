//! The documents that a member has been sent of late.
//!
//! An item comes to each home that has subscribers for it, at about the same time. The member gets it from the first
//! of them, and checks it once for all.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;
use xtreenet_topology::Time;

use super::kept::Verdict;
use crate::wire::{Digest, Document};

/// Beyond this, the oldest are forgotten, and a home that comes later has to send them again.
const MAX_BYTES: usize = 16 << 20;
/// How long one home's requests wait for a document that another has been asked for. No home gives up this soon.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Library {
    entries: HashMap<Digest, Entry>,
    oldest_first: VecDeque<Digest>,
    bytes: usize,
    /// Those that some home has been asked for, and until when to count on that.
    awaited: HashMap<Digest, Time>,
}

struct Entry {
    document: Document,
    verdict: Option<Verdict>,
}

impl Library {
    pub(super) fn document(&self, digest: Digest) -> Option<&Document> {
        self.entries.get(&digest).map(|entry| &entry.document)
    }

    pub(super) fn verdict(&self, digest: Digest) -> Option<&Verdict> {
        self.entries.get(&digest)?.verdict.as_ref()
    }

    pub(super) fn add(&mut self, digest: Digest, document: Document) {
        self.awaited.remove(&digest);
        if !self.entries.contains_key(&digest) {
            let entry = Entry { document, verdict: None };
            self.bytes += entry.size();
            self.entries.insert(digest, entry);
            self.oldest_first.push_back(digest);
            self.trim();
        }
    }

    pub(super) fn note(&mut self, digest: Digest, verdict: Verdict) {
        if let Some(entry) = self.entries.get_mut(&digest) {
            self.bytes -= entry.size();
            entry.verdict = Some(verdict);
            self.bytes += entry.size();
            self.trim();
        }
    }

    /// If a home has been asked for the document, until when to wait for it. If not, the caller must ask its own.
    pub(super) fn await_or_claim(&mut self, digest: Digest, now: Time) -> Option<Time> {
        let until = self.awaited.get(&digest).copied().filter(|&until| until > now);
        if until.is_none() {
            self.awaited.insert(digest, now + PATIENCE);
        }
        until
    }

    pub(super) fn expire(&mut self, now: Time) {
        self.awaited.retain(|_, until| *until > now);
    }

    fn trim(&mut self) {
        while self.bytes > MAX_BYTES
            && let Some(digest) = self.oldest_first.pop_front()
        {
            self.bytes -= self.entries.remove(&digest).map_or(0, |entry| entry.size());
        }
    }
}

impl Entry {
    fn size(&self) -> usize {
        size_of::<Self>() + self.document.size() as usize + self.verdict.as_ref().map_or(0, Verdict::size)
    }
}
