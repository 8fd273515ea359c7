//! What each step of a scenario does to the world, and how the world is repaired at the end.

use super::content::{Content, Filter};
use super::disk::Disk;
use super::driver::Driver;
use super::network::LinkSpeed;
use super::router::OverlayHealth;
use super::scenario::{Cut, RestartData, StepKind};
use super::socket::Socket;
use super::world::{Verbosity, World};

impl World {
    /// Carries out a step now. A request to a router that is down or frozen is skipped, so nothing is owed for it.
    pub(super) fn apply(&mut self, step: &StepKind) {
        if self.verbosity == Verbosity::Verbose {
            println!("{:>7} {step:?}", self.events.now);
        }
        match step.clone() {
            StepKind::Publish { router, topics, words, protected, items, bytes } => {
                let content = Content { topics, words, protected, padding: bytes };
                self.drive(router, |driver, cx| driver.publish(content, items, cx));
            }
            StepKind::Subscribe { router, topics, word, also, back } => {
                self.drive(router, |driver, cx| driver.subscribe(Filter { topics, word, also }, back, cx));
            }
            StepKind::Unsubscribe { router, nth } => {
                self.drive(router, |driver, cx| driver.unsubscribe(nth, cx))
            }
            StepKind::Reload { router } => self.drive(router, Driver::begin_reload),
            StepKind::Query { router, topics, top } => {
                let overlay = match self.history.last_disturbance {
                    None => OverlayHealth::Sound,
                    Some(_) => OverlayHealth::MaybeBroken,
                };
                self.ask(router, topics, top, overlay);
            }
            StepKind::Backup { router } => self.routers[router].backup = self.routers[router].disk.clone(),
            StepKind::Trim { router, keep, withdraw } => self.drive(router, |driver, cx| {
                driver.trim(keep, cx);
                if withdraw {
                    driver.withdraw_empty_topics(cx);
                }
            }),
            StepKind::Cut { link, how } => self.cut(link, how),
            StepKind::Slow { link: [a, b], delay, bytes_per_ms } => {
                for direction in [[a, b], [b, a]] {
                    self.network.slow.insert(direction, LinkSpeed { delay, bytes_per_ms });
                }
            }
            StepKind::Mend { link: [a, b] } => {
                for direction in [[a, b], [b, a]] {
                    self.network.cuts.remove(&direction);
                    self.network.slow.remove(&direction);
                }
            }
            StepKind::Partition { routers, silently } => {
                if !silently {
                    self.reset(|[a, b]| routers.contains(&a) != routers.contains(&b));
                }
                self.network.partitioned = routers.into_iter().collect();
            }
            StepKind::Heal => {
                self.network.cuts.clear();
                self.network.slow.clear();
                self.network.partitioned.clear();
            }
            StepKind::Crash { router, silently: false } => self.kill(router),
            StepKind::Crash { router, silently: true } => self.cut_power(router),
            StepKind::Leave { router } => self.drive(router, Driver::leave),
            StepKind::Restart { router, data, moved, other_release } => {
                if other_release {
                    self.routers[router].release = self.routers[router].release.other();
                }
                if moved {
                    self.routers[router].port += 1;
                }
                self.restart(router, data);
            }
            // A router that is down cannot be frozen.
            StepKind::Freeze { router } => {
                self.routers[router].frozen = self.routers[router].driver.is_some()
            }
            StepKind::Thaw { router } => self.thaw(router),
            StepKind::Stall { router, lasting } => {
                self.drive(router, |driver, cx| driver.stalled_until = cx.now + lasting)
            }
        }
        if step.is_disturbance() {
            self.history.last_disturbance = Some(self.events.now);
            // The step may have freed segments that a cut or a frozen reader held back.
            for socket in self.network.sockets() {
                self.network.schedule_arrival(socket, &mut self.events);
            }
        }
    }

    /// Thaws every router, restarts those that are down or leaving, and heals the network.
    pub(super) fn repair(&mut self) {
        if self.history.last_disturbance.is_none() {
            return;
        }
        for router in 0..self.routers.len() {
            self.thaw(router);
            if self.routers[router].driver.as_ref().is_none_or(|driver| driver.is_leaving) {
                self.restart(router, RestartData::Kept);
            }
        }
        self.apply(&StepKind::Heal);
    }

    fn cut(&mut self, [a, b]: [usize; 2], how: Cut) {
        self.network.cuts.insert([a, b]);
        if how != Cut::OneWay {
            self.network.cuts.insert([b, a]);
        }
        if how == Cut::Closed {
            self.reset(|hosts| hosts == [a, b] || hosts == [b, a]);
        }
    }

    /// Resets the connections between some hosts: what is on its way is lost, and both ends know at once.
    fn reset(&mut self, between: impl Fn([usize; 2]) -> bool) {
        for socket in self.network.sockets() {
            let hosts @ [router, _] = self.network.hosts(socket);
            if between(hosts) {
                self.network.discard(socket);
                self.close(socket);
                self.drive_pending(router);
            }
        }
    }

    /// As `kill -9`: what the router has sent still arrives, and then its neighbours see the connections close.
    pub(super) fn kill(&mut self, router: usize) {
        for socket in self.end_run(router) {
            self.network.shut(socket, &mut self.events);
        }
    }

    /// What the router has sent is lost, and its neighbours notice only by their timeouts.
    pub(super) fn cut_power(&mut self, router: usize) {
        for socket in self.end_run(router) {
            self.network.discard(socket);
        }
    }

    /// Drops all that a router has in memory, and returns the sockets that it had open.
    fn end_run(&mut self, number: usize) -> Vec<Socket> {
        let (driver, mut cx) = self.driver_and_context(number);
        let Some(driver) = driver.take() else { return Vec::new() };
        driver.crash(&mut cx);
        let router = &mut self.routers[number];
        router.frozen = false;
        router.pending_queries.clear();
        router.dials.clear();
        std::mem::take(&mut router.connections).into_keys().collect()
    }

    fn restart(&mut self, number: usize, data: RestartData) {
        self.kill(number);
        let router = &mut self.routers[number];
        match data {
            RestartData::Kept => {}
            RestartData::Empty => router.disk = Disk::default(),
            RestartData::Restored => router.disk = router.backup.clone(),
        }
        self.start(number);
    }

    fn thaw(&mut self, router: usize) {
        self.routers[router].frozen = false;
        self.to_write.extend(self.routers[router].connections.keys());
        self.drive_pending(router);
    }
}
