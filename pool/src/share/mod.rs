//! An edge as a member of the pool: it holds a share of every home's states and filters, and answers match requests.
//!
//! The [crate's glossary](crate#glossary) defines the terms, and [`home`](crate::home) shows the other end of each
//! exchange.
//!
//! # Layout
//!
//! ```text
//! Share
//!  ├─ a HomeSession for each home    the session's ID, and the number of the next change
//!  │   └─ ActiveSession              until the session ends: its HomeId, and the home's layout
//!  │       └─ Execution              the home's latest attempt: its documents, and requests that wait for them
//!  └─ SharedTables                   one for all homes
//!      ├─ StateTable                 state -> the transition into it, and a count of filters for each HomeId
//!      ├─ FilterTable                whole filter -> its subscriptions, each with its HomeId
//!      └─ DocumentCache              digest -> the document, and the result of its check
//! ```
//!
//! # Invariants
//!
//! 1. The tables hold for a home exactly what the changes of its active session have put there, each applied once and
//!    in order. A member never decides what to hold, except to drop all of it by ending the session.
//! 2. A state or a filter that several homes use is held once, and is marked with the [`HomeId`] of each. So a home
//!    that dies is taken out with no help from it or from the others, and a request is answered only with the states
//!    and subscriptions of its own home.
//! 3. A session that has ended is not started again while it is remembered. Its match requests are ignored, and its
//!    changes are answered with an [`Ack`] that says it has ended. Otherwise the member would answer from an empty
//!    share, and the home would miss matches without knowing.
//! 4. A match request is answered once or not at all, and only when all its documents are here. Requests of a home's
//!    earlier attempts are dropped. The home makes up for a dropped request with a new attempt.
//!
//! # Example
//!
//! Homes `a` and `b` both have the filter `/order`, as their subscriptions 10 and 20. This member owns the start state
//! and the filter's bucket. After a change from each, with `HomeId`s 1 and 2, it holds one state and one filter:
//!
//! ```text
//! StateTable    /order -> filters of home 1: 1, of home 2: 1
//! FilterTable   /order -> (home 1, subscription 10), (home 2, subscription 20)
//! ```
//!
//! 1. Both homes ask it to check the same item `<order/>`, which they name by its digest. It asks only `a` for the
//!    document, and the request of `b` waits.
//! 2. The document arrives. The member parses and checks it once, and reports subscription 10 to `a` and 20 to `b`.
//! 3. `a` goes out of reach. The member ends its session and evicts home 1. The state and the filter stay, for `b`.
//! 4. `a` comes back without having noticed, and sends its next change. It is told that the session has ended, and
//!    will send its filters again in a new one.

mod document_cache;
mod execution;
mod filter_table;
mod session;
mod state_table;
mod subscribers;
mod tables;
#[cfg(test)]
mod tests;
mod traversal;

use std::collections::{BTreeMap, VecDeque};

use xtreenet_topology::{RouterId, Time};

use self::document_cache::DocumentCache;
use self::execution::{Execution, HomeContext};
use self::session::{ActiveSession, HomeSession};
use self::tables::SharedTables;
use crate::ids::{AttemptNo, ChangeNo, HomeId, SessionId};
use crate::layout::Layout;
use crate::member::Member;
use crate::outbox::Outbox;
use crate::wire::{Ack, Body, Change, EncodedLayout, MatchRequest};

/// This many ended sessions are remembered. Those that ended first are forgotten first, since a home that has only
/// just gone out of reach is the likeliest to come back without having noticed, and it stalls until it is told.
const MAX_ENDED_SESSIONS: usize = 4096;

/// What a member holds now for all homes, and what it has done since its start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Load {
    /// States of the distributed automaton, copies of other members' included. One that several homes use counts once.
    pub states: u64,
    /// Subscriptions whose whole filters it holds.
    pub filters: u64,
    /// Work done: one step for each state that it was asked to expand for an item, and one for each check of an item.
    pub steps: u64,
    /// Items that it has been sent.
    pub documents: u64,
}

#[derive(Default)]
pub(crate) struct Share {
    /// The latest session of each home, whether it is active or has ended.
    sessions: BTreeMap<RouterId, HomeSession>,
    /// The homes whose latest sessions have ended, in the order in which they did.
    ended: VecDeque<RouterId>,
    tables: SharedTables,
    last_home_id: HomeId,
    steps_done: u64,
    documents_received: u64,
}

impl Share {
    /// Ends the session of every home that is not among `members`, and drops what was held only for those homes.
    pub(crate) fn end_sessions_of_absent_homes(&mut self, members: &BTreeMap<RouterId, Member>) {
        let mut absent = Vec::new();
        for (name, session) in &mut self.sessions {
            if members.get(name) == Some(&session.home) {
                continue;
            }
            if let Some(active) = session.active.take() {
                absent.push(active.home_id);
                self.ended.push_back(name.clone());
            }
        }
        self.tables.evict(&absent);

        let excess = self.ended.len().saturating_sub(MAX_ENDED_SESSIONS);
        for name in self.ended.drain(..excess) {
            self.sessions.remove(&name);
        }
    }

    /// Applies a change if it is the next in its session, and tells the home which change to send next.
    pub(crate) fn on_change(&mut self, home: &Member, change: &Change, outbox: &mut Outbox) {
        if change.member_epoch != outbox.me().epoch.0 {
            // The change is for another run of this member, which has restarted.
            return;
        }
        let session_id = SessionId(change.session);
        let mut layout = change.layout.as_ref().and_then(|encoded| self.decode_layout(encoded));
        if self.is_new_session(home, session_id) {
            if ChangeNo(change.number) != ChangeNo::FIRST {
                // The first change was lost or overtaken. The home will send both again.
                return;
            }
            let Some(first_layout) = layout.take() else { return };
            self.begin_session(home, session_id, first_layout);
        }

        let Some(session) = self.sessions.get_mut(&home.name) else { return };
        if session.id != session_id {
            // The home has replaced that session.
            return;
        }
        session.apply_if_next(change, layout, &mut self.tables);
        let next_change = session.next_change().map(|number| number.0);
        outbox.send_to_home(home, Body::Ack(Ack { session: session_id.0, next_change }));
    }

    /// Queues a request for [`Self::advance`] to answer.
    pub(crate) fn on_match_request(&mut self, home: &Member, request: MatchRequest, now: Time) {
        let session = self.sessions.get_mut(&home.name).filter(|session| session.home == *home);
        let Some(active) = session.and_then(|session| session.active.as_mut()) else { return };
        let Some(execution) = active.execution_for(AttemptNo(request.attempt)) else { return };
        self.documents_received += request.documents.len() as u64;
        execution.accept(request, &mut self.tables.documents, now);
    }

    /// For each home, fetches the documents that queued requests lack, and answers the requests that lack none.
    pub(crate) fn advance(&mut self, outbox: &mut Outbox, now: Time) {
        self.tables.documents.expire_fetches(now);
        for session in self.sessions.values_mut() {
            let Some(active) = &mut session.active else { continue };
            active.expire_execution(now);
            let Some(execution) = &mut active.execution else { continue };
            let context =
                HomeContext { home: &session.home, home_id: active.home_id, layout: &active.layout };
            execution.fetch_documents(&session.home, &mut self.tables.documents, outbox, now);
            self.steps_done += execution.answer_ready_requests(context, &mut self.tables, outbox);
        }
        if self.executions().next().is_none() {
            // No home has sent a request for a long time, so the cache is not worth its memory.
            self.tables.documents = DocumentCache::default();
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.executions().map(Execution::deadline).min()
    }

    pub(crate) fn load(&self) -> Load {
        Load {
            states: self.tables.states.len() as u64,
            filters: self.tables.filters.subscription_count() as u64,
            steps: self.steps_done,
            documents: self.documents_received,
        }
    }

    /// Whether no session is known under the home's name, or the home has restarted since (it has another epoch), or
    /// `id` is later than the known session.
    fn is_new_session(&self, home: &Member, id: SessionId) -> bool {
        self.sessions.get(&home.name).is_none_or(|known| known.home != *home || known.id < id)
    }

    /// Starts a session with an empty share, in place of any earlier session under the home's name.
    fn begin_session(&mut self, home: &Member, id: SessionId, layout: Layout) {
        self.last_home_id = self.last_home_id.next();
        let session = HomeSession::new(home.clone(), id, self.last_home_id, layout);
        let Some(replaced) = self.sessions.insert(home.name.clone(), session) else { return };
        match replaced.active {
            Some(active) => self.tables.evict(&[active.home_id]),
            None => self.ended.retain(|name| *name != home.name),
        }
    }

    fn decode_layout(&self, encoded: &EncodedLayout) -> Option<Layout> {
        Layout::decode(encoded, self.active_sessions().map(|active| &active.layout.ring))
    }

    fn active_sessions(&self) -> impl Iterator<Item = &ActiveSession> {
        self.sessions.values().filter_map(|session| session.active.as_ref())
    }

    fn executions(&self) -> impl Iterator<Item = &Execution> {
        self.active_sessions().filter_map(|active| active.execution.as_ref())
    }
}
