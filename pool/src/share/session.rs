//! A member's end of its session with one home.

use xtreenet_topology::Time;

use super::execution::Execution;
use super::tables::SharedTables;
use crate::ids::{AttemptNo, ChangeNo, HomeId, SessionId};
use crate::layout::Layout;
use crate::member::Member;
use crate::wire::Change;

/// A home's latest session. It is remembered after it has ended, so that a late copy of its first change cannot start
/// it again with an empty share.
pub(super) struct HomeSession {
    pub home: Member,
    pub id: SessionId,
    /// `None` once the session has ended.
    pub active: Option<ActiveSession>,
}

/// What a member has of a session until that ends.
pub(super) struct ActiveSession {
    /// Marks the session's states and filters in the shared tables.
    pub home_id: HomeId,
    /// The last layout that the home has sent.
    pub layout: Layout,
    /// For the latest attempt of which this member has had a request.
    pub execution: Option<Execution>,
    next_change: ChangeNo,
}

impl HomeSession {
    pub(super) fn new(home: Member, id: SessionId, home_id: HomeId, layout: Layout) -> Self {
        let active = ActiveSession { home_id, layout, execution: None, next_change: ChangeNo::FIRST };
        Self { home, id, active: Some(active) }
    }

    /// The first change that has not been applied, or `None` if the session has ended.
    pub(super) fn next_change(&self) -> Option<ChangeNo> {
        self.active.as_ref().map(|active| active.next_change)
    }

    /// Applies a change, and its decoded layout if it has one. A repeated change is ignored. So is one that has
    /// overtaken another, since the home will send both again.
    pub(super) fn apply_if_next(
        &mut self,
        change: &Change,
        layout: Option<Layout>,
        tables: &mut SharedTables,
    ) {
        let Some(active) = &mut self.active else { return };
        if ChangeNo(change.number) != active.next_change {
            return;
        }
        if let Some(layout) = layout {
            active.layout = layout;
        }
        tables.apply(active.home_id, change);
        active.next_change = active.next_change.next();
    }
}

impl ActiveSession {
    /// The execution of an attempt, which replaces that of any earlier attempt. `None` if a later one has begun.
    pub(super) fn execution_for(&mut self, attempt: AttemptNo) -> Option<&mut Execution> {
        if self.execution.as_ref().is_none_or(|current| current.attempt() < attempt) {
            self.execution = Some(Execution::new(attempt));
        }
        self.execution.as_mut().filter(|current| current.attempt() == attempt)
    }

    pub(super) fn expire_execution(&mut self, now: Time) {
        if self.execution.as_ref().is_some_and(|execution| execution.has_expired(now)) {
            self.execution = None;
        }
    }
}
