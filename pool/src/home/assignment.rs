//! A layout, tied to the sessions through which its members are sent their shares.

use std::sync::Arc;

use xtreenet_topology::RouterId;

use super::sessions::Sessions;
use crate::ids::{MemberIndex, SessionId};
use crate::layout::{HotStates, Layout};
use crate::ring::HashRing;
use crate::settings::Settings;

/// Says which session is sent each state and each filter.
///
/// Two assignments are compared by session and not by name. A member that has restarted or dropped its share has the
/// same name and so the same part of the layout, but its new session makes a rebalance send it all of that part again.
pub(super) struct ShardAssignment {
    pub layout: Layout,
    /// The session of each member of the layout, by [`MemberIndex`].
    sessions: Vec<SessionId>,
}

impl ShardAssignment {
    /// An assignment to the members of all open sessions.
    pub(super) fn new(open: &Sessions, settings: Settings, hot_states: HotStates) -> Self {
        let mut members: Vec<(RouterId, SessionId)> =
            open.members().map(|(session, member)| (member.name.clone(), session)).collect();
        members.sort_unstable();
        let (names, sessions) = members.into_iter().unzip();
        Self { layout: Layout::new(Arc::new(HashRing::new(names)), settings, hot_states), sessions }
    }

    pub(super) fn session_of(&self, member: MemberIndex) -> SessionId {
        self.sessions[member.0]
    }

    pub(super) fn has_same_sessions(&self, other: &Self) -> bool {
        self.sessions == other.sessions
    }

    /// Whether the session of every member in the assignment is still open.
    pub(super) fn is_intact(&self, open: &Sessions) -> bool {
        self.sessions.iter().all(|&session| open.is_open(session))
    }
}
