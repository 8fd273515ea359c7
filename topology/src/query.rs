//! Questions, and the merging of their answers (XTreeNet, sections 2.6 and 3.3).
//!
//! A router on the way reads only each hit's score and key, and passes the best on.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashSet;

use crate::ports::{Port, Ports};
use crate::wire::message;
use crate::{CdId, Time};

/// The most hits in one answer.
const MAX_HITS: usize = 10_000;
/// An answer is cut short at this size, though never before its first hit.
const MAX_ANSWER_BYTES: usize = 8 << 20;
/// The most questions that may wait at one router. Beyond that it gives no answer, and counts as missing.
const MAX_WAITING: usize = 4096;
/// The longest that a router waits for answers.
const MAX_PATIENCE: Duration = Duration::from_secs(300);

/// Names a question or a search at one router.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct QueryId(pub(crate) u64);

/// A question for every router that publishes any of some descriptors.
#[derive(Clone, Debug)]
pub struct Question {
    /// The announced descriptors whose publisher trees it follows.
    pub families: Vec<CdId>,
    /// How many of the best hits to bring back.
    pub limit: usize,
    /// How long to wait for them.
    pub patience: Duration,
    /// What is asked, which only edges can read.
    pub body: Bytes,
}

/// One result.
#[derive(Clone, Debug, PartialEq)]
pub struct Hit {
    /// Higher is better, and NaN is worst.
    pub score: f64,
    /// Breaks ties, smaller first. Hits with the same key are one result.
    pub key: Bytes,
    /// The result, which only edges can read.
    pub body: Bytes,
}

/// The results of a search, or of several merged.
#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// Best first.
    pub hits: Vec<Hit>,
    /// There may be more results after the last one here.
    pub more: bool,
    /// Who may have results and did not give them.
    pub missing: Vec<String>,
}

impl Hit {
    /// The order of results, best first.
    pub fn rank(&self, other: &Self) -> Ordering {
        let by_score = other.score.partial_cmp(&self.score);
        by_score
            .unwrap_or_else(|| self.score.is_nan().cmp(&other.score.is_nan()))
            .then_with(|| self.key.cmp(&other.key))
    }
}

/// A question that has gone on from this router, and waits for answers.
pub(crate) struct Branch {
    pub asker: Asker,
    pub waiting: Ports,
    pub merged: Answer,
    /// The origins whose results are in `merged`.
    pub answered: BTreeSet<String>,
    limit: usize,
    deadline: Time,
}

pub(crate) enum Asker {
    /// This router's edge, about these families.
    Local(Vec<CdId>),
    /// A neighbour, under its own number for the question.
    Link(Port, u64),
}

pub(crate) struct Branches {
    by_id: BTreeMap<QueryId, Branch>,
    deadlines: BTreeSet<(Time, QueryId)>,
    made: u64,
}

impl Branches {
    pub(crate) fn new() -> Self {
        Self { by_id: BTreeMap::new(), deadlines: BTreeSet::new(), made: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.by_id.len()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.by_id.len() >= MAX_WAITING
    }

    pub(crate) fn open(&mut self, asker: Asker, waiting: Ports, question: &Question, now: Time) -> QueryId {
        self.made += 1;
        let (id, deadline) = (QueryId(self.made), now + question.patience.min(MAX_PATIENCE));
        let (limit, merged) = (question.limit.clamp(1, MAX_HITS), Answer::default());
        self.by_id.insert(id, Branch { asker, waiting, merged, answered: BTreeSet::new(), limit, deadline });
        self.deadlines.insert((deadline, id));
        id
    }

    pub(crate) fn get_mut(&mut self, id: QueryId) -> Option<&mut Branch> {
        self.by_id.get_mut(&id)
    }

    pub(crate) fn close(&mut self, id: QueryId) -> Option<Branch> {
        let branch = self.by_id.remove(&id)?;
        self.deadlines.remove(&(branch.deadline, id));
        Some(branch)
    }

    pub(crate) fn find(&self, wanted: impl Fn(&Branch) -> bool) -> Vec<QueryId> {
        self.by_id.iter().filter(|(_, branch)| wanted(branch)).map(|(&id, _)| id).collect()
    }

    pub(crate) fn first_deadline(&self) -> Option<(Time, QueryId)> {
        self.deadlines.first().copied()
    }
}

impl Branch {
    /// Keeps the best of both. Nothing that ranks below the end of an answer that was cut short can be kept,
    /// because better results than that may have been left behind.
    pub(crate) fn merge(&mut self, mut other: Answer) {
        other.hits.sort_by(Hit::rank);
        let ends = [&self.merged, &other]
            .into_iter()
            .filter(|answer| answer.more)
            .filter_map(|answer| answer.hits.last());
        let end = ends.min_by(|a, b| a.rank(b)).cloned();

        let merged = &mut self.merged;
        merged.more |= other.more;
        merged.missing.append(&mut other.missing);
        merged.hits.append(&mut other.hits);
        merged.hits.sort_by(Hit::rank);
        let mut keys = HashSet::default();
        merged.hits.retain(|hit| {
            keys.insert(hit.key.clone()) && end.as_ref().is_none_or(|end| hit.rank(end).is_le())
        });

        let mut bytes = 0;
        let fitting = merged.hits.iter().take(self.limit).take_while(|hit| {
            bytes += hit.key.len() + hit.body.len();
            bytes <= MAX_ANSWER_BYTES
        });
        let fitting = fitting.count().max(1);
        merged.more |= merged.hits.len() > fitting;
        merged.hits.truncate(fitting);
    }

    pub(crate) fn into_message(self, id: u64) -> message::Answer {
        let Answer { hits, more, missing } = self.merged;
        let hits =
            hits.into_iter().map(|Hit { score, key, body }| message::Hit { score, key, body }).collect();
        message::Answer { id, hits, more, answered: self.answered.into_iter().collect(), missing }
    }
}

impl From<message::Answer> for Answer {
    fn from(message::Answer { hits, more, missing, .. }: message::Answer) -> Self {
        let hits =
            hits.into_iter().map(|message::Hit { score, key, body }| Hit { score, key, body }).collect();
        Self { hits, more, missing }
    }
}
