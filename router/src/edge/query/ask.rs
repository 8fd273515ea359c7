//! The asking edge: rounds of questions, until there are K results that are not duplicates.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use xtreenet_mapper::Filter;
use xtreenet_topology::CdId;

use super::bookmark::Bookmark;
use super::dedup::{Deduplicator, Kept};
use super::message::{Kind, Rank, Search};
use super::term_weights;
use crate::api::Refusal;
use crate::api::options::{MAX_TOP_K, Options, View};
use crate::config::Period;
use crate::policy::access::Viewer;
use crate::shared::Shared;

const DEFAULT_TOP_K: u32 = 100;
const DEFAULT_TIMEOUT: Period = Period::seconds(5);
const MAX_TIMEOUT: Period = Period::seconds(120);
/// A round with less time than this would only name everybody as missing.
const LEAST_ROUND: Duration = Duration::from_millis(5);

/// The keys that a query has besides its filter and options.
#[derive(Default, Deserialize, utoipa::ToSchema)]
#[serde(default)]
pub(crate) struct Extras {
    #[schema(value_type = Option<String>, example = "5s")]
    timeout: Option<Period>,
    view: View,
    after: Option<String>,
}

#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct Results {
    #[schema(value_type = Vec<crate::api::ItemJson>)]
    items: Vec<Map<String, Value>>,
    complete: bool,
    missing: BTreeSet<String>,
    /// The `after` of the next page, if there may be one.
    next: Option<String>,
}

impl Extras {
    pub(crate) const KEYS: [&str; 3] = ["timeout", "view", "after"];

    fn timeout(&self) -> Result<Duration, Refusal> {
        match self.timeout.unwrap_or(DEFAULT_TIMEOUT) {
            Period(timeout) if timeout <= MAX_TIMEOUT.0 => Ok(timeout),
            _ => Err(Refusal::invalid(format_args!("timeout may be at most {MAX_TIMEOUT}"))),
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
    // A wrong `score` is refused here. At the origins, it would only make them missing.
    options.scoring(&filter, &[])?;
    if options.has_webhook() {
        return Err(Refusal::invalid(
            "callback and secret are for subscriptions; a query is answered at once",
        ));
    }
    if options.window.is_some() {
        return Err(Refusal::invalid("window is for subscriptions; a query has since"));
    }
    let (timeout, age, started) = (extras.timeout()?, options.age()?, Instant::now());
    let bookmark = match &extras.after {
        Some(after) => Bookmark::read(after)?,
        None if options.ranks_by_relevance() => {
            Bookmark::start(term_weights(shared, &[(&filter, options)], timeout / 4).await?.concat())
        }
        None => Bookmark::default(),
    };

    let families = families(shared, &filter);
    let mut search = Search {
        options: serde_json::to_string(options).expect("options are plain data"),
        viewer: viewer.clone(),
        weights: bookmark.weights.clone(),
        limit: (bookmark.depth + k).min(MAX_TOP_K),
        full: extras.view == View::Full,
        ..Search::default()
    };
    let (mut sieve, mut missing, mut more) = (Deduplicator::default(), BTreeSet::new(), true);
    while more && sieve.page.len() < k as usize && !sieve.is_full() {
        // A quarter is kept back, so that one silent router does not leave the others no time for another round.
        let patience = timeout.saturating_sub(started.elapsed()) * 3 / 4;
        if patience < LEAST_ROUND && search.after.is_some() {
            break;
        }
        search.max_age_ms = age.map(|age| age.saturating_add(started.elapsed()).as_millis() as u64);
        search.patience_ms = patience.as_millis() as u64;
        search.given_up = missing.iter().cloned().collect();
        let question =
            Kind::Search(search.clone()).question(families.clone(), search.limit as usize, patience);
        let answer = shared.overlay.ask(&question).await?;
        // A later round may run out of time, and then the next page is the way to go on.
        let ran_out = search.after.is_some()
            && answer.hits.is_empty()
            && answer.missing.iter().any(|name| !missing.contains(name));
        missing.extend(answer.missing);
        if ran_out {
            break;
        }
        more = answer.more && !answer.hits.is_empty();
        search.after = answer.hits.last().map(Rank::of);
        for hit in answer.hits {
            let is_new = bookmark.is_before(&hit);
            more |= sieve.sift(hit, is_new, k as usize);
        }
    }

    // Whoever has left took its items out of the overlay.
    missing.retain(|name| !name.parse().is_ok_and(|id| shared.overlay.has_left(&id)));
    let cut_short = more && sieve.page.len() < k as usize;
    Ok(Results {
        next: bookmark.next(&sieve).filter(|_| more),
        items: sieve.page.into_iter().filter_map(Kept::into_json).collect(),
        complete: missing.is_empty() && !cut_short,
        missing,
    })
}

/// The trees to ask along: those of the filter's anchors, and of the archives that may satisfy it.
fn families(shared: &Shared, filter: &Filter) -> Vec<CdId> {
    let anchors = shared.anchors(filter);
    let mut families = shared.overlay.families(&anchors);
    let archives = shared.overlay.archives();
    families
        .extend(archives.iter().filter(|(_, archive)| archive.may_satisfy(filter)).map(|(family, _)| family));
    families
}
