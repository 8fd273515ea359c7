//! Keeps bulk publishing from outrunning the search index, since every query scans what is not indexed.
//!
//! A publisher that finds the indexer behind first works out its items' tokens itself. That is on another core, and
//! saves parsing them again. If the indexer falls further behind, the publisher waits for it.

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
/// Tokens beyond this are dropped, and the indexer works them out again.
const MAX_READY_BYTES: usize = 32 << 20;

#[derive(Default)]
pub(super) struct Backlog {
    /// How many more items have been published than indexed. Building the index afresh does not add to it.
    items: watch::Sender<usize>,
    ready: Mutex<Ready>,
}

#[derive(Default)]
struct Ready {
    lists: BTreeMap<Seq, String>,
    bytes: usize,
}

impl Backlog {
    /// Counts a document's new items, and says whether their publisher must help.
    pub(super) fn published(&self, items: usize) -> bool {
        let mut is_behind = false;
        self.items.send_if_modified(|backlog| {
            is_behind = *backlog >= HELP_FROM_ITEMS;
            *backlog += items;
            false
        });
        is_behind && items >= BULK_ITEMS
    }

    pub(super) fn put(&self, seq: Seq, tokens: String) {
        let mut ready = self.ready.lock();
        if ready.bytes + tokens.len() <= MAX_READY_BYTES {
            ready.bytes += tokens.len();
            ready.lists.insert(seq, tokens);
        }
    }

    pub(super) async fn wait_for_room(&self) {
        let mut backlog = self.items.subscribe();
        tokio::time::timeout(LONGEST_WAIT, backlog.wait_for(|&backlog| backlog < WAIT_FROM_ITEMS)).await.ok();
    }

    /// An item's tokens, or else the next item whose tokens are here. Those of earlier items came too late.
    pub(super) fn take(&self, seq: Seq) -> Result<String, Option<Seq>> {
        let ready = &mut *self.ready.lock();
        while let Some(first) = ready.lists.first_entry().filter(|first| *first.key() <= seq) {
            let (found, tokens) = first.remove_entry();
            ready.bytes -= tokens.len();
            if found == seq {
                return Ok(tokens);
            }
        }
        Err(ready.lists.keys().next().copied())
    }

    pub(super) fn indexed(&self, items: usize) {
        self.items.send_modify(|backlog| *backlog = backlog.saturating_sub(items));
    }

    /// The indexer has caught up, or cannot work.
    pub(super) fn clear(&self) {
        self.items.send_replace(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bulk_publishers_help_and_late_tokens_are_dropped() {
        let backlog = Backlog::default();
        assert_eq!(
            [HELP_FROM_ITEMS, 1, BULK_ITEMS].map(|items| backlog.published(items)),
            [false, false, true]
        );
        for seq in [1, 3, 4, 9] {
            backlog.put(Seq(seq), format!("t{seq}"));
        }
        let taken = [2, 4, 5, 9, 10].map(|seq| backlog.take(Seq(seq)));
        assert_eq!(
            taken,
            [Err(Some(Seq(3))), Ok("t4".into()), Err(Some(Seq(9))), Ok("t9".into()), Err(None)]
        );
        assert_eq!(backlog.ready.lock().bytes, 0);
    }
}
