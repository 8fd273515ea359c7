//! Questions that each origin answers with some numbers, which the asker adds up.

use std::time::Duration;

use prost::Message;
use xtreenet_topology::{Answer, CdId, Hit};

use super::message::{ItemCounts, Request};
use crate::api::Refusal;
use crate::shared::Shared;

/// The most origins whose counts are added up.
const MAX_ORIGINS: usize = 1000;

impl ItemCounts {
    /// Asks the origins of `families`, and adds up the counts of those that answer in time. The sum has exactly
    /// `length` counts in `matching`, whatever the origins send.
    pub(super) async fn sum_over_origins(
        shared: &Shared,
        request: Request,
        families: Vec<CdId>,
        length: usize,
        timeout: Duration,
    ) -> Result<Self, Refusal> {
        let answer = shared.overlay.ask(&request.into_question(families, MAX_ORIGINS, timeout)).await?;
        let mut sums = Self { sample_size: 0, matching: vec![0; length] };
        for counts in answer.hits.into_iter().filter_map(|hit| Self::decode(hit.body).ok()) {
            sums.sample_size = sums.sample_size.saturating_add(counts.sample_size);
            for (sum, count) in sums.matching.iter_mut().zip(counts.matching) {
                *sum = sum.saturating_add(count);
            }
        }
        Ok(sums)
    }

    /// An answer with these counts as its one hit. The key is the origin's ID, since hits with equal keys are merged.
    pub(super) fn into_answer(self, origin: &Shared) -> Answer {
        let key = origin.store.run.id.to_string().into();
        Answer { hits: vec![Hit { score: 0.0, key, body: self.encode_to_vec().into() }], ..Answer::default() }
    }
}
