//! The promises, checked once everything has been mended.

use std::collections::{BTreeMap, BTreeSet};

use xtreenet_topology::{CdId, Interface, Node, RouterId, TableSizes, TreeStatus};

use super::content::ItemId;
use super::disk::Subscription;
use super::world::World;

/// How long a subscription or a new topic may take to settle in, and how much older than a subscription an item may be.
const SETTLING_MS: u64 = 1000;

impl World {
    /// Every item that is owed has come, or is covered by a gap. If nothing failed, they came in order, and no old ones.
    pub(super) fn check_inboxes(&mut self) {
        let (mut complaints, mut in_gaps) = (Vec::new(), 0);
        let kept: Vec<ItemId> =
            self.routers.iter().flat_map(|router| &router.disk.log).map(|&(_, id)| id).collect();
        for (number, router) in self.routers.iter().enumerate() {
            for (serial, subscription) in &router.disk.subscriptions {
                let place = format!("subscription {serial} at router {number}");
                for &id in kept.iter().filter(|id| !subscription.seen.contains(id)) {
                    let item = self.ledger.item(id);
                    if item.accepted <= subscription.owed_after
                        || item.withdrawn
                        || !subscription.filter.matches(&item.content)
                    {
                        continue;
                    }
                    let in_gap = subscription.gaps.iter().any(|gap| {
                        gap.origin == self.routers[item.origin].id
                            && item.content.families().any(|family| family == gap.family)
                            && gap.until >= router.clock.read(item.accepted)
                    });
                    if item.trimmed && in_gap {
                        in_gaps += 1;
                    } else {
                        complaints.push(format!(
                            "lost: {place} lacks {id:?}, accepted by {} at {} ms",
                            item.origin, item.accepted
                        ));
                    }
                }
                if self.ledger.disturbed.is_none() {
                    complaints.extend(
                        self.disorder(subscription).map(|complaint| format!("{complaint} in {place}")),
                    );
                }
            }
        }
        self.ledger.report.in_gaps = in_gaps;
        self.complain(complaints);
    }

    /// The edge drops second copies, so count them before it does. Items accepted from `calm_since` on may come once
    /// by each of their trees, and once more for each subscription that was then new or still to come.
    pub(super) fn check_copies(&mut self, calm_since: u64) {
        let mut announced = BTreeMap::new();
        for item in self.ledger.items() {
            item.content.families().for_each(|family| _ = announced.entry(family).or_insert(item.accepted));
        }
        let mut complaints = Vec::new();
        for (&(router, id), &copies) in &self.ledger.copies {
            let item = self.ledger.item(id);
            let interests = self.ledger.interests.get(&router).into_iter().flatten();
            let newcomers = interests.filter(|interest| {
                interest.filter.attracts(&item.content)
                    && (interest.owed_after.saturating_sub(SETTLING_MS)..interest.made + SETTLING_MS)
                        .contains(&item.accepted)
            });
            // Rival coordinators make a young topic's tree move, and what was on its way is fetched again.
            let young =
                item.content.families().filter(|family| item.accepted < announced[family] + SETTLING_MS);
            let allowed = item.content.topics.len() * (1 + newcomers.count()) + young.count();
            if item.accepted >= calm_since && copies > allowed {
                complaints.push(format!("repeated: router {router} was handed {id:?} {copies} times"));
            }
        }
        self.complain(complaints);
    }

    /// All agree on each descriptor's publishers and coordinator, and its lists form one tree that has no idle branch.
    pub(super) fn check_trees(&mut self) {
        let families: BTreeSet<CdId> =
            self.ledger.items().iter().flat_map(|item| item.content.families()).collect();
        let complaints = families
            .into_iter()
            .filter_map(|family| Some(format!("tree: {family:?} {}", self.tree_fault(family)?)));
        self.complain(complaints.collect());
    }

    /// Runs for a while, in which only keep-alives may be sent.
    pub(super) fn check_silence(&mut self, span: u64, when: &str) {
        let before = self.frames_sent();
        self.run_for(span);
        if self.frames_sent() != before {
            self.ledger.violation(format!("chatter: links carried more than keep-alives {when}"));
        }
    }

    /// The routers whose tables are not `empty`.
    pub(super) fn leftovers(&self, empty: impl Fn(TableSizes) -> bool) -> Vec<String> {
        let remains = |(number, node): (usize, &Node)| {
            let (table_sizes, stored) = (node.table_sizes(), self.routers[number].disk.cursors.len());
            (!empty(table_sizes) || stored > 0)
                .then(|| format!("leftover: router {number} has {table_sizes:?} and {stored} stored cursors"))
        };
        self.nodes().filter_map(remains).collect()
    }

    /// The control frames and items that have been sent on the links that are up, and how many those are.
    pub(super) fn frames_sent(&self) -> (u64, u64, usize) {
        let links = self.nodes().flat_map(|(_, node)| node.links());
        links.fold((0, 0, 0), |(control, items, links), link| {
            (control + link.control_frames_sent, items + link.items_sent, links + 1)
        })
    }

    pub(super) fn complain(&mut self, complaints: Vec<String>) {
        complaints.into_iter().for_each(|complaint| self.ledger.violation(complaint));
    }

    fn disorder(&self, subscription: &Subscription) -> Option<String> {
        let mut latest = BTreeMap::new();
        for &id in &subscription.inbox {
            let item = self.ledger.item(id);
            if item.accepted + SETTLING_MS < subscription.owed_after {
                return Some(format!("unwanted: {id:?} is too old"));
            }
            // An item of several topics may come early by another tree.
            if let [topic] = item.content.topics[..]
                && item.accepted > subscription.owed_after
                && let Some(later) = latest.insert((item.origin, topic), id).filter(|&before| before > id)
            {
                return Some(format!("order: {id:?} came after {later:?}"));
            }
        }
        None
    }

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
        let questions =
            trees.keys().map(|&from| (from, walk(&trees, from, |tree| &tree.publishers), &origins));
        let items =
            origins.iter().map(|&from| (from, walk(&trees, from, |tree| &tree.subscribers), &wanting));
        let (from, reached, meant) =
            questions.chain(items).find(|(_, reached, meant)| reached.as_ref() != Ok(meant))?;
        Some(format!("leads from {from} to {reached:?}, and should to {meant:?}"))
    }
}

/// The routers whose own edge is reached by following interface lists from `start`.
fn walk<'a>(
    trees: &'a BTreeMap<&RouterId, TreeStatus>,
    start: &'a RouterId,
    list: impl Fn(&TreeStatus) -> &Vec<Interface>,
) -> Result<BTreeSet<&'a RouterId>, String> {
    let (mut reached, mut visited, mut frontier) = (BTreeSet::new(), BTreeSet::new(), vec![(start, start)]);
    while let Some((previous, router)) = frontier.pop() {
        if !visited.insert(router) {
            return Err(format!("a loop at {router}"));
        }
        let before = frontier.len() + reached.len();
        for interface in list(&trees[router]) {
            match interface {
                Interface::Local => drop(reached.insert(router)),
                Interface::Link(next) if next != previous => frontier.push((router, next)),
                Interface::Link(_) => {}
            }
        }
        if frontier.len() + reached.len() == before && router != start {
            return Err(format!("a dead end at {router}"));
        }
    }
    Ok(reached)
}
