//! Removes duplicates from a query's results, at the asking edge.

use std::collections::{HashMap, HashSet};

use prost::Message;
use serde_json::{Map, Value};
use xtreenet_mapper::Sketch;
use xtreenet_topology::Hit;

use super::message::{Found, Rank};
use crate::api::other_sources;

/// A sketch is compared with this many of those that share a band with it, or notices from one template would take
/// quadratic time.
const MAX_CANDIDATES: usize = 32;
/// A query stops short once it has passed over this many results, or its page has this size.
const MAX_SIFTED: usize = 200_000;
const MAX_PAGE_BYTES: usize = 64 << 20;

/// Takes results best first, and keeps those that repeat no better one.
#[derive(Default)]
pub(super) struct Deduplicator {
    ids: HashSet<Vec<u8>>,
    originals: Vec<Original>,
    by_fingerprint: HashMap<Vec<u8>, usize>,
    by_band: HashMap<u64, Vec<usize>>,
    pub page: Vec<Kept>,
    page_bytes: usize,
}

struct Original {
    source: String,
    sketch: Option<Sketch>,
    /// Its place on this page, unless it was on an earlier one.
    place: Option<usize>,
}

pub(super) struct Kept {
    pub rank: Rank,
    found: Found,
    echoes: Vec<String>,
}

impl Deduplicator {
    pub(super) fn is_full(&self) -> bool {
        self.ids.len() >= MAX_SIFTED || self.page_bytes >= MAX_PAGE_BYTES
    }

    /// Returns whether the hit was a result for which the page had no room. One that is not `is_new` belongs to an
    /// earlier page, and is only remembered.
    pub(super) fn sift(&mut self, hit: Hit, is_new: bool, k: usize) -> bool {
        let Ok(found) = Found::decode(hit.body.clone()) else { return false };
        if !self.ids.insert(found.id.clone()) {
            return false;
        }
        let sketch = Sketch::from_bytes(&found.sketch);
        if let Some(original) = self.original_of(&found, sketch.as_ref()) {
            if let Some(place) = self.originals[original].place {
                self.page[place].echoes.push(found.source);
            }
            return false;
        }

        let number = self.originals.len();
        if !found.fingerprint.is_empty() {
            self.by_fingerprint.entry(found.fingerprint.clone()).or_insert(number);
        }
        for band in sketch.iter().flat_map(Sketch::bands) {
            self.by_band.entry(band).or_default().push(number);
        }
        let place = Some(self.page.len()).filter(|&place| is_new && place < k);
        self.originals.push(Original { source: found.source.clone(), sketch, place });
        if place.is_some() {
            self.page_bytes += found.json.len();
            self.page.push(Kept { rank: Rank::of(&hit), found, echoes: Vec::new() });
        }
        is_new && place.is_none()
    }

    fn original_of(&self, found: &Found, sketch: Option<&Sketch>) -> Option<usize> {
        // All that were kept with one fingerprint have one source, so the first speaks for them.
        let copied = self
            .by_fingerprint
            .get(&found.fingerprint)
            .filter(|&&other| self.originals[other].source != found.source);
        let rewritten = || {
            let sketch = sketch?;
            let candidates = sketch.bands().filter_map(|band| self.by_band.get(&band));
            let candidates = candidates.flat_map(|sharing| sharing.iter().rev().take(MAX_CANDIDATES));
            candidates
                .filter(|&&other| {
                    self.originals[other].sketch.as_ref().is_some_and(|other| sketch.resembles(other))
                })
                .min()
        };
        copied.or_else(rewritten).copied()
    }
}

impl Kept {
    pub(super) fn into_json(self) -> Option<Map<String, Value>> {
        let mut item: Map<String, Value> = serde_json::from_slice(&self.found.json).ok()?;
        let also_in = other_sources(Some(&self.found.source), self.echoes);
        if !also_in.is_empty() {
            item.insert("also_in".into(), also_in.into());
        }
        Some(item)
    }
}
