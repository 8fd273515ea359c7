//! Removes duplicates from a query's results, at the asking edge.
//!
//! Hits come best first. One that repeats no better hit is an *original*, and only originals go on the page. A hit can
//! repeat another in three ways:
//!
//! | It has | Found through | It is |
//! |---|---|---|
//! | The same ID | `seen_ids` | The same item. It is dropped |
//! | The same fingerprint, and another source | `by_fingerprint` | A duplicate |
//! | A sketch that resembles the other's | `by_band` | A near duplicate |
//!
//! The source of a duplicate or near duplicate is listed in its original's `also_in`. The origins send fingerprints and
//! sketches only as far as the query's `dedup` option asks for them.

use std::collections::{HashMap, HashSet};

use prost::Message;
use serde_json::{Map, Value};
use xtreenet_mapper::Sketch;
use xtreenet_topology::Hit;

use super::message::{HitBody, Rank};
use crate::api::other_sources;

/// For each of its bands, a sketch is compared with only this many of the latest originals that share the band.
/// Otherwise many notices from one template would take quadratic time.
const MAX_CANDIDATES_PER_BAND: usize = 32;
/// A query starts no further round once it has seen this many items, or its page has [`MAX_PAGE_BYTES`].
const MAX_SEEN_ITEMS: usize = 200_000;
const MAX_PAGE_BYTES: usize = 64 << 20;

/// Builds one page of results from hits, which must be given best first.
#[derive(Default)]
pub(super) struct Deduplicator {
    seen_ids: HashSet<Vec<u8>>,
    /// Best first, including those that are not on this page.
    originals: Vec<Original>,
    /// The first original with each fingerprint. Any later one has the same source, or it would be a duplicate.
    by_fingerprint: HashMap<Vec<u8>, OriginalNo>,
    /// Locality-sensitive hashing: the originals whose sketches have each band, best first.
    by_band: HashMap<u64, Vec<OriginalNo>>,
    pub page: Vec<PageItem>,
    page_size: usize,
    page_bytes: usize,
    /// Whether an original came after the page was full.
    pub has_surplus: bool,
}

/// An index into [`Deduplicator::originals`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct OriginalNo(usize);

struct Original {
    source: String,
    sketch: Option<Sketch>,
    /// `None` if it belongs to an earlier or a later page.
    place_on_page: Option<usize>,
}

/// One result on the page.
pub(super) struct PageItem {
    pub rank: Rank,
    body: HitBody,
    duplicate_sources: Vec<String>,
}

impl Deduplicator {
    pub(super) fn new(page_size: usize) -> Self {
        Self { page_size, ..Self::default() }
    }

    pub(super) fn is_page_full(&self) -> bool {
        self.page.len() >= self.page_size
    }

    /// Whether the query has taken as much memory as it may.
    pub(super) fn is_at_limit(&self) -> bool {
        self.seen_ids.len() >= MAX_SEEN_ITEMS || self.page_bytes >= MAX_PAGE_BYTES
    }

    /// Takes a hit of an earlier page, only to recognise its duplicates.
    pub(super) fn remember(&mut self, hit: &Hit) {
        self.classify(hit);
    }

    /// Puts a hit on the page, if it is an original and the page has room.
    pub(super) fn add(&mut self, hit: &Hit) {
        let Some((number, body)) = self.classify(hit) else { return };
        if self.is_page_full() {
            self.has_surplus = true;
            return;
        }
        self.originals[number.0].place_on_page = Some(self.page.len());
        self.page_bytes += body.json.len();
        self.page.push(PageItem { rank: Rank::of(hit), body, duplicate_sources: Vec::new() });
    }

    /// Records a hit as an original or as a duplicate. Returns its number and body if it is an original.
    fn classify(&mut self, hit: &Hit) -> Option<(OriginalNo, HitBody)> {
        let body = HitBody::decode(hit.body.clone()).ok()?;
        let is_new_item = self.seen_ids.insert(body.id.clone());
        if !is_new_item {
            return None;
        }
        let sketch = Sketch::from_bytes(&body.sketch);
        if let Some(original) = self.same_words(&body).or_else(|| self.best_resembling(sketch.as_ref()?)) {
            if let Some(place) = self.originals[original.0].place_on_page {
                self.page[place].duplicate_sources.push(body.source);
            }
            return None;
        }

        let number = OriginalNo(self.originals.len());
        if !body.fingerprint.is_empty() {
            self.by_fingerprint.entry(body.fingerprint.clone()).or_insert(number);
        }
        for band in sketch.iter().flat_map(Sketch::bands) {
            self.by_band.entry(band).or_default().push(number);
        }
        self.originals.push(Original { source: body.source.clone(), sketch, place_on_page: None });
        Some((number, body))
    }

    /// The original that has the same fingerprint as `body`, from another source.
    fn same_words(&self, body: &HitBody) -> Option<OriginalNo> {
        let number = *self.by_fingerprint.get(&body.fingerprint)?;
        (self.originals[number.0].source != body.source).then_some(number)
    }

    /// The best-ranked original whose sketch resembles `sketch`.
    fn best_resembling(&self, sketch: &Sketch) -> Option<OriginalNo> {
        let resembles = |number: &OriginalNo| {
            self.originals[number.0].sketch.as_ref().is_some_and(|other| sketch.resembles(other))
        };
        let buckets = sketch.bands().filter_map(|band| self.by_band.get(&band));
        let candidates = buckets.flat_map(|bucket| bucket.iter().rev().take(MAX_CANDIDATES_PER_BAND));
        candidates.copied().filter(resembles).min()
    }
}

impl PageItem {
    /// The item as the client gets it. `None` if its origin sent no JSON object.
    pub(super) fn into_json(self) -> Option<Map<String, Value>> {
        let mut item: Map<String, Value> = serde_json::from_slice(&self.body.json).ok()?;
        let also_in = other_sources(Some(&self.body.source), self.duplicate_sources);
        if !also_in.is_empty() {
            item.insert("also_in".into(), also_in.into());
        }
        Some(item)
    }
}
