//! The documents that a member has been sent recently, by digest, with first-in-first-out eviction.
//!
//! An item comes to each home that has subscribers for it, at about the same time. With this cache, the member fetches
//! the item from the first of those homes, and parses and checks it once for all of them.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use foldhash::HashMap;
use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use super::filter_table::CheckResult;
use crate::wire::{Digest, Document};

/// A document is evicted once this many bytes have been cached after it, and a home that comes later has to send it
/// again. Its own size does not count, or the documents that cost most to send and check would never stay.
const MAX_NEWER_BYTES: usize = 16 << 20;
/// How long one home's requests wait for a document that another home has been asked for. It is half of a home's
/// shortest attempt timeout, so there is time left to ask the waiting home.
const FETCH_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct DocumentCache {
    documents: HashMap<Digest, CachedDocument>,
    oldest_first: VecDeque<Digest>,
    /// The total size of `documents`.
    bytes: usize,
    /// The documents that some home has been asked for, each with the time at which that fetch times out.
    fetches: HashMap<Digest, Time>,
}

/// A document that executions are using, which is parsed on demand.
///
/// The parsed item takes several times the memory of the bytes. So the executions of all homes share it, and the cache
/// has only a weak reference: the item is freed with the last execution that uses it.
pub(super) struct SharedDocument {
    pub digest: Digest,
    document: Document,
    item: OnceLock<Option<Item>>,
}

struct CachedDocument {
    document: Document,
    check_result: Option<CheckResult>,
    shared: Weak<SharedDocument>,
}

impl DocumentCache {
    pub(super) fn get(&mut self, digest: Digest) -> Option<Arc<SharedDocument>> {
        let cached = self.documents.get_mut(&digest)?;
        if let Some(in_use) = cached.shared.upgrade() {
            return Some(in_use);
        }
        let shared =
            Arc::new(SharedDocument { digest, document: cached.document.clone(), item: OnceLock::new() });
        cached.shared = Arc::downgrade(&shared);
        Some(shared)
    }

    /// Caches a document that has arrived, unless it is cached already, and ends any fetch of it.
    pub(super) fn insert(&mut self, document: Document) -> Arc<SharedDocument> {
        let digest = document.digest();
        self.fetches.remove(&digest);
        if !self.documents.contains_key(&digest) {
            let cached = CachedDocument { document, check_result: None, shared: Weak::new() };
            self.bytes += cached.size();
            self.documents.insert(digest, cached);
            self.oldest_first.push_back(digest);
            self.evict_old_documents();
        }
        self.get(digest).expect("the newest document is never evicted")
    }

    pub(super) fn check_result(&self, digest: Digest) -> Option<&CheckResult> {
        self.documents.get(&digest)?.check_result.as_ref()
    }

    /// Does nothing if the document has been evicted.
    pub(super) fn set_check_result(&mut self, digest: Digest, result: CheckResult) {
        let Some(cached) = self.documents.get_mut(&digest) else { return };
        self.bytes -= cached.size();
        cached.check_result = Some(result);
        self.bytes += cached.size();
        self.evict_old_documents();
    }

    /// If some home has been asked for the document and still has time to send it, when that time ends.
    pub(super) fn fetch_deadline(&self, digest: Digest, now: Time) -> Option<Time> {
        self.fetches.get(&digest).copied().filter(|&deadline| deadline > now)
    }

    /// Notes that a home is being asked for the document, so that the executions of other homes wait for it.
    pub(super) fn begin_fetch(&mut self, digest: Digest, now: Time) {
        self.fetches.insert(digest, now + FETCH_TIMEOUT);
    }

    pub(super) fn expire_fetches(&mut self, now: Time) {
        self.fetches.retain(|_, deadline| *deadline > now);
    }

    fn evict_old_documents(&mut self) {
        while let Some(oldest) = self.oldest_first.front() {
            let newer_bytes = self.bytes - self.documents[oldest].size();
            if newer_bytes < MAX_NEWER_BYTES {
                break;
            }
            self.documents.remove(oldest);
            self.oldest_first.pop_front();
            self.bytes = newer_bytes;
        }
    }
}

impl SharedDocument {
    /// The parsed item, or `None` if the document cannot be parsed.
    pub(super) fn item(&self) -> Option<&Item> {
        self.item.get_or_init(|| parse(&self.document)).as_ref()
    }
}

impl CachedDocument {
    /// In bytes, with a fixed overhead so that tiny documents are bounded too. The parsed item is not counted.
    fn size(&self) -> usize {
        let overhead = size_of::<(Self, SharedDocument)>();
        overhead
            + self.document.size() as usize
            + self.check_result.as_ref().map_or(0, CheckResult::heap_bytes)
    }
}

fn parse(document: &Document) -> Option<Item> {
    let mut items = Item::unpack(&document.envelope, std::slice::from_ref(&document.body)).ok()?;
    items.pop()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn document(filling: u8, bytes: usize) -> Document {
        Document { body: vec![filling; bytes].into(), ..Document::default() }
    }

    #[test]
    fn a_document_of_any_size_is_cached_until_enough_has_come_after_it() {
        let mut cache = DocumentCache::default();
        let large = cache.insert(document(0, MAX_NEWER_BYTES + 1)).digest;
        let half = cache.insert(document(1, MAX_NEWER_BYTES / 2)).digest;
        assert!(cache.get(large).is_some());
        cache.insert(document(2, MAX_NEWER_BYTES / 2));
        assert!(cache.get(large).is_none() && cache.get(half).is_some());
    }

    #[test]
    fn homes_share_one_parsed_document_which_is_freed_with_the_last_of_them() {
        let mut cache = DocumentCache::default();
        let first = cache.insert(document(0, 10));
        let digest = first.digest;
        let parsed = Arc::downgrade(&first);
        let others = [cache.get(digest).unwrap(), cache.insert(document(0, 10))];
        assert!(others.iter().all(|other| Arc::ptr_eq(other, &first)));
        drop((first, others));
        assert!(parsed.upgrade().is_none() && cache.get(digest).is_some());
    }
}
