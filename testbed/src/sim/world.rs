//! Routers on a network: carries bytes between their nodes, and wakes each when it is due.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};

use bytes::BytesMut;
use fastrand::Rng;
use xtreenet_topology::{Action, DialId, LinkId, Node, QueryId, RouterId};

use super::agenda::{Agenda, Clock, Event};
use super::disk::Disk;
use super::driver::{Driver, Surroundings};
use super::ledger::Ledger;
use super::network::{Network, Segment, Socket};
use super::queries::Asked;
use super::scenario::Settings;

/// The kinds of a keep-alive, a bundle and a page, as the fifth byte of a frame gives them.
const NOT_CONTROL: [u8; 3] = [3, 8, 14];
const REDIAL_MS: u64 = 200;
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
    dials_planned: BTreeSet<[usize; 2]>,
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

pub(super) struct Connection {
    link: LinkId,
    unread: BytesMut,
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
    fn carry_out(&mut self, router: usize) {
        while let Some(Some(action)) =
            self.with(router, |driver, at| Some((driver.node.poll_action()?, at.now)))
        {
            if self.verbose && !matches!(action.0, Action::Transmit(_)) {
                println!("{:>7} r{router}: {:.300}", action.1, format!("{:?}", action.0));
            }
            match self.with(router, |driver, at| driver.act(action.0, at)).flatten() {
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

    fn transmit(&mut self, router: usize) {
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

    /// Connects any two routers, if both are running and can hear each other. The first may have `chosen` to.
    pub(super) fn dial(&mut self, [from, to]: [usize; 2], chosen: Option<DialId>) -> bool {
        let awake = [from, to].map(|router| self.with(router, |_, _| ()).is_some());
        if awake != [true; 2] || !self.network.passes([from, to]) || !self.network.passes([to, from]) {
            return false;
        }
        let socket = self.network.connect([from, to], self.rng.u64(1..=self.settings.delay));
        for (router, socket, dialled) in [(from, socket, true), (to, socket.other_end(), false)] {
            let opened = self.with(router, |driver, at| match chosen.filter(|_| dialled) {
                Some(dial) => driver.node.open_dialled(dial, |_| true, at.time()),
                None => driver.node.open_link(dialled, |_| true, at.time()),
            });
            match opened {
                Some(Ok(link)) => {
                    self.routers[router]
                        .connections
                        .insert(socket, Connection { link, unread: BytesMut::new() });
                    self.drive(router, |_, _| ());
                }
                _ => self.close(socket),
            }
        }
        true
    }

    /// Closes one end of a connection, and tells its node if that has not asked for it.
    pub(super) fn close(&mut self, socket: Socket) {
        let [router, peer] = self.network.hosts(socket);
        self.network.shut(socket, &mut self.agenda);
        if let Some(Connection { link, .. }) = self.routers[router].connections.remove(&socket) {
            self.with(router, |driver, at| driver.node.link_lost(link, at.time()));
        }
        if self.routers[router].peers.contains(&peer) {
            self.plan_dial([router, peer], REDIAL_MS);
        }
    }

    /// Writes to a socket until it is full or its node has no more.
    fn pump(&mut self, socket: Socket) {
        let [router, _] = self.network.hosts(socket);
        let Some(link) = self.routers[router].connections.get(&socket).map(|it| it.link) else { return };
        let mut frames = Vec::new();
        while self.network.has_room(socket)
            && self.with(router, |driver, at| driver.node.transmit(link, &mut frames, at.time()))
                == Some(true)
        {
            for frame in frames.drain(..) {
                self.trace.iter_mut().for_each(|trace| (self.agenda.now, router, &frame).hash(trace));
                self.traffic.control_frames += u64::from(!NOT_CONTROL.contains(&frame[4]));
                self.traffic.bytes += frame.len() as u64;
                self.network.send(socket, frame, &mut self.agenda);
            }
        }
    }

    fn arrive(&mut self, sender: Socket) {
        let socket = sender.other_end();
        let ([router, peer], was_full) = (self.network.hosts(socket), !self.network.has_room(sender));
        for segment in self.network.take(sender, !self.routers[router].frozen, &mut self.agenda) {
            let Some(connection) = self.routers[router].connections.get_mut(&socket) else { break };
            let Segment::Data(bytes) = segment else {
                self.close(socket);
                self.drive(router, |_, _| ());
                break;
            };
            let (link, mut unread, mut whole) =
                (connection.link, std::mem::take(&mut connection.unread), true);
            unread.extend_from_slice(&bytes);
            while whole && !unread.is_empty() {
                whole = self.with(router, |driver, at| driver.node.receive(link, &mut unread, at.time()))
                    == Some(true);
                self.carry_out(router);
            }
            if let Some(connection) = self.routers[router].connections.get_mut(&socket).filter(|_| !whole) {
                connection.unread = unread;
            }
        }
        self.transmit(router);
        if was_full {
            self.unpumped.push_back(sender);
            self.transmit(peer);
        }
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

    /// Keeps trying until there is a connection of its own, but not while one that the peer dialled will do.
    fn redial(&mut self, [from, to]: [usize; 2]) {
        self.dials_planned.remove(&[from, to]);
        let Some(driver) = &self.routers[from].driver else { return };
        let linked = driver.node.links().any(|link| link.peer == self.routers[to].id);
        if !linked && !self.dial([from, to], None) {
            self.plan_dial([from, to], REDIAL_MS);
        }
    }

    fn dial_peers(&mut self, router: usize) {
        self.routers[router].peers.clone().into_iter().for_each(|peer| self.plan_dial([router, peer], 0));
    }

    fn plan_dial(&mut self, [from, to]: [usize; 2], delay: u64) {
        if self.dials_planned.insert([from, to]) {
            self.agenda.plan(self.agenda.now + delay, Event::Dial(from, to));
        }
    }

    fn socket(&self, router: usize, link: LinkId) -> Option<Socket> {
        self.routers[router].connections.iter().find(|(_, it)| it.link == link).map(|(&socket, _)| socket)
    }
}
