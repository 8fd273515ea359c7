//! Keeps bulk publishing from outrunning the search index, since every query scans what is not indexed.

use std::time::Duration;

use tokio::sync::watch;

/// A few of the indexer's batches.
const MAX_ITEMS: usize = 24_576;
/// A document with fewer new items is never held up.
const BULK_ITEMS: usize = 16;
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// How many more items have been published than indexed. Building the index afresh does not add to it.
#[derive(Default)]
pub(super) struct Backlog(watch::Sender<usize>);

impl Backlog {
    pub(super) fn published(&self, items: usize) {
        self.0.send_if_modified(|backlog| {
            *backlog += items;
            false
        });
    }

    pub(super) fn indexed(&self, items: usize) {
        self.0.send_modify(|backlog| *backlog = backlog.saturating_sub(items));
    }

    /// The indexer has caught up, or cannot work.
    pub(super) fn clear(&self) {
        self.0.send_replace(0);
    }

    /// Holds back the answer to a publish. Its `items` are on their way already.
    pub(super) async fn pace(&self, items: usize) {
        if items >= BULK_ITEMS {
            let mut backlog = self.0.subscribe();
            tokio::time::timeout(LONGEST_WAIT, backlog.wait_for(|&backlog| backlog < MAX_ITEMS)).await.ok();
        }
    }
}
