//! A query at the asking edge: rounds of questions, until a page has K results that are not duplicates.
//!
//! # Rounds
//!
//! The overlay brings back the best hits of all origins, but only this edge can tell which of them are duplicates. If
//! dropping those leaves the page short, the edge asks again for the hits that rank below the last one it got. Each
//! question is a *round*. All rounds of a page share the query's timeout, and the client sees none of them.
//!
//! Rounds end when the page is full, the origins have no more, time runs out, or the [`Deduplicator`] reaches a limit.
//! The page is `complete` unless it was cut short for one of the last two reasons, or an origin is missing.
//!
//! # Pages
//!
//! No router keeps anything between pages. The client holds a [`PageToken`] with the rank of its last result. But a hit
//! on a later page may duplicate one on an earlier page. So every page starts again from the best hit, and passes the
//! earlier pages' hits through the deduplicator without showing them.
//!
//! # Example
//!
//! K is 2. The matches are A, a, B, b and C, best first, where a and b are duplicates of A and B.
//!
//! | Page | Round | Asks for | Gets | The page then has |
//! |---|---|---|---|---|
//! | 1 | 1 | The best 2 | A, a | A |
//! | 1 | 2 | 2 below a | B, b | A, B. The token says: 2 results so far, down to B |
//! | 2 | 1 | The best 4 | A, a, B, b | Nothing. b is below B, but is known as its duplicate |
//! | 2 | 2 | 4 below b | C | C. There are no more, so there is no token |

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use xtreenet_mapper::Filter;
use xtreenet_topology::{Answer, CdId};

use super::dedup::{Deduplicator, PageItem};
use super::message::{Rank, Request, SearchRequest};
use super::page_token::PageToken;
use super::term_weights;
use crate::api::Refusal;
use crate::api::options::{ItemFormat, MAX_TOP_K, Options};
use crate::config::Period;
use crate::policy::access::Viewer;
use crate::shared::Shared;

const DEFAULT_TOP_K: u32 = 100;
const DEFAULT_TIMEOUT: Period = Period::seconds(5);
const MAX_TIMEOUT: Period = Period::seconds(120);
/// No further round starts with less time than this, since it would only report every origin as missing.
const MIN_ROUND_TIMEOUT: Duration = Duration::from_millis(5);

/// The keys that a query has besides its filter and options.
#[derive(Default, Deserialize, utoipa::ToSchema)]
#[serde(default)]
#[schema(as = Extras)]
pub(crate) struct QueryParameters {
    #[schema(value_type = Option<String>, example = "5s")]
    timeout: Option<Period>,
    view: ItemFormat,
    after: Option<String>,
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Results)]
pub(crate) struct QueryResults {
    #[schema(value_type = Vec<crate::api::ItemJson>)]
    items: Vec<Map<String, Value>>,
    complete: bool,
    missing: BTreeSet<String>,
    /// The `after` of the next page, if there may be one.
    next: Option<String>,
}

/// The rounds of one page.
struct Rounds<'a> {
    shared: &'a Shared,
    families: Vec<CdId>,
    /// The next round's request. Its `after` is `None` for the first round, and then the rank of the last hit so far.
    request: SearchRequest,
    started: Instant,
    /// For all rounds together, from `started`.
    timeout: Duration,
    /// How old an item could be at `started`.
    max_age: Option<Duration>,
    /// The routers and archives that were missing from any round.
    missing: BTreeSet<String>,
    /// Whether the origins may have hits below those of the rounds so far.
    has_more: bool,
}

impl QueryParameters {
    pub(crate) const KEYS: [&str; 3] = ["timeout", "view", "after"];

    fn timeout(&self) -> Result<Duration, Refusal> {
        match self.timeout.unwrap_or(DEFAULT_TIMEOUT) {
            Period(timeout) if timeout <= MAX_TIMEOUT.0 => Ok(timeout),
            _ => Err(Refusal::invalid(format_args!("timeout may be at most {MAX_TIMEOUT}"))),
        }
    }
}

/// Answers a client's query with one page of results.
pub(crate) async fn ask(
    shared: &Shared,
    options: &Options,
    query_parameters: &QueryParameters,
    viewer: &Viewer,
) -> Result<QueryResults, Refusal> {
    let filter = options.filter()?;
    let page_size = options.top_k()?.unwrap_or(DEFAULT_TOP_K);
    check_options(options, &filter)?;
    let timeout = query_parameters.timeout()?;
    let max_age = options.age()?;
    let started = Instant::now();

    let token = match &query_parameters.after {
        Some(after) => PageToken::parse(after)?,
        None if options.ranks_by_relevance() => {
            let weights = term_weights(shared, &[(&filter, options)], timeout / 4).await?;
            PageToken::first_page(weights.concat())
        }
        None => PageToken::default(),
    };
    let request = SearchRequest {
        options: serde_json::to_string(options).expect("options are plain data"),
        viewer: viewer.clone(),
        weights: token.weights.clone(),
        limit: (token.depth + page_size).min(MAX_TOP_K),
        full: query_parameters.view == ItemFormat::Full,
        ..SearchRequest::default()
    };
    let mut rounds = Rounds {
        shared,
        families: families_to_ask(shared, &filter),
        request,
        started,
        timeout,
        max_age,
        missing: BTreeSet::new(),
        has_more: true,
    };

    let mut deduplicator = Deduplicator::new(page_size as usize);
    while rounds.has_more && !deduplicator.is_page_full() && !deduplicator.is_at_limit() {
        let Some(answer) = rounds.ask_next().await? else { break };
        for hit in &answer.hits {
            if token.is_on_earlier_page(hit) {
                deduplicator.remember(hit);
            } else {
                deduplicator.add(hit);
            }
        }
    }
    Ok(rounds.into_results(token, deduplicator))
}

impl Rounds<'_> {
    /// Asks for the hits below those of the last round. `None` means that time has run out, and that the client must
    /// go on with the next page. The first round is always asked, and always has an answer.
    async fn ask_next(&mut self) -> Result<Option<Answer>, Refusal> {
        let is_later_round = self.request.after.is_some();
        // A quarter is kept back, so that one silent router does not leave the others no time for another round.
        let timeout = self.timeout.saturating_sub(self.started.elapsed()) * 3 / 4;
        if is_later_round && timeout < MIN_ROUND_TIMEOUT {
            return Ok(None);
        }

        // The age grows as time passes, so that every round reaches back to the same moment.
        let max_age = self.max_age.map(|age| age.saturating_add(self.started.elapsed()));
        self.request.max_age_ms = max_age.map(|age| age.as_millis() as u64);
        self.request.timeout_ms = timeout.as_millis() as u64;
        self.request.already_missing = self.missing.iter().cloned().collect();
        let limit = self.request.limit as usize;
        let question =
            Request::Search(self.request.clone()).into_question(self.families.clone(), limit, timeout);
        let mut answer = self.shared.overlay.ask(&question).await?;

        let has_newly_missing = answer.missing.iter().any(|name| !self.missing.contains(name));
        self.missing.extend(answer.missing.drain(..));
        // Such a round was too short for origins that answered before. It does not show that they have no more.
        if is_later_round && answer.hits.is_empty() && has_newly_missing {
            return Ok(None);
        }
        self.has_more = answer.more && !answer.hits.is_empty();
        self.request.after = answer.hits.last().map(Rank::of);
        Ok(Some(answer))
    }

    fn into_results(self, token: PageToken, deduplicator: Deduplicator) -> QueryResults {
        let mut missing = self.missing;
        // A router that has left the overlay took its items with it, so the results lack nothing.
        missing.retain(|name| !name.parse().is_ok_and(|id| self.shared.overlay.has_left(&id)));
        let has_more = self.has_more || deduplicator.has_surplus;
        let is_cut_short = has_more && !deduplicator.is_page_full();
        QueryResults {
            next: if has_more { token.next_page(&deduplicator) } else { None },
            items: deduplicator.page.into_iter().filter_map(PageItem::into_json).collect(),
            complete: missing.is_empty() && !is_cut_short,
            missing,
        }
    }
}

/// Refuses options that are wrong, or that only a subscription may have.
fn check_options(options: &Options, filter: &Filter) -> Result<(), Refusal> {
    // If the origins found the `score` wrong, the client would only see them as missing.
    options.scoring(filter, &[])?;
    if options.has_webhook() {
        return Err(Refusal::invalid(
            "callback and secret are for subscriptions; a query is answered at once",
        ));
    }
    if options.window.is_some() {
        return Err(Refusal::invalid("window is for subscriptions; a query has since"));
    }
    Ok(())
}

/// The trees to ask along: those of the filter's anchors, and of the archives that may satisfy the filter.
fn families_to_ask(shared: &Shared, filter: &Filter) -> Vec<CdId> {
    let mut families = shared.overlay.families(shared.anchors(filter));
    for (family, advertisement) in shared.overlay.archives() {
        if advertisement.may_satisfy(filter) {
            families.push(family);
        }
    }
    families
}
