//! An origin's search of its own log: candidates from the index, judged by the exact filter on the asker's view.

use std::time::Duration;

use bytes::Bytes;
use prost::Message;
use rusqlite::Connection;
use tokio_util::sync::CancellationToken;
use xtreenet_mapper::{Filter, Item, OverBudget};
use xtreenet_topology::{Answer, Hit, Seq, Stamp};

use super::message::{Found, Search};
use crate::clock::Clock;
use crate::options::{self, Dedup, MAX_TOP_K, Options, Scoring, View};
use crate::producer::{Producer, search_terms};
use crate::refusal::Refusal;
use crate::shown::Shown;
use crate::store::items::Packed;
use crate::store::{Result, log};

const MAX_CANDIDATES_PER_STEP: usize = 512;
const BYTES_PER_LOAD: usize = 1 << 20;
/// An answer ends early at this size, and the asker comes back for the rest.
const MAX_ANSWER_BYTES: usize = 8 << 20;

/// Judges items for one search.
pub(super) struct Judge<'a> {
    search: &'a Search,
    filter: Filter,
    dedup: Dedup,
    /// With none, newest first.
    scoring: Option<Scoring>,
    clock: &'a Clock,
}

/// The best hits so far, without their bodies. One more than asked for is kept, to know whether there are more.
struct Best {
    hits: Vec<(Hit, Seq)>,
    room: usize,
    /// Some item took too much work to judge.
    incomplete: bool,
}

pub(super) fn answer(
    producer: &Producer,
    search: &Search,
    abandoned: &CancellationToken,
) -> Result<Answer, Refusal> {
    let store = &producer.shared.store;
    let judge = Judge::new(search, &store.clock)?;
    let terms = search_terms(&judge.filter.condition(), &producer.shared.overlay);
    let limit = search.limit.clamp(1, MAX_TOP_K) as usize;
    let mut best = Best { hits: Vec::new(), room: limit + 1, incomplete: false };

    // Newest first, a step at a time: the part that is not indexed yet whole, and then what the index suggests.
    let since = search.max_age_ms.map(|age| store.clock.now().minus(Duration::from_millis(age)));
    let (floor, mut ceiling) = store.read(|db| {
        let too_old = since.map(|since| log::last_before(db, since)).transpose()?;
        Ok((log::tail(db)?.max(too_old.unwrap_or_default()), log::head(db)?))
    })?;
    let step = if judge.scoring.is_some() {
        MAX_CANDIDATES_PER_STEP
    } else {
        best.room.clamp(16, MAX_CANDIDATES_PER_STEP)
    };
    while ceiling > floor && !abandoned.is_cancelled() {
        let candidates = candidates(producer, terms.as_deref(), floor, ceiling, step);
        let Some(&oldest) = candidates.last() else { break };
        ceiling = Seq(oldest.0 - 1);
        if !store.read(|db| best.consider(db, &judge, &candidates, abandoned))? {
            break;
        }
    }

    let missing = best.incomplete.then(|| store.run.id.to_string()).into_iter().collect();
    let found = best.hits.len();
    best.hits.truncate(if abandoned.is_cancelled() { 0 } else { limit });
    let (hits, cut) = store.read(|db| fill(db, &judge, best.hits))?;
    Ok(Answer { more: cut || found > limit, hits, missing })
}

/// The next `step` numbers over `floor` and up to `ceiling` that are worth a look, descending.
fn candidates(producer: &Producer, terms: Option<&str>, floor: Seq, ceiling: Seq, step: usize) -> Vec<Seq> {
    let all_over = |floor: Seq| (floor.0 + 1..=ceiling.0).rev().take(step).map(Seq).collect();
    let indexed = producer.index.read(|snapshot| match terms {
        Some(_) if snapshot.upto < ceiling => Ok(all_over(floor.max(snapshot.upto))),
        Some(terms) => snapshot.newest(terms, floor, ceiling, step),
        None => Ok(all_over(floor)),
    });
    indexed.unwrap_or_else(|_| all_over(floor))
}

impl Best {
    /// Returns whether older items could still get in.
    fn consider(
        &mut self,
        db: &Connection,
        judge: &Judge,
        candidates: &[Seq],
        abandoned: &CancellationToken,
    ) -> Result<bool> {
        let (mut worthwhile, mut may_improve) = (candidates.to_vec(), true);
        if judge.scoring.is_none()
            && let Some((worst, _)) = self.hits.get(self.room - 1)
        {
            // By date, the log alone can rule items out: none ranks above the time at which it was accepted.
            worthwhile.clear();
            for entry in candidates.iter().filter_map(|&seq| log::entry(db, seq).transpose()) {
                let log::Entry { stamp, dated, .. } = entry?;
                may_improve = judge.date(stamp, None) > worst.score;
                worthwhile.extend((judge.date(stamp, dated) > worst.score).then_some(stamp.seq));
            }
        }

        each_item(db, &worthwhile, |stamp, item| {
            match judge.rank(stamp, item) {
                Ok(hit) => self.hits.extend(hit.map(|hit| (hit, stamp.seq))),
                Err(_) => self.incomplete = true,
            }
            !abandoned.is_cancelled()
        })?;
        self.hits.sort_by(|(a, _), (b, _)| a.rank(b));
        self.hits.truncate(self.room);
        Ok(may_improve)
    }
}

/// Gives hits their bodies, as far as they fit an answer. Says whether some did not.
fn fill(db: &Connection, judge: &Judge, best: Vec<(Hit, Seq)>) -> Result<(Vec<Hit>, bool)> {
    let numbers: Vec<Seq> = best.iter().map(|&(_, seq)| seq).collect();
    let (mut best, mut hits, mut bytes) = (best.into_iter(), Vec::new(), 0);
    each_item(db, &numbers, |stamp, item| {
        // Retention may have taken some since they were judged.
        if let Some((hit, _)) = best.find(|&(_, seq)| seq == stamp.seq)
            && let Some(hit) = judge.fill(hit, item)
        {
            bytes += hit.body.len();
            hits.push(hit);
        }
        bytes < MAX_ANSWER_BYTES
    })?;
    Ok((hits, bytes >= MAX_ANSWER_BYTES && best.len() > 0))
}

/// Parses logged items a few at a time, for as long as `visit` says to go on.
fn each_item(
    db: &Connection,
    mut numbers: &[Seq],
    mut visit: impl FnMut(Stamp, &Item) -> bool,
) -> Result<()> {
    while let (loaded, Some(reached)) = log::load(db, numbers.iter().copied(), BYTES_PER_LOAD)? {
        let items = Packed::unpack_all(loaded.iter().map(|(_, packed)| packed))?;
        if !loaded.iter().zip(&items).all(|((stamp, _), item)| visit(*stamp, item)) {
            break;
        }
        numbers = &numbers
            [numbers.iter().position(|&seq| seq == reached).map_or(numbers.len(), |place| place + 1)..];
    }
    Ok(())
}

impl<'a> Judge<'a> {
    pub(super) fn new(search: &'a Search, clock: &'a Clock) -> Result<Self, Refusal> {
        let options: Options = options::from_json(&search.options)?;
        let filter = options.filter()?;
        Ok(Self {
            search,
            scoring: options.scoring(&filter, &search.weights)?,
            filter,
            dedup: options.dedup,
            clock,
        })
    }

    /// The item's hit, without a body, if it is a result of this round.
    pub(super) fn rank(&self, stamp: Stamp, item: &Item) -> Result<Option<Hit>, OverBudget> {
        let Some(view) = self.search.viewer.see(item) else { return Ok(None) };
        if !self.filter.matches(&view)? {
            return Ok(None);
        }
        let id = item.id().as_bytes().to_vec();
        let (score, key) = match &self.scoring {
            Some(scoring) => (scoring.of(&view)?, id),
            None => {
                // Among equal dates, what was accepted later comes first.
                let order = [!stamp.accepted.0, !stamp.seq.0].map(u64::to_be_bytes);
                (
                    self.date(stamp, view.published().map(|date| date.as_millisecond())),
                    [order.as_flattened(), &id].concat(),
                )
            }
        };
        let hit = Hit { score, key: key.into(), body: Bytes::new() };
        Ok(self.search.after.as_ref().is_none_or(|after| after.is_above(&hit)).then_some(hit))
    }

    pub(super) fn fill(&self, hit: Hit, item: &Item) -> Option<Hit> {
        let view = self.search.viewer.see(item)?;
        let extent = if self.search.full { View::Full } else { View::Snippet };
        let shown = Shown::new(&view, extent, self.scoring.as_ref().map(|_| hit.score));
        let sketch = if self.dedup == Dedup::Near { view.sketch() } else { None };
        let found = Found {
            id: view.id().as_bytes().to_vec(),
            json: serde_json::to_vec(&shown).expect("an item is plain data"),
            source: view.source().unwrap_or_default().to_owned(),
            fingerprint: if self.dedup == Dedup::Off {
                Vec::new()
            } else {
                view.fingerprint().exact().to_vec()
            },
            sketch: sketch.map(|sketch| sketch.to_bytes()).unwrap_or_default(),
        };
        Some(Hit { body: found.encode_to_vec().into(), ..hit })
    }

    /// The date that an item gives itself, but no later than its acceptance, so that no feed can stay on top.
    fn date(&self, stamp: Stamp, dated: Option<i64>) -> f64 {
        let accepted = self.clock.date(stamp.accepted).as_millisecond();
        dated.map_or(accepted, |dated| dated.min(accepted)) as f64
    }
}
