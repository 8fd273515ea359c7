//! Backpressure from the search index on bulk publishers.
//!
//! Every query scans the part of the log that is not indexed, so that part must stay short. The *backlog* is the number
//! of items that have been published and not yet indexed. A publisher with at least [`BULK_ITEMS`] new items gets its
//! answer later as the backlog grows:
//!
//! | Backlog | Before it is answered, the publisher |
//! |---|---|
//! | Under [`HELP_FROM_ITEMS`] | Does nothing more |
//! | From [`HELP_FROM_ITEMS`] | Works out its items' tokens, and leaves them here in a cache for the indexer |
//! | From [`WAIT_FROM_ITEMS`] | Also waits for the backlog to fall below that, for at most [`LONGEST_WAIT`] |
//!
//! A publisher's help runs on another core, and saves the indexer from parsing the items again.
//!
//! Nothing here is needed for a correct index. The count is an estimate, and the indexer works out any tokens that are
//! not in the cache. So nothing is stored, and a run starts with no backlog even if the index must be built again.
//!
//! # Example
//!
//! The cache has the tokens of items 1, 3, 4 and 9, and the indexer asks for those of item 2. Item 1's came too late,
//! and are dropped. The answer is that item 2's are missing and item 3's are next, so the indexer parses only item 2.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use xtreenet_topology::Seq;

/// A document with fewer new items is never held up.
const BULK_ITEMS: usize = 16;
const HELP_FROM_ITEMS: usize = 4096;
const WAIT_FROM_ITEMS: usize = 20_480;
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// Tokens that do not fit in the cache are dropped, and the indexer works them out again.
const MAX_CACHE_BYTES: usize = 32 << 20;

#[derive(Default)]
pub(super) struct Backlog {
    /// How many more items have been published than indexed. Waiting publishers watch it.
    items: watch::Sender<usize>,
    cache: Mutex<TokenCache>,
}

#[derive(Default)]
struct TokenCache {
    by_item: BTreeMap<Seq, String>,
    bytes: usize,
}

/// What the cache has for one item.
#[derive(Debug, PartialEq)]
pub(super) enum CachedTokens {
    Present(String),
    Missing {
        /// The first later item whose tokens are in the cache.
        next_cached: Option<Seq>,
    },
}

impl Backlog {
    pub(super) fn len(&self) -> usize {
        *self.items.borrow()
    }

    /// Adds a document's new items to the backlog. Returns whether their publisher must help.
    pub(super) fn add_published(&self, items: usize) -> bool {
        let mut before = 0;
        self.items.send_if_modified(|backlog| {
            before = *backlog;
            *backlog += items;
            // Publishers wait only for the backlog to fall, so none is woken.
            false
        });
        before >= HELP_FROM_ITEMS && items >= BULK_ITEMS
    }

    pub(super) fn subtract_indexed(&self, items: usize) {
        self.items.send_modify(|backlog| *backlog = backlog.saturating_sub(items));
    }

    /// Sets the backlog to zero, which releases every publisher. The indexer has caught up, or cannot work.
    pub(super) fn reset(&self) {
        self.items.send_replace(0);
    }

    /// Returns once the backlog is under [`WAIT_FROM_ITEMS`], or after [`LONGEST_WAIT`].
    pub(super) async fn wait_until_short(&self) {
        let mut backlog = self.items.subscribe();
        tokio::time::timeout(LONGEST_WAIT, backlog.wait_for(|&backlog| backlog < WAIT_FROM_ITEMS)).await.ok();
    }

    pub(super) fn cache_tokens(&self, seq: Seq, tokens: String) {
        let mut cache = self.cache.lock();
        if cache.bytes + tokens.len() <= MAX_CACHE_BYTES {
            cache.bytes += tokens.len();
            cache.by_item.insert(seq, tokens);
        }
    }

    /// Takes an item's tokens out of the cache. Those of earlier items are dropped, since the indexer has passed them.
    pub(super) fn take_tokens(&self, seq: Seq) -> CachedTokens {
        let cache = &mut *self.cache.lock();
        while let Some(oldest) = cache.by_item.first_entry()
            && *oldest.key() <= seq
        {
            let (cached_seq, tokens) = oldest.remove_entry();
            cache.bytes -= tokens.len();
            if cached_seq == seq {
                return CachedTokens::Present(tokens);
            }
        }
        CachedTokens::Missing { next_cached: cache.by_item.keys().next().copied() }
    }
}

#[cfg(test)]
mod tests {
    use super::CachedTokens::{Missing, Present};
    use super::*;

    #[test]
    fn only_bulk_publishers_help_and_only_when_the_indexer_is_behind() {
        let backlog = Backlog::default();
        assert!(!backlog.add_published(HELP_FROM_ITEMS));
        assert!(!backlog.add_published(1));
        assert!(backlog.add_published(BULK_ITEMS));
    }

    #[test]
    fn tokens_that_come_too_late_are_dropped() {
        let backlog = Backlog::default();
        for seq in [1, 3, 4, 9] {
            backlog.cache_tokens(Seq(seq), format!("t{seq}"));
        }
        assert_eq!(backlog.take_tokens(Seq(2)), Missing { next_cached: Some(Seq(3)) });
        assert_eq!(backlog.take_tokens(Seq(4)), Present("t4".into()));
        assert_eq!(backlog.take_tokens(Seq(5)), Missing { next_cached: Some(Seq(9)) });
        assert_eq!(backlog.take_tokens(Seq(9)), Present("t9".into()));
        assert_eq!(backlog.take_tokens(Seq(10)), Missing { next_cached: None });
        assert_eq!(backlog.cache.lock().bytes, 0);
    }
}
