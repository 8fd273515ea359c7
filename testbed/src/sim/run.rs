//! A run from start to end: the scenario's steps, then repair, the checks, and winding down.

use std::collections::BTreeSet;
use std::hash::DefaultHasher;

use xtreenet_topology::TableSizes;

use super::content::{Coarseness, Content};
use super::driver::Wildcards;
use super::router::OverlayHealth;
use super::scenario::{Expectations, Scenario, StepKind};
use super::world::{Verbosity, World};
use super::{Report, content};

/// Longer than the link timeout, so that a link that is dead but not yet closed does not pass for a quiet one.
const QUIET_MS: u64 = 4000;
/// An overlay that is still busy this long after its repair has failed.
const MAX_SETTLING_MS: u64 = 60_000;

impl Scenario {
    /// Plays the scenario and runs every check.
    pub(super) fn run(&self, verbosity: Verbosity) -> Report {
        self.check(self.play(verbosity))
    }

    /// Applies every step at its time, and then repairs what is still broken.
    pub(super) fn play(&self, verbosity: Verbosity) -> World {
        let mut world = World::new(self.seed, self.routers, &self.links, self.settings, Wildcards::Possible);
        world.verbosity = verbosity;
        world.trace = Some(DefaultHasher::new());
        let definitions = self.settings.definitions.unwrap_or_default();
        if world.builds_itself() || definitions.may_change_precision() {
            // Items may overtake each other or come again when routers reorganise or rejoin, as after a fault.
            world.history.last_disturbance = Some(0);
        }
        for (at, kind) in self.timeline() {
            world.run_until(at);
            world.apply(kind);
        }
        world.repair();
        world
    }

    /// Lets a world that has been played settle, and checks it. Winding down empties it, so that must come last.
    pub(super) fn check(&self, mut world: World) -> Report {
        world.await_sketches();
        world.settle();
        world.check_expectations(self.expect);
        // What follows is the same for every scenario, and would blur its figures.
        let mut report = world.history.report.clone();
        report.deferred = world.nodes().map(|(_, node)| node.counters().items_deferred).sum();

        world.check_trees();
        let calm_since = world.history.last_disturbance.map_or(0, |_| world.events.now);
        world.check_live_traffic();
        world.check_precision();
        world.check_inboxes();
        if world.history.coarseness == Coarseness::Anchor {
            world.check_copies(calm_since);
        }
        world.wind_down();
        Report {
            trace: world.trace_hash(),
            in_gaps: world.history.report.in_gaps,
            checked_exact: world.history.report.checked_exact,
            violations: world.history.report.violations,
            ..report
        }
    }
}

impl World {
    /// Runs until links carry only keep-alives, and nothing waits anywhere.
    pub(super) fn settle(&mut self) {
        let end = self.events.now + MAX_SETTLING_MS;
        while self.events.now < end {
            let before = self.link_totals();
            self.run_for(QUIET_MS);
            if self.link_totals() == before
                && self.busy().is_none()
                && !(self.builds_itself() && self.is_split())
            {
                return;
            }
        }
        let busy = self.busy();
        let split = self.is_split();
        self.history
            .violation(format!("restless: the overlay does not settle (busy: {busy:?}, split: {split})"));
    }

    /// The first router that still has a catch-up, a delivery, a query or a disk job under way.
    fn busy(&self) -> Option<(usize, TableSizes)> {
        self.routers.iter().enumerate().find_map(|(number, router)| {
            let driver = router.driver.as_ref()?;
            let table_sizes = driver.node.table_sizes();
            let waiting = table_sizes.catching_up
                + table_sizes.edge_queue_bytes
                + table_sizes.queries
                + router.pending_queries.len();
            (waiting > 0 || driver.next_job_due().is_some()).then_some((number, table_sizes))
        })
    }

    fn check_expectations(&mut self, expected: Expectations) {
        let Report { longest_wait, log_reads, .. } = self.history.report;
        if let Some((id, at)) = self.history.slowest
            && expected.served_within.is_some_and(|limit| longest_wait > limit)
        {
            self.history.violation(format!(
                "late: a subscription waited {longest_wait} ms for {id:?}, until {at} ms"
            ));
        }
        if expected.log_reads_at_most.is_some_and(|limit| log_reads > limit) {
            self.history.violation(format!("costly: catching up read {log_reads} items"));
        }
    }

    /// New items must flow without any catch-up, and a query must find all the best ones.
    /// Then the overlay must be silent.
    fn check_live_traffic(&mut self) {
        let replayed = self.history.report.replayed;
        let topics = self.publish_everywhere(&[0]);
        // Any item may make an edge widen a family, and then catch up.
        if self.history.report.replayed > replayed && self.history.coarseness == Coarseness::Anchor {
            self.history.violation("tree: the mended overlay needed a replay for a new item".to_owned());
        }
        let asker = self.rng.usize(..self.routers.len());
        self.ask(asker, topics.into_iter().collect(), 10, OverlayHealth::Sound);
        self.run_for(1000);
        self.check_silence(3000, "in an idle overlay");
    }

    /// Publishes one item with these words for each topic of each router, and returns the topics. Goes slowly enough
    /// for any queue, and for no router to reorganise.
    pub(super) fn publish_everywhere(&mut self, words: &[u32]) -> BTreeSet<u32> {
        let mut topics = BTreeSet::new();
        for router in 0..self.routers.len() {
            for family in self.routers[router].disk.extents.keys().copied().collect::<Vec<_>>() {
                let topic = content::topic(family);
                topics.insert(topic);
                let content = Content { topics: vec![topic], words: words.to_vec(), ..Content::default() };
                self.drive(router, |driver, cx| driver.publish(content, 1, cx));
                self.run_for(2 * self.settings.disk_delay + self.settings.reorganise_every / 4);
            }
        }
        self.run_for(1500);
        topics
    }

    /// First all subscriptions end, and no item may cross a link.
    /// Then all topics are withdrawn, and nothing may be left.
    fn wind_down(&mut self) {
        for router in 0..self.routers.len() {
            while !self.routers[router].disk.subscriptions.is_empty() {
                self.apply(&StepKind::Unsubscribe { router, nth: 0 });
            }
        }
        self.run_for(1000);
        self.await_sketches();
        let before = self.link_totals();
        self.publish_everywhere(&[0]);
        if self.link_totals() != before {
            self.history.violation("unwanted: items crossed links though nobody subscribes".to_owned());
        }

        for router in 0..self.routers.len() {
            self.drive(router, |driver, cx| {
                driver.trim(0, cx);
                driver.withdraw_empty_topics(cx);
            });
        }
        self.run_for(1000);
        // A stored cursor whose origin has not been heard of since a restart is kept until that would be forgotten.
        if self.history.last_disturbance.is_some() && !self.leftovers().is_empty() {
            self.run_for(self.settings.forget_after + 1000);
        }
        self.complain(self.leftovers());
    }
}
