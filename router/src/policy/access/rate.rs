//! The limit on the rate of requests, by the generic cell rate algorithm (GCRA).
//!
//! Each request moves its caller's *theoretical arrival time* on by one interval, `1 s / per_second`, from now at the
//! earliest. A request that would move it over a second into the future is refused.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::api::{Cause, Refusal};

/// When this many callers are tracked, those whose theoretical arrival time has passed are forgotten.
const MAX_TRACKED: usize = 100_000;
/// A whole second's requests may come at once.
const BURST: Duration = Duration::from_secs(1);

/// The theoretical arrival time of each caller.
#[derive(Default)]
pub(crate) struct Rates(Mutex<HashMap<CallerKey, Instant>>);

#[derive(PartialEq, Eq, Hash)]
enum CallerKey {
    Client(String),
    Address(IpAddr),
}

impl Rates {
    /// Counts a request against its `client`, or against its `address` if it has no valid token.
    pub(crate) fn admit(
        &self,
        client: Option<&str>,
        address: IpAddr,
        per_second: u32,
    ) -> Result<(), Refusal> {
        let now = Instant::now();
        let mut callers = self.0.lock();
        if callers.len() >= MAX_TRACKED {
            callers.retain(|_, arrival| *arrival > now);
        }
        let caller = client.map_or(CallerKey::Address(address), |name| CallerKey::Client(name.to_owned()));
        let arrival = callers.entry(caller).or_insert(now);
        let next = now.max(*arrival) + BURST / per_second.max(1);
        if next > now + BURST {
            let detail =
                format!("more than {per_second} requests a second (limits.requests_per_second); slow down");
            return Err(Cause::TooFast.because(detail));
        }
        *arrival = next;
        Ok(())
    }
}
