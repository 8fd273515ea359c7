//! The world and its event loop: starts routers, carries out their nodes' actions, and wakes each when it is due.
//!
//! A node does no I/O, so every call into one must be followed by two things. [`World::carry_out_actions`] does what
//! the node has asked for. [`World::flush`] then writes its frames and schedules its next wake. [`World::drive`] makes
//! the call and does both. [`World::with_driver`] only makes the call, and leaves the rest to its caller.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hasher};

use fastrand::Rng;
use xtreenet_topology::{Action, Node};

use super::content::Coarseness;
use super::definitions::DefinitionSettings;
use super::disk::Disk;
use super::driver::{Driver, Wildcards};
use super::event_queue::{Clock, Event, EventQueue};
use super::history::History;
use super::network::Network;
use super::router::Router;
use super::scenario::Settings;
use super::socket::Socket;
use super::storage::DriverContext;

/// A router that is woken this often in one millisecond has a timer that `tick` does not clear.
const MAX_WAKES: u32 = 10_000;

pub(super) struct World {
    pub events: EventQueue,
    pub network: Network,
    pub routers: Vec<Router>,
    pub history: History,
    pub rng: Rng,
    pub settings: Settings,
    pub wildcards: Wildcards,
    pub verbosity: Verbosity,
    /// A hash of every frame, with its sender and time. Hashing is a large share of the work in a large overlay, so it
    /// can be left out.
    pub trace: Option<DefaultHasher>,
    pub traffic: Traffic,
    /// Sockets whose nodes may have frames to write, until the next flush.
    pub to_write: VecDeque<Socket>,
    /// The `[from, to]` of each `DialPeer` in the event queue, so that none is scheduled twice.
    pub scheduled_dials: BTreeSet<[usize; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verbosity {
    Quiet,
    /// Print each step, and each action of each node but `Transmit`.
    Verbose,
}

/// What all routers have sent.
#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    /// Frames other than keep-alives, bundles and pages.
    pub control_frames: u64,
    pub bytes: u64,
}

impl World {
    /// Starts `count` routers, numbered from 0. The first router of each link dials the second, or joins through it.
    pub(super) fn new(
        seed: u64,
        count: usize,
        links: &[[usize; 2]],
        settings: Settings,
        wildcards: Wildcards,
    ) -> Self {
        let may_widen = settings.definitions.is_some_and(DefinitionSettings::may_widen);
        let mut world = Self {
            events: EventQueue::default(),
            network: Network::new(settings),
            routers: Vec::new(),
            history: History::new(if may_widen { Coarseness::Family } else { Coarseness::Anchor }),
            rng: Rng::with_seed(seed),
            settings,
            wildcards,
            verbosity: Verbosity::Quiet,
            trace: None,
            traffic: Traffic::default(),
            to_write: VecDeque::new(),
            scheduled_dials: BTreeSet::new(),
        };
        for router in 0..count {
            world.add_router(links.iter().filter(|link| link[0] == router).map(|link| link[1]).collect());
        }
        world
    }

    /// Starts a new router with an empty disk. The `known` routers are its seeds if the overlay builds itself, and
    /// otherwise its peers.
    pub(super) fn add_router(&mut self, known: Vec<usize>) {
        let router = self.routers.len();
        let mut seeds = Vec::new();
        let mut peers = Vec::new();
        if self.builds_itself() {
            seeds = known.into_iter().map(|seed| self.address(seed)).collect();
        } else {
            peers = known;
        }
        self.routers.push(Router {
            id: format!("r{router}").parse().expect("it is a letter and digits"),
            release: self.settings.definitions.unwrap_or_default().first_release(router),
            clock: Clock::random(&mut self.rng),
            disk: Disk::default(),
            backup: Disk::default(),
            driver: None,
            frozen: false,
            peers,
            seeds,
            port: 0,
            dials: BTreeMap::new(),
            pending_queries: BTreeMap::new(),
            connections: BTreeMap::new(),
            wake_at: None,
            last_wake: 0,
            repeated_wakes: 0,
        });
        self.start(router);
    }

    /// Begins a new run of a router, from what is on its disk.
    pub(super) fn start(&mut self, router: usize) {
        let id = self.routers[router].id.clone();
        let release = self.routers[router].release;
        let wildcards = self.wildcards;
        let membership = self.membership(router);
        let (driver, mut cx) = self.driver_and_context(router);
        *driver = Some(Driver::start(id, release, membership, wildcards, &mut cx));
        self.drive_pending(router);
        self.dial_peers(router);
    }

    /// The event loop. Handles every event up to and including the time `end`, and leaves the time there.
    pub(super) fn run_until(&mut self, end: u64) {
        while let Some(event) = self.events.next(end) {
            match event {
                Event::Arrival(socket) => self.arrive(socket),
                Event::Wake(router) => self.wake(router),
                Event::DialPeer { from, to } => self.redial([from, to]),
                Event::DialAddress(router, dial) => self.dial_address(router, dial),
                Event::Exit(router) => self.exit(router),
            }
        }
    }

    pub(super) fn run_for(&mut self, span: u64) {
        self.run_until(self.events.now + span);
    }

    /// The nodes that are running, with their routers' numbers.
    pub(super) fn nodes(&self) -> impl Iterator<Item = (usize, &Node)> {
        self.routers
            .iter()
            .enumerate()
            .filter_map(|(number, router)| Some((number, &router.driver.as_ref()?.node)))
    }

    pub(super) fn trace_hash(&self) -> u64 {
        self.trace.as_ref().map_or(0, Hasher::finish)
    }

    /// Calls a router's driver, unless the router is down or frozen, and then does all that its node asks for.
    pub(super) fn drive(&mut self, router: usize, work: impl FnOnce(&mut Driver, &mut DriverContext)) {
        if self.with_driver(router, work).is_some() {
            self.carry_out_actions(router);
            self.flush(router);
        }
    }

    /// Does all that a node has asked for in earlier calls.
    pub(super) fn drive_pending(&mut self, router: usize) {
        self.drive(router, |_, _| ());
    }

    /// Carries out a node's actions. Writing is left to [`Self::flush`], so that frames go out together.
    pub(super) fn carry_out_actions(&mut self, router: usize) {
        while let Some(action) = self.with_driver(router, |driver, _| driver.node.poll_action()).flatten() {
            if self.verbosity == Verbosity::Verbose && !matches!(action, Action::Transmit(_)) {
                println!("{:>7} r{router}: {:.300}", self.events.now, format!("{action:?}"));
            }
            // The driver takes the actions that are for the edge, and gives back the rest.
            let Some(action) = self.with_driver(router, |driver, cx| driver.act(action, cx)).flatten() else {
                continue;
            };
            match action {
                Action::Transmit(link) => {
                    if let Some(socket) = self.socket(router, link) {
                        self.to_write.push_back(socket);
                    }
                }
                Action::Close { link, farewell: close_frame, .. } => {
                    if let Some(socket) = self.socket(router, link) {
                        self.network.send(socket, close_frame, &mut self.events);
                        self.close(socket);
                    } else {
                        // The connection was reset while the router was frozen.
                        self.dial_peers(router);
                    }
                }
                Action::Answered(id, answer) => self.check_answer(router, id, &answer),
                Action::Dial { dial, address } => self.begin_dial(router, dial, address),
                Action::LinkUp { .. } => self.check_links(router),
                Action::Left { .. } => self.events.schedule(self.events.now + 1, Event::Exit(router)),
                Action::IdTaken => {
                    self.history.violation(format!("stopped: router {router} thinks that it has a twin"))
                }
                _ => {}
            }
        }
    }

    /// Writes to every socket that may have frames waiting, and schedules this router's next wake.
    pub(super) fn flush(&mut self, router: usize) {
        while let Some(socket) = self.to_write.pop_front() {
            self.write_frames(socket);
        }
        self.schedule_wake(router);
    }

    /// Whether a router is neither down nor frozen.
    pub(super) fn is_responsive(&self, router: usize) -> bool {
        self.routers[router].driver.is_some() && !self.routers[router].frozen
    }

    /// Calls a router's driver, and leaves its node's actions waiting. `None` if the router is down or frozen.
    pub(super) fn with_driver<T>(
        &mut self,
        router: usize,
        work: impl FnOnce(&mut Driver, &mut DriverContext) -> T,
    ) -> Option<T> {
        if self.routers[router].frozen {
            return None;
        }
        let (driver, mut cx) = self.driver_and_context(router);
        Some(work(driver.as_mut()?, &mut cx))
    }

    /// Borrows a router's driver together with the parts of the world that the driver uses.
    pub(super) fn driver_and_context(&mut self, router: usize) -> (&mut Option<Driver>, DriverContext<'_>) {
        let Self { events, routers, history, rng, settings, .. } = self;
        let Router { driver, disk, clock, .. } = &mut routers[router];
        (driver, DriverContext { router, now: events.now, clock: *clock, disk, history, rng, settings })
    }

    /// Finishes the disk jobs that are due, and then fires the node's timers.
    fn wake(&mut self, number: usize) {
        let now = self.events.now;
        let router = &mut self.routers[number];
        if router.wake_at.is_none_or(|due| due > now) {
            // An earlier wake has superseded this one.
            return;
        }
        router.wake_at = None;
        router.repeated_wakes = if router.last_wake == now { router.repeated_wakes + 1 } else { 0 };
        router.last_wake = now;
        assert!(router.repeated_wakes < MAX_WAKES, "router {number} spins at {now} ms");

        while self
            .with_driver(number, |driver, _| driver.next_job_due())
            .flatten()
            .is_some_and(|due| due <= now)
        {
            self.drive(number, Driver::run_first_job);
        }
        self.drive(number, |driver, cx| {
            if driver.node.deadline() <= cx.time() {
                driver.node.tick(cx.time());
            }
        });
    }

    /// Schedules a wake for the node's next timer or the next disk job, unless one comes by then anyway.
    fn schedule_wake(&mut self, number: usize) {
        let router = &mut self.routers[number];
        let Some(driver) = router.driver.as_ref().filter(|_| !router.frozen) else { return };
        let timer_due = router.clock.when(driver.node.deadline());
        let job_due = driver.next_job_due().unwrap_or(u64::MAX);
        let due = timer_due.min(job_due).max(self.events.now);
        if router.wake_at.is_none_or(|scheduled| due < scheduled) {
            router.wake_at = Some(due);
            self.events.schedule(due, Event::Wake(number));
        }
    }
}
