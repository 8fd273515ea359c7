//! The transaction of one group commit: it drops duplicates, numbers and stores the new items, and records new
//! families.
//!
//! Nothing here changes the [`LogState`] or calls the overlay. So if the transaction fails, dropping the [`Commit`]
//! leaves the producer as it was.

use foldhash::{HashMap, HashSet};
use rusqlite::Connection;
use xtreenet_mapper::{Announced, family_is_topic};
use xtreenet_topology::{CdId, LogPosition, MAX_ANNOUNCED, MAX_LABEL_BYTES, Seq, Time};

use super::descriptors;
use super::log::LogState;
use super::prepared::PreparedItem;
use crate::overlay::{Anchor, Mark};
use crate::policy::archives::MAX_ARCHIVE_DESCRIPTORS;
use crate::shared::Shared;
use crate::store::ids::{self, IdRow};
use crate::store::items::{ItemKey, ItemTable, PackedItem};
use crate::store::{KeyIndex, Result, log};

/// Feeds with free tags have no end of topics. Those leave this much room for the names of elements and attributes, so
/// that a filter with no topic is never routed by the overflow descriptor because of them.
const ROOM_CLOSED_TO_TOPICS: usize = 10_000;

/// What one transaction adds to the log.
pub(super) struct Commit {
    /// The log's head, counting this commit's items.
    pub head: Seq,
    /// All items of a commit are accepted at the same time.
    pub accepted: Time,
    /// For each document in the order given, its new items with their numbers. A document may have none.
    pub documents: Vec<Vec<(Seq, PreparedItem)>>,
    /// The families that this router has yet to announce, with their labels.
    pub new_families: HashMap<CdId, String>,
}

/// Builds a [`Commit`] within an open transaction.
struct CommitWriter<'a> {
    db: &'a Connection,
    key_index: &'a KeyIndex,
    /// The log as it was before this commit.
    log: &'a LogState,
    commit: Commit,
}

impl Commit {
    /// Appends the documents' new items to the log in one transaction. `Ok` means that they are on disk.
    pub(super) fn write(documents: Vec<Vec<PreparedItem>>, log: &LogState, shared: &Shared) -> Result<Self> {
        shared.store.write(|db| {
            let commit = Self {
                head: log.head,
                accepted: shared.now(),
                documents: Vec::new(),
                new_families: HashMap::default(),
            };
            let mut writer = CommitWriter { db, key_index: &shared.store.keys, log, commit };
            for document in documents {
                writer.write_document(document)?;
            }
            Ok(writer.commit)
        })
    }

    fn head_position(&self) -> LogPosition {
        LogPosition { seq: self.head, accepted: self.accepted }
    }
}

impl CommitWriter<'_> {
    /// Appends those of a document's items that have not been published here before, as one batch.
    fn write_document(&mut self, document: Vec<PreparedItem>) -> Result<()> {
        let mut table = ItemTable::new(self.db);
        let mut new_items = Vec::new();
        let mut batch_families = HashSet::default();
        for mut prepared in document {
            let Some(item) = self.store_if_new(&mut table, &prepared)? else { continue };
            self.commit.head.0 += 1;
            let position = self.commit.head_position();
            log::append(self.db, log::LogEntry { position, item, dated: prepared.dated })?;
            self.settle_families(&mut prepared)?;
            batch_families.extend(prepared.families.iter().copied());
            new_items.push((position.seq, prepared));
        }
        if !new_items.is_empty() {
            let families = batch_families.into_iter().collect();
            log::close_batch(self.db, &log::LogBatch { last: self.commit.head_position(), families })?;
        }
        self.commit.documents.push(new_items);
        Ok(())
    }

    /// Stores an item, and records its ID as published. Returns `None` for a duplicate: an ID that was published
    /// before.
    fn store_if_new(&self, table: &mut ItemTable, prepared: &PreparedItem) -> Result<Option<ItemKey>> {
        let id = prepared.item.id();
        let now = self.commit.accepted;
        let (key, id_row) = match ids::find(self.db, self.key_index, id)? {
            Some(id_row) if id_row.published => {
                if id_row.is_stale(now) {
                    ids::remember(self.db, self.key_index, id, IdRow { seen: now, ..id_row })?;
                }
                return Ok(None);
            }
            Some(id_row) => store_delivered_item(table, &prepared.packed, id_row)?,
            None => {
                let key = table.insert(&prepared.packed)?;
                (key, IdRow::new(key, now))
            }
        };
        ids::remember(self.db, self.key_index, id, IdRow { published: true, seen: now, ..id_row })?;
        Ok(Some(key))
    }

    /// Decides under which families an item is offered, and records those that are new to this router.
    ///
    /// Afterwards, every one of `prepared.families` is announced, or will be with this commit. The overflow descriptor
    /// stands in for those that there was no room for.
    fn settle_families(&mut self, prepared: &mut PreparedItem) -> Result<()> {
        let new_marks = prepared.hidden.add_marks(&mut prepared.families, |family| self.is_announced(family));
        // This is the usual case, and saves building the labels.
        if prepared.families.iter().all(|&family| self.is_announced(family)) {
            return Ok(());
        }

        // Marks go first. If room ran out between a hidden descriptor and its mark, the directory would show its name.
        let own = prepared.item.announced().into_iter().map(|own| (CdId(own.id.get()), own.spelling));
        let own: Vec<(CdId, String)> = own.collect();
        // The mark that hides a topic counts as a topic, or hidden topics would fill the room that is closed to them.
        let topics = own.iter().filter(|(_, label)| family_is_topic(label));
        let as_topics: HashSet<CdId> =
            topics.flat_map(|&(topic, _)| [topic, Mark::Hidden.on(topic)]).collect();
        for (family, label) in new_marks.into_iter().chain(own) {
            let closed = if as_topics.contains(&family) { ROOM_CLOSED_TO_TOPICS } else { 0 };
            if self.room() > closed && label.len() <= MAX_LABEL_BYTES && !self.is_announced(family) {
                self.add_family(family, label)?;
            }
        }

        descriptors::replace_unannounced(&mut prepared.families, |family| self.is_announced(family));
        let overflow = Anchor::overflow();
        if prepared.families.contains(&overflow) && !self.is_announced(overflow) {
            self.add_family(overflow, Announced::overflow().spelling)?;
        }
        Ok(())
    }

    /// Whether the family is announced already, or will be with this commit.
    fn is_announced(&self, family: CdId) -> bool {
        self.log.extents.contains_key(&family) || self.commit.new_families.contains_key(&family)
    }

    /// How many more families can be announced. Room is kept for the overflow descriptor, and for the archives.
    fn room(&self) -> usize {
        let announced = self.log.extents.len() + self.commit.new_families.len();
        (MAX_ANNOUNCED - MAX_ARCHIVE_DESCRIPTORS).saturating_sub(announced + 1)
    }

    fn add_family(&mut self, family: CdId, label: String) -> Result<()> {
        log::add_family(self.db, family, &label)?;
        self.commit.new_families.insert(family, label);
        Ok(())
    }
}

/// Stores an item that this edge has had from another router, but has not published itself. Returns the content's key
/// for the log, and what the ID's row must be.
fn store_delivered_item(
    table: &mut ItemTable,
    packed: &PackedItem,
    id_row: IdRow,
) -> Result<(ItemKey, IdRow)> {
    match table.get(id_row.item)? {
        // The log can share the delivered copy only if that is the same to the byte, and envelopes can differ.
        Some(delivered) if delivered == *packed => Ok((id_row.item, id_row)),
        // The ID's row stays with the delivered copy, by which the consumer finds the item's deliveries.
        Some(_) => Ok((table.insert(packed)?, id_row)),
        // Retention has deleted the delivered copy.
        None => {
            let key = table.insert(packed)?;
            Ok((key, IdRow { item: key, ..id_row }))
        }
    }
}
