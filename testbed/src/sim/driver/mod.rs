//! A model of what the daemon does around its node: the log, subscriptions, and a disk that takes its time.
//!
//! Work on the log and the inboxes is a *job*. Jobs wait in one queue and are done in order, so a cursor is never
//! stored before the items that came ahead of it. A crash loses the waiting jobs. Changes to subscriptions, retention
//! and remembered addresses reach the disk at once.

mod interests;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use xtreenet_topology::{
    Action, Announcement, CdId, Config, CursorChange, DefinitionChanges, Delivery, Epoch, LogExtent,
    Membership, Node, Passed, QueryId, Question, Replay, RouterId,
};

use super::content::{Content, Filter, ItemId, family, topic};
use super::definitions::{DefinitionSettings, OriginDefinitions, Release};
use super::disk::Subscription;
use super::storage::{self, DriverContext};

const QUERY_TIMEOUT: Duration = Duration::from_secs(2);

/// One run of a router, from a start to the next crash or exit.
pub(super) struct Driver {
    pub node: Node,
    /// Messages from other routers, which wait here until `pool::faults` gives them to this router's pool.
    pub pool_messages: Vec<(RouterId, Bytes)>,
    /// When the run began.
    pub started: u64,
    /// The disk finishes nothing before this.
    pub stalled_until: u64,
    /// The router is shutting down, and accepts no more items.
    pub is_leaving: bool,
    /// Each with the earliest time at which it can be done.
    jobs: VecDeque<(u64, Job)>,
    /// The overlay's announced descriptors, over which wildcards are expanded. `None` with [`Wildcards::Unused`].
    directory: Option<BTreeSet<CdId>>,
    /// What this router runs on its own items.
    definitions: OriginDefinitions,
    /// How many reloads there have been in this run, wrapping round. `None` if the router sends no definitions.
    reloads: Option<u8>,
    /// The node has dropped its interests, and has yet to be given them again.
    is_reloading: bool,
}

/// Whether any subscription of a run may be a wildcard. If none is, drivers save the memory of a directory.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wildcards {
    Possible,
    Unused,
}

enum Job {
    /// Append `items` items that are all alike to the log, and publish them.
    Append {
        content: Content,
        items: u32,
    },
    /// Store a delivery, for the subscriptions that existed when the node handed it over.
    Store {
        delivery: Delivery,
        newest_subscription: u64,
    },
    /// Read a page of the log for another router's catch-up.
    Read(Replay),
    Search(QueryId, Bytes),
    /// Compile definitions.
    Define(DefinitionChanges),
    /// Read the subscriptions, and end a reload.
    Reload,
    /// Leave the overlay. As a job, it comes after the appends that were accepted before.
    Leave,
}

impl Driver {
    /// Starts a node in a new epoch, and gives it the cursors, subscriptions and topics that are on the disk.
    pub(super) fn start(
        id: RouterId,
        release: Release,
        membership: Membership,
        wildcards: Wildcards,
        cx: &mut DriverContext,
    ) -> Self {
        let mut config = Config::new(id, Epoch(cx.rng.u64(..)));
        config.membership = membership;
        config.past_epochs = cx.disk.epochs.clone();
        config.link_queue_bytes = cx.settings.link_queue_bytes;
        config.edge_queue_bytes = cx.settings.edge_queue_bytes;
        config.pool = cx.settings.pooled.then(|| "pool".into());
        config.forget_after = Duration::from_millis(cx.settings.forget_after);
        config.definitions =
            cx.settings.definitions.filter(|_| release == Release::Current).map(DefinitionSettings::limits);
        let reloads = config.definitions.map(|_| 0);
        cx.disk.epochs.push((config.epoch, cx.disk.head()));

        let mut node = Node::new(config, cx.time());
        node.restore_cursors(cx.disk.cursors.iter().map(|((origin, family), &cursor)| CursorChange {
            origin: origin.clone(),
            family: *family,
            cursor: Some(cursor),
        }));
        let directory = (wildcards == Wildcards::Possible).then(BTreeSet::new);
        let mut driver = Self {
            node,
            pool_messages: Vec::new(),
            started: cx.now,
            stalled_until: 0,
            is_leaving: false,
            jobs: VecDeque::new(),
            directory,
            definitions: OriginDefinitions::default(),
            reloads,
            is_reloading: false,
        };
        driver.want_all(cx);
        let announcements = cx.disk.extents.iter().map(|(&id, &extent)| announcement(id, extent));
        driver.node.announce(announcements, cx.time());
        driver
    }

    /// Loses the waiting jobs. Half the time, the first one's commit reaches the disk without being acknowledged.
    pub(super) fn crash(mut self, cx: &mut DriverContext) {
        let Some((_, job)) = self.jobs.pop_front() else { return };
        if !cx.rng.bool() {
            return;
        }
        match job {
            Job::Append { content, items } => {
                storage::append(&content, items, cx);
            }
            Job::Store { delivery, newest_subscription } => storage::store(delivery, newest_subscription, cx),
            Job::Read(_) | Job::Search(..) | Job::Define(_) | Job::Reload | Job::Leave => {}
        }
    }

    pub(super) fn publish(&mut self, content: Content, items: u32, cx: &mut DriverContext) {
        if !self.is_leaving {
            self.enqueue(Job::Append { content, items }, cx);
        }
    }

    /// As SIGTERM: the requests that are under way are finished first.
    pub(super) fn leave(&mut self, cx: &mut DriverContext) {
        self.is_leaving = true;
        self.enqueue(Job::Leave, cx);
    }

    /// Makes a subscription that is also owed the items of the last `back` milliseconds.
    pub(super) fn subscribe(&mut self, filter: Filter, back: u64, cx: &mut DriverContext) {
        self.end_reload(cx);
        let owed_after = cx.now.saturating_sub(back);
        let subscription = Subscription {
            filter,
            since: cx.clock.read(owed_after),
            created_at: cx.now,
            owed_after,
            inbox: Vec::new(),
            seen: BTreeSet::new(),
            gaps: Vec::new(),
        };
        cx.disk.last_subscription_id += 1;
        cx.history.record_subscription(cx.router, &subscription);
        self.node.want_defined(self.interests(cx.disk.last_subscription_id, &subscription), cx.time());
        cx.disk.subscriptions.insert(cx.disk.last_subscription_id, subscription);
    }

    /// Ends the `nth` oldest subscription, counting from 0 and wrapping round.
    pub(super) fn unsubscribe(&mut self, nth: usize, cx: &mut DriverContext) {
        self.end_reload(cx);
        let subscriptions = &mut cx.disk.subscriptions;
        let Some(&id) = subscriptions.keys().nth(nth % subscriptions.len().max(1)) else { return };
        let interests = self.interests(id, &subscriptions[&id]);
        cx.history.record_end(cx.router, &subscriptions[&id], cx.now);
        subscriptions.remove(&id);
        self.unwant(&interests, cx);
    }

    pub(super) fn begin_reload(&mut self, cx: &mut DriverContext) {
        self.is_reloading = true;
        self.reloads = self.reloads.map(|reloads| reloads.wrapping_add(1));
        self.node.begin_reload(cx.time());
        self.enqueue(Job::Reload, cx);
    }

    pub(super) fn ask(&mut self, topics: &[u32], top: usize, cx: &mut DriverContext) -> QueryId {
        let families = topics.iter().copied().map(family).collect();
        let body = storage::encode_question(topics, top);
        self.node.ask(&Question { families, limit: top, patience: QUERY_TIMEOUT, body }, cx.time())
    }

    /// Announces topics ahead of their first items.
    pub(super) fn announce(&mut self, families: impl IntoIterator<Item = CdId>, cx: &mut DriverContext) {
        let mut announcements = Vec::new();
        for id in families {
            let extent = cx.disk.extents.entry(id).or_default();
            announcements.push(announcement(id, *extent));
        }
        self.node.announce(announcements, cx.time());
    }

    /// Applies retention, which leaves the newest `keep` items of the log.
    pub(super) fn trim(&mut self, keep: usize, cx: &mut DriverContext) {
        let disk = &mut *cx.disk;
        let end = disk.log.len().saturating_sub(keep).max(disk.trimmed);
        for &(position, id) in &disk.log[disk.trimmed..end] {
            cx.history.record_trim(id);
            for family in cx.history.item(id).content.families() {
                if let Some(extent) = disk.extents.get_mut(&family) {
                    extent.trimmed = position;
                }
                self.node.trim([(family, position)]);
            }
        }
        disk.trimmed = end;
    }

    /// Withdraws the topics of which the log has no item left.
    pub(super) fn withdraw_empty_topics(&mut self, cx: &mut DriverContext) {
        let removed = cx.disk.extents.extract_if(.., |_, extent| extent.trimmed == extent.newest);
        let families: BTreeSet<CdId> = removed.map(|(family, _)| family).collect();
        cx.history.record_withdrawal(cx.disk.log.iter().map(|&(_, id)| id), &families);
        self.node.withdraw(families, cx.time());
    }

    /// Carries out an action that is for the edge. Gives back any other, which is for the network or the checks.
    pub(super) fn act(&mut self, action: Action, cx: &mut DriverContext) -> Option<Action> {
        match action {
            Action::Announced(announced) => {
                if let Some(directory) = &mut self.directory {
                    let families: Vec<CdId> = announced.into_iter().map(|(family, _)| family).collect();
                    directory.extend(&families);
                    self.node.want_defined(self.wildcard_interests(&families, cx.disk), cx.time());
                }
            }
            Action::Withdrawn(families) => {
                if let Some(directory) = &mut self.directory {
                    directory.retain(|family| !families.contains(family));
                    self.unwant(&self.wildcard_interests(&families, cx.disk), cx);
                }
            }
            Action::Deliver(delivery) => {
                for item in &delivery.items {
                    cx.history.record_handover(cx.router, ItemId::read(&item.body));
                }
                self.enqueue(Job::Store { delivery, newest_subscription: cx.disk.last_subscription_id }, cx);
            }
            Action::Message { from, body } => self.pool_messages.push((from, body)),
            Action::Replay(replay) => self.enqueue(Job::Read(replay), cx),
            Action::Define(changes) => self.enqueue(Job::Define(changes), cx),
            Action::Search { id, body } => self.enqueue(Job::Search(id, body), cx),
            Action::AbandonSearch(id) => {
                self.jobs.retain(|(_, job)| !matches!(job, Job::Search(other, _) if *other == id))
            }
            Action::Remember(addresses) => cx.disk.addresses = addresses,
            other => return Some(other),
        }
        None
    }

    /// When the disk next finishes something.
    pub(super) fn next_job_due(&self) -> Option<u64> {
        self.jobs.front().map(|&(due, _)| due.max(self.stalled_until))
    }

    /// Takes the next step of the first job. The caller must carry out the node's actions before it calls again.
    pub(super) fn run_first_job(&mut self, cx: &mut DriverContext) {
        let Some((due, job)) = self.jobs.pop_front() else { return };
        match job {
            // A new topic is announced in a step of its own, so that this router's wildcards are expanded over it
            // before its first item is published.
            Job::Append { ref content, .. }
                if content.families().any(|id| !cx.disk.extents.contains_key(&id)) =>
            {
                self.announce(content.families(), cx);
                self.jobs.push_front((due, job));
            }
            Job::Append { content, items } => {
                let batch = storage::append(&content, items, cx);
                let descriptors = content.descriptors(|family| self.node.is_refined(family));
                let is_defined = content.families().any(|family| self.node.is_defined(family));
                let passed =
                    if is_defined { self.definitions.passed(&content) } else { Passed::These(Vec::new()) };
                let count = batch.items.len();
                self.node.publish_defined(
                    &batch,
                    &vec![descriptors; count],
                    &vec![passed; count],
                    |_| true,
                    cx.time(),
                );
            }
            Job::Store { delivery, newest_subscription } => {
                let weight = delivery.weight;
                storage::store(delivery, newest_subscription, cx);
                self.node.delivered(weight, cx.time());
            }
            Job::Read(replay) => {
                let (batches, upto) = storage::read_page(&replay, &self.definitions, cx);
                self.node.replayed(replay, &batches, upto, cx.time());
            }
            Job::Search(id, body) => self.node.answer(id, Some(storage::search(body, cx)), cx.time()),
            Job::Define(changes) => {
                let declined_word = cx.settings.definitions.and_then(|settings| settings.declined_word);
                let declined = self.definitions.apply(changes, declined_word);
                self.node.defined(declined, cx.time());
            }
            Job::Reload => self.end_reload(cx),
            Job::Leave => self.node.leave(cx.time()),
        }
    }

    /// A job's delay counts from now, and not from the end of the job before. So jobs overlap, as in a group commit.
    fn enqueue(&mut self, job: Job, cx: &mut DriverContext) {
        self.jobs.push_back((cx.now + cx.rng.u64(1..=cx.settings.disk_delay), job));
    }
}

fn announcement(id: CdId, extent: LogExtent) -> Announcement {
    Announcement { id, label: format!("/t/{}", topic(id)), extent }
}
