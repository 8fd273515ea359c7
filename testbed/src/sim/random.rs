//! Scenarios made from a seed.

use fastrand::Rng;

use super::scenario::{Cut, Data, Deed, Expectations, Scenario, Settings, Step};

/// Links are up and paths known by this time.
const START_MS: u64 = 500;
const TOPICS: u32 = 6;
const WORDS: u32 = 4;

/// Which faults a random scenario has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Weather {
    /// None, so order and the number of copies are checked throughout.
    Calm,
    /// Closed links, partitions and crashes, one at a time. Subscribers must be served within 1 s.
    Closed,
    /// Silent and one-way cuts, power cuts and frozen routers, one at a time. They must be served within 5 s.
    Silent,
    /// Every kind of fault, overlapping, mostly with small queues.
    Storm,
}

impl Weather {
    /// The weather of [`Scenario::random`] for a seed. Half are storms.
    pub(super) fn of(seed: u64) -> Self {
        *[Self::Calm, Self::Closed, Self::Silent].get((seed % 6) as usize).unwrap_or(&Self::Storm)
    }
}

impl Scenario {
    /// A random overlay of 5 to 50 routers, with a workload and schedule of faults.
    pub(super) fn random(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let routers = rng.usize(5..=50);
        let extra = rng.usize(..=routers);
        let mut links = mesh(routers, extra, &mut rng);
        // Some neighbours dial each other.
        links.extend(links.clone().into_iter().filter(|_| rng.u8(..10) == 0).map(|[a, b]| [b, a]));
        let active = (0..rng.usize(3..=10)).map(|_| rng.usize(..routers)).collect();
        let settings =
            Settings { delay: rng.u64(1..=10), disk_delay: rng.u64(1..=20), ..Settings::default() };
        let scenario =
            Self { seed, routers, links, settings, steps: Vec::new(), expect: Expectations::default() };
        let mut author = Author { scenario, active, rng };

        match Weather::of(seed) {
            Weather::Calm => author.workload(5000),
            Weather::Closed => author.single_faults(1000, Author::closed_fault),
            Weather::Silent => author.single_faults(5000, Author::silent_fault),
            Weather::Storm => author.storm(15_000),
        }
        author.scenario.steps.sort_by_key(|step| step.at);
        author.scenario
    }

    /// The same schedule on an overlay that builds itself, and in which half the crashes are graceful.
    pub(super) fn self_built(mut self) -> Self {
        self.settings.max_links = 2 + self.seed as usize % 5;
        self.settings.reorganise_every = 1000;
        self.expect = Expectations::default();
        for step in self.steps.iter_mut().filter(|step| step.at % 2 == 0) {
            if let Deed::Crash { router, silently: false } = step.deed {
                step.deed = Deed::Leave { router };
            }
        }
        self
    }
}

/// A random tree, and up to `extra` more links.
pub(super) fn mesh(routers: usize, extra: usize, rng: &mut Rng) -> Vec<[usize; 2]> {
    let mut links: Vec<_> = (1..routers).map(|router| [router, rng.usize(..router)]).collect();
    links.extend(
        (0..extra)
            .map(|_| [rng.usize(..routers), rng.usize(..routers)])
            .filter(|[a, b]| a != b)
            .map(|[a, b]| [a.max(b), a.min(b)]),
    );
    links.sort_unstable();
    links.dedup();
    links
}

struct Author {
    scenario: Scenario,
    /// The routers that have producers and consumers.
    active: Vec<usize>,
    rng: Rng,
}

impl Author {
    fn workload(&mut self, span: u64) {
        for _ in 0..self.rng.usize(2..12) {
            let (at, deed) = (START_MS + self.rng.u64(..300), self.subscription());
            self.add(at, deed);
        }
        for _ in 0..self.rng.usize(10..60) {
            let (at, router) = (START_MS + self.rng.u64(..span), self.edge());
            let deed = match self.rng.u8(..10) {
                0..3 => self.subscription(),
                3 => Deed::Unsubscribe { router, nth: self.rng.usize(..8) },
                4 => Deed::Query { router, topics: self.topics(), top: self.rng.usize(1..12) },
                _ => {
                    self.stream(at, span - (at - START_MS));
                    continue;
                }
            };
            self.add(at, deed);
        }
    }

    /// Documents at a steady pace: a dense burst, or a trickle.
    fn stream(&mut self, at: u64, span: u64) {
        let deed = Deed::Publish {
            router: self.edge(),
            topics: self.topics(),
            words: (0..WORDS).filter(|_| self.rng.bool()).collect(),
            protected: self.rng.u8(..8) == 0,
            items: self.rng.u32(1..=3),
            bytes: self.rng.usize(..1500),
        };
        let every = if self.rng.bool() { self.rng.u32(1..10) } else { self.rng.u32(50..1000) };
        let times = self.rng.u32(1..15).min(1 + span as u32 / every);
        self.scenario.steps.push(Step { at, times, every, deed });
    }

    /// Leaves more than `limit` after each fault and each repair, so that slow service cannot hide behind the next.
    fn single_faults(&mut self, limit: u64, fault: fn(&mut Self) -> (Deed, Deed)) {
        let mut at = START_MS + 500;
        for _ in 0..self.rng.usize(1..=3) {
            for deed in <[Deed; 2]>::from(fault(self)) {
                self.add(at, deed);
                at += limit + self.rng.u64(500..1500);
            }
        }
        self.workload(at);
        self.scenario.expect.served_within = Some(limit);
    }

    fn storm(&mut self, span: u64) {
        let (rng, settings) = (&mut self.rng, &mut self.scenario.settings);
        if rng.u8(..4) > 0 {
            settings.socket_bytes = rng.usize(1000..8000);
            settings.link_queue_bytes = rng.usize(2000..20_000);
            settings.edge_queue_bytes = rng.usize(4000..40_000);
            settings.page_bytes = rng.usize(1..8000);
        }
        settings.forget_after = if rng.bool() { rng.u64(2000..8000) } else { 30_000 };
        self.workload(span);
        for _ in 0..self.rng.usize(3..25) {
            let (fault, repair) = match self.rng.u8(..3) {
                0 => self.closed_fault(),
                1 => self.silent_fault(),
                _ => self.other_fault(),
            };
            let (at, longest) = (self.rng.u64(..span), [30, 1000, 8000][self.rng.usize(..3)]);
            let lasting = self.rng.u64(..longest);
            self.add(at, fault);
            self.add(at + lasting, repair);
        }
    }

    fn closed_fault(&mut self) -> (Deed, Deed) {
        let (router, link) = (self.victim(), self.link());
        match self.rng.u8(..5) {
            0..2 => (Deed::Cut { link, how: Cut::Closed }, Deed::Mend { link }),
            2 => (self.partition(false), Deed::Heal),
            _ => (
                Deed::Crash { router, silently: false },
                Deed::Restart { router, moved: false, data: Data::Kept },
            ),
        }
    }

    fn silent_fault(&mut self) -> (Deed, Deed) {
        let (router, link) = (self.victim(), self.link());
        match self.rng.u8(..5) {
            0 => (Deed::Cut { link, how: Cut::Silent }, Deed::Mend { link }),
            1 => (Deed::Cut { link, how: Cut::OneWay }, Deed::Mend { link }),
            2 => (self.partition(true), Deed::Heal),
            3 => (Deed::Freeze { router }, Deed::Thaw { router }),
            _ => (
                Deed::Crash { router, silently: true },
                Deed::Restart { router, moved: false, data: Data::Kept },
            ),
        }
    }

    fn other_fault(&mut self) -> (Deed, Deed) {
        let (router, link) = (self.edge(), self.link());
        let trim = Deed::Trim { router, keep: self.rng.usize(..10), withdraw: self.rng.u8(..3) == 0 };
        match self.rng.u8(..7) {
            0..2 => {
                let slow =
                    Deed::Slow { link, delay: self.rng.u64(1..1500), bytes_per_ms: self.rng.u64(2..100) };
                (slow, Deed::Mend { link })
            }
            2 => (
                Deed::Crash { router, silently: self.rng.bool() },
                Deed::Restart { router, moved: false, data: Data::Empty },
            ),
            3 => (Deed::Backup { router }, Deed::Restart { router, moved: false, data: Data::Restored }),
            4 => (Deed::Stall { router, lasting: self.rng.u64(..5000) }, Deed::Backup { router }),
            _ => (trim.clone(), trim),
        }
    }

    fn subscription(&mut self) -> Deed {
        Deed::Subscribe {
            router: self.edge(),
            topics: if self.rng.u8(..6) == 0 { Vec::new() } else { self.topics() },
            word: self.rng.bool().then(|| self.rng.u32(..WORDS)),
            back: if self.rng.u8(..5) == 0 { self.rng.u64(..10_000) } else { 0 },
        }
    }

    fn partition(&mut self, silently: bool) -> Deed {
        Deed::Partition {
            routers: (0..self.scenario.routers).filter(|_| self.rng.u8(..3) == 0).collect(),
            silently,
        }
    }

    fn topics(&mut self) -> Vec<u32> {
        let count = if self.rng.u8(..4) == 0 { self.rng.usize(2..=3) } else { 1 };
        self.rng.choose_multiple(0..TOPICS, count)
    }

    fn edge(&mut self) -> usize {
        self.active[self.rng.usize(..self.active.len())]
    }

    fn victim(&mut self) -> usize {
        if self.rng.bool() { self.edge() } else { self.rng.usize(..self.scenario.routers) }
    }

    fn link(&mut self) -> [usize; 2] {
        let [a, b] = self.scenario.links[self.rng.usize(..self.scenario.links.len())];
        if self.rng.bool() { [a, b] } else { [b, a] }
    }

    fn add(&mut self, at: u64, deed: Deed) {
        self.scenario.steps.push(Step { at, times: 1, every: 0, deed });
    }
}
