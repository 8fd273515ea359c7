//! The indexer: the task that writes the [search index](crate::store::search_index) behind the log.
//!
//! ```text
//!            trimmed              watermark                      head
//! the log:  ....|=====================|----------------------------|
//!                      indexed           not indexed, and scanned
//! ```
//!
//! Each *update* takes the next items above the watermark, works out their tokens, and commits those together with the
//! new watermark. The tokens come from the [backlog's](super::backlog) cache if a publisher has left them there, and
//! otherwise from parsing the stored item.
//!
//! The indexer keeps no position of its own, but reads the watermark before each update. So a crash loses only the
//! updates that had not reached the disk, and catching up, starting again and rebuilding an index are all the same
//! work. Only one update runs at a time, and the watermark never passes an item that is in the log and not indexed.
//!
//! # Example
//!
//! The index was damaged, so its watermark is 0. Retention has trimmed the log up to 1,000, and the head is 10,000. The
//! first update indexes items 1,001 to 9,192, which are [`ITEMS_PER_UPDATE`], and the second follows at once with the
//! rest. The indexer then sleeps until the log grows.

use std::sync::Arc;
use std::time::Duration;

use xtreenet_topology::Seq;

use super::Producer;
use super::append::AppendedItem;
use super::backlog::CachedTokens;
use super::tokens::item_tokens;
use crate::overlay::Anchor;
use crate::store::{Result, log};
use crate::util::blocking;

/// Once the log has grown, items gather for this long, since FTS5 is several times faster with large transactions.
const GATHERING_TIME: Duration = Duration::from_millis(250);
/// Fewer items than this cost a query little to scan, so they gather up to [`MAX_GATHERINGS`] times as long.
const WORTH_AN_UPDATE_ITEMS: usize = 64;
const MAX_GATHERINGS: usize = 4;
/// An idle indexer reads the watermark this often, to notice that a damaged index has been replaced by an empty one.
const IDLE_CHECK_INTERVAL: Duration = Duration::from_secs(10);
const RETRY_DELAY: Duration = Duration::from_secs(2);
const ITEMS_PER_UPDATE: u64 = 8192;
/// An update takes no more items once its tokens have this size.
const TOKEN_BYTES_PER_UPDATE: usize = 16 << 20;
const BYTES_PER_LOAD: usize = 1 << 20;

/// What one transaction adds to the index.
struct IndexUpdate {
    /// Each item's number and tokens, ascending.
    items: Vec<(Seq, String)>,
    token_bytes: usize,
    /// The watermark after the update.
    upto: Seq,
}

impl IndexUpdate {
    fn push(&mut self, seq: Seq, tokens: String) {
        self.token_bytes += tokens.len();
        self.items.push((seq, tokens));
    }
}

impl Producer {
    /// Keeps the index up to date, for ever.
    pub(crate) async fn run_indexer(self: Arc<Self>) {
        loop {
            let producer = self.clone();
            match blocking::run(move || producer.update_index()).await {
                Ok(has_more) if has_more => {}
                Ok(_) => {
                    self.backlog.reset();
                    tokio::time::timeout(IDLE_CHECK_INTERVAL, self.log_grown.notified()).await.ok();
                    self.gather().await;
                }
                Err(error) => {
                    self.backlog.reset();
                    tracing::warn!("cannot index the log, so queries scan it: {error}");
                    tokio::time::sleep(RETRY_DELAY).await;
                }
            }
        }
    }

    async fn gather(&self) {
        for _ in 0..MAX_GATHERINGS {
            tokio::time::sleep(GATHERING_TIME).await;
            if self.backlog.len() >= WORTH_AN_UPDATE_ITEMS {
                return;
            }
        }
    }

    /// Delays the answer to a bulk publish if the index is behind. The items have been stored and offered already.
    pub(super) async fn apply_backpressure(self: &Arc<Self>, appended: Vec<AppendedItem>) {
        let must_help = self.backlog.add_published(appended.len());
        if !must_help {
            return;
        }
        let producer = self.clone();
        blocking::run_with_permit(&self.parse_permits, move || {
            for AppendedItem { seq, item, overflow } in appended {
                producer.backlog.cache_tokens(seq, item_tokens(&item, overflow));
            }
        })
        .await;
        self.backlog.wait_until_short().await;
    }

    /// Makes one update. Returns whether another should follow at once.
    pub(crate) fn update_index(&self) -> Result<bool> {
        let _indexing = self.indexing.lock();
        let watermark = self.index.watermark()?;
        let (trimmed, head) = self.shared.store.read(|db| Ok((log::trimmed_upto(db)?, log::head(db)?)))?;
        let update = self.prepare_update(watermark.max(trimmed), head)?;
        if update.upto > watermark {
            self.index.add(watermark, &update.items, update.upto)?;
            self.backlog.subtract_indexed(update.items.len());
        }
        Ok(update.upto < head && !self.shared.stopping.is_cancelled())
    }

    /// Gathers the tokens of the items above `after`, until the update is full or reaches `head`.
    fn prepare_update(&self, after: Seq, head: Seq) -> Result<IndexUpdate> {
        let mut update = IndexUpdate { items: Vec::new(), token_bytes: 0, upto: after };
        let end = head.min(Seq(after.0 + ITEMS_PER_UPDATE));
        while update.upto < end
            && update.token_bytes < TOKEN_BYTES_PER_UPDATE
            && !self.shared.stopping.is_cancelled()
        {
            let next = Seq(update.upto.0 + 1);
            match self.backlog.take_tokens(next) {
                CachedTokens::Present(tokens) => {
                    update.push(next, tokens);
                    update.upto = next;
                }
                CachedTokens::Missing { next_cached } => {
                    let last_uncached = next_cached.map_or(end, |cached| end.min(Seq(cached.0 - 1)));
                    self.extend_from_log(&mut update, last_uncached)?;
                }
            }
        }
        Ok(update)
    }

    /// Parses the items that follow `update`, as many as one load gives and none above `last`, and adds their tokens.
    fn extend_from_log(&self, update: &mut IndexUpdate, last: Seq) -> Result<()> {
        let numbers = (update.upto.0 + 1..=last.0).map(Seq);
        let loaded = self.shared.store.read(|db| log::load(db, numbers, BYTES_PER_LOAD))?;
        let items = loaded.parse()?;
        let families = self.offered_families(&items);
        let overflow = Anchor::overflow();
        for (((position, _), item), families) in loaded.items.iter().zip(&items).zip(families) {
            update.push(position.seq, item_tokens(item, families.contains(&overflow).then_some(overflow)));
        }
        update.upto = loaded.reached.unwrap_or(last);
        Ok(())
    }
}
