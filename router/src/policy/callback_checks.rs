//! The checks that webhooks and WebSub subscribers share.

use reqwest::Url;

use crate::api::{Cause, Refusal};
use crate::outbound::{Outbound, urls};

/// WebSub's limit, which webhooks share.
const MAX_SECRET_BYTES: usize = 199;

/// Parses a callback's URL, and refuses an IP address that is not allowed. A host name is checked at each connection.
pub(crate) fn parse_url(text: &str, outbound: &Outbound) -> Result<Url, Refusal> {
    let url = urls::parse(text).map_err(Refusal::invalid)?;
    outbound.check(&url).map_err(|reason| Cause::Forbidden.because(reason))?;
    Ok(url)
}

pub(crate) fn check_secret(secret: Option<&str>) -> Result<(), Refusal> {
    match secret.map(str::len) {
        None | Some(1..=MAX_SECRET_BYTES) => Ok(()),
        Some(_) => Err(Refusal::invalid(format_args!("it must have from 1 to {MAX_SECRET_BYTES} bytes"))),
    }
}

/// The message for a client that has no room for another callback.
pub(crate) fn over_limit(limit: usize) -> String {
    format!(
        "the client would be over the limit of {limit} webhooks and WebSub subscribers (limits.callbacks)"
    )
}
