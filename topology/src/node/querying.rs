//! Questions on their way down the publisher trees, and answers on their way back (XTreeNet, section 3.3).
//!
//! The asker knows from the directory who should answer. If a tree was still forming and left one of them out, it
//! rests and asks again. Hits with one key are one result, so a second answer does no harm.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Node;
use crate::id::millis;
use crate::link::Lane;
use crate::ports::{Port, Ports};
use crate::query::{Asker, Branch};
use crate::wire::message::{self, Cancel, Query};
use crate::wire::{self, Frame, Kind, Malformed};
use crate::{Action, Answer, CdId, QueryId, Question, RouterId, Time};

/// Whom a question is for.
#[derive(Clone, Copy)]
enum Audience<'a> {
    Publishers,
    /// By the tree of this router, which asks.
    Everybody(&'a RouterId),
    One(&'a RouterId),
}

impl Node {
    /// Asks the routers that publish any of the question's descriptors, and nobody else. The outcome is an
    /// [`Action::Answered`], by the end of the question's patience at the latest.
    pub fn ask(&mut self, question: &Question, now: Time) -> QueryId {
        self.pose(question, Audience::Publishers, now)
    }

    /// As [`Self::ask`], but asks every router within reach, interior ones too, each by an [`Action::Report`]. The
    /// question's families are not used.
    pub fn ask_all(&mut self, question: &Question, now: Time) -> QueryId {
        self.pose(question, Audience::Everybody(&self.config.id.clone()), now)
    }

    /// As [`Self::ask`], but asks one router, by an [`Action::Asked`]. The question's families are not used.
    pub fn ask_router(&mut self, router: &RouterId, question: &Question, now: Time) -> QueryId {
        self.pose(question, Audience::One(router), now)
    }

    /// Stops a question of this router's everywhere. There will be no outcome.
    pub fn cancel(&mut self, id: QueryId, now: Time) {
        self.now = now;
        self.abandon(id);
        self.settle();
    }

    /// Gives the results of an [`Action::Search`], or `None` if it failed.
    pub fn answer(&mut self, id: QueryId, answer: Option<Answer>, now: Time) {
        self.now = now;
        let me = vec![self.config.id.to_string()];
        match answer {
            Some(answer) => self.collect(id, Port::LOCAL, answer, me),
            // Saying so spares everybody another round.
            None => self.collect(id, Port::LOCAL, Answer { missing: me, ..Answer::default() }, Vec::new()),
        }
        self.settle();
    }

    pub(super) fn on_query(&mut self, from: Port, frame: &Frame) -> Result<(), Malformed> {
        let Query { id, families, limit, patience_ms, body, surveyor, addressee } = frame.decode()?;
        let surveyor = surveyor.as_deref().map(wire::router).transpose()?;
        let addressee = addressee.as_deref().map(wire::router).transpose()?;
        let audience = surveyor.as_ref().map(Audience::Everybody).or(addressee.as_ref().map(Audience::One));
        self.counters.queries_received += u64::from(audience.is_none());
        let (families, patience) =
            (families.into_iter().map(CdId).collect(), Duration::from_millis(patience_ms));
        let question = Question { families, limit: limit as usize, patience, body };
        let (audience, extension) =
            (audience.unwrap_or(Audience::Publishers), frame.fields_after(Query::LAST_TAG));
        let id = self.queries.open(Asker::Link(from, id), &question, self.now);
        self.spread(id, &question, audience, frame.hops(), &extension);
        Ok(())
    }

    pub(super) fn on_answer(&mut self, from: Port, mut answer: message::Answer) {
        let answered = std::mem::take(&mut answer.answered);
        self.collect(QueryId(answer.id), from, answer.into(), answered);
    }

    pub(super) fn on_cancel(&mut self, from: Port, cancel: &Cancel) {
        let meant = |branch: &Branch| matches!(branch.asker, Asker::Link(port, id) if (port, id) == (from, cancel.id));
        self.queries.find(meant).into_iter().for_each(|id| self.abandon(id));
    }

    pub(super) fn drop_queries_on(&mut self, lost: Port) {
        for id in self.queries.find(|branch| matches!(branch.asker, Asker::Link(port, _) if port == lost)) {
            self.abandon(id);
        }
        for id in self.queries.find(|branch| branch.waiting.contains(lost)) {
            self.collect(id, lost, Answer::default(), Vec::new());
        }
    }

    /// Ends the rests and the waits whose time is up.
    pub(super) fn tend_queries(&mut self) {
        while let Some((_, id)) = self.queries.first_due().filter(|&(due, _)| due <= self.now) {
            match self.queries.resume(id, self.now) {
                Some(question) => {
                    let question = Question { families: self.unfinished_families(id), ..question };
                    self.spread(id, &question, Audience::Publishers, self.map.hop_limit(), &[]);
                }
                None => self.finish_query(id),
            }
        }
    }

    fn pose(&mut self, question: &Question, audience: Audience, now: Time) -> QueryId {
        self.now = now;
        let mut kept = question.clone();
        if !matches!(audience, Audience::Publishers) {
            kept.families.clear();
        }
        let id = self.queries.open(Asker::Local(kept), question, now);
        self.spread(id, question, audience, self.map.hop_limit(), &[]);
        self.settle();
        id
    }

    /// Starts a round of a question that has been opened.
    fn spread(&mut self, id: QueryId, question: &Question, audience: Audience, hops: u8, extension: &[u8]) {
        let (mut onward, has_room) = (self.ways(question, audience), !self.queries.is_overfull());
        let Some(branch) = self.queries.get_mut(id) else { return };
        if let Asker::Link(from, _) = branch.asker {
            onward.remove(&from);
        }
        onward.retain(|&port, _| has_room && (hops > 0 || port == Port::LOCAL));
        branch.waiting = onward.keys().fold(Ports::NONE, |ports, &port| ports | port);
        if onward.is_empty() {
            return self.end_round(id);
        }

        // Each hop gives up a little sooner than the one before, so that what it has still gets back in time.
        let patience_ms = millis(question.patience - question.patience / 16);
        let limit = question.limit.try_into().unwrap_or(u32::MAX);
        for (port, families) in onward {
            let body = question.body.clone();
            if port == Port::LOCAL {
                self.actions.push_back(match audience {
                    Audience::Publishers => Action::Search { id, body },
                    Audience::Everybody(_) => Action::Report { id, body },
                    Audience::One(_) => Action::Asked { id, body },
                });
            } else {
                let (surveyor, addressee) = match audience {
                    Audience::Publishers => (None, None),
                    Audience::Everybody(root) => (Some(root.to_string()), None),
                    Audience::One(router) => (None, Some(router.to_string())),
                };
                let query = Query { id: id.0, families, limit, patience_ms, body, surveyor, addressee };
                self.links.control(port, Frame::extended(Kind::Query, hops, &query, extension));
            }
        }
    }

    /// The interfaces that lead to an audience, each with the families whose trees go that way.
    fn ways(&self, question: &Question, audience: Audience) -> BTreeMap<Port, Vec<u64>> {
        let mut ways: BTreeMap<Port, Vec<u64>> = BTreeMap::new();
        match audience {
            Audience::Publishers => {
                for &family in &question.families {
                    for port in self.publishers(family).iter() {
                        ways.entry(port).or_default().push(family.0);
                    }
                }
            }
            Audience::Everybody(root) => {
                let children = self.map.children(root).into_iter().filter_map(|it| self.links.port_to(it));
                ways.extend(children.chain([Port::LOCAL]).map(|port| (port, Vec::new())));
            }
            Audience::One(router) => {
                let here = (*router == self.config.id).then_some(Port::LOCAL);
                ways.extend(self.port_toward(router).or(here).map(|port| (port, Vec::new())));
            }
        }
        ways
    }

    fn collect(&mut self, id: QueryId, from: Port, answer: Answer, answered: Vec<String>) {
        let Some(branch) = self.queries.get_mut(id).filter(|branch| branch.waiting.contains(from)) else {
            return;
        };
        branch.waiting.set(from, false);
        branch.answered.extend(answered);
        branch.merge(answer);
        if branch.waiting.is_empty() {
            self.end_round(id);
        }
    }

    fn end_round(&mut self, id: QueryId) {
        let is_worth_another = !self.queries.is_overfull() && !self.unfinished_families(id).is_empty();
        if !(is_worth_another && self.queries.rest(id, self.now)) {
            self.finish_query(id);
        }
    }

    /// Of a question of this router's, the families with a publisher that is within reach and has not been heard from.
    fn unfinished_families(&self, id: QueryId) -> Vec<CdId> {
        let Some(branch @ Branch { asker: Asker::Local(question), .. }) = self.queries.get(id) else {
            return Vec::new();
        };
        let is_left_out =
            |router: &RouterId| self.map.is_reachable(router) && !branch.has_heard_from(router.as_str());
        let families = question.families.iter().copied();
        families.filter(|&family| self.directory.publishers(family).any(is_left_out)).collect()
    }

    /// Passes on what has come so far.
    fn finish_query(&mut self, id: QueryId) {
        let Some(mut branch) = self.queries.close(id) else { return };
        self.call_off(id, branch.waiting);
        match branch.asker {
            Asker::Link(port, theirs) => {
                self.links.send(port, Lane::Reply, Frame::new(Kind::Answer, &branch.into_message(theirs)), 0);
            }
            Asker::Local(question) => {
                let silent = self
                    .may_hold(&question.families)
                    .map(RouterId::to_string)
                    .filter(|name| !branch.answered.contains(name));
                let missing: BTreeSet<String> = silent.chain(branch.merged.missing).collect();
                branch.merged.missing = missing.into_iter().collect();
                self.actions.push_back(Action::Answered(id, branch.merged));
            }
        }
    }

    /// The families' publishers, and the edges that are out of reach and may have become publishers since. One
    /// that has left said all that it publishes before it went.
    fn may_hold<'a>(&'a self, families: &'a [CdId]) -> impl Iterator<Item = &'a RouterId> {
        let lost = self.map.records().iter().filter(|(id, record)| record.edge && !self.map.is_reachable(id));
        let lost = lost.map(|(id, _)| id).filter(|id| !self.has_left(id));
        families.iter().flat_map(|&family| self.directory.publishers(family)).chain(lost)
    }

    fn abandon(&mut self, id: QueryId) {
        if let Some(branch) = self.queries.close(id) {
            self.call_off(id, branch.waiting);
        }
    }

    fn call_off(&mut self, id: QueryId, waiting: Ports) {
        for port in waiting.iter() {
            if port == Port::LOCAL {
                self.actions.push_back(Action::AbandonSearch(id));
            } else {
                self.links.control(port, Frame::new(Kind::Cancel, &Cancel { id: id.0 }));
            }
        }
    }
}
