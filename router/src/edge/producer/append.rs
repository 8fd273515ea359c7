//! Appends documents to the log with group commit, and offers their new items to the overlay.
//!
//! # Group commit
//!
//! A publish is acknowledged only when its items are on disk, and a sync takes about as long for many documents as for
//! one. So publishers do not write. Each puts an [`AppendRequest`] in a queue, and waits. One task takes all that is in
//! the queue, writes it in one transaction, and answers every request. There is no timer: a lone document is written at
//! once, and groups grow by themselves with the load.
//!
//! ```text
//! arrivals:  A    B   C  D        E
//! commits:   [ A          ][ B C D       ][ E          ]
//! ```
//!
//! A group succeeds or fails as a whole. Its steps, all under the lock of [`Producer::log`]:
//!
//! 1. [`Commit::write`] numbers and stores the new items, and syncs.
//! 2. The [`LogState`] takes in the new head and extents.
//! 3. The [definitions](super::definitions) are run on the items, which are then offered to the overlay. So no router
//!    gets an item that a crash could take back, and the node gets the items in the order of their numbers.
//! 4. The publishers are answered.
//!
//! A crash after step 1 loses nothing. The next run announces extents that include the items, and edges fetch them.

use std::sync::Arc;

use foldhash::HashSet;
use tokio::sync::{mpsc, oneshot};
use xtreenet_mapper::Item;
use xtreenet_topology::{
    Announcement, Batch, CdId, ItemDescriptors, LogExtent, LogPosition, LoggedItem, Passed, Seq, Time,
};

use super::commit::Commit;
use super::definitions::Tester;
use super::log::LogState;
use super::prepared::PreparedItem;
use super::{Producer, descriptors};
use crate::api::Refusal;
use crate::overlay::{Anchor, FamilyDemand, MappedBatch};
use crate::store::Result;
use crate::util::blocking;

/// The most documents in the queue, and in one group. When the queue is full, publishers wait to get in.
pub(super) const MAX_QUEUED_DOCUMENTS: usize = 1024;

/// One document's items, and where to say which of them were new.
pub(super) struct AppendRequest {
    items: Vec<PreparedItem>,
    reply: oneshot::Sender<Result<Vec<AppendedItem>>>,
}

/// An item that is new in the log, with what is needed to index it.
pub(super) struct AppendedItem {
    pub seq: Seq,
    pub item: Item,
    /// The overflow descriptor, if the item was offered under it.
    pub overflow: Option<CdId>,
}

impl Producer {
    /// Queues one document's items for the next commit. Returns the new ones, once they are on disk.
    pub(super) async fn append(&self, items: Vec<PreparedItem>) -> Result<Vec<AppendedItem>, Refusal> {
        let (reply, outcome) = oneshot::channel();
        self.append_queue.send(AppendRequest { items, reply }).await.map_err(|_| Refusal::stopping())?;
        let outcome = outcome.await.map_err(|_| Refusal::stopping())?;
        Ok(outcome?)
    }

    /// Commits one group after another. The requests that arrive during a commit make up the next group.
    pub(super) async fn run_group_commits(self: Arc<Self>, mut queue: mpsc::Receiver<AppendRequest>) {
        let mut group = Vec::new();
        while queue.recv_many(&mut group, MAX_QUEUED_DOCUMENTS).await > 0 {
            let producer = self.clone();
            let requests = std::mem::take(&mut group);
            blocking::run(move || producer.commit_group(requests)).await;
            self.log_grown.notify_one();
        }
    }

    fn commit_group(&self, requests: Vec<AppendRequest>) {
        let mut log = self.log.lock();
        let (documents, replies): (Vec<_>, Vec<_>) =
            requests.into_iter().map(|request| (request.items, request.reply)).unzip();
        let outcomes: Vec<Result<Vec<AppendedItem>>> = match Commit::write(documents, &log, &self.shared) {
            Ok(commit) => {
                let outcomes = commit.documents.iter().map(|document| Ok(appended_items(document))).collect();
                self.shared.counters.items_published.add((commit.head.0 - log.head.0) as usize);
                let families = advance_log(&mut log, &commit);
                self.offer(commit, &families);
                outcomes
            }
            Err(error) => replies.iter().map(|_| Err(error.clone())).collect(),
        };
        for (reply, outcome) in replies.into_iter().zip(outcomes) {
            // The publisher may have hung up. If it sends the document again, the items count as duplicates.
            reply.send(outcome).ok();
        }
    }
}

fn appended_items(document: &[(Seq, PreparedItem)]) -> Vec<AppendedItem> {
    let overflow = Anchor::overflow();
    let appended = |(seq, prepared): &(Seq, PreparedItem)| AppendedItem {
        seq: *seq,
        item: prepared.item.clone(),
        overflow: prepared.families.contains(&overflow).then_some(overflow),
    };
    document.iter().map(appended).collect()
}

/// Brings the head and the extents up to date with a commit. Returns the families of the commit's items.
fn advance_log(log: &mut LogState, commit: &Commit) -> HashSet<CdId> {
    log.head = commit.head;
    let mut families = HashSet::default();
    for document in &commit.documents {
        let Some(&(last, _)) = document.last() else { continue };
        // An extent ends where a batch does, as it would if it were rebuilt from the batches after a crash.
        let batch_end = LogPosition { seq: last, accepted: commit.accepted };
        for &family in document.iter().flat_map(|(_, prepared)| &prepared.families) {
            log.extents.entry(family).or_default().newest = batch_end;
            families.insert(family);
        }
    }
    families
}

impl Producer {
    /// Announces a commit's new families, and hands its items to the node. `families` are those of all its items.
    fn offer(&self, commit: Commit, families: &HashSet<CdId>) {
        let overlay = &self.shared.overlay;
        let demand = overlay.demand(families);
        let Commit { accepted, documents, new_families, .. } = commit;
        let mut tester = self.definitions.tester();
        let batches: Vec<MappedBatch> = documents
            .into_iter()
            .filter(|document| !document.is_empty())
            .map(|document| to_batch(document, accepted, &demand, &mut tester))
            .collect();
        drop(tester);
        let announcements = new_families.into_iter().map(|(id, label)| Announcement {
            id,
            label,
            extent: LogExtent::default(),
        });
        overlay.publish(announcements, &batches, &demand.refined);
    }
}

/// A document's new items, of which there must be some, as the node takes them.
///
/// Refinements and definitions are costly, so they are worked out only for the families in which they are wanted.
fn to_batch(
    document: Vec<(Seq, PreparedItem)>,
    accepted: Time,
    demand: &FamilyDemand,
    tester: &mut Tester<'_>,
) -> MappedBatch {
    let (_, first) = &document[0];
    let batch = Batch { accepted, envelope: first.packed.envelope.clone(), items: Vec::new() };
    let mut mapped = MappedBatch { batch, descriptors: Vec::new(), passed: Vec::new() };
    for (seq, PreparedItem { item, packed, families, .. }) in document {
        let refined = if demand.refined.is_empty() {
            Vec::new()
        } else {
            descriptors::refined(&item, |family| demand.refined.contains(&family))
        };
        let is_defined = families.iter().any(|family| demand.defined.contains(family));
        mapped.passed.push(if is_defined {
            tester.test(&item, &packed, &families)
        } else {
            Passed::These(Vec::new())
        });
        mapped.descriptors.push(ItemDescriptors { announced: families, refined });
        mapped.batch.items.push(LoggedItem { seq, body: packed.body });
    }
    mapped
}
