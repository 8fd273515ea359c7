//! Whether an item is a result of a search, and how good a one. Items of logs and of archives are judged alike.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use prost::Message;
use xtreenet_mapper::{Filter, Item, OverBudget};
use xtreenet_topology::{Hit, Stamp};

use super::message::{Found, Search};
use crate::api::options::{self, Dedup, MAX_TOP_K, Options, Scoring, View};
use crate::api::{ItemJson, Refusal};
use crate::store::Store;

/// An answer ends early at this size, and the asker comes back for the rest.
pub(super) const MAX_ANSWER_BYTES: usize = 8 << 20;

pub(super) struct Judge {
    pub search: Search,
    pub options: Options,
    pub filter: Filter,
    /// How far back the search reaches, by this router's wall clock.
    pub since: Option<Timestamp>,
    /// With none, newest first.
    scoring: Option<Scoring>,
    store: Arc<Store>,
}

impl Judge {
    pub(super) fn new(search: Search, store: Arc<Store>) -> Result<Self, Refusal> {
        let options: Options = options::from_json(&search.options)?;
        let filter = options.filter()?;
        let since = |age| Timestamp::now().checked_sub(Duration::from_millis(age)).unwrap_or(Timestamp::MIN);
        let (scoring, since) = (options.scoring(&filter, &search.weights)?, search.max_age_ms.map(since));
        Ok(Self { search, options, filter, since, scoring, store })
    }

    /// How many hits to answer with.
    pub(super) fn limit(&self) -> usize {
        self.search.limit.clamp(1, MAX_TOP_K) as usize
    }

    pub(super) fn ranks_by_date(&self) -> bool {
        self.scoring.is_none()
    }

    /// The item's hit, without a body, if it is a result of this round. An archive's item has no `stamp`.
    pub(super) fn rank(&self, stamp: Option<Stamp>, item: &Item) -> Result<Option<Hit>, OverBudget> {
        let Some(view) = self.search.viewer.see(item) else { return Ok(None) };
        let is_too_old = stamp.is_none() && self.since.is_some() && view.published() < self.since;
        if is_too_old || !self.filter.matches(&view)? {
            return Ok(None);
        }
        let id = item.id().as_bytes().to_vec();
        let (score, key) = match &self.scoring {
            Some(scoring) => (scoring.of(&view)?, id),
            None => {
                // Among equal dates, what was accepted later comes first.
                let Stamp { accepted, seq } = stamp.unwrap_or_default();
                let order = [!accepted.0, !seq.0].map(u64::to_be_bytes);
                let dated = view.published().map(|date| date.as_millisecond());
                let date = stamp.map_or_else(|| date_in_archive(dated), |stamp| self.date(stamp, dated));
                (date, [order.as_flattened(), &id].concat())
            }
        };
        let hit = Hit { score, key: key.into(), body: Bytes::new() };
        Ok(self.search.after.as_ref().is_none_or(|after| after.is_above(&hit)).then_some(hit))
    }

    pub(super) fn fill(&self, hit: Hit, item: &Item) -> Option<Hit> {
        let (view, dedup) = (self.search.viewer.see(item)?, self.options.dedup);
        let extent = if self.search.full { View::Full } else { View::Snippet };
        let shown = ItemJson::new(&view, extent, self.scoring.as_ref().map(|_| hit.score));
        let sketch = if dedup == Dedup::Near { view.sketch() } else { None };
        let found = Found {
            id: view.id().as_bytes().to_vec(),
            json: serde_json::to_vec(&shown).expect("an item is plain data"),
            source: view.source().unwrap_or_default().to_owned(),
            fingerprint: if dedup == Dedup::Off { Vec::new() } else { view.fingerprint().exact().to_vec() },
            sketch: sketch.map(|sketch| sketch.to_bytes()).unwrap_or_default(),
        };
        Some(Hit { body: found.encode_to_vec().into(), ..hit })
    }

    /// The date that an item gives itself, but no later than its acceptance, so that no feed can stay on top.
    pub(super) fn date(&self, stamp: Stamp, dated: Option<i64>) -> f64 {
        let accepted = self.store.clock.date(stamp.accepted).as_millisecond();
        dated.map_or(accepted, |dated| dated.min(accepted)) as f64
    }
}

/// With no date, or one that is still to come, it ranks last. The time of asking would move it between pages.
fn date_in_archive(dated: Option<i64>) -> f64 {
    dated.filter(|&dated| dated <= Timestamp::now().as_millisecond()).map_or(f64::NAN, |dated| dated as f64)
}
