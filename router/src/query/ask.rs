//! The asking edge: rounds of questions, until there are K results that are not duplicates.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::{Duration, Instant};

use prost::Message;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use xtreenet_mapper::Sketch;
use xtreenet_topology::Hit;

use super::message::{Found, Kind, Rank, Search};
use super::weigh;
use crate::access::Viewer;
use crate::config::Period;
use crate::options::{MAX_TOP_K, Options, View};
use crate::refusal::Refusal;
use crate::shared::Shared;
use crate::shown::other_sources;

const DEFAULT_TOP_K: u32 = 100;
const DEFAULT_TIMEOUT: Period = Period::seconds(5);
const MAX_TIMEOUT: Period = Period::seconds(120);
/// A round with less time than this would only name everybody as missing.
const LEAST_ROUND: Duration = Duration::from_millis(5);
/// A later page passes over all earlier results again, to know their duplicates. It may pass over this many.
const MAX_DEPTH: u32 = 50_000;

/// The keys that a query has besides its filter and options.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Extras {
    timeout: Option<Period>,
    view: View,
    after: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct Results {
    items: Vec<Map<String, Value>>,
    complete: bool,
    missing: BTreeSet<String>,
    /// The `after` of the next page, if there may be one.
    next: Option<String>,
}

/// Where a page ended.
#[derive(Message)]
struct Bookmark {
    #[prost(float, repeated, tag = 1)]
    weights: Vec<f32>,
    #[prost(message, optional, tag = 2)]
    last: Option<Rank>,
    #[prost(uint32, tag = 3)]
    depth: u32,
}

impl Extras {
    pub(crate) const KEYS: [&str; 3] = ["timeout", "view", "after"];

    fn timeout(&self) -> Result<Duration, Refusal> {
        match self.timeout.unwrap_or(DEFAULT_TIMEOUT) {
            Period(timeout) if timeout <= MAX_TIMEOUT.0 => Ok(timeout),
            _ => Err(Refusal::invalid(format_args!("timeout may be at most {MAX_TIMEOUT}"))),
        }
    }

    fn bookmark(&self) -> Result<Option<Bookmark>, Refusal> {
        let Some(after) = &self.after else { return Ok(None) };
        match hex::decode(after).ok().and_then(|bytes| Bookmark::decode(&bytes[..]).ok()) {
            Some(Bookmark { depth: MAX_DEPTH.., .. }) => Err(Refusal::invalid(format_args!(
                "paging ends at {MAX_DEPTH} results; narrow the filter, or subscribe with since"
            ))),
            Some(bookmark @ Bookmark { last: Some(_), .. }) => Ok(Some(bookmark)),
            _ => Err(Refusal::invalid("after: this is not the `next` of an earlier answer")),
        }
    }
}

pub(crate) async fn ask(
    shared: &Shared,
    options: &Options,
    extras: &Extras,
    viewer: &Viewer,
) -> Result<Results, Refusal> {
    let (filter, k) = (options.filter()?, options.top_k()?.unwrap_or(DEFAULT_TOP_K));
    options.scoring(&filter, &[])?;
    if options.window.is_some() {
        return Err(Refusal::invalid("window is for subscriptions; a query has since"));
    }
    let (timeout, age, started) = (extras.timeout()?, options.age()?, Instant::now());
    let mut bookmark = match extras.bookmark()? {
        Some(bookmark) => bookmark,
        None if options.ranks_by_relevance() => Bookmark {
            weights: weigh(shared, &[(&filter, options)], timeout / 4).await?.concat(),
            ..Bookmark::default()
        },
        None => Bookmark::default(),
    };

    let anchors = shared.anchors(&filter);
    let families = shared.overlay.with(|state| state.directory.families(&anchors));
    let mut search = Search {
        options: serde_json::to_string(options).expect("options are plain data"),
        viewer: viewer.clone(),
        weights: bookmark.weights.clone(),
        max_age_ms: None,
        limit: (bookmark.depth + k).min(MAX_TOP_K),
        after: None,
        full: extras.view == View::Full,
    };
    let (mut sieve, mut missing, mut more) = (Sieve::default(), BTreeSet::new(), true);
    while more && sieve.page.len() < k as usize {
        // A quarter is kept back, so that one silent router does not leave the others no time for another round.
        let patience = timeout.saturating_sub(started.elapsed()) * 3 / 4;
        if patience < LEAST_ROUND && search.after.is_some() {
            break;
        }
        search.max_age_ms = age.map(|age| age.saturating_add(started.elapsed()).as_millis() as u64);
        let question =
            Kind::Search(search.clone()).question(families.clone(), search.limit as usize, patience);
        let answer = shared.overlay.ask(&question).await?;
        missing.extend(answer.missing);
        more = answer.more && !answer.hits.is_empty();
        search.after = answer.hits.last().map(Rank::of);
        for hit in answer.hits {
            let is_new = bookmark.last.as_ref().is_none_or(|last| last.is_above(&hit));
            more |= sieve.sift(hit, is_new, k as usize);
        }
    }

    let cut_short = more && sieve.page.len() < k as usize;
    bookmark.depth += sieve.page.len() as u32;
    bookmark.last = sieve.page.last().map(|kept| kept.rank.clone()).or(bookmark.last);
    Ok(Results {
        next: (more && bookmark.last.is_some()).then(|| hex::encode(bookmark.encode_to_vec())),
        items: sieve.page.into_iter().filter_map(Kept::into_json).collect(),
        complete: missing.is_empty() && !cut_short,
        missing,
    })
}

/// Takes results best first, and keeps those that repeat no better one.
#[derive(Default)]
struct Sieve {
    ids: HashSet<Vec<u8>>,
    originals: Vec<Original>,
    by_fingerprint: HashMap<Vec<u8>, usize>,
    by_band: HashMap<u64, Vec<usize>>,
    page: Vec<Kept>,
}

struct Original {
    source: String,
    sketch: Option<Sketch>,
    /// Its place on this page, unless it was on an earlier one.
    place: Option<usize>,
}

struct Kept {
    rank: Rank,
    found: Found,
    echoes: Vec<String>,
}

impl Sieve {
    /// Returns whether the hit was a result for which the page had no room.
    fn sift(&mut self, hit: Hit, is_new: bool, k: usize) -> bool {
        let Ok(found) = Found::decode(hit.body.clone()) else { return false };
        if !self.ids.insert(found.id.clone()) {
            return false;
        }
        let sketch = Sketch::from_bytes(&found.sketch);
        if let Some(original) = self.original_of(&found, sketch.as_ref()) {
            self.originals[original]
                .place
                .into_iter()
                .for_each(|place| self.page[place].echoes.push(found.source.clone()));
            return false;
        }

        let number = self.originals.len();
        if !found.fingerprint.is_empty() {
            self.by_fingerprint.entry(found.fingerprint.clone()).or_insert(number);
        }
        sketch
            .iter()
            .flat_map(Sketch::bands)
            .for_each(|band| self.by_band.entry(band).or_default().push(number));
        let place = Some(self.page.len()).filter(|&place| is_new && place < k);
        self.originals.push(Original { source: found.source.clone(), sketch, place });
        self.page.extend(place.map(|_| Kept { rank: Rank::of(&hit), found, echoes: Vec::new() }));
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
            let candidates = sketch.bands().filter_map(|band| self.by_band.get(&band)).flatten();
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
    fn into_json(self) -> Option<Map<String, Value>> {
        let mut item: Map<String, Value> = serde_json::from_slice(&self.found.json).ok()?;
        let also_in = other_sources(Some(&self.found.source), self.echoes);
        if !also_in.is_empty() {
            item.insert("also_in".into(), also_in.into());
        }
        Some(item)
    }
}
