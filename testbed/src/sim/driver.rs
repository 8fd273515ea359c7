//! A model of what the daemon does around its node: the log, subscriptions, and a disk that takes its time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use bytes::{Buf, Bytes};
use fastrand::Rng;
use xtreenet_topology::{
    Action, Announcement, Answer, Batch, CdId, Config, Delivery, Descriptor, Epoch, Hit, Interest, LogExtent,
    LoggedItem, Membership, Node, QueryId, Question, Replay, RouterId, Seq, Time,
};

use super::agenda::Clock;
use super::content::{Content, Filter, ItemId, family, topic};
use super::disk::{Disk, Subscription};
use super::ledger::Ledger;
use super::scenario::Settings;

const QUERY_PATIENCE: Duration = Duration::from_secs(2);

/// One run of a router.
pub(super) struct Driver {
    pub node: Node,
    /// Messages from other routers, for its part in a pool.
    pub mail: Vec<(RouterId, Bytes)>,
    /// When the run began.
    pub started: u64,
    /// The disk finishes nothing before this.
    pub stalled_until: u64,
    /// It takes no more items.
    pub is_leaving: bool,
    /// In order, each with the time at which it is done. A crash loses them.
    jobs: VecDeque<(u64, Job)>,
    /// The announced descriptors, for wildcards. Only kept if there can be any.
    directory: Option<BTreeSet<CdId>>,
}

/// What a driver works with, and what outlasts it.
pub(super) struct Surroundings<'a> {
    pub router: usize,
    pub now: u64,
    pub clock: Clock,
    pub disk: &'a mut Disk,
    pub ledger: &'a mut Ledger,
    pub rng: &'a mut Rng,
    pub settings: &'a Settings,
}

enum Job {
    Append(Content, u32),
    /// For the subscriptions up to this serial number, which are those that there were when it came.
    Store(Delivery, u64),
    Read(Replay),
    Search(QueryId, Bytes),
    Leave,
}

impl Surroundings<'_> {
    pub(super) fn time(&self) -> Time {
        self.clock.read(self.now)
    }
}

impl Driver {
    pub(super) fn start(
        id: RouterId,
        membership: Membership,
        wildcards: bool,
        at: &mut Surroundings,
    ) -> Self {
        let mut config = Config::new(id, Epoch(at.rng.u64(..)));
        config.membership = membership;
        config.past_epochs = at.disk.epochs.clone();
        config.link_queue_bytes = at.settings.link_queue_bytes;
        config.edge_queue_bytes = at.settings.edge_queue_bytes;
        config.pool = at.settings.pooled.then(|| "pool".into());
        config.forget_after = Duration::from_millis(at.settings.forget_after);
        at.disk.epochs.push((config.epoch, at.disk.head()));

        let mut node = Node::new(config, at.time());
        node.restore_cursors(at.disk.cursors.iter().map(|((origin, family), &cursor)| {
            xtreenet_topology::CursorChange { origin: origin.clone(), family: *family, cursor: Some(cursor) }
        }));
        let directory = wildcards.then(BTreeSet::new);
        let mut driver = Self {
            node,
            mail: Vec::new(),
            started: at.now,
            stalled_until: 0,
            is_leaving: false,
            jobs: VecDeque::new(),
            directory,
        };
        let wants: Vec<_> =
            at.disk.subscriptions.iter().flat_map(|(&serial, it)| driver.wants(serial, it)).collect();
        driver.node.want(wants, at.time());
        driver
            .node
            .announce(at.disk.extents.iter().map(|(&id, &extent)| announcement(id, extent)), at.time());
        driver
    }

    /// The first commit may have reached the disk, though nobody heard of it.
    pub(super) fn crash(mut self, at: &mut Surroundings) {
        match self.jobs.pop_front().filter(|_| at.rng.bool()) {
            Some((_, Job::Append(content, items))) => drop(append(&content, items, at)),
            Some((_, Job::Store(delivery, serial))) => store(delivery, serial, at),
            _ => {}
        }
    }

    pub(super) fn publish(&mut self, content: Content, items: u32, at: &mut Surroundings) {
        if !self.is_leaving {
            self.enqueue(Job::Append(content, items), at);
        }
    }

    /// As SIGTERM: the requests that are under way are finished first.
    pub(super) fn leave(&mut self, at: &mut Surroundings) {
        self.is_leaving = true;
        self.enqueue(Job::Leave, at);
    }

    pub(super) fn subscribe(&mut self, filter: Filter, back: u64, at: &mut Surroundings) {
        let owed_after = at.now.saturating_sub(back);
        let subscription = Subscription {
            filter,
            since: at.clock.read(owed_after),
            made: at.now,
            owed_after,
            inbox: Vec::new(),
            seen: BTreeSet::new(),
            gaps: Vec::new(),
        };
        at.disk.latest_serial += 1;
        at.ledger.subscribed(at.router, &subscription);
        self.node.want(self.wants(at.disk.latest_serial, &subscription), at.time());
        at.disk.subscriptions.insert(at.disk.latest_serial, subscription);
    }

    pub(super) fn unsubscribe(&mut self, nth: usize, at: &mut Surroundings) {
        let subscriptions = &mut at.disk.subscriptions;
        let Some(&serial) = subscriptions.keys().cycle().nth(nth % subscriptions.len().max(1)) else {
            return;
        };
        let wants = self.wants(serial, &subscriptions[&serial]);
        subscriptions.remove(&serial);
        self.node.unwant(wants.iter().map(|want| (want.descriptor, serial)), at.time());
    }

    pub(super) fn ask(&mut self, topics: &[u32], top: usize, at: &mut Surroundings) -> QueryId {
        let families = topics.iter().copied().map(family).collect();
        let numbers = [top as u32].into_iter().chain(topics.iter().copied());
        let body = numbers.flat_map(u32::to_be_bytes).collect();
        self.node.ask(&Question { families, limit: top, patience: QUERY_PATIENCE, body }, at.time())
    }

    /// Announces topics ahead of their first items.
    pub(super) fn announce(&mut self, families: impl IntoIterator<Item = CdId>, at: &mut Surroundings) {
        let time = at.time();
        let announcements =
            families.into_iter().map(|id| announcement(id, *at.disk.extents.entry(id).or_default()));
        self.node.announce(announcements, time);
    }

    pub(super) fn trim(&mut self, keep: usize, withdraw: bool, at: &mut Surroundings) {
        let disk = &mut *at.disk;
        let end = disk.log.len().saturating_sub(keep).max(disk.trimmed);
        for &(stamp, id) in &disk.log[disk.trimmed..end] {
            for family in at.ledger.trimmed(id).families() {
                disk.extents.entry(family).and_modify(|extent| extent.trimmed = stamp);
                self.node.trim([(family, stamp)]);
            }
        }
        disk.trimmed = end;
        if withdraw {
            let spent = disk.extents.extract_if(.., |_, extent| extent.trimmed == extent.newest);
            let spent: BTreeSet<CdId> = spent.map(|(family, _)| family).collect();
            at.ledger.withdrawn(disk.log.iter().map(|&(_, id)| id), &spent);
            self.node.withdraw(spent, at.time());
        }
    }

    /// Carries out an action of the edge's. Gives back those that are for the network or the checks.
    pub(super) fn act(&mut self, action: Action, at: &mut Surroundings) -> Option<Action> {
        match action {
            Action::Announced(born) => {
                self.directory.as_mut()?.extend(born.iter().map(|(family, _)| family));
                let wants = expand(born.into_iter().map(|(family, _)| family).collect(), at.disk);
                self.node.want(wants, at.time());
            }
            Action::Withdrawn(gone) => {
                self.directory.as_mut()?.retain(|family| !gone.contains(family));
                let wants = expand(gone, at.disk);
                self.node.unwant(wants.iter().map(|want| (want.descriptor, want.serial)), at.time());
            }
            Action::Deliver(delivery) => {
                delivery.items.iter().for_each(|item| at.ledger.handed(at.router, ItemId::read(&item.body)));
                self.enqueue(Job::Store(delivery, at.disk.latest_serial), at);
            }
            Action::Message { from, body } => self.mail.push((from, body)),
            Action::Replay(replay) => self.enqueue(Job::Read(replay), at),
            Action::Search { id, body } => self.enqueue(Job::Search(id, body), at),
            Action::AbandonSearch(id) => {
                self.jobs.retain(|(_, job)| !matches!(job, Job::Search(other, _) if *other == id))
            }
            Action::Remember(addresses) => at.disk.addresses = addresses,
            other => return Some(other),
        }
        None
    }

    /// When the disk next finishes something.
    pub(super) fn next_job(&self) -> Option<u64> {
        self.jobs.front().map(|&(done, _)| done.max(self.stalled_until))
    }

    /// Takes the next step of the first job. Carry out the node's actions after each.
    pub(super) fn work(&mut self, at: &mut Surroundings) {
        let Some((done, job)) = self.jobs.pop_front() else { return };
        match job {
            // Wildcards are expanded over a new topic before its first item is offered.
            Job::Append(ref content, _)
                if content.families().any(|id| !at.disk.extents.contains_key(&id)) =>
            {
                self.announce(content.families(), at);
                self.jobs.push_front((done, job));
            }
            Job::Append(content, items) => {
                let batch = append(&content, items, at);
                let mapped = content.map(|family| self.node.is_refined(family));
                self.node.publish(&batch, &vec![mapped; batch.items.len()], |_| true, at.time());
            }
            Job::Store(delivery, serial) => {
                let weight = delivery.weight;
                store(delivery, serial, at);
                self.node.delivered(weight, at.time());
            }
            Job::Read(replay) => {
                let (batches, upto) = read_page(&replay, at);
                self.node.replayed(replay, &batches, upto, at.time());
            }
            Job::Search(id, body) => self.node.answer(id, Some(search(body, at)), at.time()),
            Job::Leave => self.node.leave(at.time()),
        }
    }

    /// Jobs that wait together are done together, as in a group commit.
    fn enqueue(&mut self, job: Job, at: &mut Surroundings) {
        self.jobs.push_back((at.now + at.rng.u64(1..=at.settings.disk_delay), job));
    }

    fn wants(&self, serial: u64, subscription: &Subscription) -> Vec<Interest> {
        let Subscription { filter, since, .. } = subscription;
        let named = filter.topics.iter().copied().map(family);
        let expanded = self.directory.iter().flatten().copied().filter(|_| filter.is_wildcard());
        let descriptors: BTreeSet<Descriptor> =
            named.chain(expanded).map(|family| filter.descriptor(family)).collect();
        let reaches_back = subscription.reaches_back();
        descriptors
            .into_iter()
            .map(|descriptor| Interest { descriptor, serial, since: *since, reaches_back })
            .collect()
    }
}

fn announcement(id: CdId, extent: LogExtent) -> Announcement {
    Announcement { id, label: format!("/t/{}", topic(id)), extent }
}

/// The wildcard subscriptions' wants of these families.
fn expand(families: Vec<CdId>, disk: &Disk) -> Vec<Interest> {
    let mut wants = Vec::new();
    for (&serial, Subscription { filter, since, .. }) in
        disk.subscriptions.iter().filter(|(_, it)| it.filter.is_wildcard())
    {
        let descriptors = families.iter().map(|&family| filter.descriptor(family));
        wants.extend(descriptors.map(|descriptor| Interest {
            descriptor,
            serial,
            since: *since,
            reaches_back: true,
        }));
    }
    wants
}

fn append(content: &Content, items: u32, at: &mut Surroundings) -> Batch {
    let accepted = at.time();
    let items = (0..items).map(|_| {
        let id = at.ledger.accepted(at.router, content.clone(), at.now);
        LoggedItem { seq: at.disk.append(id, content.families(), accepted), body: id.body(content.padding) }
    });
    Batch { accepted, envelope: Bytes::new(), items: items.collect() }
}

fn store(delivery: Delivery, latest_serial: u64, at: &mut Surroundings) {
    let only_cursors = delivery.items.is_empty() && delivery.gaps.is_empty();
    for (&serial, subscription) in
        at.disk.subscriptions.range_mut(..=latest_serial).take_while(|_| !only_cursors)
    {
        for item in delivery.items.iter().filter(|item| item.accepted >= subscription.since) {
            let id = ItemId::read(&item.body);
            if subscription.filter.matches(&at.ledger.item(id).content) && subscription.seen.insert(id) {
                subscription.inbox.push(id);
                at.ledger.served(subscription, id, at.now);
            }
        }
        let gaps =
            delivery.gaps.iter().filter(|gap| serial > gap.after_serial && gap.until >= subscription.since);
        subscription.gaps.extend(gaps.cloned());
    }
    for change in delivery.cursors {
        let key = (change.origin, change.family);
        match change.cursor {
            Some(cursor) => at.disk.cursors.insert(key, cursor),
            None => at.disk.cursors.remove(&key),
        };
    }
}

fn read_page(replay: &Replay, at: &mut Surroundings) -> (Vec<Batch>, Seq) {
    let start = replay.start(|time| at.disk.last_before(time));
    let unread = at.disk.log.iter().skip(at.disk.trimmed.max(start.0 as usize));
    let (mut by_time, mut bytes, mut upto) = (BTreeMap::<Time, Vec<LoggedItem>>::new(), 0, replay.upto());
    for &(stamp, id) in unread.take_while(|(stamp, _)| stamp.seq <= replay.upto() && at.settings.recovery) {
        at.ledger.report.log_reads += 1;
        let content = &at.ledger.item(id).content;
        if replay.selects(stamp, &content.map(|family| replay.is_refined(family))) {
            let body = id.body(content.padding);
            bytes += body.len();
            by_time.entry(stamp.accepted).or_default().push(LoggedItem { seq: stamp.seq, body });
            at.ledger.report.replayed += 1;
        }
        if bytes >= at.settings.page_bytes {
            upto = stamp.seq;
            break;
        }
    }
    (
        by_time
            .into_iter()
            .map(|(accepted, items)| Batch { accepted, envelope: Bytes::new(), items })
            .collect(),
        upto,
    )
}

fn search(mut question: Bytes, at: &Surroundings) -> Answer {
    let top = question.get_u32() as usize;
    let filter = Filter { topics: std::iter::from_fn(|| question.try_get_u32().ok()).collect(), word: None };
    let matching = at.disk.held().iter().filter(|&&(_, id)| filter.matches(&at.ledger.item(id).content));
    let mut hits: Vec<Hit> = matching.map(|(_, id)| id.hit()).collect();
    hits.sort_by(Hit::rank);
    let more = hits.len() > top;
    hits.truncate(top);
    Answer { hits, more, missing: Vec::new() }
}
