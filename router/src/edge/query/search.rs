//! An origin's search of its own log.
//!
//! 1. It goes through the log from the newest item to the oldest, in steps. Above the search index's watermark every
//!    item is a candidate, and below it only those that the index gives.
//! 2. Each candidate is parsed and given to the [`Evaluator`]. Only the ranks of the best hits are kept.
//! 3. The best items are loaded again, and their hits get bodies.
//!
//! A search by score must evaluate every candidate. A search by date can stop early, because no item's date counts as
//! later than the time at which it was accepted.

use std::ops::ControlFlow;
use std::time::Duration;

use rusqlite::Connection;
use tokio_util::sync::CancellationToken;
use xtreenet_mapper::{Condition, Item};
use xtreenet_topology::{Answer, Hit, LogPosition, Seq};

use super::evaluator::{Evaluator, MAX_ANSWER_BYTES};
use crate::api::Refusal;
use crate::edge::producer::{Producer, index_query};
use crate::store::{Result, log};

const MIN_CANDIDATES_PER_STEP: usize = 16;
const MAX_CANDIDATES_PER_STEP: usize = 512;
/// An index query with no more candidates than this is not worth narrowing further.
const FEW_CANDIDATES: usize = 128;
const BYTES_PER_LOAD: usize = 1 << 20;

/// The best hits so far, without their bodies.
struct TopHits {
    /// Each with its item's number. Between steps they are sorted, best first.
    hits: Vec<(Hit, Seq)>,
    /// One more than was asked for, to know whether there are more.
    capacity: usize,
    /// Whether some item took more work to evaluate than the budget allows.
    is_incomplete: bool,
}

/// The part of the log that is still to be searched: the numbers over `after`, up to `upto`.
#[derive(Clone, Copy)]
struct LogRange {
    after: Seq,
    upto: Seq,
}

/// The best hits of this router's log. If an item could not be evaluated, the answer names this router as missing.
pub(super) fn answer(
    producer: &Producer,
    evaluator: &Evaluator,
    abandoned: &CancellationToken,
) -> Result<Answer, Refusal> {
    let store = &producer.shared.store;
    let TopHits { mut hits, is_incomplete, .. } = find_top_hits(producer, evaluator, abandoned)?;
    let has_surplus = hits.len() > evaluator.limit();
    hits.truncate(evaluator.limit());
    if abandoned.is_cancelled() {
        hits.clear();
    }
    let mut answer = store.read(|db| add_bodies(db, evaluator, hits))?;
    answer.more |= has_surplus;
    if is_incomplete {
        answer.missing.push(store.run.id.to_string());
    }
    Ok(answer)
}

fn find_top_hits(
    producer: &Producer,
    evaluator: &Evaluator,
    abandoned: &CancellationToken,
) -> Result<TopHits> {
    let query = choose_index_query(producer, &evaluator.filter.condition());
    let mut top = TopHits { hits: Vec::new(), capacity: evaluator.limit() + 1, is_incomplete: false };
    // By date, the newest candidates mostly are the results, so a step takes about as many as are wanted.
    let step = if evaluator.ranks_by_date() {
        top.capacity.clamp(MIN_CANDIDATES_PER_STEP, MAX_CANDIDATES_PER_STEP)
    } else {
        MAX_CANDIDATES_PER_STEP
    };

    let mut range = range_to_search(producer, evaluator)?;
    while range.upto > range.after && !abandoned.is_cancelled() {
        let candidates = newest_candidates(producer, query.as_deref(), range, step);
        let Some(&oldest) = candidates.last() else { break };
        range.upto = Seq(oldest.0 - 1);
        let flow = producer.shared.store.read(|db| top.take_step(db, evaluator, &candidates, abandoned))?;
        if flow.is_break() {
            break;
        }
    }
    Ok(top)
}

/// The items that the log holds, and that are not older than the search allows.
fn range_to_search(producer: &Producer, evaluator: &Evaluator) -> Result<LogRange> {
    let store = &producer.shared.store;
    let since = evaluator.request.max_age_ms.map(|age| store.clock.now().minus(Duration::from_millis(age)));
    store.read(|db| {
        let last_too_old = match since {
            Some(since) => log::last_before(db, since)?,
            None => Seq(0),
        };
        Ok(LogRange { after: log::trimmed_upto(db)?.max(last_too_old), upto: log::head(db)? })
    })
}

/// The index query for a filter's condition, or `None` if every item is a candidate.
///
/// If one part of a conjunction leaves few candidates, the query has only that part. The other parts tend to be
/// elements that every item has, and FTS5 would decode a page of each of their lists for every match.
fn choose_index_query(producer: &Producer, condition: &Condition) -> Option<String> {
    let overlay = &producer.shared.overlay;
    // A filter's condition is what the filter needs, or else the overflow descriptor.
    if let Condition::Any(alternatives) = condition
        && let [Condition::All(parts), overflow] = &alternatives[..]
    {
        for part in parts {
            let part_alone = Condition::Any(vec![part.clone(), overflow.clone()]);
            if let Some(query) = index_query(&part_alone, overlay)
                && has_few_candidates(producer, &query)
            {
                return Some(query);
            }
        }
    }
    index_query(condition, overlay)
}

fn has_few_candidates(producer: &Producer, query: &str) -> bool {
    let found = producer
        .index
        .read(|snapshot| snapshot.newest(query, Seq(0), snapshot.watermark, FEW_CANDIDATES + 1));
    found.is_ok_and(|found| found.len() <= FEW_CANDIDATES)
}

/// Up to `limit` of the newest candidates in `range`, descending. If the index fails, every item is a candidate.
fn newest_candidates(producer: &Producer, query: Option<&str>, range: LogRange, limit: usize) -> Vec<Seq> {
    let all_over = |after: Seq| (after.0 + 1..=range.upto.0).rev().take(limit).map(Seq).collect();
    let candidates = producer.index.read(|snapshot| match query {
        // This step stops at the watermark, so that the next one can use the index.
        Some(_) if snapshot.watermark < range.upto => Ok(all_over(range.after.max(snapshot.watermark))),
        Some(query) => snapshot.newest(query, range.after, range.upto, limit),
        None => Ok(all_over(range.after)),
    });
    candidates.unwrap_or_else(|_| all_over(range.after))
}

impl TopHits {
    /// Evaluates one step's candidates, which are descending. Breaks if no older item can be among the best.
    fn take_step(
        &mut self,
        db: &Connection,
        evaluator: &Evaluator,
        candidates: &[Seq],
        abandoned: &CancellationToken,
    ) -> Result<ControlFlow<()>> {
        let Some(score_to_beat) = self.date_to_beat(evaluator) else {
            self.evaluate(db, evaluator, candidates, abandoned)?;
            return Ok(ControlFlow::Continue(()));
        };

        // An item's row in the log has its date, so an item that is too old is ruled out without being parsed.
        let mut contenders = Vec::with_capacity(candidates.len());
        let mut older_may_win = true;
        for &seq in candidates {
            let Some(log::LogEntry { position, dated, .. }) = log::entry(db, seq)? else { continue };
            // With no date, the score is the time of acceptance, which no older item's score can exceed.
            older_may_win = evaluator.date_score(position, None) > score_to_beat;
            if evaluator.date_score(position, dated) > score_to_beat {
                contenders.push(seq);
            }
        }
        self.evaluate(db, evaluator, &contenders, abandoned)?;
        Ok(if older_may_win { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    }

    /// The score of the worst hit, if the search is by date and there is no room for another hit.
    fn date_to_beat(&self, evaluator: &Evaluator) -> Option<f64> {
        let (worst, _) = self.hits.get(self.capacity - 1)?;
        evaluator.ranks_by_date().then_some(worst.score)
    }

    /// Parses and ranks the items with these numbers, and keeps the best of all hits so far.
    fn evaluate(
        &mut self,
        db: &Connection,
        evaluator: &Evaluator,
        numbers: &[Seq],
        abandoned: &CancellationToken,
    ) -> Result<()> {
        visit_items(db, numbers, |position, item| {
            match evaluator.rank(Some(position), item) {
                Ok(Some(hit)) => self.hits.push((hit, position.seq)),
                Ok(None) => {}
                Err(_) => self.is_incomplete = true,
            }
            if abandoned.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        self.hits.sort_by(|(a, _), (b, _)| a.rank(b));
        self.hits.truncate(self.capacity);
        Ok(())
    }
}

/// Gives hits their bodies, best first, until the answer is full. Its `more` says whether hits were left out for that.
fn add_bodies(db: &Connection, evaluator: &Evaluator, ranked: Vec<(Hit, Seq)>) -> Result<Answer> {
    let numbers: Vec<Seq> = ranked.iter().map(|&(_, seq)| seq).collect();
    let mut remaining = ranked.into_iter();
    let mut hits = Vec::new();
    let mut bytes = 0;
    visit_items(db, &numbers, |position, item| {
        // Items come in the order of their hits. This skips the hits of any that retention has trimmed meanwhile.
        if let Some((hit, _)) = remaining.find(|&(_, seq)| seq == position.seq)
            && let Some(hit) = evaluator.add_body(hit, item)
        {
            bytes += hit.body.len();
            hits.push(hit);
        }
        if bytes >= MAX_ANSWER_BYTES { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    let more = bytes >= MAX_ANSWER_BYTES && remaining.len() > 0;
    Ok(Answer { hits, more, ..Answer::default() })
}

/// Calls `visit` with each of these items that the log still holds, in the order given, until it breaks. The items are
/// loaded and parsed a few at a time.
fn visit_items(
    db: &Connection,
    mut numbers: &[Seq],
    mut visit: impl FnMut(LogPosition, &Item) -> ControlFlow<()>,
) -> Result<()> {
    loop {
        let loaded = log::load(db, numbers.iter().copied(), BYTES_PER_LOAD)?;
        let Some(reached) = loaded.reached else { return Ok(()) };
        let items = loaded.parse()?;
        for ((position, _), item) in loaded.items.iter().zip(&items) {
            if visit(*position, item).is_break() {
                return Ok(());
            }
        }
        let done = numbers.iter().position(|&seq| seq == reached).map_or(numbers.len(), |place| place + 1);
        numbers = &numbers[done..];
    }
}
