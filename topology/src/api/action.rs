//! What a node asks of its driver.

use std::collections::VecDeque;

use bytes::Bytes;

use super::definition::DefinitionChanges;
use super::delivery::Delivery;
use super::question::Answer;
use super::replay::Replay;
use crate::id::{CdId, DialId, LinkId, QueryId, RouterId};
use crate::wire::Malformed;

/// Something for the driver to do, or to know. Actions are carried out in the order given.
#[derive(Debug)]
#[non_exhaustive]
pub enum Action {
    /// The link has frames to send: call [`Node::transmit`](crate::Node::transmit) until it gives none.
    Transmit(LinkId),
    /// The neighbour has introduced itself, and the link is in use.
    LinkUp {
        /// The link.
        link: LinkId,
        /// The router at its other end.
        peer: RouterId,
    },
    /// The node is done with the link: close the connection.
    Close {
        /// The link.
        link: LinkId,
        /// Why.
        reason: CloseReason,
        /// The close frame, which tells the neighbour the reason. Send it first if the connection takes it at once.
        farewell: Bytes,
    },
    /// These descriptors, with their labels, are new to the overlay. Expand wildcards over them before
    /// handing the node anything else.
    Announced(Vec<(CdId, String)>),
    /// No router publishes these descriptors any more.
    Withdrawn(Vec<CdId>),
    /// Match and store these items, then call [`Node::delivered`](crate::Node::delivered).
    Deliver(Delivery),
    /// An edge has missed items: read them from the log, then call [`Node::replayed`](crate::Node::replayed).
    Replay(Replay),
    /// Change the definitions that are run on this router's items, then call [`Node::defined`](crate::Node::defined).
    /// No other `Define` comes before that.
    Define(DefinitionChanges),
    /// Search this router's log, then call [`Node::answer`](crate::Node::answer).
    Search {
        /// Names the search in the answer.
        id: QueryId,
        /// The question, as its asker wrote it.
        body: Bytes,
    },
    /// Report on this router for [`Node::ask_all`](crate::Node::ask_all), with [`Node::answer`](crate::Node::answer).
    Report {
        /// Names the report in the answer.
        id: QueryId,
        /// The question, as its asker wrote it.
        body: Bytes,
    },
    /// Another router has put a question to this one alone, with [`Node::ask_router`](crate::Node::ask_router). Call
    /// [`Node::answer`](crate::Node::answer).
    Asked {
        /// Names the question in the answer.
        id: QueryId,
        /// The question, as its asker wrote it.
        body: Bytes,
    },
    /// The answer to this search is no longer awaited, so the driver may stop it.
    AbandonSearch(QueryId),
    /// The outcome of [`Node::ask`](crate::Node::ask).
    Answered(QueryId, Answer),
    /// Another router has [sent](crate::Node::send) a message to this one.
    Message {
        /// The sender.
        from: RouterId,
        /// The message, as the sender wrote it.
        body: Bytes,
    },
    /// A router that started earlier has this router's ID. This one must stop.
    IdTaken,
    /// Connect to an address, then call [`Node::open_dialled`](crate::Node::open_dialled) or
    /// [`Node::dial_failed`](crate::Node::dial_failed).
    Dial {
        /// Names the attempt.
        dial: DialId,
        /// A seed, or the address that another router has advertised.
        address: String,
    },
    /// Store these addresses in place of the earlier ones, for
    /// [`Membership::remembered`](crate::Membership::remembered).
    Remember(Vec<String>),
    /// The outcome of [`Node::leave`](crate::Node::leave). Send what is queued, and stop.
    Left {
        /// The edges that did not say in time that they have all of this router's items.
        unconfirmed: Vec<RouterId>,
    },
}

/// Why a link was closed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CloseReason {
    /// Nothing arrived within the link timeout.
    #[error("nothing was heard within the link timeout")]
    Silent,
    /// There is another link to the same router. Dial again only once that one is gone.
    #[error("there is already a link to {0}")]
    Redundant(RouterId),
    /// The neighbour has this router's ID, or that of another neighbour.
    #[error("two routers have the ID {0}; give each its own")]
    IdInUse(RouterId),
    /// The neighbour speaks another version.
    #[error("one side has {what} version {ours} and the other {theirs}; upgrade the older router")]
    Version {
        /// What differs.
        what: &'static str,
        /// This router's version.
        ours: u32,
        /// The neighbour's.
        theirs: u32,
    },
    /// The neighbour gave an ID that the driver's check did not accept.
    #[error("the certificate was not issued to {0}")]
    Uncertified(RouterId),
    /// The other end is not a router: its first frame was not a hello.
    #[error("the other end does not speak the overlay protocol; check the address, and TLS on both sides")]
    Stranger,
    /// A frame could not be read.
    #[error("a malformed frame arrived: {0}")]
    Malformed(&'static str),
    /// The frames that cannot be dropped have piled up past their limit, because the neighbour does not read them.
    #[error("the neighbour is too slow to take control frames")]
    Overwhelmed,
    /// A request for a link was refused. The router that asked may have been referred to others.
    #[error("the request for a link was declined or passed on")]
    Declined,
    /// One end has chosen another link in this one's place.
    #[error("another link has taken its place")]
    Rearranged,
    /// The neighbour closed the link, and gave this reason in its close frame.
    #[error("the neighbour closed the link: {0:?}")]
    Farewell(String),
}

impl From<Malformed> for CloseReason {
    fn from(Malformed(what): Malformed) -> Self {
        Self::Malformed(what)
    }
}

/// The actions that the driver has not polled yet, oldest first.
#[derive(Default)]
pub(crate) struct ActionQueue {
    actions: VecDeque<Action>,
    /// How many of `actions` are [`Action::Announced`].
    announcements: usize,
}

impl ActionQueue {
    pub(crate) fn push(&mut self, action: Action) {
        if matches!(action, Action::Announced(_)) {
            self.announcements += 1;
        }
        self.actions.push_back(action);
    }

    pub(crate) fn pop(&mut self) -> Option<Action> {
        let action = self.actions.pop_front()?;
        if matches!(action, Action::Announced(_)) {
            self.announcements -= 1;
        }
        Some(action)
    }

    /// Whether the driver has yet to see an [`Action::Announced`], and so may have wildcards to expand.
    pub(crate) fn has_announcements(&self) -> bool {
        self.announcements > 0
    }
}
