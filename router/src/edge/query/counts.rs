//! Questions that each origin answers with some numbers, which the asker adds up.

use std::time::Duration;

use prost::Message;
use xtreenet_topology::{Answer, CdId, Hit};

use super::message::{Counts, Kind};
use crate::api::Refusal;
use crate::shared::Shared;

/// The most origins whose counts are added up.
const MAX_ORIGINS: usize = 1000;

impl Counts {
    /// The sums over the origins of `families` that answer in time, with exactly this many `terms`.
    pub(super) async fn gather(
        shared: &Shared,
        kind: Kind,
        families: Vec<CdId>,
        terms: usize,
        patience: Duration,
    ) -> Result<Self, Refusal> {
        let answer = shared.overlay.ask(&kind.question(families, MAX_ORIGINS, patience)).await?;
        let mut sums = Self { items: 0, with_term: vec![0; terms] };
        for counts in answer.hits.into_iter().filter_map(|hit| Self::decode(hit.body).ok()) {
            sums.items = sums.items.saturating_add(counts.items);
            for (sum, count) in sums.with_term.iter_mut().zip(counts.with_term) {
                *sum = sum.saturating_add(count);
            }
        }
        Ok(sums)
    }

    /// As an origin's one hit.
    pub(super) fn answer(self, origin: &Shared) -> Answer {
        let key = origin.store.run.id.to_string().into();
        Answer { hits: vec![Hit { score: 0.0, key, body: self.encode_to_vec().into() }], ..Answer::default() }
    }
}
