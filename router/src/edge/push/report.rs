//! What a subscription's owner is told of its webhook and WebSub subscribers.

use jiff::Timestamp;
use reqwest::Url;
use serde::Serialize;

use crate::store::callbacks::{self, CallbackRow, CallbackState};
use crate::store::{Result, Store, SubscriptionId};

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Callback)]
pub(crate) struct CallbackReport {
    kind: &'static str,
    origin: String,
    state: CallbackState,
    sent: u64,
    #[schema(value_type = Option<String>, format = DateTime)]
    last_sent: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    expires: Option<Timestamp>,
    error: Option<String>,
}

pub(crate) fn reports(store: &Store, subscription_id: SubscriptionId) -> Result<Vec<CallbackReport>> {
    let report = |CallbackRow { callback, state, error, sent, last_sent, .. }| CallbackReport {
        kind: if callback.lease.is_some() { "websub" } else { "webhook" },
        origin: origin(&callback.url),
        state,
        sent,
        last_sent: last_sent.map(|time| store.clock.date(time)),
        expires: callback.expires().map(|time| store.clock.date(time)),
        error,
    };
    Ok(store.read(|db| callbacks::of_subscription(db, subscription_id))?.into_iter().map(report).collect())
}

/// A URL's scheme, host and port. No more of a callback is shown or logged, since its path is often its only password.
pub(super) fn origin(url: &str) -> String {
    Url::parse(url).map(|url| url.origin().ascii_serialization()).unwrap_or_default()
}
