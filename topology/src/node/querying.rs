//! Questions on their way down the publisher trees, and answers on their way back (XTreeNet, section 3.3).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Node;
use crate::id::millis;
use crate::link::Lane;
use crate::membership::Stage;
use crate::ports::{Port, Ports};
use crate::query::{Asker, Branch};
use crate::wire::message::{self, Cancel, Query};
use crate::wire::{Frame, Kind, Malformed};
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
        self.now = now;
        let asker = Asker::Local(question.families.clone());
        let id = self.spread(asker, question, Audience::Publishers, self.map.hop_limit(), &[]);
        self.settle();
        id
    }

    /// As [`Self::ask`], but asks every router within reach, interior ones too, each by an [`Action::Report`]. The
    /// question's families are not used.
    pub fn ask_all(&mut self, question: &Question, now: Time) -> QueryId {
        self.now = now;
        let me = self.config.id.clone();
        let id = self.spread(
            Asker::Local(Vec::new()),
            question,
            Audience::Everybody(&me),
            self.map.hop_limit(),
            &[],
        );
        self.settle();
        id
    }

    /// As [`Self::ask`], but asks one router, by an [`Action::Asked`]. The question's families are not used.
    pub fn ask_router(&mut self, router: &RouterId, question: &Question, now: Time) -> QueryId {
        self.now = now;
        let id =
            self.spread(Asker::Local(Vec::new()), question, Audience::One(router), self.map.hop_limit(), &[]);
        self.settle();
        id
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
        let answered = answer.iter().map(|_| self.config.id.to_string()).collect();
        self.collect(id, Port::LOCAL, answer.unwrap_or_default(), answered);
        self.settle();
    }

    pub(super) fn on_query(&mut self, from: Port, frame: &Frame) -> Result<(), Malformed> {
        let Query { id, families, limit, patience_ms, body, surveyor, addressee } = frame.decode()?;
        let surveyor = surveyor.as_deref().map(crate::wire::router).transpose()?;
        let addressee = addressee.as_deref().map(crate::wire::router).transpose()?;
        let audience = surveyor.as_ref().map(Audience::Everybody).or(addressee.as_ref().map(Audience::One));
        self.counters.queries_received += u64::from(audience.is_none());
        let (families, patience) =
            (families.into_iter().map(CdId).collect(), Duration::from_millis(patience_ms));
        self.spread(
            Asker::Link(from, id),
            &Question { families, limit: limit as usize, patience, body },
            audience.unwrap_or(Audience::Publishers),
            frame.hops(),
            &frame.fields_after(Query::LAST_TAG),
        );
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

    /// Passes on what has come so far.
    pub(super) fn finish_query(&mut self, id: QueryId) {
        let Some(mut branch) = self.queries.close(id) else { return };
        self.call_off(id, branch.waiting);
        match branch.asker {
            Asker::Link(port, theirs) => {
                self.links.send(port, Lane::Reply, Frame::new(Kind::Answer, &branch.into_message(theirs)), 0);
            }
            Asker::Local(families) => {
                let silent = self
                    .may_hold(&families)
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
        let lost = self.map.records().iter().filter(|(id, record)| {
            record.edge && record.standing.stage != Stage::Parting && !self.map.is_reachable(id)
        });
        families.iter().flat_map(|&family| self.directory.publishers(family)).chain(lost.map(|(id, _)| id))
    }

    fn spread(
        &mut self,
        asker: Asker,
        question: &Question,
        audience: Audience,
        hops: u8,
        extension: &[u8],
    ) -> QueryId {
        let from = match asker {
            Asker::Link(port, _) => port.into(),
            Asker::Local(_) => Ports::NONE,
        };
        let mut onward: BTreeMap<Port, Vec<u64>> = BTreeMap::new();
        if let Audience::Everybody(root) = audience {
            let children = self.map.children(root).into_iter().filter_map(|child| self.links.port_to(child));
            onward.extend(children.chain([Port::LOCAL]).map(|port| (port, Vec::new())));
        } else if let Audience::One(router) = audience {
            let hop = self.map.next_hop(router).and_then(|hop| self.links.port_to(hop));
            onward.extend(
                hop.or((*router == self.config.id).then_some(Port::LOCAL)).map(|port| (port, Vec::new())),
            );
        } else {
            for &family in &question.families {
                for port in self.publishers(family).iter() {
                    onward.entry(port).or_default().push(family.0);
                }
            }
        }
        let has_room = !self.queries.is_full();
        onward.retain(|&port, _| has_room && !from.contains(port) && (hops > 0 || port == Port::LOCAL));
        let waiting = onward.keys().fold(Ports::NONE, |ports, &port| ports | port);
        let id = self.queries.open(asker, waiting, question, self.now);

        // Each hop gives up a little sooner than the one before, so that what it has still gets back in time.
        let patience_ms = millis(question.patience - question.patience / 16);
        let (limit, body) = (question.limit.try_into().unwrap_or(u32::MAX), &question.body);
        for (port, families) in onward {
            if port == Port::LOCAL {
                let body = body.clone();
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
                let query =
                    Query { id: id.0, families, limit, patience_ms, body: body.clone(), surveyor, addressee };
                self.links.control(port, Frame::extended(Kind::Query, hops, &query, extension));
            }
        }
        if waiting.is_empty() {
            self.finish_query(id);
        }
        id
    }

    fn collect(&mut self, id: QueryId, from: Port, answer: Answer, answered: Vec<String>) {
        let Some(branch) = self.queries.get_mut(id).filter(|branch| branch.waiting.contains(from)) else {
            return;
        };
        branch.waiting.set(from, false);
        branch.answered.extend(answered);
        branch.merge(answer);
        if branch.waiting.is_empty() {
            self.finish_query(id);
        }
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
