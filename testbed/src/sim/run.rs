//! A run from start to end: the scenario's steps, then repair, a trial of the mended overlay, and winding down.

use std::collections::BTreeSet;
use std::hash::DefaultHasher;

use xtreenet_topology::TableSizes;

use super::scenario::{Deed, Expectations, Scenario};
use super::world::World;
use super::{Report, content};

/// Longer than the link timeout, so that a link that is dead but not yet closed does not pass for a quiet one.
const QUIET_MS: u64 = 4000;
/// An overlay that is still busy this long after its repair has failed.
const MAX_SETTLING_MS: u64 = 60_000;

impl Scenario {
    /// Runs the scenario and every check. If `verbose`, prints each step and each action of each node.
    pub(super) fn run(&self, verbose: bool) -> Report {
        self.judge(self.play(verbose))
    }

    pub(super) fn play(&self, verbose: bool) -> World {
        let mut world = World::new(self.seed, self.routers, &self.links, self.settings, true);
        (world.verbose, world.trace) = (verbose, Some(DefaultHasher::new()));
        // Items may overtake each other when links move, as after a fault.
        world.ledger.disturbed = world.builds_itself().then_some(0);
        for (at, deed) in self.timeline() {
            world.run_until(at);
            world.apply(deed);
        }
        world.repair();
        world
    }

    pub(super) fn judge(&self, mut world: World) -> Report {
        world.await_sketches();
        world.settle();
        world.check_expectations(self.expect);
        // What follows is the same for every scenario, and would blur its figures.
        let mut report = world.ledger.report.clone();
        report.deferred = world.nodes().map(|(_, node)| node.counters().items_deferred).sum();

        world.check_trees();
        let calm_since = world.ledger.disturbed.map_or(0, |_| world.agenda.now);
        world.try_out();
        world.check_inboxes();
        world.check_copies(calm_since);
        world.wind_down();
        Report {
            trace: world.fingerprint(),
            in_gaps: world.ledger.report.in_gaps,
            violations: world.ledger.report.violations,
            ..report
        }
    }
}

impl World {
    /// Runs until links carry only keep-alives, and nothing waits anywhere.
    pub(super) fn settle(&mut self) {
        let end = self.agenda.now + MAX_SETTLING_MS;
        while self.agenda.now < end {
            let before = self.frames_sent();
            self.run_for(QUIET_MS);
            if self.frames_sent() == before
                && self.busy().is_none()
                && !(self.builds_itself() && self.is_split())
            {
                return;
            }
        }
        let (busy, split) = (self.busy(), self.is_split());
        self.ledger
            .violation(format!("restless: the overlay does not settle (busy: {busy:?}, split: {split})"));
    }

    fn busy(&self) -> Option<(usize, TableSizes)> {
        self.routers.iter().enumerate().find_map(|(number, router)| {
            let driver = router.driver.as_ref()?;
            let table_sizes = driver.node.table_sizes();
            let waiting = table_sizes.catching_up
                + table_sizes.edge_queue_bytes
                + table_sizes.queries
                + router.asked.len();
            (waiting > 0 || driver.next_job().is_some()).then_some((number, table_sizes))
        })
    }

    fn check_expectations(&mut self, expected: Expectations) {
        let Report { longest_wait, log_reads, .. } = self.ledger.report;
        if let Some((id, at)) = self.ledger.slowest
            && expected.served_within.is_some_and(|limit| longest_wait > limit)
        {
            self.ledger.violation(format!(
                "late: a subscription waited {longest_wait} ms for {id:?}, until {at} ms"
            ));
        }
        if expected.log_reads_at_most.is_some_and(|limit| log_reads > limit) {
            self.ledger.violation(format!("costly: catching up read {log_reads} items"));
        }
    }

    /// New items must flow without any catch-up, and a query must find all the best ones.
    fn try_out(&mut self) {
        let replayed = self.ledger.report.replayed;
        let topics = self.publish_everywhere();
        if self.ledger.report.replayed > replayed {
            self.ledger.violation("tree: the mended overlay needed a replay for a new item".to_owned());
        }
        let asker = self.rng.usize(..self.routers.len());
        self.ask(asker, topics.into_iter().collect(), 10, true);
        self.run_for(1000);
        self.check_silence(3000, "in an idle overlay");
    }

    /// Publishes one item for each topic of each router, and returns the topics. Goes slowly enough for any queue,
    /// and for nobody to move.
    fn publish_everywhere(&mut self) -> BTreeSet<u32> {
        let mut topics = BTreeSet::new();
        for router in 0..self.routers.len() {
            for family in self.routers[router].disk.extents.keys().copied().collect::<Vec<_>>() {
                let topic = content::topic(family);
                topics.insert(topic);
                self.apply(&Deed::publish_one(router, topic));
                self.run_for(2 * self.settings.disk_delay + self.settings.reorganise_every / 4);
            }
        }
        self.run_for(1500);
        topics
    }

    /// First all subscriptions end, and no item may move any more. Then all topics are withdrawn, and nothing may be left.
    fn wind_down(&mut self) {
        for router in 0..self.routers.len() {
            while !self.routers[router].disk.subscriptions.is_empty() {
                self.apply(&Deed::Unsubscribe { router, nth: 0 });
            }
        }
        self.run_for(1000);
        self.await_sketches();
        let before = self.frames_sent();
        self.publish_everywhere();
        if self.frames_sent() != before {
            self.ledger.violation("unwanted: items crossed links though nobody subscribes".to_owned());
        }

        for router in 0..self.routers.len() {
            self.drive(router, |driver, at| driver.trim(0, true, at));
        }
        self.run_for(1000);
        // A stored cursor whose origin has not been heard of since a restart is kept until that would be forgotten.
        let empty = |table_sizes| table_sizes == TableSizes::default();
        if self.ledger.disturbed.is_some() && !self.leftovers(empty).is_empty() {
            self.run_for(self.settings.forget_after + 1000);
        }
        self.complain(self.leftovers(empty));
    }
}
