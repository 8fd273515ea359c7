//! The checks of inboxes, trees and tables. They expect an overlay that has been repaired and has settled.

use std::collections::{BTreeMap, BTreeSet};

use xtreenet_topology::{CdId, Interface, RouterId, TableSizes, TreeStatus};

use super::content::ItemId;
use super::disk::Subscription;
use super::history::SubscriptionRecord;
use super::router::Router;
use super::world::World;

/// How long a subscription or a new topic may take to settle in, and how much older than a subscription an item may be.
const SETTLING_MS: u64 = 1000;

/// Totals over the links that are up. If two readings are equal, links carried no control frame or item in between.
#[derive(Default, PartialEq)]
pub(super) struct LinkTotals {
    control_frames: u64,
    items: u64,
    links: usize,
}

impl World {
    /// Every owed item has come, or is covered by a gap. If nothing failed, items came in order, and none is too old.
    pub(super) fn check_inboxes(&mut self) {
        let mut complaints = Vec::new();
        let mut in_gaps = 0;
        // Items that an origin lost with its disk are in no log, and so are excused.
        let logged: Vec<ItemId> =
            self.routers.iter().flat_map(|router| &router.disk.log).map(|&(_, id)| id).collect();
        for (number, router) in self.routers.iter().enumerate() {
            for (subscription_id, subscription) in &router.disk.subscriptions {
                let place = format!("subscription {subscription_id} at router {number}");
                for &id in &logged {
                    if subscription.seen.contains(&id) || !self.is_owed(id, subscription) {
                        continue;
                    }
                    let item = self.history.item(id);
                    if item.trimmed && self.is_in_gap(id, subscription, router) {
                        in_gaps += 1;
                    } else {
                        complaints.push(format!(
                            "lost: {place} lacks {id:?}, accepted by {} at {} ms",
                            item.origin, item.accepted
                        ));
                    }
                }
                if self.history.last_disturbance.is_none()
                    && let Some(complaint) = self.disorder(subscription)
                {
                    complaints.push(format!("{complaint} in {place}"));
                }
            }
        }
        self.history.report.in_gaps = in_gaps;
        self.complain(complaints);
    }

    fn is_owed(&self, id: ItemId, subscription: &Subscription) -> bool {
        let item = self.history.item(id);
        item.accepted > subscription.owed_after
            && !item.withdrawn
            && subscription.filter.matches(&item.content)
    }

    /// Whether a subscription at `edge` has been told of a gap that covers the item.
    fn is_in_gap(&self, id: ItemId, subscription: &Subscription, edge: &Router) -> bool {
        let item = self.history.item(id);
        subscription.gaps.iter().any(|gap| {
            gap.origin == self.routers[item.origin].id
                && item.content.families().any(|family| family == gap.family)
                && gap.until >= edge.clock.read(item.accepted)
        })
    }

    /// Limits how often a node hands an item to its edge, which no inbox shows since the edge drops second copies.
    ///
    /// An item accepted from `calm_since` on may come once by each of its trees, and as often again for each
    /// subscription that was then new or about to end, or that later reached back to it.
    pub(super) fn check_copies(&mut self, calm_since: u64) {
        // When each family had its first item.
        let mut announced = BTreeMap::new();
        for item in self.history.items() {
            for family in item.content.families() {
                announced.entry(family).or_insert(item.accepted);
            }
        }
        let mut complaints = Vec::new();
        for (&(router, id), &copies) in &self.history.copies {
            let item = self.history.item(id);
            let subscriptions = self.history.subscriptions.get(&router).into_iter().flatten();
            let newcomers = subscriptions.filter(|subscription| {
                let settling = subscription.owed_after.saturating_sub(SETTLING_MS)
                    ..subscription.created_at + SETTLING_MS;
                subscription.filter.attracts(&item.content, self.history.coarseness)
                    && settling.contains(&item.accepted)
            });
            // An item that waits for a catch-up is released when its subscription ends, and the page may still come.
            let is_leaving = |subscription: &&SubscriptionRecord| {
                let ends_soon = |end| (item.accepted..item.accepted + SETTLING_MS).contains(&end);
                subscription.filter.attracts(&item.content, self.history.coarseness)
                    && subscription.ended_at.is_some_and(ends_soon)
            };
            let leavers = self.history.subscriptions.get(&router).into_iter().flatten().filter(is_leaving);
            // Rival coordinators make a young topic's tree change, and what was on its way is fetched again.
            let young =
                item.content.families().filter(|family| item.accepted < announced[family] + SETTLING_MS);
            let allowed =
                item.content.topics.len() * (1 + newcomers.count()) + leavers.count() + young.count();
            if item.accepted >= calm_since && copies > allowed {
                complaints.push(format!("repeated: router {router} was handed {id:?} {copies} times"));
            }
        }
        self.complain(complaints);
    }

    /// All routers agree on each topic's publishers and coordinator, and its interface lists form one tree that has no
    /// idle branch.
    pub(super) fn check_trees(&mut self) {
        let families: BTreeSet<CdId> =
            self.history.items().iter().flat_map(|item| item.content.families()).collect();
        for family in families {
            if let Some(fault) = self.tree_fault(family) {
                self.history.violation(format!("tree: {family:?} {fault}"));
            }
        }
    }

    /// Runs for a while, in which only keep-alives may be sent.
    pub(super) fn check_silence(&mut self, span: u64, when: &str) {
        let before = self.link_totals();
        self.run_for(span);
        if self.link_totals() != before {
            self.history.violation(format!("chatter: links carried more than keep-alives {when}"));
        }
    }

    /// A complaint for each running router that has anything in its tables, or a stored cursor.
    pub(super) fn leftovers(&self) -> Vec<String> {
        let mut complaints = Vec::new();
        for (number, node) in self.nodes() {
            let table_sizes = node.table_sizes();
            let stored = self.routers[number].disk.cursors.len();
            if table_sizes != TableSizes::default() || stored > 0 {
                complaints.push(format!(
                    "leftover: router {number} has {table_sizes:?} and {stored} stored cursors"
                ));
            }
        }
        complaints
    }

    pub(super) fn link_totals(&self) -> LinkTotals {
        let mut totals = LinkTotals::default();
        for link in self.nodes().flat_map(|(_, node)| node.links()) {
            totals.control_frames += link.control_frames_sent;
            totals.items += link.items_sent;
            totals.links += 1;
        }
        totals
    }

    pub(super) fn complain(&mut self, complaints: Vec<String>) {
        for complaint in complaints {
            self.history.violation(complaint);
        }
    }

    /// Describes the first item of an inbox that is too old, or that came after a later one of its origin and topic.
    fn disorder(&self, subscription: &Subscription) -> Option<String> {
        let mut latest = BTreeMap::new();
        for &id in &subscription.inbox {
            let item = self.history.item(id);
            if item.accepted + SETTLING_MS < subscription.owed_after {
                return Some(format!("unwanted: {id:?} is too old"));
            }
            // An item of several topics may come early by another tree.
            if let [topic] = item.content.topics[..]
                && item.accepted > subscription.owed_after
            {
                let previous = latest.insert((item.origin, topic), id);
                if let Some(later) = previous.filter(|&previous| previous > id) {
                    return Some(format!("order: {id:?} came after {later:?}"));
                }
            }
        }
        None
    }

    /// Describes the first thing that is wrong with a family's tree.
    fn tree_fault(&self, family: CdId) -> Option<String> {
        let trees: BTreeMap<&RouterId, TreeStatus> =
            self.nodes().map(|(_, node)| (node.id(), node.tree(family))).collect();
        let publishing = self.routers.iter().filter(|router| router.disk.extents.contains_key(&family));
        let origins: BTreeSet<&RouterId> = publishing.map(|router| &router.id).collect();
        let coordinator = &trees.values().next()?.coordinator;
        if let Some((id, tree)) = trees.iter().find(|(_, tree)| {
            tree.coordinator != *coordinator || tree.origins.iter().collect::<BTreeSet<_>>() != origins
        }) {
            return Some(format!("is published by {origins:?} under {coordinator:?}, but {id} has {tree:?}"));
        }
        if coordinator.as_ref().map_or(!origins.is_empty(), |coordinator| !origins.contains(coordinator)) {
            return Some(format!("is published by {origins:?}, but coordinated by {coordinator:?}"));
        }

        let wanting = trees.iter().filter(|(_, tree)| tree.subscribers.contains(&Interface::Local));
        let wanting: BTreeSet<&RouterId> = wanting.map(|(&id, _)| id).collect();
        // A query from any router must reach every publisher, and an item from any publisher every subscriber.
        let query_walks =
            trees.keys().map(|&from| (from, walk(&trees, from, |tree| &tree.publishers), &origins));
        let item_walks =
            origins.iter().map(|&from| (from, walk(&trees, from, |tree| &tree.subscribers), &wanting));
        for (from, reached, expected) in query_walks.chain(item_walks) {
            if reached.as_ref() != Ok(expected) {
                return Some(format!("leads from {from} to {reached:?}, and should to {expected:?}"));
            }
        }
        None
    }
}

/// The routers whose own edge is reached by following interface lists from `start`. A loop or a dead end is an error.
fn walk<'a>(
    trees: &'a BTreeMap<&RouterId, TreeStatus>,
    start: &'a RouterId,
    list: impl Fn(&TreeStatus) -> &Vec<Interface>,
) -> Result<BTreeSet<&'a RouterId>, String> {
    let mut reached = BTreeSet::new();
    let mut visited = BTreeSet::new();
    let mut frontier = vec![(start, start)];
    while let Some((previous, router)) = frontier.pop() {
        if !visited.insert(router) {
            return Err(format!("a loop at {router}"));
        }
        let mut leads_on = false;
        for interface in list(&trees[router]) {
            match interface {
                Interface::Local => {
                    reached.insert(router);
                    leads_on = true;
                }
                Interface::Link(next) if next != previous => {
                    frontier.push((router, next));
                    leads_on = true;
                }
                Interface::Link(_) => {}
            }
        }
        if !leads_on && router != start {
            return Err(format!("a dead end at {router}"));
        }
    }
    Ok(reached)
}
