//! How many items the overlay holds under each of some announced descriptors.

use std::time::Duration;

use xtreenet_topology::{Answer, CdId, Seq};

use super::message::{FamilyCountRequest, ItemCounts, Request};
use crate::api::Refusal;
use crate::edge::producer::{Producer, UNPROTECTED_TOKEN};
use crate::shared::Shared;
use crate::store::log;
use crate::store::search_index::push_token;

/// Each origin counts in this many of its newest items, so that the cost does not grow with its log.
const SAMPLE_ITEMS: u64 = 100_000;
const TIMEOUT: Duration = Duration::from_secs(3);

/// A count for each family. Origins that do not answer in time are left out.
pub(crate) async fn item_counts(shared: &Shared, families: Vec<CdId>) -> Result<Vec<u64>, Refusal> {
    let request = FamilyCountRequest { families: families.iter().map(|family| family.0).collect() };
    let length = families.len();
    let sums =
        ItemCounts::sum_over_origins(shared, Request::FamilyCounts(request), families, length, TIMEOUT)
            .await?;
    Ok(sums.matching)
}

/// An origin's counts. They take in only items in which nothing is hidden, and which have been indexed.
pub(super) fn answer(producer: &Producer, request: &FamilyCountRequest) -> Result<Answer, Refusal> {
    let trimmed = producer.shared.store.read(log::trimmed_upto)?;
    let matching = producer.index.read(|snapshot| {
        let before_sample = trimmed.max(Seq(snapshot.watermark.0.saturating_sub(SAMPLE_ITEMS)));
        let count = |&family: &u64| {
            let mut query = format!("{UNPROTECTED_TOKEN} AND ");
            push_token(&mut query, family);
            snapshot.count(&query, before_sample)
        };
        request.families.iter().map(count).collect()
    })?;
    Ok(ItemCounts { matching, ..ItemCounts::default() }.into_answer(&producer.shared))
}
