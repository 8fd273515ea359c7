//! The weights of a filter's terms, by inverse document frequency: the rarer a word is, the more it counts.
//!
//! The asking edge adds up the counts of all origins, and sends the resulting weights with its search. So every origin
//! scores with the same weights, and their scores can be compared.

use std::time::Duration;

use xtreenet_mapper::{Filter, term_weight};
use xtreenet_topology::{Answer, Seq};

use super::message::{ItemCounts, Request, TermCountRequest};
use crate::api::Refusal;
use crate::api::options::Options;
use crate::edge::producer::{Producer, UNPROTECTED_TOKEN, index_query};
use crate::shared::Shared;

/// Each origin counts in this many of its newest items, so that the cost does not grow with its log.
const SAMPLE_ITEMS: usize = 20_000;
/// If the index is behind by no more than this many items, it is updated before counting, so that fresh news counts.
const MAX_ITEMS_TO_INDEX: u64 = 2048;

/// The weights of each filter's terms. Origins that do not answer in time are left out.
pub(crate) async fn term_weights(
    shared: &Shared,
    filters: &[(&Filter, &Options)],
    timeout: Duration,
) -> Result<Vec<Vec<f32>>, Refusal> {
    if filters.is_empty() {
        return Ok(Vec::new());
    }
    let anchors: Vec<_> = filters.iter().flat_map(|(filter, _)| shared.anchors(filter)).collect();
    let families = shared.overlay.families(anchors);
    let texts = filters.iter().map(|(_, options)| options.text.clone().unwrap_or_default()).collect();
    let request = Request::TermCounts(TermCountRequest { texts });
    let term_count = filters.iter().map(|(filter, _)| filter.terms().len()).sum();
    let sums = ItemCounts::sum_over_origins(shared, request, families, term_count, timeout).await?;

    // The counts are in one list, filter after filter.
    let mut weights = sums.matching.iter().map(|&matching| term_weight(sums.sample_size, matching));
    let mut per_filter = Vec::with_capacity(filters.len());
    for (filter, _) in filters {
        per_filter.push(weights.by_ref().take(filter.terms().len()).collect());
    }
    Ok(per_filter)
}

/// An origin's counts. They take in only items in which nothing is hidden, so that no score can betray hidden words.
pub(super) fn answer(producer: &Producer, request: &TermCountRequest) -> Result<Answer, Refusal> {
    let head = producer.log.lock().head;
    let unindexed = head.0.saturating_sub(producer.index.watermark()?.0);
    if (1..=MAX_ITEMS_TO_INDEX).contains(&unindexed) {
        // If the update fails, as on a full disk, the counts do without the newest items.
        producer.update_index().ok();
    }

    let mut queries = Vec::new();
    for text in &request.texts {
        let filter = Options { text: Some(text.clone()), ..Options::default() }.filter()?;
        for term in filter.terms() {
            queries.push(index_query(&term.condition(), &producer.shared.overlay));
        }
    }
    let counts = producer.index.read(|snapshot| {
        let sample = snapshot.newest(UNPROTECTED_TOKEN, Seq(0), snapshot.watermark, SAMPLE_ITEMS)?;
        let sample_size = sample.len() as u64;
        let before_sample = Seq(sample.last().map_or(0, |oldest| oldest.0 - 1));
        let count = |query: &Option<String>| match query {
            Some(query) => snapshot.count(&format!("{query} AND {UNPROTECTED_TOKEN}"), before_sample),
            None => Ok(sample_size),
        };
        Ok(ItemCounts { sample_size, matching: queries.iter().map(count).collect::<Result<_, _>>()? })
    })?;
    Ok(counts.into_answer(&producer.shared))
}
