//! How much each word of a filter counts: the rarer it is in the whole overlay, the more.

use std::time::Duration;

use xtreenet_mapper::{Filter, term_weight};
use xtreenet_topology::{Answer, Seq};

use super::message::{Count, Counts, Kind};
use crate::api::Refusal;
use crate::api::options::Options;
use crate::edge::producer::{OPEN, Producer, search_terms};
use crate::shared::Shared;

/// Each origin counts in this many of its newest items, so that the cost does not grow with its log.
const SAMPLE: usize = 20_000;
/// A tail of up to this many items is indexed on the spot, so that fresh news counts.
const MAX_FRESH: u64 = 2048;

/// The weights of each filter's terms. Origins that do not answer in time are left out.
pub(crate) async fn term_weights(
    shared: &Shared,
    filters: &[(&Filter, &Options)],
    patience: Duration,
) -> Result<Vec<Vec<f32>>, Refusal> {
    if filters.is_empty() {
        return Ok(Vec::new());
    }
    let anchors: Vec<_> = filters.iter().flat_map(|(filter, _)| shared.anchors(filter)).collect();
    let families = shared.overlay.families(&anchors);
    let texts = filters.iter().map(|(_, options)| options.text.clone().unwrap_or_default()).collect();
    let terms = filters.iter().map(|(filter, _)| filter.terms().len()).sum();
    let Counts { items, with_term } =
        Counts::gather(shared, Kind::Count(Count { texts }), families, terms, patience).await?;
    let mut weights = with_term.into_iter().map(|with_term| term_weight(items, with_term));
    Ok(filters.iter().map(|(filter, _)| weights.by_ref().take(filter.terms().len()).collect()).collect())
}

/// Counts only items in which nothing is hidden, so that no score can betray hidden words.
pub(super) fn answer(producer: &Producer, count: &Count) -> Result<Answer, Refusal> {
    let head = producer.log.lock().head;
    let indexed = producer.index.read(|snapshot| Ok(snapshot.upto))?;
    if (1..=MAX_FRESH).contains(&head.0.saturating_sub(indexed.0)) {
        // On a full disk, the counts do without them.
        producer.index_more().ok();
    }
    let mut terms = Vec::new();
    for text in &count.texts {
        let filter = Options { text: Some(text.clone()), ..Options::default() }.filter()?;
        terms.extend(
            filter.terms().iter().map(|term| search_terms(&term.condition(), &producer.shared.overlay)),
        );
    }
    let counts = producer.index.read(|snapshot| {
        let sample = snapshot.newest(OPEN, Seq(0), snapshot.upto, SAMPLE)?;
        let (items, before) = (sample.len() as u64, Seq(sample.last().map_or(0, |oldest| oldest.0 - 1)));
        let with = |terms: &Option<String>| {
            terms.as_ref().map_or(Ok(items), |terms| snapshot.count(&format!("{terms} AND {OPEN}"), before))
        };
        Ok(Counts { items, with_term: terms.iter().map(with).collect::<Result<_, _>>()? })
    })?;
    Ok(counts.answer(&producer.shared))
}
