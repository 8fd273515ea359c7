//! An origin's search of its own log: candidates from the index, judged by the exact filter on the asker's view.

use std::time::Duration;

use rusqlite::Connection;
use tokio_util::sync::CancellationToken;
use xtreenet_mapper::{Condition, Item};
use xtreenet_topology::{Answer, Hit, Seq, Stamp};

use super::judge::{Judge, MAX_ANSWER_BYTES};
use crate::api::Refusal;
use crate::edge::producer::{Producer, search_terms};
use crate::store::items::PackedItem;
use crate::store::{Result, log};

const MAX_CANDIDATES_PER_STEP: usize = 512;
/// So few candidates are not worth narrowing further.
const FEW: usize = 128;
const BYTES_PER_LOAD: usize = 1 << 20;

/// The best hits so far, without their bodies. One more than asked for is kept, to know whether there are more.
struct Best {
    hits: Vec<(Hit, Seq)>,
    room: usize,
    /// Some item took too much work to judge.
    incomplete: bool,
}

pub(super) fn answer(
    producer: &Producer,
    judge: &Judge,
    abandoned: &CancellationToken,
) -> Result<Answer, Refusal> {
    let store = &producer.shared.store;
    let terms = terms(producer, &judge.filter.condition());
    let limit = judge.limit();
    let mut best = Best { hits: Vec::new(), room: limit + 1, incomplete: false };

    // Newest first, a step at a time: the part that is not indexed yet whole, and then what the index suggests.
    let since = judge.search.max_age_ms.map(|age| store.clock.now().minus(Duration::from_millis(age)));
    let (floor, mut ceiling) = store.read(|db| {
        let too_old = since.map(|since| log::last_before(db, since)).transpose()?;
        Ok((log::tail(db)?.max(too_old.unwrap_or_default()), log::head(db)?))
    })?;
    let step = if judge.ranks_by_date() {
        best.room.clamp(16, MAX_CANDIDATES_PER_STEP)
    } else {
        MAX_CANDIDATES_PER_STEP
    };
    while ceiling > floor && !abandoned.is_cancelled() {
        let candidates = candidates(producer, terms.as_deref(), floor, ceiling, step);
        let Some(&oldest) = candidates.last() else { break };
        ceiling = Seq(oldest.0 - 1);
        if !store.read(|db| best.consider(db, judge, &candidates, abandoned))? {
            break;
        }
    }

    let missing = best.incomplete.then(|| store.run.id.to_string()).into_iter().collect();
    let found = best.hits.len();
    best.hits.truncate(if abandoned.is_cancelled() { 0 } else { limit });
    let (hits, cut) = store.read(|db| fill(db, judge, best.hits))?;
    Ok(Answer { more: cut || found > limit, hits, missing })
}

/// What to look up in the index. Where one part of a conjunction leaves few items, that part alone: the others
/// tend to be elements that every item has, and FTS5 decodes a page of each of their lists for every match.
fn terms(producer: &Producer, condition: &Condition) -> Option<String> {
    let spell = |condition: &Condition| search_terms(condition, &producer.shared.overlay);
    let leaves_few = |terms: &String| {
        let found = producer.index.read(|snapshot| snapshot.newest(terms, Seq(0), snapshot.upto, FEW + 1));
        found.is_ok_and(|found| found.len() <= FEW)
    };
    if let Condition::Any(alternatives) = condition
        && let [Condition::All(parts), other] = &alternatives[..]
    {
        let alone = |part: &Condition| spell(&Condition::Any(vec![part.clone(), other.clone()]));
        return parts.iter().filter_map(alone).find(leaves_few).or_else(|| spell(condition));
    }
    spell(condition)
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
        if judge.ranks_by_date()
            && let Some((worst, _)) = self.hits.get(self.room - 1)
        {
            // By date, the log alone can rule items out: none ranks above the time at which it was accepted.
            worthwhile.clear();
            for entry in candidates.iter().filter_map(|&seq| log::entry(db, seq).transpose()) {
                let log::LogEntry { stamp, dated, .. } = entry?;
                may_improve = judge.date(stamp, None) > worst.score;
                worthwhile.extend((judge.date(stamp, dated) > worst.score).then_some(stamp.seq));
            }
        }

        each_item(db, &worthwhile, |stamp, item| {
            match judge.rank(Some(stamp), item) {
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
        let items = PackedItem::unpack_all(loaded.iter().map(|(_, packed)| packed))?;
        if !loaded.iter().zip(&items).all(|((stamp, _), item)| visit(*stamp, item)) {
            break;
        }
        let done = numbers.iter().position(|&seq| seq == reached).map_or(numbers.len(), |place| place + 1);
        numbers = &numbers[done..];
    }
    Ok(())
}
