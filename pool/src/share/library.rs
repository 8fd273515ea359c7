//! The documents that a member has been sent of late.
//!
//! An item comes to each home that has subscribers for it, at about the same time. The member gets it from the first
//! of them, and parses and checks it once for all.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use foldhash::HashMap;
use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use super::kept::Verdict;
use crate::wire::{Digest, Document};

/// A document is forgotten once this much has come after it, and a home that comes later has to send it again. Its
/// own size does not count, or the documents that cost most to send and check would never be remembered.
const MAX_BYTES: usize = 16 << 20;
/// How long one home's requests wait for a document that another has been asked for. A home waits twice as long.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Library {
    entries: HashMap<Digest, Entry>,
    oldest_first: VecDeque<Digest>,
    bytes: usize,
    /// Those that some home has been asked for, and until when to count on that.
    awaited: HashMap<Digest, Time>,
}

/// A document that is in use. Parsed, it takes several times the room, so all homes share one, and it lasts only as
/// long as one of their executions has it.
pub(super) struct Loan {
    pub digest: Digest,
    document: Document,
    item: OnceLock<Option<Item>>,
}

struct Entry {
    document: Document,
    verdict: Option<Verdict>,
    loan: Weak<Loan>,
}

impl Library {
    pub(super) fn lend(&mut self, digest: Digest) -> Option<Arc<Loan>> {
        let Entry { document, loan, .. } = self.entries.get_mut(&digest)?;
        let lent = loan
            .upgrade()
            .unwrap_or_else(|| Arc::new(Loan { digest, document: document.clone(), item: OnceLock::new() }));
        *loan = Arc::downgrade(&lent);
        Some(lent)
    }

    pub(super) fn verdict(&self, digest: Digest) -> Option<&Verdict> {
        self.entries.get(&digest)?.verdict.as_ref()
    }

    pub(super) fn add(&mut self, document: Document) -> Arc<Loan> {
        let digest = document.digest();
        self.awaited.remove(&digest);
        if !self.entries.contains_key(&digest) {
            let entry = Entry { document, verdict: None, loan: Weak::new() };
            self.bytes += entry.size();
            self.entries.insert(digest, entry);
            self.oldest_first.push_back(digest);
            self.trim();
        }
        self.lend(digest).expect("the newest document is never forgotten")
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
        while let Some(oldest) = self.oldest_first.front()
            && let newer @ MAX_BYTES.. = self.bytes - self.entries[oldest].size()
        {
            self.entries.remove(oldest);
            self.oldest_first.pop_front();
            self.bytes = newer;
        }
    }
}

impl Loan {
    /// None if it cannot be read.
    pub(super) fn item(&self) -> Option<&Item> {
        let Document { envelope, body, .. } = &self.document;
        self.item.get_or_init(|| Item::unpack(envelope, std::slice::from_ref(body)).ok()?.pop()).as_ref()
    }
}

impl Entry {
    fn size(&self) -> usize {
        size_of::<(Self, Loan)>()
            + self.document.size() as usize
            + self.verdict.as_ref().map_or(0, Verdict::size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn document(filling: u8, bytes: usize) -> Document {
        Document { body: vec![filling; bytes].into(), ..Document::default() }
    }

    #[test]
    fn a_document_of_any_size_is_remembered_until_enough_has_come_after_it() {
        let mut library = Library::default();
        let large = library.add(document(0, MAX_BYTES + 1)).digest;
        let half = library.add(document(1, MAX_BYTES / 2)).digest;
        assert!(library.lend(large).is_some());
        library.add(document(2, MAX_BYTES / 2));
        assert!(library.lend(large).is_none() && library.lend(half).is_some());
    }

    #[test]
    fn homes_share_one_parsed_document_which_goes_with_the_last_of_them() {
        let mut library = Library::default();
        let first = library.add(document(0, 10));
        let (digest, parsed) = (first.digest, Arc::downgrade(&first));
        let others = [library.lend(digest).unwrap(), library.add(document(0, 10))];
        assert!(others.iter().all(|other| Arc::ptr_eq(other, &first)));
        drop((first, others));
        assert!(parsed.upgrade().is_none() && library.lend(digest).is_some());
    }
}
