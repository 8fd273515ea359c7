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
const PUSHED_INTERVAL_FACTOR: u32 = 8;
/// An early poll comes at least this long after the last poll, so that a hub cannot make the router poll without pause.
const MIN_EARLY_POLL_GAP: Duration = Duration::from_secs(10);

/// What a poller's two loops and its hub's callback share.
pub(super) struct SourceState {
    pub stored: StoredState,
    /// When the interval or the back-off ends. [`Self::next_poll`] adjusts this for the hub.
    pub due: Time,
    /// The feed may have items that the hub has not sent. Cleared when a poll starts.
    pub needs_early_poll: bool,
    pub hub_subscription: HubSubscription,
}

/// The part of a source's state that survives a restart. It is stored as JSON, so the fields' names must not change.
/// Times are the milliseconds of a [`Time`].
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub(super) struct StoredState {
    /// The validators of the last polled document whose items are all stored.
    pub validators: Validators,
    /// The base URL of that document, which documents from the hub are given too.
    pub base: Option<String>,
    /// The hub that the last polled document names.
    pub hub: Option<Hub>,
    /// When the last poll ended, whether or not it succeeded.
    pub polled: Option<u64>,
    /// The end of the server's `Retry-After`.
    pub not_before: u64,
    /// Polls that have failed in a row.
    pub failures: u32,
    /// New items so far, polled or pushed.
    pub items: u64,
    /// Why the last poll failed, if it did.
    pub error: Option<String>,
    /// The warnings from reading the last polled document.
    pub warnings: Vec<String>,
}

/// The router's subscription at the feed's hub. It is not stored, so the router subscribes again at each start.
#[derive(Default)]
pub(super) struct HubSubscription {
    /// When the lease runs out. The subscription is active until then.
    pub expires: Time,
    /// When to send the hub the next request, be it a renewal or a retry.
    pub next_request: Time,
    /// Requests since the last one that the hub verified.
    pub unverified_requests: u32,
    pub error: Option<String>,
}

/// The `state` in a source's report and in the metrics.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SourceHealth {
    /// It has never been polled.
    Waiting,
    /// The last poll succeeded, and no hub pushes the feed.
    Ok,
    /// The last poll succeeded, and a hub pushes the feed.
    Pushed,
    /// The last poll failed.
    Failing,
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Source)]
pub(crate) struct SourceReport {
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

impl SourceHealth {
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

impl SourceState {
    pub(super) fn new(stored: StoredState, due: Time) -> Self {
        Self { stored, due, needs_early_poll: false, hub_subscription: HubSubscription::default() }
    }

    /// When to poll: at `due`, but sooner if the hub may have missed items, and later while it pushes.
    pub(super) fn next_poll(&self, interval: Duration) -> Time {
        let wanted = match self.stored.polled.map(Time) {
            Some(polled) if self.needs_early_poll => self.due.min(polled + MIN_EARLY_POLL_GAP),
            Some(polled) if self.stored.failures == 0 => {
                // Without an active subscription `expires` is in the past, so this puts nothing off.
                let while_pushed =
                    self.hub_subscription.expires.min(polled + interval * PUSHED_INTERVAL_FACTOR);
                self.due.max(while_pushed)
            }
            _ => self.due,
        };
        wanted.max(Time(self.stored.not_before))
    }

    pub(super) fn health(&self, now: Time) -> SourceHealth {
        match (&self.stored.error, self.stored.polled, self.pushing_hub(now)) {
            (Some(_), ..) => SourceHealth::Failing,
            (None, None, _) => SourceHealth::Waiting,
            (None, Some(_), None) => SourceHealth::Ok,
            (None, Some(_), Some(_)) => SourceHealth::Pushed,
        }
    }

    pub(super) fn report(&self, source: &Source, clock: &Clock) -> SourceReport {
        let stored = &self.stored;
        let now = clock.now();
        let hub = self.pushing_hub(now);
        SourceReport {
            url: urls::masked(&source.url).into(),
            name: source.name.clone(),
            topics: source.topics.clone(),
            state: self.health(now).name(),
            last_polled: stored.polled.map(|time| clock.date(Time(time))),
            next_poll: clock.date(self.next_poll(source.interval)),
            items: stored.items,
            error: stored.error.clone(),
            hub: hub.and_then(|hub| urls::parse(&hub.url).ok()).map(|url| urls::masked(&url).into()),
            hub_error: self.hub_subscription.error.clone(),
            warnings: stored.warnings.clone(),
        }
    }

    fn pushing_hub(&self, now: Time) -> Option<&Hub> {
        self.stored.hub.as_ref().filter(|_| self.hub_subscription.expires > now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The example at the top of `poller`.
    #[test]
    fn a_hub_puts_polls_off_or_brings_them_forward() {
        let at = |seconds: u64| Time(seconds * 1000);
        let interval = Duration::from_secs(100);
        let mut state =
            SourceState::new(StoredState { polled: Some(at(1000).0), ..StoredState::default() }, at(1100));
        assert_eq!(state.next_poll(interval), at(1100));
        state.hub_subscription.expires = at(5000);
        assert_eq!(state.next_poll(interval), at(1800));
        state.hub_subscription.expires = at(1500);
        assert_eq!(state.next_poll(interval), at(1500));
        state.needs_early_poll = true;
        assert_eq!(state.next_poll(interval), at(1010));
    }
}
