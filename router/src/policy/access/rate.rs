//! The limit on the rate of requests.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::api::{Cause, Refusal};

/// Those who have used none of their allowance are forgotten when this many are known.
const MAX_TRACKED: usize = 100_000;
/// A whole second's requests may come at once.
const BURST: Duration = Duration::from_secs(1);

/// For each asker, the time until which its past requests have used up its allowance.
#[derive(Default)]
pub(crate) struct Rates(Mutex<HashMap<Asker, Instant>>);

#[derive(PartialEq, Eq, Hash)]
enum Asker {
    Client(String),
    Address(IpAddr),
}

impl Rates {
    pub(crate) fn admit(
        &self,
        client: Option<&str>,
        address: IpAddr,
        per_second: u32,
    ) -> Result<(), Refusal> {
        let (now, mut askers) = (Instant::now(), self.0.lock());
        if askers.len() >= MAX_TRACKED {
            askers.retain(|_, used_until| *used_until > now);
        }
        let asker = client.map_or(Asker::Address(address), |name| Asker::Client(name.to_owned()));
        let used_until = askers.entry(asker).or_insert(now);
        let next = now.max(*used_until) + BURST / per_second.max(1);
        if next > now + BURST {
            let detail =
                format!("more than {per_second} requests a second (limits.requests_per_second); slow down");
            return Err(Cause::TooFast.because(detail));
        }
        *used_until = next;
        Ok(())
    }
}
