//! What is known of a source, when it is next due, and how that is shown.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use xtreenet_topology::Time;

use super::discovery::Hub;
use super::fetch::Validators;
use crate::outbound::urls;
use crate::policy::sources::Source;
use crate::store::clock::Clock;

/// While a hub pushes, polls only make up for what it may have dropped, and are this many times rarer.
const SLOWER_WHILE_PUSHED: u32 = 8;
/// A hub can hurry a poll, but not to sooner than this after the last.
const SHORTEST_REST: Duration = Duration::from_secs(10);

pub(super) struct State {
    pub memory: Memory,
    /// When it is to be polled if no hub has a say.
    pub due: Time,
    /// There may be items that the hub has not sent.
    pub is_hurried: bool,
    pub lease: Lease,
}

/// What is kept over a restart. Times are on the router's clock.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub(super) struct Memory {
    /// Those of the last document whose items are all stored.
    pub validators: Validators,
    pub base: Option<String>,
    pub hub: Option<Hub>,
    pub polled: Option<u64>,
    /// The end of the pause that the server has asked for.
    pub not_before: u64,
    pub failures: u32,
    pub items: u64,
    pub error: Option<String>,
    pub warnings: Vec<String>,
}

/// The subscription at the feed's hub. Each start asks for it anew.
#[derive(Default)]
pub(super) struct Lease {
    pub ends: Time,
    pub ask_at: Time,
    /// Requests since the last one that the hub verified.
    pub unverified: u32,
    pub error: Option<String>,
}

/// How a source is doing, in a word.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Health {
    Waiting,
    Ok,
    Pushed,
    Failing,
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Source)]
pub(crate) struct Status {
    url: String,
    name: Option<String>,
    topics: Vec<String>,
    state: &'static str,
    #[schema(value_type = Option<String>, format = DateTime)]
    last_polled: Option<Timestamp>,
    #[schema(value_type = String, format = DateTime)]
    next_poll: Timestamp,
    items: u64,
    error: Option<String>,
    /// The hub that pushes it now.
    hub: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hub_error: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

impl Health {
    pub(super) const ALL: [Self; 4] = [Self::Waiting, Self::Ok, Self::Pushed, Self::Failing];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Ok => "ok",
            Self::Pushed => "pushed",
            Self::Failing => "failing",
        }
    }
}

impl State {
    pub(super) fn next_poll(&self, interval: Duration) -> Time {
        let wanted = match self.memory.polled {
            Some(polled) if self.is_hurried => self.due.min(Time(polled) + SHORTEST_REST),
            Some(polled) if self.memory.failures == 0 => {
                self.due.max(self.lease.ends.min(Time(polled) + interval * SLOWER_WHILE_PUSHED))
            }
            _ => self.due,
        };
        wanted.max(Time(self.memory.not_before))
    }

    pub(super) fn health(&self, now: Time) -> Health {
        match (&self.memory.error, self.memory.polled, self.pushing_hub(now)) {
            (Some(_), ..) => Health::Failing,
            (None, None, _) => Health::Waiting,
            (None, Some(_), None) => Health::Ok,
            (None, Some(_), Some(_)) => Health::Pushed,
        }
    }

    pub(super) fn status(&self, source: &Source, clock: &Clock) -> Status {
        let (memory, now) = (&self.memory, clock.now());
        let hub = self.pushing_hub(now);
        Status {
            url: urls::masked(&source.url).into(),
            name: source.name.clone(),
            topics: source.topics.clone(),
            state: self.health(now).name(),
            last_polled: memory.polled.map(|time| clock.date(Time(time))),
            next_poll: clock.date(self.next_poll(source.interval)),
            items: memory.items,
            error: memory.error.clone(),
            hub: hub.and_then(|hub| urls::parse(&hub.url).ok()).map(|url| urls::masked(&url).into()),
            hub_error: self.lease.error.clone(),
            warnings: memory.warnings.clone(),
        }
    }

    fn pushing_hub(&self, now: Time) -> Option<&Hub> {
        self.memory.hub.as_ref().filter(|_| self.lease.ends > now)
    }
}
