//! Failed requests, and when to try again: exponential back-off with jitter, and the server's `Retry-After`.

use std::time::{Duration, SystemTime};

use reqwest::header::{DATE, HeaderMap, RETRY_AFTER};
use reqwest::{Response, StatusCode};

/// A longer `Retry-After` is probably a mistake, and is cut to this.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(24 * 3600);

/// A request that got no answer, or an answer that cannot be used.
pub(crate) struct RequestFailure {
    pub reason: String,
    /// Set if the failure is an answer's status.
    pub status: Option<StatusCode>,
    /// Zero unless the server has asked for a pause.
    pub retry_after: Duration,
}

impl RequestFailure {
    /// Quotes only the status, since the rest of the response is untrusted text.
    pub(crate) fn of(response: &Response) -> Self {
        let status = response.status();
        let retry_after = retry_after(response.headers()).unwrap_or_default().min(MAX_RETRY_AFTER);
        Self { reason: format!("the answer was {status}"), status: Some(status), retry_after }
    }
}

impl From<String> for RequestFailure {
    fn from(reason: String) -> Self {
        Self { reason, status: None, retry_after: Duration::ZERO }
    }
}

/// The response, if its status is 2xx.
pub(crate) fn successful(response: Response) -> Result<Response, RequestFailure> {
    if response.status().is_success() { Ok(response) } else { Err(RequestFailure::of(&response)) }
}

/// About `first` after one failure, and twice as long after each further one, up to about `max`.
pub(crate) fn back_off(first: Duration, max: Duration, failures: u32) -> Duration {
    jitter(first.saturating_mul(2_u32.saturating_pow(failures.saturating_sub(1))).min(max))
}

/// `period` with up to a tenth added or taken off at random, so that timers that started together drift apart.
pub(crate) fn jitter(period: Duration) -> Duration {
    period.mul_f64(0.9 + 0.2 * fastrand::f64())
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let date = |name| httpdate::parse_http_date(text(name)?).ok();
    // A date is measured against the server's own clock, which may be wrong.
    let until_date = || date(RETRY_AFTER)?.duration_since(date(DATE).unwrap_or_else(SystemTime::now)).ok();
    text(RETRY_AFTER)?.parse().ok().map(Duration::from_secs).or_else(until_date)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_on_the_servers_clock() {
        for (value, seconds) in
            [("120", Some(120)), ("Sun, 06 Nov 1994 08:50:07 GMT", Some(30)), ("soon", None)]
        {
            let headers = [(RETRY_AFTER, value), (DATE, "Sun, 06 Nov 1994 08:49:37 GMT")];
            let headers = headers.into_iter().map(|(name, value)| (name, value.parse().unwrap())).collect();
            assert_eq!(retry_after(&headers), seconds.map(Duration::from_secs));
        }
    }

    #[test]
    fn pauses_double_up_to_their_limit() {
        for (failures, seconds) in [(1, 10), (2, 20), (4, 80), (5, 100), (u32::MAX, 100)] {
            let pause = back_off(Duration::from_secs(10), Duration::from_secs(100), failures);
            assert!(
                (0.89..1.11).contains(&(pause.as_secs_f64() / f64::from(seconds))),
                "{failures}: {pause:?}"
            );
        }
    }
}
