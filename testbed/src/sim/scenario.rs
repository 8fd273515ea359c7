//! What happens in a run, as a YAML file spells it. Routers, topics and words are numbers, and times are milliseconds.

use std::fmt::Display;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};

use super::definitions::DefinitionSettings;

// The most that a file may ask for.
const MAX_ROUTERS: usize = 10_000;
const MAX_TIMES: u32 = 1_000_000;
/// The most items in a document, or hits in an answer.
const MAX_ITEMS: u32 = 1_000_000;
const MAX_ITEM_BYTES: usize = 16 << 20;
const MAX_DOCUMENT_BYTES: u64 = 1 << 30;
/// A word has 31 bits of its descriptor.
const MAX_WORD: u32 = 1_000_000_000;
/// The limit on times and durations alike. A clock multiplies the time by a million, which must not overflow.
const MAX_DAYS: u64 = 30;
const MAX_MS: u64 = MAX_DAYS * 24 * 3600 * 1000;

/// An overlay, what is done to it, and what is expected of it beyond the checks that every run must pass.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Scenario {
    /// Decides clocks, epochs, delays and the time that each commit takes.
    #[serde(default)]
    pub seed: u64,
    pub routers: usize,
    /// The first router of each pair dials the second, or with `max_links` joins through it.
    pub links: Vec<[usize; 2]>,
    #[serde(default)]
    pub settings: Settings,
    pub steps: Vec<Step>,
    #[serde(default)]
    pub expect: Expectations,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Settings {
    /// Each connection's delay is drawn between 1 ms and this.
    pub delay: u64,
    pub bytes_per_ms: u64,
    /// The window: how many bytes may be on their way in a connection before its sender has to wait.
    pub socket_bytes: usize,
    /// Each commit or read takes between 1 ms and this.
    pub disk_delay: u64,
    pub link_queue_bytes: usize,
    pub edge_queue_bytes: usize,
    /// A page of a replay ends with the item that brings it to this size.
    pub page_bytes: usize,
    /// Every router is in one pool.
    #[serde(skip)]
    pub pooled: bool,
    /// An unreachable router is forgotten after this long.
    pub forget_after: u64,
    /// If it is not 0, routers choose their own links, up to so many each.
    pub max_links: usize,
    /// If it is not 0, routers also reorganise, with at least this time between two moves.
    pub reorganise_every: u64,
    /// If it is false, every replay comes back empty and claims to be whole. This is for testing the checks.
    pub recovery: bool,
    /// With none, no router takes definitions.
    pub definitions: Option<DefinitionSettings>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Expectations {
    /// A bound on [`Report::longest_wait`](super::Report::longest_wait).
    pub served_within: Option<u64>,
    /// A bound on [`Report::log_reads`](super::Report::log_reads).
    pub log_reads_at_most: Option<u64>,
}

/// Something that happens `times` times, first `at` a time and then `every` so many milliseconds.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct Step {
    pub at: u64,
    #[serde(default = "one")]
    pub times: u32,
    #[serde(default)]
    pub every: u32,
    #[serde(flatten)]
    pub kind: StepKind,
}

/// What a step does. A file names the variant with the key `do`, and `--verbose` prints it.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum StepKind {
    /// One document of `items` items that are all alike.
    Publish {
        router: usize,
        topics: Vec<u32>,
        #[serde(default)]
        words: Vec<u32>,
        #[serde(default)]
        protected: bool,
        #[serde(default = "one")]
        items: u32,
        #[serde(default)]
        bytes: usize,
    },
    /// Subscribes to any of `topics`, or with none to every topic, starting `back` milliseconds in the past.
    Subscribe {
        router: usize,
        #[serde(default)]
        topics: Vec<u32>,
        word: Option<u32>,
        /// More words that an item must have, which only the subscription's definition asks for.
        #[serde(default)]
        also: Vec<u32>,
        #[serde(default)]
        back: u64,
    },
    /// Ends the router's `nth` oldest subscription, counting from 0 and wrapping round.
    Unsubscribe {
        router: usize,
        #[serde(default)]
        nth: usize,
    },
    /// The router drops its interests, and after a read of its disk gives them again, with new definitions.
    Reload { router: usize },
    /// Asks for the `top` best items of any of `topics`.
    Query { router: usize, topics: Vec<u32>, top: usize },
    /// Copies the router's disk, for a later restart with restored data.
    Backup { router: usize },
    /// Retention leaves the newest `keep` items, and may `withdraw` the topics that have none left.
    Trim {
        router: usize,
        keep: usize,
        #[serde(default)]
        withdraw: bool,
    },
    /// Blocks the network between two routers, until a `mend` or a `heal`.
    Cut { link: [usize; 2], how: Cut },
    /// Overrides the delay and the rate between two routers, in both directions.
    Slow { link: [usize; 2], delay: u64, bytes_per_ms: u64 },
    /// Ends a cut or a slowdown between two routers.
    Mend { link: [usize; 2] },
    /// Separates `routers` from the rest, in place of any earlier partition. Connections across it are reset, unless
    /// it comes `silently`.
    Partition {
        routers: Vec<usize>,
        #[serde(default)]
        silently: bool,
    },
    /// Ends every cut, slowness and partition.
    Heal,
    /// As `kill -9`, or `silently` as a power cut.
    Crash {
        router: usize,
        #[serde(default)]
        silently: bool,
    },
    /// As SIGTERM.
    Leave { router: usize },
    /// Starts a router again, and kills it first if it is running.
    Restart {
        router: usize,
        /// The router comes back on another address.
        #[serde(default)]
        moved: bool,
        #[serde(default)]
        data: RestartData,
        /// The router comes back with definitions if it had none, and the other way round.
        #[serde(default)]
        other_release: bool,
    },
    /// As SIGSTOP.
    Freeze { router: usize },
    /// As SIGCONT.
    Thaw { router: usize },
    /// The disk finishes nothing for a while.
    Stall { router: usize, lasting: u64 },
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Cut {
    /// The connections are reset, so both ends know at once.
    Closed,
    /// Nothing passes either way, and the ends notice only by their timeouts.
    Silent,
    /// Nothing gets from the first router to the second.
    OneWay,
}

/// What is on a router's disk when it restarts.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum RestartData {
    #[default]
    Kept,
    Empty,
    /// From the last backup, or empty if there is none.
    Restored,
}

impl Scenario {
    /// Reads a scenario file.
    pub(super) fn from_yaml(text: &str) -> anyhow::Result<Self> {
        let scenario: Self = serde_yaml::from_str(text)?;
        let count = scenario.routers;
        ensure!((1..=MAX_ROUTERS).contains(&count), "routers: give a number from 1 to {MAX_ROUTERS}");
        scenario.settings.check().context("settings")?;
        check_routers(scenario.links.as_flattened(), count).context("links")?;
        for (step, number) in scenario.steps.iter().zip(1..) {
            step.check(count).with_context(|| format!("step {number}"))?;
        }
        Ok(scenario)
    }

    /// The scenario as a file.
    pub(super) fn to_yaml(&self) -> String {
        serde_yaml::to_string(self).expect("a scenario has only numbers, lists and names")
    }

    /// Every repetition of every step, in order of time.
    pub(super) fn timeline(&self) -> Vec<(u64, &StepKind)> {
        let mut timeline = Vec::new();
        for step in &self.steps {
            for repetition in 0..u64::from(step.times) {
                timeline.push((step.at + repetition * u64::from(step.every), &step.kind));
            }
        }
        // The sort is stable, so steps of the same millisecond keep the file's order.
        timeline.sort_by_key(|&(at, _)| at);
        timeline
    }
}

impl Settings {
    fn check(self) -> anyhow::Result<()> {
        let Self { delay, bytes_per_ms, socket_bytes, disk_delay, page_bytes, forget_after, .. } = self;
        let amounts = [delay, bytes_per_ms, socket_bytes as u64, disk_delay, page_bytes as u64, forget_after];
        ensure!(!amounts.contains(&0), "delays, rates and sizes must be at least 1");
        ensure!(self.max_links != 1, "max_links must be 0 or at least 2");
        check_time("delay", delay)?;
        check_time("disk_delay", disk_delay)?;
        check_time("forget_after", forget_after)?;
        check_time("reorganise_every", self.reorganise_every)
    }
}

impl Step {
    fn check(&self, count: usize) -> anyhow::Result<()> {
        check_time("at", self.at)?;
        at_most("times", self.times, MAX_TIMES)?;
        let last = self.at + u64::from(self.times.saturating_sub(1)) * u64::from(self.every);
        ensure!(last <= MAX_MS, "at, times and every: the last repetition must come within {MAX_DAYS} days");
        self.kind.check_amounts()?;
        match &self.kind {
            StepKind::Cut { link, .. } | StepKind::Slow { link, .. } | StepKind::Mend { link } => {
                check_routers(link, count)
            }
            StepKind::Partition { routers, .. } => check_routers(routers, count),
            StepKind::Heal => Ok(()),
            StepKind::Publish { router, .. }
            | StepKind::Subscribe { router, .. }
            | StepKind::Unsubscribe { router, .. }
            | StepKind::Query { router, .. }
            | StepKind::Reload { router }
            | StepKind::Backup { router }
            | StepKind::Trim { router, .. }
            | StepKind::Crash { router, .. }
            | StepKind::Leave { router }
            | StepKind::Restart { router, .. }
            | StepKind::Freeze { router }
            | StepKind::Thaw { router }
            | StepKind::Stall { router, .. } => check_routers(&[*router], count),
        }
    }
}

impl StepKind {
    pub(super) fn publish_one(router: usize, topic: u32) -> Self {
        Self::Publish { router, topics: vec![topic], words: vec![0], protected: false, items: 1, bytes: 0 }
    }

    pub(super) fn subscribe_to(router: usize, topics: Vec<u32>) -> Self {
        Self::Subscribe { router, topics, word: None, also: Vec::new(), back: 0 }
    }

    /// Whether the step breaks or repairs anything, as opposed to being ordinary use.
    pub(super) fn is_disturbance(&self) -> bool {
        !matches!(
            self,
            Self::Publish { .. }
                | Self::Subscribe { .. }
                | Self::Unsubscribe { .. }
                | Self::Query { .. }
                | Self::Backup { .. }
        )
    }

    fn check_amounts(&self) -> anyhow::Result<()> {
        match *self {
            Self::Publish { ref words, items, bytes, .. } => {
                at_most("items", items, MAX_ITEMS)?;
                at_most("bytes", bytes, MAX_ITEM_BYTES)?;
                ensure!(
                    u64::from(items) * bytes as u64 <= MAX_DOCUMENT_BYTES,
                    "items and bytes: a document may have at most {MAX_DOCUMENT_BYTES} bytes in all"
                );
                for &word in words {
                    at_most("words", word, MAX_WORD)?;
                }
                Ok(())
            }
            Self::Subscribe { word: Some(word), .. } => at_most("word", word, MAX_WORD),
            Self::Query { top, .. } => at_most("top", top, MAX_ITEMS as usize),
            Self::Slow { delay, bytes_per_ms, .. } => {
                ensure!(bytes_per_ms > 0, "bytes_per_ms: give at least 1, or cut the link");
                check_time("delay", delay)
            }
            Self::Stall { lasting, .. } => check_time("lasting", lasting),
            _ => Ok(()),
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            delay: 5,
            bytes_per_ms: 125_000,
            socket_bytes: 256 << 10,
            disk_delay: 5,
            link_queue_bytes: 16 << 20,
            edge_queue_bytes: 32 << 20,
            page_bytes: xtreenet_topology::Replay::PAGE_BYTES,
            pooled: false,
            forget_after: 60_000,
            max_links: 0,
            reorganise_every: 0,
            recovery: true,
            definitions: None,
        }
    }
}

fn at_most<T: Display + PartialOrd>(key: &str, number: T, limit: T) -> anyhow::Result<()> {
    ensure!(number <= limit, "{key}: give at most {limit}");
    Ok(())
}

fn check_time(key: &str, ms: u64) -> anyhow::Result<()> {
    ensure!(ms <= MAX_MS, "{key}: give at most {MAX_MS} ms ({MAX_DAYS} days)");
    Ok(())
}

fn check_routers(routers: &[usize], count: usize) -> anyhow::Result<()> {
    match routers.iter().find(|&&router| router >= count) {
        Some(router) => {
            anyhow::bail!("there is no router {router}: they are numbered from 0 to {}", count - 1)
        }
        None => Ok(()),
    }
}

fn one() -> u32 {
    1
}
