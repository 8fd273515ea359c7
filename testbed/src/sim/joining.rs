//! What the world does for routers that choose their own links: addresses, dials, and leaving.

use std::time::Duration;

use xtreenet_topology::{DialId, Membership, Reorganisation};

use super::connections::Opening;
use super::disk::Disk;
use super::event_queue::Event;
use super::router::PendingDial;
use super::world::World;

/// A dial that nothing answers is given up after this long, as in the daemon.
const CONNECT_TIMEOUT_MS: u64 = 3000;
/// A router floods a new sketch of its interests within this time of a change.
const SKETCH_MS: u64 = 61_000;

impl World {
    /// Whether routers choose their own links, and have no configured peers.
    pub(super) fn builds_itself(&self) -> bool {
        self.settings.max_links > 0
    }

    pub(super) fn membership(&self, router: usize) -> Membership {
        let mut membership = Membership::default();
        if self.builds_itself() {
            membership.address = Some(self.address(router));
            membership.seeds = self.routers[router].seeds.clone();
            membership.remembered = self.routers[router].disk.addresses.clone();
            membership.max_links = self.settings.max_links;
            membership.reorganisation = self.reorganisation();
        }
        membership
    }

    fn reorganisation(&self) -> Option<Reorganisation> {
        let mut rules = Reorganisation::default();
        rules.every = Duration::from_millis(self.settings.reorganise_every);
        (!rules.every.is_zero()).then_some(rules)
    }

    /// A router's address, as `number:port`. One that has not been added yet has port 0.
    pub(super) fn address(&self, router: usize) -> String {
        format!("{router}:{}", self.routers.get(router).map_or(0, |router| router.port))
    }

    /// Starts a dial that a node has asked for. It takes one link delay to reach the address.
    pub(super) fn begin_dial(&mut self, router: usize, dial: DialId, address: String) {
        self.routers[router].dials.insert(dial, PendingDial::To(address));
        let delay = self.rng.u64(1..=self.settings.delay);
        self.events.schedule(self.events.now + delay, Event::DialAddress(router, dial));
    }

    /// A dial is refused at once if no router runs at the address. If one does but cannot be reached, the dial comes
    /// here again after its timeout, and fails then.
    pub(super) fn dial_address(&mut self, from: usize, dial: DialId) {
        let listener = match self.routers[from].dials.remove(&dial) {
            Some(PendingDial::To(address)) => self.listener_at(&address),
            Some(PendingDial::Unanswered) => None,
            // The dialler has crashed since.
            None => return,
        };
        let Some(to) = listener else {
            self.drive(from, |driver, cx| driver.node.dial_failed(dial, cx.time()));
            return;
        };
        if !self.connect([from, to], Opening::DialledAddress(dial)) {
            self.routers[from].dials.insert(dial, PendingDial::Unanswered);
            self.events.schedule(self.events.now + CONNECT_TIMEOUT_MS, Event::DialAddress(from, dial));
        }
    }

    fn listener_at(&self, address: &str) -> Option<usize> {
        let number: usize = address.split(':').next()?.parse().ok()?;
        let is_running = self.routers.get(number)?.driver.is_some();
        (is_running && self.address(number) == address).then_some(number)
    }

    /// Ends the process of a router that has left, unless the router has been restarted since.
    pub(super) fn exit(&mut self, router: usize) {
        if self.routers[router].driver.as_ref().is_some_and(|driver| driver.is_leaving) {
            self.kill(router);
        }
    }

    /// Tells the checks that a router has left for good. Nothing is owed to it, but its items are still owed to others.
    pub(super) fn retire_after_leaving(&mut self, router: usize) {
        let disk = &mut self.routers[router].disk;
        let log = std::mem::take(&mut disk.log);
        *disk = Disk { trimmed: log.len(), log, ..Disk::default() };
    }

    /// Tells the checks that a router has crashed for good. Nothing is owed to it, and its items are not owed either.
    pub(super) fn retire_after_crash(&mut self, router: usize) {
        self.routers[router].disk = Disk::default();
    }

    pub(super) fn check_links(&mut self, router: usize) {
        let links = self.routers[router].driver.as_ref().map_or(0, |driver| driver.node.links().count());
        if self.builds_itself() && links > self.settings.max_links {
            self.history.violation(format!("crowded: router {router} has {links} links"));
        }
    }

    /// Whether some running router cannot reach exactly the running ones.
    pub(super) fn is_split(&self) -> bool {
        let running = self.nodes().count();
        self.nodes().any(|(_, node)| node.routers().filter(|router| router.reachable).count() != running)
    }

    /// Runs until the sketches that are still to be flooded have gone out, so that they do not count as chatter.
    pub(super) fn await_sketches(&mut self) {
        self.run_for(if self.builds_itself() { SKETCH_MS } else { 0 });
    }

    /// How often the running routers have moved to another parent.
    pub(super) fn moves(&self) -> u64 {
        self.nodes().map(|(_, node)| node.counters().moves).sum()
    }
}
