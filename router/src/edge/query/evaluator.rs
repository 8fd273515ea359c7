//! Decides at an origin whether an item is a result of a search, and how it ranks. The log and the archives share it.
//!
//! A hit is made in two steps. [`Evaluator::rank`] gives every match a score and a key, and [`Evaluator::add_body`]
//! renders only the best. Both use the asker's view of the item, so that hidden parts affect neither.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use prost::Message;
use xtreenet_mapper::{Filter, Item, OverBudget};
use xtreenet_topology::{Hit, LogPosition};

use super::message::{HitBody, SearchRequest};
use crate::api::options::{self, Dedup, ItemFormat, MAX_TOP_K, Options, Scoring};
use crate::api::{ItemJson, Refusal};
use crate::store::Store;

/// An answer ends early at this size, and the asker comes back for the rest.
pub(super) const MAX_ANSWER_BYTES: usize = 8 << 20;

/// One round of a search, with its filter and scoring compiled.
pub(super) struct Evaluator {
    pub request: SearchRequest,
    pub options: Options,
    pub filter: Filter,
    /// How far back the search reaches, by this router's wall clock.
    pub since: Option<Timestamp>,
    /// `None` if the results are ranked by date, newest first.
    scoring: Option<Scoring>,
    store: Arc<Store>,
}

impl Evaluator {
    pub(super) fn new(request: SearchRequest, store: Arc<Store>) -> Result<Self, Refusal> {
        let options: Options = options::from_json(&request.options)?;
        let filter = options.filter()?;
        let scoring = options.scoring(&filter, &request.weights)?;
        let ago = |ms| Timestamp::now().checked_sub(Duration::from_millis(ms)).unwrap_or(Timestamp::MIN);
        let since = request.max_age_ms.map(ago);
        Ok(Self { request, options, filter, since, scoring, store })
    }

    /// How many hits to answer with.
    pub(super) fn limit(&self) -> usize {
        self.request.limit.clamp(1, MAX_TOP_K) as usize
    }

    pub(super) fn ranks_by_date(&self) -> bool {
        self.scoring.is_none()
    }

    /// The item's hit, without a body, if it is a result of this round. An archive's item has no `position`.
    pub(super) fn rank(&self, position: Option<LogPosition>, item: &Item) -> Result<Option<Hit>, OverBudget> {
        let Some(view) = self.request.viewer.see(item) else { return Ok(None) };
        // The log's items have been chosen by when they were accepted. An archive's item has only its own date, and
        // with no date it counts as too old.
        let is_too_old = position.is_none() && self.since.is_some() && view.published() < self.since;
        if is_too_old || !self.filter.matches(&view)? {
            return Ok(None);
        }
        let id = item.id().as_bytes().to_vec();
        let (score, key) = match &self.scoring {
            Some(scoring) => (scoring.of(&view)?, id),
            None => {
                let dated = view.published().map(|date| date.as_millisecond());
                let score = match position {
                    Some(position) => self.date_score(position, dated),
                    None => archive_date_score(dated),
                };
                (score, newest_first_key(position.unwrap_or_default(), &id))
            }
        };
        let hit = Hit { score, key: key.into(), body: Bytes::new() };
        let is_in_this_round = self.request.after.as_ref().is_none_or(|after| after.is_above(&hit));
        Ok(is_in_this_round.then_some(hit))
    }

    /// Completes a hit from [`Self::rank`] with its [`HitBody`].
    pub(super) fn add_body(&self, hit: Hit, item: &Item) -> Option<Hit> {
        let view = self.request.viewer.see(item)?;
        let dedup = self.options.dedup;
        let detail = if self.request.full { ItemFormat::Full } else { ItemFormat::Snippet };
        let json = ItemJson::new(&view, detail, self.scoring.as_ref().map(|_| hit.score));
        let sketch = if dedup == Dedup::Near { view.sketch() } else { None };
        let body = HitBody {
            id: view.id().as_bytes().to_vec(),
            json: serde_json::to_vec(&json).expect("an item is plain data"),
            source: view.source().unwrap_or_default().to_owned(),
            fingerprint: if dedup == Dedup::Off { Vec::new() } else { view.fingerprint().exact().to_vec() },
            sketch: sketch.map(|sketch| sketch.to_bytes()).unwrap_or_default(),
        };
        Some(Hit { body: body.encode_to_vec().into(), ..hit })
    }

    /// A logged item's score when results are ranked by date: the date that the item gives itself, in milliseconds. It
    /// is capped at the time of acceptance, so that no feed can stay on top with dates in the future.
    pub(super) fn date_score(&self, position: LogPosition, dated: Option<i64>) -> f64 {
        let accepted = self.store.clock.date(position.accepted).as_millisecond();
        dated.map_or(accepted, |dated| dated.min(accepted)) as f64
    }
}

/// The key of a hit that is ranked by date. Smaller keys come first, so the position's bits are inverted: among equal
/// dates, the item that was accepted later wins.
fn newest_first_key(position: LogPosition, id: &[u8]) -> Vec<u8> {
    [&(!position.accepted.0).to_be_bytes()[..], &(!position.seq.0).to_be_bytes()[..], id].concat()
}

/// The score by date of an archive's item. With no date, or one in the future, it is NaN, which ranks last. Capping the
/// date at the present would give the item another rank on each page.
fn archive_date_score(dated: Option<i64>) -> f64 {
    dated.filter(|&dated| dated <= Timestamp::now().as_millisecond()).map_or(f64::NAN, |dated| dated as f64)
}
