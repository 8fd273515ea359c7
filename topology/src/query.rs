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
/// The rests before a question is sent again, if it did not get to a publisher that is within reach. An advert can
/// outrun the join that it causes, and a tree takes a moment to mend.
const RESTS: [Duration; 3] =
    [Duration::from_millis(25), Duration::from_millis(100), Duration::from_millis(400)];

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
    /// Who may have results and did not give them. That includes routers that have [left](crate::Node::has_left).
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
    /// With none, it rests between two rounds.
    pub waiting: Ports,
    pub merged: Answer,
    /// The origins whose results are in `merged`.
    pub answered: BTreeSet<String>,
    limit: usize,
    deadline: Time,
    /// No round starts after this. Who is still silent then is probably slow, and a relay has given up on it.
    halfway: Time,
    /// The end of its rest, or else its deadline.
    due: Time,
    rests: usize,
}

pub(crate) enum Asker {
    /// This router's edge. The question has families only if it follows their trees.
    Local(Question),
    /// A neighbour, under its own number for the question.
    Link(Port, u64),
}

#[derive(Default)]
pub(crate) struct Branches {
    by_id: BTreeMap<QueryId, Branch>,
    agenda: BTreeSet<(Time, QueryId)>,
    made: u64,
}

impl Answer {
    /// Keeps the best of both, best first and each key once. Its own hits must be in that order. Nothing that ranks
    /// below the end of an answer that was cut short can be kept, because better results than that may have been left
    /// behind.
    pub fn merge(&mut self, mut other: Self) {
        other.hits.sort_by(Hit::rank);
        let ends =
            [&*self, &other].into_iter().filter(|answer| answer.more).filter_map(|answer| answer.hits.last());
        let end = ends.min_by(|a, b| a.rank(b)).cloned();

        self.more |= other.more;
        self.missing.append(&mut other.missing);
        self.hits.append(&mut other.hits);
        self.hits.sort_by(Hit::rank);
        let mut keys = HashSet::default();
        self.hits.retain(|hit| {
            keys.insert(hit.key.clone()) && end.as_ref().is_none_or(|end| hit.rank(end).is_le())
        });
    }
}

impl Branches {
    pub(crate) fn len(&self) -> usize {
        self.by_id.len()
    }

    /// Whether the question that has just been opened is one too many.
    pub(crate) fn is_overfull(&self) -> bool {
        self.by_id.len() > MAX_WAITING
    }

    pub(crate) fn open(&mut self, asker: Asker, question: &Question, now: Time) -> QueryId {
        self.made += 1;
        let (id, patience) = (QueryId(self.made), question.patience.min(MAX_PATIENCE));
        let deadline = now + patience;
        let branch = Branch {
            asker,
            waiting: Ports::NONE,
            merged: Answer::default(),
            answered: BTreeSet::new(),
            limit: question.limit.clamp(1, MAX_HITS),
            deadline,
            halfway: now + patience / 2,
            due: deadline,
            rests: 0,
        };
        self.by_id.insert(id, branch);
        self.agenda.insert((deadline, id));
        id
    }

    /// Starts a rest, if one is left and it ends in time. Returns whether it did.
    pub(crate) fn rest(&mut self, id: QueryId, now: Time) -> bool {
        let Some(branch) = self.by_id.get_mut(&id) else { return false };
        let until = RESTS.get(branch.rests).map(|&rest| now + rest);
        let Some(until) = until.filter(|&until| until < branch.halfway) else { return false };
        branch.rests += 1;
        self.plan(id, until);
        true
    }

    /// Ends the rest of a question of this router's, and gives it with the patience that is left.
    pub(crate) fn resume(&mut self, id: QueryId, now: Time) -> Option<Question> {
        let branch =
            self.by_id.get(&id).filter(|branch| branch.waiting.is_empty() && now < branch.deadline)?;
        let Asker::Local(question) = &branch.asker else { return None };
        let question = Question { patience: branch.deadline.since(now), ..question.clone() };
        self.plan(id, branch.deadline);
        Some(question)
    }

    pub(crate) fn get(&self, id: QueryId) -> Option<&Branch> {
        self.by_id.get(&id)
    }

    pub(crate) fn get_mut(&mut self, id: QueryId) -> Option<&mut Branch> {
        self.by_id.get_mut(&id)
    }

    pub(crate) fn close(&mut self, id: QueryId) -> Option<Branch> {
        let branch = self.by_id.remove(&id)?;
        self.agenda.remove(&(branch.due, id));
        Some(branch)
    }

    pub(crate) fn find(&self, wanted: impl Fn(&Branch) -> bool) -> Vec<QueryId> {
        self.by_id.iter().filter(|(_, branch)| wanted(branch)).map(|(&id, _)| id).collect()
    }

    pub(crate) fn first_due(&self) -> Option<(Time, QueryId)> {
        self.agenda.first().copied()
    }

    fn plan(&mut self, id: QueryId, due: Time) {
        let Some(branch) = self.by_id.get_mut(&id) else { return };
        self.agenda.remove(&(std::mem::replace(&mut branch.due, due), id));
        self.agenda.insert((due, id));
    }
}

impl Branch {
    /// Whether a router has answered, or has said that it cannot.
    pub(crate) fn has_heard_from(&self, router: &str) -> bool {
        self.answered.contains(router) || self.merged.missing.iter().any(|name| name == router)
    }

    /// Merges in an answer, and keeps as much as the limits allow.
    pub(crate) fn merge(&mut self, other: Answer) {
        let merged = &mut self.merged;
        merged.merge(other);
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
