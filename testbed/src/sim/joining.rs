//! What the world does for routers that choose their own links: addresses, calls, and leaving.

use std::time::Duration;

use xtreenet_topology::{DialId, Membership, Reorganisation};

use super::agenda::Event;
use super::disk::Disk;
use super::world::World;

/// A call that nothing answers is given up after this long, as in the daemon.
const CONNECT_MS: u64 = 3000;
/// A change of interests is flooded within this time.
const SKETCH_MS: u64 = 61_000;

impl World {
    pub(super) fn builds_itself(&self) -> bool {
        self.settings.max_links > 0
    }

    pub(super) fn membership(&self, router: usize) -> Membership {
        let (mut membership, mut rules) = (Membership::default(), Reorganisation::default());
        if self.builds_itself() {
            rules.every = Duration::from_millis(self.settings.reorganise_every);
            membership.address = Some(self.address(router));
            membership.seeds = self.routers[router].seeds.clone();
            membership.remembered = self.routers[router].disk.addresses.clone();
            membership.max_links = self.settings.max_links;
            membership.reorganisation = Some(rules).filter(|rules| !rules.every.is_zero());
        }
        membership
    }

    /// A router that has not been started yet has its first address.
    pub(super) fn address(&self, router: usize) -> String {
        format!("{router}:{}", self.routers.get(router).map_or(0, |router| router.port))
    }

    pub(super) fn plan_call(&mut self, router: usize, dial: DialId, address: String) {
        self.routers[router].calls.insert(dial, Some(address));
        self.agenda.plan(self.agenda.now + self.rng.u64(1..=self.settings.delay), Event::Call(router, dial));
    }

    /// A call connects, is refused at once, or finds nobody and comes here again when its time is up.
    pub(super) fn call(&mut self, from: usize, dial: DialId) {
        let Some(address) = self.routers[from].calls.remove(&dial) else { return };
        let host = address.as_ref().and_then(|address| address.split(':').next()?.parse().ok());
        let is_listening = |&to: &usize| {
            Some(self.address(to)) == address && self.routers.get(to).is_some_and(|it| it.driver.is_some())
        };
        match host.filter(is_listening) {
            Some(to) if self.dial([from, to], Some(dial)) => {}
            Some(_) => {
                self.routers[from].calls.insert(dial, None);
                self.agenda.plan(self.agenda.now + CONNECT_MS, Event::Call(from, dial));
            }
            None => self.drive(from, |driver, at| driver.node.dial_failed(dial, at.time())),
        }
    }

    pub(super) fn exit(&mut self, router: usize) {
        if self.routers[router].driver.as_ref().is_some_and(|driver| driver.is_leaving) {
            self.crash(router, false);
        }
    }

    /// A router that is down will not come back. Nothing is owed to it, and its items only if it left in good order.
    pub(super) fn retire(&mut self, router: usize, gracefully: bool) {
        let disk = &mut self.routers[router].disk;
        let log = if gracefully { std::mem::take(&mut disk.log) } else { Vec::new() };
        *disk = Disk { trimmed: log.len(), log, ..Disk::default() };
    }

    pub(super) fn check_links(&mut self, router: usize) {
        let links = self.routers[router].driver.as_ref().map_or(0, |driver| driver.node.links().count());
        if self.builds_itself() && links > self.settings.max_links {
            self.ledger.violation(format!("crowded: router {router} has {links} links"));
        }
    }

    /// Whether some running router cannot reach exactly the running ones.
    pub(super) fn is_split(&self) -> bool {
        let running = self.nodes().count();
        self.nodes().any(|(_, node)| node.routers().filter(|router| router.reachable).count() != running)
    }

    pub(super) fn await_sketches(&mut self) {
        self.run_for(if self.builds_itself() { SKETCH_MS } else { 0 });
    }

    pub(super) fn moves(&self) -> u64 {
        self.nodes().map(|(_, node)| node.counters().moves).sum()
    }
}
