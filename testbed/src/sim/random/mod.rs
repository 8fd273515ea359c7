//! Scenarios made from a seed.
//!
//! A scenario depends on the order of every draw here, even of one whose result goes unused. Tests and the manual's
//! figures name seeds, so keep that order.

mod definitions;

use fastrand::Rng;

use super::scenario::{Cut, Expectations, RestartData, Scenario, Settings, Step, StepKind};

/// Links are up and paths known by this time.
const START_MS: u64 = 500;
const TOPICS: u32 = 6;
const WORDS: u32 = 4;

/// Which faults a random scenario has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum FaultMix {
    /// None, so order and the number of copies are checked throughout.
    Calm,
    /// Closed links, partitions and crashes, one at a time. Subscribers must be served within 1 s.
    Closed,
    /// Silent and one-way cuts, power cuts and frozen routers, one at a time. They must be served within 5 s.
    Silent,
    /// Every kind of fault, overlapping, mostly with small queues.
    Storm,
}

impl FaultMix {
    /// The faults of [`Scenario::random`] for a seed. Half are storms.
    pub(super) fn of(seed: u64) -> Self {
        match seed % 6 {
            0 => Self::Calm,
            1 => Self::Closed,
            2 => Self::Silent,
            _ => Self::Storm,
        }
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
        for [a, b] in links.clone() {
            if rng.u8(..10) == 0 {
                links.push([b, a]);
            }
        }
        let active = (0..rng.usize(3..=10)).map(|_| rng.usize(..routers)).collect();
        let settings =
            Settings { delay: rng.u64(1..=10), disk_delay: rng.u64(1..=20), ..Settings::default() };
        let scenario =
            Self { seed, routers, links, settings, steps: Vec::new(), expect: Expectations::default() };
        let mut generator = ScenarioGenerator { scenario, active, rng };

        match FaultMix::of(seed) {
            FaultMix::Calm => generator.workload(5000),
            FaultMix::Closed => generator.single_faults(1000, ScenarioGenerator::closed_fault),
            FaultMix::Silent => generator.single_faults(5000, ScenarioGenerator::silent_fault),
            FaultMix::Storm => generator.storm(15_000),
        }
        generator.scenario.add_definitions(&generator.active);
        generator.scenario.steps.sort_by_key(|step| step.at);
        generator.scenario
    }

    /// The same schedule on an overlay that builds itself, and in which about half the kills become graceful exits.
    pub(super) fn self_built(mut self) -> Self {
        self.settings.max_links = 2 + self.seed as usize % 5;
        self.settings.reorganise_every = 1000;
        self.expect = Expectations::default();
        for step in self.steps.iter_mut().filter(|step| step.at % 2 == 0) {
            if let StepKind::Crash { router, silently: false } = step.kind {
                step.kind = StepKind::Leave { router };
            }
        }
        self
    }
}

/// A random tree, and up to `extra` more links.
pub(super) fn mesh(routers: usize, extra: usize, rng: &mut Rng) -> Vec<[usize; 2]> {
    let mut links: Vec<_> = (1..routers).map(|router| [router, rng.usize(..router)]).collect();
    for _ in 0..extra {
        let a = rng.usize(..routers);
        let b = rng.usize(..routers);
        if a != b {
            links.push([a.max(b), a.min(b)]);
        }
    }
    links.sort_unstable();
    links.dedup();
    links
}

/// A step that breaks something, and the later step that repairs it.
struct Fault {
    start: StepKind,
    end: StepKind,
}

/// Adds random steps to a scenario.
struct ScenarioGenerator {
    scenario: Scenario,
    /// The routers that have producers and consumers.
    active: Vec<usize>,
    rng: Rng,
}

impl ScenarioGenerator {
    /// Adds some early subscriptions, and then ordinary use for `span` milliseconds.
    fn workload(&mut self, span: u64) {
        for _ in 0..self.rng.usize(2..12) {
            let at = START_MS + self.rng.u64(..300);
            let kind = self.subscription();
            self.add(at, kind);
        }
        for _ in 0..self.rng.usize(10..60) {
            let at = START_MS + self.rng.u64(..span);
            let router = self.active_router();
            let kind = match self.rng.u8(..10) {
                0..3 => self.subscription(),
                3 => StepKind::Unsubscribe { router, nth: self.rng.usize(..8) },
                4 => StepKind::Query { router, topics: self.topics(), top: self.rng.usize(1..12) },
                _ => {
                    self.stream(at, span - (at - START_MS));
                    continue;
                }
            };
            self.add(at, kind);
        }
    }

    /// Documents at a steady pace: a dense burst, or a trickle.
    fn stream(&mut self, at: u64, span: u64) {
        let kind = StepKind::Publish {
            router: self.active_router(),
            topics: self.topics(),
            words: (0..WORDS).filter(|_| self.rng.bool()).collect(),
            protected: self.rng.u8(..8) == 0,
            items: self.rng.u32(1..=3),
            bytes: self.rng.usize(..1500),
        };
        let every = if self.rng.bool() { self.rng.u32(1..10) } else { self.rng.u32(50..1000) };
        let times = self.rng.u32(1..15).min(1 + span as u32 / every);
        self.scenario.steps.push(Step { at, times, every, kind });
    }

    /// Adds faults one at a time, and expects service within `limit`. Leaves more than that after each fault and each
    /// repair, so that slow service cannot hide behind the next.
    fn single_faults(&mut self, limit: u64, draw_fault: fn(&mut Self) -> Fault) {
        let mut at = START_MS + 500;
        for _ in 0..self.rng.usize(1..=3) {
            let Fault { start, end } = draw_fault(self);
            for kind in [start, end] {
                self.add(at, kind);
                at += limit + self.rng.u64(500..1500);
            }
        }
        self.workload(at);
        self.scenario.expect.served_within = Some(limit);
    }

    fn storm(&mut self, span: u64) {
        let Self { rng, scenario: Scenario { settings, .. }, .. } = self;
        if rng.u8(..4) > 0 {
            settings.socket_bytes = rng.usize(1000..8000);
            settings.link_queue_bytes = rng.usize(2000..20_000);
            settings.edge_queue_bytes = rng.usize(4000..40_000);
            settings.page_bytes = rng.usize(1..8000);
        }
        settings.forget_after = if rng.bool() { rng.u64(2000..8000) } else { 30_000 };
        self.workload(span);
        for _ in 0..self.rng.usize(3..25) {
            let Fault { start, end } = match self.rng.u8(..3) {
                0 => self.closed_fault(),
                1 => self.silent_fault(),
                _ => self.other_fault(),
            };
            let at = self.rng.u64(..span);
            let longest = [30, 1000, 8000][self.rng.usize(..3)];
            let lasting = self.rng.u64(..longest);
            self.add(at, start);
            self.add(at + lasting, end);
        }
    }

    /// A fault that closes connections, so that the neighbours know at once.
    fn closed_fault(&mut self) -> Fault {
        let router = self.victim();
        let link = self.link();
        match self.rng.u8(..5) {
            0..2 => Fault { start: StepKind::Cut { link, how: Cut::Closed }, end: StepKind::Mend { link } },
            2 => Fault {
                start: StepKind::Partition { routers: self.some_routers(), silently: false },
                end: StepKind::Heal,
            },
            _ => Fault {
                start: StepKind::Crash { router, silently: false },
                end: restart(router, RestartData::Kept),
            },
        }
    }

    /// A fault that the neighbours notice only by their timeouts.
    fn silent_fault(&mut self) -> Fault {
        let router = self.victim();
        let link = self.link();
        match self.rng.u8(..5) {
            0 => Fault { start: StepKind::Cut { link, how: Cut::Silent }, end: StepKind::Mend { link } },
            1 => Fault { start: StepKind::Cut { link, how: Cut::OneWay }, end: StepKind::Mend { link } },
            2 => Fault {
                start: StepKind::Partition { routers: self.some_routers(), silently: true },
                end: StepKind::Heal,
            },
            3 => Fault { start: StepKind::Freeze { router }, end: StepKind::Thaw { router } },
            _ => Fault {
                start: StepKind::Crash { router, silently: true },
                end: restart(router, RestartData::Kept),
            },
        }
    }

    /// A slow link, a lost or restored disk, a stall, or retention. Where nothing needs repair, `end` is just one more
    /// step.
    fn other_fault(&mut self) -> Fault {
        let router = self.active_router();
        let link = self.link();
        let trim = StepKind::Trim { router, keep: self.rng.usize(..10), withdraw: self.rng.u8(..3) == 0 };
        match self.rng.u8(..7) {
            0..2 => Fault {
                start: StepKind::Slow {
                    link,
                    delay: self.rng.u64(1..1500),
                    bytes_per_ms: self.rng.u64(2..100),
                },
                end: StepKind::Mend { link },
            },
            2 => Fault {
                start: StepKind::Crash { router, silently: self.rng.bool() },
                end: restart(router, RestartData::Empty),
            },
            3 => Fault { start: StepKind::Backup { router }, end: restart(router, RestartData::Restored) },
            4 => Fault {
                start: StepKind::Stall { router, lasting: self.rng.u64(..5000) },
                end: StepKind::Backup { router },
            },
            _ => Fault { start: trim.clone(), end: trim },
        }
    }

    fn subscription(&mut self) -> StepKind {
        StepKind::Subscribe {
            router: self.active_router(),
            topics: if self.rng.u8(..6) == 0 { Vec::new() } else { self.topics() },
            word: if self.rng.bool() { Some(self.rng.u32(..WORDS)) } else { None },
            also: Vec::new(),
            back: if self.rng.u8(..5) == 0 { self.rng.u64(..10_000) } else { 0 },
        }
    }

    /// About a third of the routers.
    fn some_routers(&mut self) -> Vec<usize> {
        (0..self.scenario.routers).filter(|_| self.rng.u8(..3) == 0).collect()
    }

    fn topics(&mut self) -> Vec<u32> {
        let count = if self.rng.u8(..4) == 0 { self.rng.usize(2..=3) } else { 1 };
        self.rng.choose_multiple(0..TOPICS, count)
    }

    fn active_router(&mut self) -> usize {
        self.active[self.rng.usize(..self.active.len())]
    }

    /// A router for a fault to hit. At least half the time it has producers and consumers.
    fn victim(&mut self) -> usize {
        if self.rng.bool() { self.active_router() } else { self.rng.usize(..self.scenario.routers) }
    }

    fn link(&mut self) -> [usize; 2] {
        let [a, b] = self.scenario.links[self.rng.usize(..self.scenario.links.len())];
        if self.rng.bool() { [a, b] } else { [b, a] }
    }

    fn add(&mut self, at: u64, kind: StepKind) {
        self.scenario.steps.push(Step { at, times: 1, every: 0, kind });
    }
}

fn restart(router: usize, data: RestartData) -> StepKind {
    StepKind::Restart { router, moved: false, data, other_release: false }
}
