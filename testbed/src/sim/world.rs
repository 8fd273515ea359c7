//! Routers on a network: starts them, carries out what their nodes ask for, and wakes each when it is due.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hasher};

use fastrand::Rng;
use xtreenet_topology::{Action, DialId, Node, QueryId, RouterId};

use super::agenda::{Agenda, Clock, Event};
use super::connections::Connection;
use super::disk::Disk;
use super::driver::{Driver, Surroundings};
use super::ledger::Ledger;
use super::network::{Network, Socket};
use super::queries::Asked;
use super::scenario::Settings;

/// A router that is woken this often in one millisecond has a timer that `tick` does not clear.
const MAX_WAKES: u32 = 10_000;

pub(super) struct World {
    pub agenda: Agenda,
    pub network: Network,
    pub routers: Vec<Router>,
    pub ledger: Ledger,
    pub rng: Rng,
    pub settings: Settings,
    /// Whether any subscription may be a wildcard, so that edges must keep a list of topics.
    pub wildcards: bool,
    /// Whether to print what happens.
    pub verbose: bool,
    /// Hashing every frame is a large share of the work in a large overlay, so it can be left out.
    pub trace: Option<DefaultHasher>,
    pub traffic: Traffic,
    /// Sockets whose nodes have asked to transmit.
    pub unpumped: VecDeque<Socket>,
    pub dials_planned: BTreeSet<[usize; 2]>,
}

/// What all routers have sent.
#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    /// Frames other than keep-alives, bundles and pages.
    pub control_frames: u64,
    pub bytes: u64,
}

pub(super) struct Router {
    pub id: RouterId,
    pub clock: Clock,
    pub disk: Disk,
    pub backup: Disk,
    /// `None` while it is down.
    pub driver: Option<Driver>,
    pub frozen: bool,
    /// The routers that it keeps dialling.
    pub peers: Vec<usize>,
    /// The addresses through which it joins.
    pub seeds: Vec<String>,
    /// Changes when it comes back on another address.
    pub port: u32,
    /// The address of each call that is under way, or `None` if it has found nobody.
    pub calls: BTreeMap<DialId, Option<String>>,
    pub asked: BTreeMap<QueryId, Asked>,
    pub connections: BTreeMap<Socket, Connection>,
    /// The earliest wake that is on the agenda.
    wake_at: Option<u64>,
    /// When it was last woken, and how often then.
    woken: (u64, u32),
}

impl World {
    /// Starts `count` routers, of which the first of each link dials the second.
    pub(super) fn new(
        seed: u64,
        count: usize,
        links: &[[usize; 2]],
        settings: Settings,
        wildcards: bool,
    ) -> Self {
        let mut world = Self {
            agenda: Agenda::default(),
            network: Network::new(settings),
            routers: Vec::new(),
            ledger: Ledger::default(),
            rng: Rng::with_seed(seed),
            settings,
            wildcards,
            verbose: false,
            trace: None,
            traffic: Traffic::default(),
            unpumped: VecDeque::new(),
            dials_planned: BTreeSet::new(),
        };
        for router in 0..count {
            world.add_router(links.iter().filter(|link| link[0] == router).map(|link| link[1]).collect());
        }
        world
    }

    /// Starts a new router with an empty disk. If the overlay builds itself, it joins through those that it knows.
    pub(super) fn add_router(&mut self, known: Vec<usize>) {
        let router = self.routers.len();
        let (seeds, peers): (Vec<usize>, _) = known.into_iter().partition(|_| self.builds_itself());
        self.routers.push(Router {
            id: format!("r{router}").parse().expect("it is a letter and digits"),
            clock: Clock::random(&mut self.rng),
            disk: Disk::default(),
            backup: Disk::default(),
            driver: None,
            frozen: false,
            peers,
            seeds: seeds.into_iter().map(|seed| self.address(seed)).collect(),
            port: 0,
            calls: BTreeMap::new(),
            asked: BTreeMap::new(),
            connections: BTreeMap::new(),
            wake_at: None,
            woken: (0, 0),
        });
        self.start(router);
    }

    pub(super) fn start(&mut self, router: usize) {
        let (id, wildcards) = (self.routers[router].id.clone(), self.wildcards);
        let membership = self.membership(router);
        let (driver, mut surroundings) = self.surroundings(router);
        *driver = Some(Driver::start(id, membership, wildcards, &mut surroundings));
        self.drive(router, |_, _| ());
        self.dial_peers(router);
    }

    pub(super) fn run_until(&mut self, end: u64) {
        while let Some(event) = self.agenda.next(end) {
            match event {
                Event::Arrival(socket) => self.arrive(socket),
                Event::Wake(router) => self.wake(router),
                Event::Dial(from, to) => self.redial([from, to]),
                Event::Call(router, dial) => self.call(router, dial),
                Event::Exit(router) => self.exit(router),
            }
        }
    }

    pub(super) fn run_for(&mut self, span: u64) {
        self.run_until(self.agenda.now + span);
    }

    /// The nodes that are running, with their routers' numbers.
    pub(super) fn nodes(&self) -> impl Iterator<Item = (usize, &Node)> {
        self.routers
            .iter()
            .enumerate()
            .filter_map(|(number, router)| Some((number, &router.driver.as_ref()?.node)))
    }

    pub(super) fn fingerprint(&self) -> u64 {
        self.trace.as_ref().map_or(0, Hasher::finish)
    }

    /// Does something at a router, if it is running, and then all that its node asks for.
    pub(super) fn drive(&mut self, router: usize, work: impl FnOnce(&mut Driver, &mut Surroundings)) {
        if self.with(router, work).is_some() {
            self.carry_out(router);
            self.transmit(router);
        }
    }

    /// Carries out a node's actions. Transmitting is left for later, so that frames go out together.
    pub(super) fn carry_out(&mut self, router: usize) {
        while let Some(action) = self.with(router, |driver, _| driver.node.poll_action()).flatten() {
            if self.verbose && !matches!(action, Action::Transmit(_)) {
                println!("{:>7} r{router}: {:.300}", self.agenda.now, format!("{action:?}"));
            }
            match self.with(router, |driver, at| driver.act(action, at)).flatten() {
                Some(Action::Transmit(link)) => self.unpumped.extend(self.socket(router, link)),
                Some(Action::Close { link, farewell, .. }) => {
                    if let Some(socket) = self.socket(router, link) {
                        self.network.send(socket, farewell, &mut self.agenda);
                        self.close(socket);
                    } else {
                        // The connection was reset while the router was frozen.
                        self.dial_peers(router);
                    }
                }
                Some(Action::Answered(id, answer)) => self.check_answer(router, id, &answer),
                Some(Action::Dial { dial, address }) => self.plan_call(router, dial, address),
                Some(Action::LinkUp { .. }) => self.check_links(router),
                Some(Action::Left { .. }) => self.agenda.plan(self.agenda.now + 1, Event::Exit(router)),
                Some(Action::IdTaken) => {
                    self.ledger.violation(format!("stopped: router {router} thinks that it has a twin"))
                }
                _ => {}
            }
        }
    }

    pub(super) fn transmit(&mut self, router: usize) {
        while let Some(socket) = self.unpumped.pop_front() {
            self.pump(socket);
        }
        self.plan_wake(router);
    }

    /// Calls a router's driver, unless it is down or frozen.
    pub(super) fn with<T>(
        &mut self,
        router: usize,
        work: impl FnOnce(&mut Driver, &mut Surroundings) -> T,
    ) -> Option<T> {
        let frozen = self.routers[router].frozen;
        let (driver, mut surroundings) = self.surroundings(router);
        Some(work(driver.as_mut().filter(|_| !frozen)?, &mut surroundings))
    }

    pub(super) fn surroundings(&mut self, router: usize) -> (&mut Option<Driver>, Surroundings<'_>) {
        let Self { agenda, routers, ledger, rng, settings, .. } = self;
        let Router { driver, disk, clock, .. } = &mut routers[router];
        (driver, Surroundings { router, now: agenda.now, clock: *clock, disk, ledger, rng, settings })
    }

    fn wake(&mut self, router: usize) {
        let (now, Router { wake_at, woken, .. }) = (self.agenda.now, &mut self.routers[router]);
        if wake_at.take_if(|at| *at <= now).is_none() {
            return;
        }
        *woken = (now, if woken.0 == now { woken.1 + 1 } else { 0 });
        assert!(woken.1 < MAX_WAKES, "router {router} spins at {now} ms");
        while self.with(router, |driver, _| driver.next_job()).flatten().is_some_and(|done| done <= now) {
            self.drive(router, Driver::work);
        }
        self.drive(router, |driver, at| {
            if driver.node.deadline() <= at.time() {
                driver.node.tick(at.time());
            }
        });
    }

    fn plan_wake(&mut self, number: usize) {
        let router = &mut self.routers[number];
        let Some(driver) = router.driver.as_ref().filter(|_| !router.frozen) else { return };
        let due = router.clock.when(driver.node.deadline()).min(driver.next_job().unwrap_or(u64::MAX));
        let due = due.max(self.agenda.now);
        if router.wake_at.is_none_or(|planned| due < planned) {
            router.wake_at = Some(due);
            self.agenda.plan(due, Event::Wake(number));
        }
    }
}
