//! What a driver's disk jobs do when they are done: append to the log, fill inboxes, read a page, and search.

use std::collections::BTreeMap;

use bytes::{Buf, Bytes};
use fastrand::Rng;
use xtreenet_topology::{Answer, Batch, Delivery, Hit, LoggedItem, Replay, Seq, Time};

use super::content::{Content, Filter, ItemId};
use super::definitions::OriginDefinitions;
use super::disk::Disk;
use super::event_queue::Clock;
use super::history::History;
use super::scenario::Settings;

/// The parts of the world that a driver borrows for one call. All of them outlast a crash.
pub(super) struct DriverContext<'a> {
    pub router: usize,
    /// The simulated time. The node is told only [`Self::time`].
    pub now: u64,
    pub clock: Clock,
    pub disk: &'a mut Disk,
    pub history: &'a mut History,
    pub rng: &'a mut Rng,
    pub settings: &'a Settings,
}

impl DriverContext<'_> {
    /// What the router's own clock reads.
    pub(super) fn time(&self) -> Time {
        self.clock.read(self.now)
    }
}

/// Appends `count` items to the log. From here on they are owed to the subscriptions that they match.
pub(super) fn append(content: &Content, count: u32, cx: &mut DriverContext) -> Batch {
    let accepted = cx.time();
    let mut items = Vec::with_capacity(count as usize);
    for _ in 0..count {
        let id = cx.history.record_item(cx.router, content.clone(), cx.now);
        let seq = cx.disk.append(id, content.families(), accepted);
        items.push(LoggedItem { seq, body: id.body(content.padding) });
    }
    Batch { accepted, envelope: Bytes::new(), items }
}

/// Commits a delivery: its items and gaps for the subscriptions up to `newest_subscription`, and its cursors.
pub(super) fn store(delivery: Delivery, newest_subscription: u64, cx: &mut DriverContext) {
    if !delivery.items.is_empty() || !delivery.gaps.is_empty() {
        fill_inboxes(&delivery, newest_subscription, cx);
    }
    for change in delivery.cursors {
        let key = (change.origin, change.family);
        match change.cursor {
            Some(cursor) => cx.disk.cursors.insert(key, cursor),
            None => cx.disk.cursors.remove(&key),
        };
    }
}

fn fill_inboxes(delivery: &Delivery, newest_subscription: u64, cx: &mut DriverContext) {
    for (&subscription_id, subscription) in cx.disk.subscriptions.range_mut(..=newest_subscription) {
        for item in &delivery.items {
            let id = ItemId::read(&item.body);
            let is_wanted = item.accepted >= subscription.since
                && subscription.filter.matches(&cx.history.item(id).content);
            // A node may hand an item over more than once, and the edge must drop the second copies.
            if is_wanted && subscription.seen.insert(id) {
                subscription.inbox.push(id);
                cx.history.record_delivery(subscription, id, cx.now);
            }
        }
        for gap in &delivery.gaps {
            if subscription_id > gap.after_serial && gap.until >= subscription.since {
                subscription.gaps.push(gap.clone());
            }
        }
    }
}

/// Reads one page of a replay. Returns the selected items, and the number up to which the log has been read.
pub(super) fn read_page(
    replay: &Replay,
    definitions: &OriginDefinitions,
    cx: &mut DriverContext,
) -> (Vec<Batch>, Seq) {
    let start = replay.start(|time| cx.disk.last_before(time));
    let mut by_time = BTreeMap::<Time, Vec<LoggedItem>>::new();
    let mut bytes = 0;
    let mut upto = replay.upto();
    for &(position, id) in cx.disk.log.iter().skip(cx.disk.trimmed.max(start.0 as usize)) {
        if position.seq > replay.upto() || !cx.settings.recovery {
            break;
        }
        cx.history.report.log_reads += 1;
        let content = &cx.history.item(id).content;
        let descriptors = content.descriptors(|family| replay.is_refined(family));
        if replay.selects_defined(position, &descriptors, |id| definitions.may_pass(id, content)) {
            let body = id.body(content.padding);
            bytes += body.len();
            by_time.entry(position.accepted).or_default().push(LoggedItem { seq: position.seq, body });
            cx.history.report.replayed += 1;
        }
        if bytes >= cx.settings.page_bytes {
            upto = position.seq;
            break;
        }
    }
    let batches =
        by_time.into_iter().map(|(accepted, items)| Batch { accepted, envelope: Bytes::new(), items });
    (batches.collect(), upto)
}

/// The body of a question, which [`search`] reads: `top` and then each topic, as 32-bit numbers.
pub(super) fn encode_question(topics: &[u32], top: usize) -> Bytes {
    let numbers = std::iter::once(top as u32).chain(topics.iter().copied());
    numbers.flat_map(u32::to_be_bytes).collect()
}

/// Answers a question from this router's own log.
pub(super) fn search(mut question: Bytes, cx: &DriverContext) -> Answer {
    let top = question.get_u32() as usize;
    let filter = Filter::of_topics(std::iter::from_fn(|| question.try_get_u32().ok()).collect());
    let matching = cx.disk.retained().iter().filter(|&&(_, id)| filter.matches(&cx.history.item(id).content));
    let mut hits: Vec<Hit> = matching.map(|(_, id)| id.hit()).collect();
    hits.sort_by(Hit::rank);
    let more = hits.len() > top;
    hits.truncate(top);
    Answer { hits, more, missing: Vec::new() }
}
