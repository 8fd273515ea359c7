//! Queries on their way down the publisher trees, and answers on their way back (XTreeNet, sections 2.6 and 3.3).
//!
//! This is scatter and gather. Each router sends a query on to the interfaces that lead to its [`QueryScope`], and
//! waits for an answer from each. It merges them by score and key alone, and passes the best on. Each hop waits 15/16
//! as long as the one before, so that what it has at its deadline still gets back in time.
//!
//! The asker knows from the directory which publishers should answer. If a tree was still forming and left one of them
//! out, the asker pauses and sends the query again. Hits with one key are one result, so a second answer does no harm.

mod scope;
mod table;

use std::collections::BTreeSet;
use std::time::Duration;

pub(crate) use self::scope::QueryScope;
use self::table::{Asker, NeighbourQueryId, PendingQuery, QueryTable};
use crate::api::{Action, ActionQueue, Answer, Question};
use crate::id::{CdId, QueryId, RouterId, Time, millis};
use crate::interface::{Port, PortSet};
use crate::link::{Links, SendClass};
use crate::routing::Routing;
use crate::trees::Trees;
use crate::wire::message::{self, Cancel, Query};
use crate::wire::{self, Frame, Kind, Malformed};

#[derive(Default)]
pub(crate) struct Queries {
    table: QueryTable,
    /// How many queries for publishers have arrived over links.
    received: u64,
}

/// What queries need of the other parts.
pub(crate) struct QueryContext<'a> {
    pub now: Time,
    pub routing: &'a Routing,
    pub trees: &'a Trees,
    pub links: &'a mut Links,
    pub actions: &'a mut ActionQueue,
}

/// One sending of a query.
struct QueryRound<'a> {
    question: &'a Question,
    scope: QueryScope<'a>,
    hop_limit: u8,
    /// The fields of a later version that the query came with.
    extension: &'a [u8],
}

/// Calls from the driver.
impl Queries {
    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    pub(crate) fn received(&self) -> u64 {
        self.received
    }

    pub(crate) fn ask(
        &mut self,
        question: &Question,
        scope: QueryScope,
        context: &mut QueryContext,
    ) -> QueryId {
        let mut stored = question.clone();
        if !matches!(scope, QueryScope::Publishers) {
            // The families' publishers are neither asked again nor reported as missing.
            stored.families.clear();
        }
        let id = self.table.open(Asker::Local(stored), question, context.now);
        let hop_limit = context.routing.db.hop_limit();
        self.start_round(id, QueryRound { question, scope, hop_limit, extension: &[] }, context);
        id
    }

    /// Takes the driver's own results, or with `None` the failure of its search.
    pub(crate) fn on_local_answer(
        &mut self,
        id: QueryId,
        answer: Option<Answer>,
        context: &mut QueryContext,
    ) {
        let me = vec![context.routing.me().to_string()];
        match answer {
            Some(answer) => self.gather(id, Port::LOCAL, answer, me, context),
            // Naming itself as missing keeps the asker from sending the query again.
            None => {
                self.gather(id, Port::LOCAL, Answer { missing: me, ..Answer::default() }, Vec::new(), context)
            }
        }
    }

    /// Drops a query here and wherever it has gone on to. No answer is sent.
    pub(crate) fn cancel(&mut self, id: QueryId, context: &mut QueryContext) {
        if let Some(query) = self.table.close(id) {
            cancel_at(query.awaited, id, context);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.table.deadline()
    }

    /// Sends again the queries whose pause is over, and finishes those whose deadline has come.
    pub(crate) fn tick(&mut self, context: &mut QueryContext) {
        while let Some(id) = self.table.first_due(context.now) {
            match self.table.resume(id, context.now) {
                Some(question) => {
                    let question =
                        &Question { families: self.unfinished_families(id, context.routing), ..question };
                    let hop_limit = context.routing.db.hop_limit();
                    self.start_round(
                        id,
                        QueryRound { question, scope: QueryScope::Publishers, hop_limit, extension: &[] },
                        context,
                    );
                }
                None => self.finish(id, context),
            }
        }
    }
}

/// Events on links.
impl Queries {
    pub(crate) fn on_query(
        &mut self,
        from: Port,
        frame: &Frame,
        context: &mut QueryContext,
    ) -> Result<(), Malformed> {
        let query: Query = frame.decode()?;
        let surveyor = query.surveyor.as_deref().map(wire::parse_router).transpose()?;
        let addressee = query.addressee.as_deref().map(wire::parse_router).transpose()?;
        let scope = match (&surveyor, &addressee) {
            (Some(asker), _) => QueryScope::AllRouters { asker },
            (None, Some(router)) => QueryScope::OneRouter(router),
            (None, None) => QueryScope::Publishers,
        };
        if matches!(scope, QueryScope::Publishers) {
            self.received += 1;
        }
        let question = &Question {
            families: query.families.into_iter().map(CdId).collect(),
            limit: query.limit as usize,
            patience: Duration::from_millis(query.timeout_ms),
            body: query.body,
        };
        let extension = &frame.fields_after(Query::LAST_TAG);
        let id = self.table.open(Asker::Neighbour(from, NeighbourQueryId(query.id)), question, context.now);
        self.start_round(id, QueryRound { question, scope, hop_limit: frame.hops(), extension }, context);
        Ok(())
    }

    pub(crate) fn on_answer(&mut self, from: Port, mut answer: message::Answer, context: &mut QueryContext) {
        let answered = std::mem::take(&mut answer.answered);
        self.gather(QueryId(answer.id), from, answer.into(), answered, context);
    }

    pub(crate) fn on_cancel(&mut self, from: Port, cancel: &Cancel, context: &mut QueryContext) {
        let is_meant = |query: &PendingQuery| match query.asker {
            Asker::Neighbour(port, id) => port == from && id == NeighbourQueryId(cancel.id),
            Asker::Local(_) => false,
        };
        for id in self.table.ids_where(is_meant) {
            self.cancel(id, context);
        }
    }

    /// Cancels the queries that came on a closed link, and takes it as an empty answer to those that went out on it.
    pub(crate) fn on_link_down(&mut self, closed: Port, context: &mut QueryContext) {
        for id in
            self.table.ids_where(|query| matches!(query.asker, Asker::Neighbour(port, _) if port == closed))
        {
            self.cancel(id, context);
        }
        for id in self.table.ids_where(|query| query.awaited.contains(closed)) {
            self.gather(id, closed, Answer::default(), Vec::new(), context);
        }
    }
}

/// The life of one query.
impl Queries {
    fn start_round(&mut self, id: QueryId, round: QueryRound, context: &mut QueryContext) {
        let QueryRound { question, scope, hop_limit, extension } = round;
        let mut next_hops =
            scope.next_hops(&question.families, context.trees, context.routing, context.links);
        if self.table.is_overfull() {
            next_hops.clear();
        }
        if hop_limit == 0 {
            next_hops.retain(|&port, _| port == Port::LOCAL);
        }
        let Some(query) = self.table.get_mut(id) else { return };
        if let Asker::Neighbour(from, _) = query.asker {
            next_hops.remove(&from);
        }
        query.awaited = next_hops.keys().copied().collect();
        if next_hops.is_empty() {
            self.end_round(id, context);
            return;
        }

        for (port, families) in next_hops {
            if port == Port::LOCAL {
                context.actions.push(scope.local_action(id, question.body.clone()));
                continue;
            }
            let onward = Query {
                id: id.0,
                families: families.into_iter().map(|family| family.0).collect(),
                limit: question.limit.try_into().unwrap_or(u32::MAX),
                timeout_ms: millis(question.patience - question.patience / 16),
                body: question.body.clone(),
                surveyor: scope.surveyor(),
                addressee: scope.addressee(),
            };
            context
                .links
                .send_control(port, Frame::with_extension(Kind::Query, hop_limit, &onward, extension));
        }
    }

    /// Merges in the answer from one interface. `answered` names the routers whose results it has.
    fn gather(
        &mut self,
        id: QueryId,
        from: Port,
        answer: Answer,
        answered: Vec<String>,
        context: &mut QueryContext,
    ) {
        let Some(query) = self.table.get_mut(id).filter(|query| query.awaited.contains(from)) else { return };
        query.awaited.remove(from);
        query.answered.extend(answered);
        query.merge(answer);
        if query.awaited.is_empty() {
            self.end_round(id, context);
        }
    }

    fn end_round(&mut self, id: QueryId, context: &mut QueryContext) {
        if !self.table.is_overfull() && !self.unfinished_families(id, context.routing).is_empty() {
            let will_retry = self.table.pause(id, context.now);
            if will_retry {
                return;
            }
        }
        self.finish(id, context);
    }

    /// For a query of this router's own: the families with a reachable publisher that has not been heard from.
    fn unfinished_families(&self, id: QueryId, routing: &Routing) -> Vec<CdId> {
        let Some(query) = self.table.get(id) else { return Vec::new() };
        let Asker::Local(question) = &query.asker else { return Vec::new() };
        let is_left_out =
            |router: &RouterId| routing.db.is_reachable(router) && !query.has_heard_from(router);
        let families = question.families.iter().copied();
        families.filter(|&family| routing.directory.publishers(family).any(is_left_out)).collect()
    }

    /// Gives the asker what has come so far, and cancels the rest.
    fn finish(&mut self, id: QueryId, context: &mut QueryContext) {
        let Some(mut query) = self.table.close(id) else { return };
        cancel_at(query.awaited, id, context);
        match query.asker {
            Asker::Neighbour(port, their_id) => {
                context.links.send(
                    port,
                    SendClass::Reply,
                    Frame::new(Kind::Answer, &query.into_message(their_id)),
                );
            }
            Asker::Local(question) => {
                let expected =
                    possible_publishers(&question.families, context.routing).map(RouterId::to_string);
                let silent = expected.filter(|name| !query.answered.contains(name));
                let missing: BTreeSet<String> = silent.chain(query.merged.missing).collect();
                query.merged.missing = missing.into_iter().collect();
                context.actions.push(Action::Answered(id, query.merged));
            }
        }
    }
}

/// Tells the interfaces that have not answered that they need not.
fn cancel_at(awaited: PortSet, id: QueryId, context: &mut QueryContext) {
    for port in awaited.iter() {
        if port == Port::LOCAL {
            context.actions.push(Action::AbandonSearch(id));
        } else {
            context.links.send_control(port, Frame::new(Kind::Cancel, &Cancel { id: id.0 }));
        }
    }
}

/// The families' publishers, and the unreachable edges, which may have become publishers since they were last heard of.
/// An edge that has left is not among the latter, because it flooded its last advert before it went.
fn possible_publishers<'a>(families: &'a [CdId], routing: &'a Routing) -> impl Iterator<Item = &'a RouterId> {
    let known = families.iter().flat_map(|&family| routing.directory.publishers(family));
    let lost_edges = (routing.db.records().iter())
        .filter(|(router, record)| record.is_edge && !record.is_parting() && !routing.db.is_reachable(router))
        .map(|(router, _)| router);
    known.chain(lost_edges)
}
