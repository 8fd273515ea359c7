//! How many items the overlay holds under each of some announced descriptors.

use std::time::Duration;

use xtreenet_topology::{Answer, CdId, Seq};

use super::message::{Counts, Kind, Tally};
use crate::api::Refusal;
use crate::edge::producer::{OPEN, Producer};
use crate::shared::Shared;
use crate::store::log;
use crate::store::search_index::push_token;

/// Each origin counts in this many of its newest items, so that the cost does not grow with its log.
const NEWEST: u64 = 100_000;
const PATIENCE: Duration = Duration::from_secs(3);

/// A count for each family. Origins that do not answer in time are left out.
pub(crate) async fn item_counts(shared: &Shared, families: Vec<CdId>) -> Result<Vec<u64>, Refusal> {
    let tally = Kind::Tally(Tally { families: families.iter().map(|family| family.0).collect() });
    let terms = families.len();
    Ok(Counts::gather(shared, tally, families, terms, PATIENCE).await?.with_term)
}

/// Counts only items in which nothing is hidden, and only as far as they have been indexed.
pub(super) fn answer(producer: &Producer, tally: &Tally) -> Result<Answer, Refusal> {
    let tail = producer.shared.store.read(log::tail)?;
    let with_term = producer.index.read(|snapshot| {
        let before = tail.max(Seq(snapshot.upto.0.saturating_sub(NEWEST)));
        let count = |&family: &u64| {
            let mut terms = format!("{OPEN} AND ");
            push_token(&mut terms, family);
            snapshot.count(&terms, before)
        };
        tally.families.iter().map(count).collect()
    })?;
    Ok(Counts { with_term, ..Counts::default() }.answer(&producer.shared))
}
