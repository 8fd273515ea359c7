//! The queries that wait at this router, and a timer queue of when each is next due.
//!
//! A query is either in a *round*, and waits for answers from some interfaces until its deadline, or it *pauses*
//! between two rounds and waits for none. Only this router's own queries pause.
//!
//! Invariant: `timers` has exactly the pairs of a query's `due` and its ID.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::api::{Answer, Hit, Question};
use crate::id::{QueryId, RouterId, Time};
use crate::interface::{Port, PortSet};
use crate::wire::message;

/// The most hits in one answer.
const MAX_HITS: usize = 10_000;
/// An answer is cut short at this size, though never before its first hit.
const MAX_ANSWER_BYTES: usize = 8 << 20;
/// The most queries that may wait at one router. A further one is answered at once with nothing, so the publishers at
/// and behind this router count as missing.
const MAX_PENDING: usize = 4096;
/// The longest that a router waits for answers.
const MAX_TIMEOUT: Duration = Duration::from_secs(300);
/// The pauses before a query is sent again, if it did not get to a reachable publisher. An advert can outrun the join
/// that it causes, and a tree takes a moment to be repaired.
const RETRY_PAUSES: [Duration; 3] =
    [Duration::from_millis(25), Duration::from_millis(100), Duration::from_millis(400)];

#[derive(Default)]
pub(super) struct QueryTable {
    by_id: BTreeMap<QueryId, PendingQuery>,
    timers: BTreeSet<(Time, QueryId)>,
    /// How many queries have ever been opened.
    opened: u64,
}

pub(super) struct PendingQuery {
    pub asker: Asker,
    /// The interfaces that have yet to answer in this round.
    pub awaited: PortSet,
    pub merged: Answer,
    /// The routers whose results are in `merged`.
    pub answered: BTreeSet<String>,
    limit: usize,
    deadline: Time,
    /// Halfway to the deadline. No round starts after this: a publisher that is still silent then is probably slow,
    /// and a relay has given up on it.
    last_retry: Time,
    /// The end of the pause, or else the deadline.
    due: Time,
    retries: usize,
}

/// Where a query's answer goes.
pub(super) enum Asker {
    /// This router's driver. The question has families only if it follows their trees.
    Local(Question),
    Neighbour(Port, NeighbourQueryId),
}

/// A neighbour's own number for a query. Each hop numbers a query anew.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct NeighbourQueryId(pub u64);

impl QueryTable {
    pub(super) fn len(&self) -> usize {
        self.by_id.len()
    }

    /// Whether the query that has just been opened is one too many.
    pub(super) fn is_overfull(&self) -> bool {
        self.by_id.len() > MAX_PENDING
    }

    pub(super) fn open(&mut self, asker: Asker, question: &Question, now: Time) -> QueryId {
        self.opened += 1;
        let id = QueryId(self.opened);
        let timeout = question.patience.min(MAX_TIMEOUT);
        let deadline = now + timeout;
        let query = PendingQuery {
            asker,
            awaited: PortSet::NONE,
            merged: Answer::default(),
            answered: BTreeSet::new(),
            limit: question.limit.clamp(1, MAX_HITS),
            deadline,
            last_retry: now + timeout / 2,
            due: deadline,
            retries: 0,
        };
        self.by_id.insert(id, query);
        self.timers.insert((deadline, id));
        id
    }

    pub(super) fn close(&mut self, id: QueryId) -> Option<PendingQuery> {
        let query = self.by_id.remove(&id)?;
        self.timers.remove(&(query.due, id));
        Some(query)
    }

    /// Starts a pause, if a retry is left and would come in time. Returns whether it did.
    pub(super) fn pause(&mut self, id: QueryId, now: Time) -> bool {
        let Some(query) = self.by_id.get_mut(&id) else { return false };
        let Some(&pause) = RETRY_PAUSES.get(query.retries) else { return false };
        if now + pause >= query.last_retry {
            return false;
        }
        query.retries += 1;
        self.reschedule(id, now + pause);
        true
    }

    /// Ends a query's pause, and returns its question with the time that is left. `None` if the query does not pause,
    /// or its deadline has come.
    pub(super) fn resume(&mut self, id: QueryId, now: Time) -> Option<Question> {
        let query = self.by_id.get(&id).filter(|query| query.awaited.is_empty() && now < query.deadline)?;
        let Asker::Local(question) = &query.asker else { return None };
        let question = Question { patience: query.deadline.since(now), ..question.clone() };
        self.reschedule(id, query.deadline);
        Some(question)
    }

    pub(super) fn get(&self, id: QueryId) -> Option<&PendingQuery> {
        self.by_id.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: QueryId) -> Option<&mut PendingQuery> {
        self.by_id.get_mut(&id)
    }

    pub(super) fn ids_where(&self, test: impl Fn(&PendingQuery) -> bool) -> Vec<QueryId> {
        self.by_id.iter().filter(|(_, query)| test(query)).map(|(&id, _)| id).collect()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.timers.first().map(|&(due, _)| due)
    }

    pub(super) fn first_due(&self, now: Time) -> Option<QueryId> {
        let &(due, id) = self.timers.first()?;
        (due <= now).then_some(id)
    }

    fn reschedule(&mut self, id: QueryId, due: Time) {
        let Some(query) = self.by_id.get_mut(&id) else { return };
        self.timers.remove(&(query.due, id));
        self.timers.insert((due, id));
        query.due = due;
    }
}

impl PendingQuery {
    /// Whether a router has answered, or has said that its search failed.
    pub(super) fn has_heard_from(&self, router: &RouterId) -> bool {
        let name = router.as_str();
        self.answered.contains(name) || self.merged.missing.iter().any(|missing| missing == name)
    }

    /// Merges in an answer, and keeps as many hits as the limits allow.
    pub(super) fn merge(&mut self, other: Answer) {
        self.merged.merge(other);
        let fitting = count_fitting(&self.merged.hits, self.limit);
        self.merged.more |= self.merged.hits.len() > fitting;
        self.merged.hits.truncate(fitting);
    }

    pub(super) fn into_message(self, id: NeighbourQueryId) -> message::Answer {
        let Answer { hits, more, missing } = self.merged;
        let hits =
            hits.into_iter().map(|Hit { score, key, body }| message::Hit { score, key, body }).collect();
        message::Answer { id: id.0, hits, more, answered: self.answered.into_iter().collect(), missing }
    }
}

/// How many of the first hits stay within `limit` and [`MAX_ANSWER_BYTES`], but at least one.
fn count_fitting(hits: &[Hit], limit: usize) -> usize {
    let mut bytes = 0;
    let mut count = 0;
    for hit in hits.iter().take(limit) {
        bytes += hit.key.len() + hit.body.len();
        if bytes > MAX_ANSWER_BYTES {
            break;
        }
        count += 1;
    }
    count.max(1)
}

impl From<message::Answer> for Answer {
    fn from(message::Answer { hits, more, missing, .. }: message::Answer) -> Self {
        let hits =
            hits.into_iter().map(|message::Hit { score, key, body }| Hit { score, key, body }).collect();
        Self { hits, more, missing }
    }
}
