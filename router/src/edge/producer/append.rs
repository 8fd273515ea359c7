//! Appends to the log with group commit, and offers what is new to the node.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rusqlite::Connection;
use tokio::sync::{mpsc, oneshot};
use xtreenet_mapper::{Announced, Item};
use xtreenet_topology::{
    Announcement, Batch, CdId, Extent, Logged, MAX_ANNOUNCED, MAX_LABEL_BYTES, Mapped, Seq, Stamp, Time,
};

use super::concealment::Concealed;
use super::log::LogState;
use super::{MAX_WAITING, Producer, descriptors};
use crate::overlay::Anchor;
use crate::policy::archives::MAX_ARCHIVE_DESCRIPTORS;
use crate::shared::Shared;
use crate::store::ids::{self, IdRow};
use crate::store::items::{ItemTable, PackedItem};
use crate::store::{KeyIndex, Result, log};
use crate::util::blocking;

/// An item, ready for the log.
pub(super) struct Prepared {
    pub item: Item,
    pub packed: PackedItem,
    pub dated: Option<i64>,
    pub families: Vec<CdId>,
    pub concealed: Concealed,
}

/// One document's items, and where to say which of them were new.
pub(super) struct Append {
    pub items: Vec<Prepared>,
    pub done: oneshot::Sender<Result<Vec<Added>>>,
}

/// An item that is new in the log.
pub(super) struct Added {
    pub seq: Seq,
    pub item: Item,
    pub overflows: bool,
}

/// What one commit adds.
struct Commit {
    head: Seq,
    accepted: Time,
    /// For each document, its new items.
    documents: Vec<Vec<(Seq, Prepared)>>,
    announcements: HashMap<CdId, String>,
}

impl Producer {
    /// Whatever arrives during one commit shares the next.
    pub(super) async fn commit_appends(self: Arc<Self>, mut waiting: mpsc::Receiver<Append>) {
        let mut appends = Vec::new();
        while waiting.recv_many(&mut appends, MAX_WAITING).await > 0 {
            let (producer, appends) = (self.clone(), std::mem::take(&mut appends));
            blocking::run(move || producer.log.lock().append(appends, &producer.shared)).await;
            self.grown.notify_one();
        }
    }
}

impl Commit {
    /// For each document, what its publisher is told.
    fn added(&self) -> Vec<Vec<Added>> {
        let overflow = Anchor::overflow();
        let add = |(seq, Prepared { item, families, .. }): &(Seq, Prepared)| Added {
            seq: *seq,
            item: item.clone(),
            overflows: families.contains(&overflow),
        };
        self.documents.iter().map(|document| document.iter().map(add).collect()).collect()
    }
}

impl LogState {
    fn append(&mut self, appends: Vec<Append>, shared: &Shared) {
        let (documents, replies): (Vec<_>, Vec<_>) =
            appends.into_iter().map(|append| (append.items, append.done)).unzip();
        let commit = shared.store.write(|db| {
            let announcements = HashMap::default();
            let mut commit =
                Commit { head: self.head, accepted: shared.now(), documents: Vec::new(), announcements };
            documents
                .into_iter()
                .try_for_each(|items| self.write(db, &shared.store.keys, items, &mut commit))?;
            Ok(commit)
        });
        let outcomes: Vec<Result<Vec<Added>>> = match commit {
            Ok(commit) => {
                let added = commit.added();
                self.offer(commit, shared);
                added.into_iter().map(Ok).collect()
            }
            Err(error) => replies.iter().map(|_| Err(error.clone())).collect(),
        };
        for (reply, outcome) in replies.into_iter().zip(outcomes) {
            // A producer that has gone will send the document again, and find it held.
            reply.send(outcome).ok();
        }
    }

    /// Adds those of a document's items that have not been published here before.
    fn write(
        &self,
        db: &Connection,
        keys: &KeyIndex,
        document: Vec<Prepared>,
        commit: &mut Commit,
    ) -> Result<()> {
        let (mut items, mut fresh, mut families) = (ItemTable::new(db), Vec::new(), HashSet::default());
        let accepted = commit.accepted;
        for mut prepared in document {
            let (id, packed) = (prepared.item.id(), &prepared.packed);
            let known = ids::find(db, keys, id)?;
            if let Some(known) = known.filter(|known| known.published) {
                if known.is_stale(accepted) {
                    ids::remember(db, keys, id, IdRow { seen: accepted, ..known })?;
                }
                continue;
            }
            // A copy from another router will do only if it is the same to the byte: envelopes can differ.
            let held = known.map_or(Ok(None), |known| items.get(known.item))?;
            let (item, known) = match (known, held) {
                (Some(known), Some(held)) if held == *packed => (known.item, known),
                (Some(known), Some(_)) => (items.insert(packed)?, known),
                (known, _) => {
                    let item = items.insert(packed)?;
                    (item, IdRow { item, ..known.unwrap_or(IdRow::new(item, accepted)) })
                }
            };
            ids::remember(db, keys, id, IdRow { published: true, seen: accepted, ..known })?;
            commit.head.0 += 1;
            log::append(
                db,
                log::LogEntry { stamp: Stamp { seq: commit.head, accepted }, item, dated: prepared.dated },
            )?;
            self.announce(db, &mut prepared, &mut commit.announcements)?;
            families.extend(prepared.families.iter().copied());
            fresh.push((commit.head, prepared));
        }
        if !fresh.is_empty() {
            let batch = log::LogBatch {
                last: Stamp { seq: commit.head, accepted },
                families: families.into_iter().collect(),
            };
            log::close_batch(db, &batch)?;
        }
        commit.documents.push(fresh);
        Ok(())
    }

    /// Adds those of an item's descriptors that are new here, as far as there is room.
    fn announce(
        &self,
        db: &Connection,
        prepared: &mut Prepared,
        new: &mut HashMap<CdId, String>,
    ) -> Result<()> {
        let is_known = |family: CdId, new: &HashMap<_, _>| {
            self.extents.contains_key(&family) || new.contains_key(&family)
        };
        let marks = prepared.concealed.mark(&mut prepared.families, |family| is_known(family, new));
        if prepared.families.iter().all(|&family| is_known(family, new)) {
            return Ok(());
        }
        let own = prepared.item.announced().into_iter().map(|own| (CdId(own.id.get()), own.spelling));
        for (family, label) in marks.into_iter().chain(own) {
            let has_room = self.extents.len() + new.len() + 1 < MAX_ANNOUNCED - MAX_ARCHIVE_DESCRIPTORS
                && label.len() <= MAX_LABEL_BYTES;
            if has_room && !is_known(family, new) {
                log::add_family(db, family, &label)?;
                new.insert(family, label);
            }
        }
        descriptors::confine(&mut prepared.families, |family| is_known(family, new));
        if prepared.families.contains(&Anchor::overflow()) && !is_known(Anchor::overflow(), new) {
            let label = Announced::overflow().spelling;
            log::add_family(db, Anchor::overflow(), &label)?;
            new.insert(Anchor::overflow(), label);
        }
        Ok(())
    }

    /// Hands committed items to the node, with the refinements that anybody wants.
    fn offer(&mut self, Commit { head, accepted, documents, announcements }: Commit, shared: &Shared) {
        shared.counters.items_published.add((head.0 - self.head.0) as usize);
        self.head = head;
        let mut refined = HashSet::default();
        for document in &documents {
            let Some(&(seq, _)) = document.last() else { continue };
            for &family in document.iter().flat_map(|(_, prepared)| &prepared.families) {
                self.extents.entry(family).or_default().newest = Stamp { seq, accepted };
                refined.insert(family);
            }
        }
        shared.overlay.retain_refined(&mut refined);
        let examined = |family| refined.contains(&family);

        let batches = documents.into_iter().filter(|document| !document.is_empty()).map(|document| {
            let envelope = document[0].1.packed.envelope.clone();
            let (items, mapped): (Vec<_>, Vec<_>) = (document.into_iter())
                .map(|(seq, Prepared { item, packed, families, .. })| {
                    let refined =
                        if refined.is_empty() { Vec::new() } else { descriptors::refined(&item, examined) };
                    (Logged { seq, body: packed.body }, Mapped { announced: families, refined })
                })
                .unzip();
            (Batch { accepted, envelope, items }, mapped)
        });
        let batches: Vec<_> = batches.collect();

        let announce = |(id, label)| Announcement { id, label, extent: Extent::default() };
        shared.overlay.publish(announcements.into_iter().map(announce), &batches, &refined);
    }
}
