//! What a subscription's owner is told of its webhook and WebSub subscribers.

use jiff::Timestamp;
use reqwest::Url;
use serde::Serialize;

use crate::store::pushes::{self, State, Stored};
use crate::store::{Result, Store};

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Callback)]
pub(crate) struct Report {
    kind: &'static str,
    origin: String,
    state: State,
    sent: u64,
    #[schema(value_type = Option<String>, format = DateTime)]
    last_sent: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    expires: Option<Timestamp>,
    error: Option<String>,
}

pub(crate) fn reports(store: &Store, serial: u64) -> Result<Vec<Report>> {
    let report = |Stored { push, state, error, sent, last_sent, .. }| Report {
        kind: if push.lease.is_some() { "websub" } else { "webhook" },
        origin: origin(&push.callback),
        state,
        sent,
        last_sent: last_sent.map(|time| store.clock.date(time)),
        expires: push.expires().map(|time| store.clock.date(time)),
        error,
    };
    Ok(store.read(|db| pushes::of_subscription(db, serial))?.into_iter().map(report).collect())
}

/// All that is ever shown or logged of a callback, since its path is often its only password.
pub(super) fn origin(callback: &str) -> String {
    Url::parse(callback).map(|url| url.origin().ascii_serialization()).unwrap_or_default()
}
