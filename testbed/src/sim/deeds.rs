//! What each step of a scenario does to the world.

use super::content::{Content, Filter};
use super::disk::Disk;
use super::driver::Driver;
use super::network::Line;
use super::scenario::{Cut, Data, Deed};
use super::world::World;

impl World {
    /// A router that is down or frozen takes no requests, so those are not made.
    pub(super) fn apply(&mut self, deed: &Deed) {
        if self.verbose {
            println!("{:>7} {deed:?}", self.agenda.now);
        }
        match deed.clone() {
            Deed::Publish { router, topics, words, protected, items, bytes } => {
                let content = Content { topics, words, protected, padding: bytes };
                self.drive(router, |driver, at| driver.publish(content, items, at));
            }
            Deed::Subscribe { router, topics, word, back } => {
                self.drive(router, |driver, at| driver.subscribe(Filter { topics, word }, back, at));
            }
            Deed::Unsubscribe { router, nth } => self.drive(router, |driver, at| driver.unsubscribe(nth, at)),
            Deed::Query { router, topics, top } => {
                self.ask(router, topics, top, self.ledger.disturbed.is_none())
            }
            Deed::Backup { router } => self.routers[router].backup = self.routers[router].disk.clone(),
            Deed::Trim { router, keep, withdraw } => {
                self.drive(router, |driver, at| driver.trim(keep, withdraw, at))
            }
            Deed::Cut { link: [a, b], how } => {
                self.network.cuts.insert([a, b]);
                self.network.cuts.extend((how != Cut::OneWay).then_some([b, a]));
                self.reset(|hosts| how == Cut::Closed && (hosts == [a, b] || hosts == [b, a]));
            }
            Deed::Slow { link: [a, b], delay, bytes_per_ms } => {
                self.network.slow.extend([[a, b], [b, a]].map(|way| (way, Line { delay, bytes_per_ms })));
            }
            Deed::Mend { link: [a, b] } => {
                for way in [[a, b], [b, a]] {
                    self.network.cuts.remove(&way);
                    self.network.slow.remove(&way);
                }
            }
            Deed::Partition { routers, silently } => {
                self.reset(|[a, b]| !silently && routers.contains(&a) != routers.contains(&b));
                self.network.apart = routers.into_iter().collect();
            }
            Deed::Heal => {
                self.network.cuts.clear();
                self.network.slow.clear();
                self.network.apart.clear();
            }
            Deed::Crash { router, silently } => self.crash(router, silently),
            Deed::Leave { router } => self.drive(router, Driver::leave),
            Deed::Restart { router, data, moved } => {
                self.routers[router].port += u32::from(moved);
                self.restart(router, data);
            }
            Deed::Freeze { router } => self.routers[router].frozen = self.routers[router].driver.is_some(),
            Deed::Thaw { router } => self.thaw(router),
            Deed::Stall { router, lasting } => {
                self.drive(router, |driver, at| driver.stalled_until = at.now + lasting)
            }
        }
        if deed.is_disturbance() {
            self.ledger.disturbed = Some(self.agenda.now);
            self.network.sockets().for_each(|socket| self.network.plan(socket, &mut self.agenda));
        }
    }

    /// Mends everything that is still broken.
    pub(super) fn repair(&mut self) {
        if self.ledger.disturbed.is_none() {
            return;
        }
        for router in 0..self.routers.len() {
            self.thaw(router);
            if self.routers[router].driver.as_ref().is_none_or(|driver| driver.is_leaving) {
                self.restart(router, Data::Kept);
            }
        }
        self.apply(&Deed::Heal);
    }

    /// Resets the connections between some hosts: what is on its way is lost, and both ends know at once.
    fn reset(&mut self, between: impl Fn([usize; 2]) -> bool) {
        for socket in self.network.sockets() {
            let hosts @ [router, _] = self.network.hosts(socket);
            if between(hosts) {
                self.network.discard(socket);
                self.close(socket);
                self.drive(router, |_, _| ());
            }
        }
    }

    pub(super) fn crash(&mut self, router: usize, silently: bool) {
        let (driver, mut surroundings) = self.surroundings(router);
        let Some(driver) = driver.take() else { return };
        driver.crash(&mut surroundings);
        let router = &mut self.routers[router];
        router.frozen = false;
        router.asked.clear();
        router.calls.clear();
        for socket in std::mem::take(&mut router.connections).into_keys() {
            if silently {
                self.network.discard(socket);
            } else {
                self.network.shut(socket, &mut self.agenda);
            }
        }
    }

    fn restart(&mut self, number: usize, data: Data) {
        self.crash(number, false);
        let router = &mut self.routers[number];
        match data {
            Data::Kept => {}
            Data::Empty => router.disk = Disk::default(),
            Data::Restored => router.disk = router.backup.clone(),
        }
        self.start(number);
    }

    fn thaw(&mut self, router: usize) {
        self.routers[router].frozen = false;
        self.unpumped.extend(self.routers[router].connections.keys());
        self.drive(router, |_, _| ());
    }
}
