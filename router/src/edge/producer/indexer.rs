//! Indexes the log from behind, in large batches.

use std::sync::Arc;
use std::time::Duration;

use xtreenet_mapper::Item;
use xtreenet_topology::{CdId, Seq};

use super::append::Added;
use super::tokens::tokens;
use super::{Producer, descriptors};
use crate::overlay::Anchor;
use crate::store::items::PackedItem;
use crate::store::{Result, log};
use crate::util::blocking;

/// Items gather for this long, since FTS5 is several times faster with large transactions.
const GATHERING_TIME: Duration = Duration::from_millis(250);
const RETRY_TIME: Duration = Duration::from_secs(2);
const ITEMS_PER_COMMIT: u64 = 8192;
const BYTES_PER_LOAD: usize = 1 << 20;
const TOKEN_BYTES_PER_COMMIT: usize = 16 << 20;

impl Producer {
    pub(crate) async fn run_indexer(self: Arc<Self>) {
        loop {
            let producer = self.clone();
            match blocking::run(move || producer.index_more()).await {
                Ok(true) => {}
                Ok(false) => {
                    self.backlog.clear();
                    // The timeout notices an index that was started afresh.
                    tokio::time::timeout(5 * RETRY_TIME, self.grown.notified()).await.ok();
                    tokio::time::sleep(GATHERING_TIME).await;
                }
                Err(error) => {
                    self.backlog.clear();
                    tracing::warn!("cannot index the log, so queries scan it: {error}");
                    tokio::time::sleep(RETRY_TIME).await;
                }
            }
        }
    }

    /// Holds back the answer to a bulk publish if the index is behind. The items are on their way already.
    pub(super) async fn keep_pace(self: &Arc<Self>, added: Vec<Added>) {
        if self.backlog.published(added.len()) {
            let producer = self.clone();
            let help =
                move |Added { seq, item, overflows }| producer.backlog.put(seq, tokens(&item, overflows));
            blocking::run_in_turn(&self.readers, move || added.into_iter().for_each(help)).await;
            self.backlog.wait_for_room().await;
        }
    }

    /// Indexes one batch. Returns whether there is more to index.
    pub(crate) fn index_more(&self) -> Result<bool> {
        let _turn = self.indexing.lock();
        let indexed = self.index.read(|snapshot| Ok(snapshot.upto))?;
        let (tail, head) = self.shared.store.read(|db| Ok((log::tail(db)?, log::head(db)?)))?;
        let (mut upto, mut lists, mut bytes) = (indexed.max(tail), Vec::new(), 0);
        let end = head.0.min(upto.0 + ITEMS_PER_COMMIT);
        while upto.0 < end && bytes < TOKEN_BYTES_PER_COMMIT && !self.shared.stopping.is_cancelled() {
            let next = Seq(upto.0 + 1);
            let last = match self.backlog.take(next) {
                Ok(list) => {
                    (upto, bytes) = (next, bytes + list.len());
                    lists.push((next, list));
                    continue;
                }
                Err(ready) => ready.map_or(end, |ready| end.min(ready.0 - 1)),
            };
            let (loaded, reached) =
                self.shared.store.read(|db| log::load(db, (next.0..=last).map(Seq), BYTES_PER_LOAD))?;
            let items = PackedItem::unpack_all(loaded.iter().map(|(_, packed)| packed))?;
            for ((stamp, _), (item, families)) in
                loaded.iter().zip(items.iter().zip(self.families_of(&items)))
            {
                let list = tokens(item, families.contains(&Anchor::overflow()));
                bytes += list.len();
                lists.push((stamp.seq, list));
            }
            upto = reached.unwrap_or(head);
        }
        if upto > indexed {
            self.index.add(indexed, &lists, upto)?;
            self.backlog.indexed(lists.len());
        }
        Ok(upto < head && !self.shared.stopping.is_cancelled())
    }

    /// The announced descriptors under which logged items were offered.
    pub(super) fn families_of(&self, items: &[Item]) -> Vec<Vec<CdId>> {
        let mut families: Vec<_> = items.iter().map(descriptors::announced).collect();
        let log = self.log.lock();
        families.iter_mut().for_each(|families| log.confine(families));
        families
    }
}
