//! Takes the node's batches through matching and admission, on several cores and yet in order.
//!
//! ```text
//!                             +-> a thread matches group 1 -+
//! batches -> start_matching --+-> a thread matches group 2 -+-> forward_in_order -> admit_parts -> the store
//!    ^                        +-> a thread matches group 3 -+                           |
//!    +------------------------------ the weight that has been stored -------------------+
//! ```
//!
//! A *group* is the batches that one thread matches. Its matches leave the thread in one or more *parts*, and the last
//! part carries the group's gaps and cursors. A few parts share one commit.
//!
//! A commit costs far more than matching an item does. So while no client waits for any subscription's items, groups
//! start at least [`UNWATCHED_SPACING`] apart, and a trickle of items from many origins shares its commits. A stream, a
//! long poll or a callback ends that wait at once.
//!
//! # Invariants
//!
//! - Parts are admitted in the order of their batches. Each group has a channel of its own, and `forward_in_order`
//!   empties one group's channel before it looks at the next. So items keep their order, and a cursor is never stored
//!   before the items that it covers.
//! - No part is skipped. A commit that fails is tried again, and nothing is admitted after a group that did not reach
//!   its end.
//! - Memory is bounded. The channels between the stages have limits, and the node limits the weight of the batches
//!   that it has handed over and not yet heard to be stored.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};
use xtreenet_mapper::Matcher;
use xtreenet_topology::Delivery as ReceivedBatch;

use super::Consumer;
use super::matching::MatchedPart;
use crate::util::blocking;

/// A group takes the batches that are waiting until it has this weight.
const GROUP_BYTES: usize = 1 << 20;
const UNWATCHED_SPACING: Duration = Duration::from_millis(250);
/// A group of this weight is worth a commit of its own, and waits for no more.
const WORTH_A_COMMIT_BYTES: usize = 256 << 10;
const PARTS_PER_COMMIT: usize = 4;
const MAX_MATCHING_THREADS: usize = 8;
const COMMIT_RETRY_DELAY: Duration = Duration::from_millis(500);

/// A group that a thread is matching.
struct GroupInProgress {
    parts: mpsc::Receiver<MatchedPart>,
    task: JoinHandle<()>,
}

impl Consumer {
    /// Runs the pipeline, until the node's channel closes or the router stops.
    pub(crate) async fn run_pipeline(self: Arc<Self>, batches: mpsc::UnboundedReceiver<ReceivedBatch>) {
        let cores = std::thread::available_parallelism().map_or(2, usize::from);
        let threads = cores.clamp(2, MAX_MATCHING_THREADS);
        // The channel's size limits the threads. The group that `forward_in_order` is at has left the channel.
        let (group_sender, groups) = mpsc::channel(threads - 1);
        let (part_sender, parts) = mpsc::channel(PARTS_PER_COMMIT);
        tokio::join!(
            self.start_matching(batches, group_sender),
            forward_in_order(groups, part_sender),
            self.admit_parts(parts)
        );
    }

    /// Starts a thread on the next group whenever `groups` has room.
    async fn start_matching(
        self: &Arc<Self>,
        mut batches: mpsc::UnboundedReceiver<ReceivedBatch>,
        groups: mpsc::Sender<GroupInProgress>,
    ) {
        // A matcher is working memory, which is used again so that it need not grow again.
        let idle_matchers: Arc<Mutex<Vec<Matcher>>> = Arc::default();
        let mut unwatched_start = Instant::now();
        while let Ok(slot) = groups.reserve().await
            && let Some(group) = self.next_group(&mut batches, unwatched_start).await
        {
            unwatched_start = Instant::now() + UNWATCHED_SPACING;
            let consumer = self.clone();
            let idle_matchers = idle_matchers.clone();
            let (part_sender, parts) = mpsc::channel(1);
            let task = tokio::task::spawn_blocking(move || {
                let mut matcher = idle_matchers.lock().pop().unwrap_or_default();
                consumer.match_group(group, &mut matcher, &part_sender);
                idle_matchers.lock().push(matcher);
            });
            slot.send(GroupInProgress { parts, task });
        }
    }

    /// Waits for one batch, and adds those that are behind it. While the group is small and no client waits, it also
    /// takes those that come before `unwatched_start`.
    async fn next_group(
        &self,
        batches: &mut mpsc::UnboundedReceiver<ReceivedBatch>,
        unwatched_start: Instant,
    ) -> Option<Vec<ReceivedBatch>> {
        let first = batches.recv().await?;
        let mut weight = first.weight;
        let mut group = vec![first];
        let mut watched = pin!(self.inbox.readers.until_any());
        let mut due = pin!(sleep_until(unwatched_start));
        while weight < GROUP_BYTES {
            let next = match batches.try_recv() {
                Ok(next) => next,
                Err(_) if weight >= WORTH_A_COMMIT_BYTES || Instant::now() >= unwatched_start => break,
                Err(_) => tokio::select! {
                    biased;
                    () = &mut watched => break,
                    () = &mut due => break,
                    next = batches.recv() => next?,
                },
            };
            weight += next.weight;
            group.push(next);
        }
        Some(group)
    }

    /// Commits the parts that are waiting, a few at a time, and tells the node what has been stored.
    async fn admit_parts(self: &Arc<Self>, mut parts: mpsc::Receiver<MatchedPart>) {
        let mut waiting = Vec::new();
        while parts.recv_many(&mut waiting, PARTS_PER_COMMIT).await > 0 {
            let commit: Arc<[MatchedPart]> = waiting.drain(..).collect();
            if commit.iter().any(|part| part.is_abandoned) {
                return;
            }
            self.admit_until_stored(&commit).await;
            let weight = commit.iter().map(|part| part.completed_weight).sum();
            self.shared.overlay.deliveries_stored(weight);
        }
    }

    /// While the disk fails, the node's queue fills. The node then drops items, and fetches them again later.
    async fn admit_until_stored(self: &Arc<Self>, parts: &Arc<[MatchedPart]>) {
        loop {
            let consumer = self.clone();
            let parts = parts.clone();
            if blocking::run(move || consumer.admit(&parts)).await.is_ok() {
                return;
            }
            tokio::time::sleep(COMMIT_RETRY_DELAY).await;
        }
    }
}

/// Passes on all the parts of one group, and then those of the next.
async fn forward_in_order(mut groups: mpsc::Receiver<GroupInProgress>, to_admit: mpsc::Sender<MatchedPart>) {
    while let Some(GroupInProgress { mut parts, task }) = groups.recv().await {
        while let Some(part) = parts.recv().await {
            to_admit.send(part).await.ok();
        }
        // The channel also closes if the thread panicked or never ran. `finish` does not return then, so that no later
        // group's cursors are stored.
        blocking::finish(task).await;
    }
}
