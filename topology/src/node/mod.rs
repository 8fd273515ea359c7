//! [`Node`]: the facade that owns the protocol's parts, offers the public API, and dispatches frames and timers.
//!
//! The parts do not hold references to each other. Each call lends a part what it needs of the layers below it. When a
//! lower part has news for a higher one, it returns the news or keeps it, and the node carries it up.
//!
//! | Module | Content |
//! |---|---|
//! | this one | the driver's loop, and [`Node::settle`] |
//! | [`dispatch`] | from a frame or a timer to the part that handles it |
//! | [`links`] | opening and closing links, which concerns most parts |
//! | [`publish`], [`subscribe`], [`ask`] | the calls of this router's edge |
//! | [`inspect`], [`precision`] | read-only views |

mod ask;
mod dispatch;
mod inspect;
mod links;
mod precision;
mod publish;
mod subscribe;

use bytes::{Bytes, BytesMut};

use crate::api::{Action, ActionQueue, CloseReason, Config};
use crate::flooding::Flooding;
use crate::forwarding::Forwarder;
use crate::id::{LinkId, Time};
use crate::interface::Port;
use crate::link::Links;
use crate::link::handshake::Handshake;
use crate::membership::{MembershipContext, MembershipProtocol};
use crate::query::{Queries, QueryContext};
use crate::recovery::Recovery;
use crate::routing::DirectoryChanges;
use crate::trees::Trees;

/// One router's part in the overlay protocol. The [crate's documentation](crate) has an example.
///
/// After each call that takes `now`, carry out the [actions](Self::poll_action), and arrange to call [`Self::tick`] at
/// the [deadline](Self::deadline). `now` must never go backwards.
pub struct Node {
    /// The time that the driver last gave.
    now: Time,
    is_edge: bool,
    actions: ActionQueue,
    // The parts, from the lowest layer up.
    links: Links,
    handshake: Handshake,
    flooding: Flooding,
    trees: Trees,
    recovery: Recovery,
    forwarder: Forwarder,
    queries: Queries,
    membership: MembershipProtocol,
}

impl Node {
    /// A router with no links, that publishes and wants nothing.
    pub fn new(config: Config, now: Time) -> Self {
        let mut node = Self {
            now,
            is_edge: config.edge,
            actions: ActionQueue::default(),
            links: Links::new(&config),
            handshake: Handshake::new(&config),
            flooding: Flooding::new(&config, now),
            trees: Trees::new(&config),
            recovery: Recovery::new(&config),
            forwarder: Forwarder::default(),
            queries: Queries::default(),
            membership: MembershipProtocol::new(&config, now),
        };
        // This puts the router's own link state into the database.
        node.with_membership(MembershipProtocol::refresh_paths);
        node.settle();
        node
    }

    /// Handles the first frame in `buffer`, which holds what has arrived on `link`. Returns whether there was a
    /// whole one; if so, carry out the actions and call again.
    pub fn receive(&mut self, link: LinkId, buffer: &mut BytesMut, now: Time) -> bool {
        self.now = now;
        let Some(port) = self.links.port(link) else { return false };
        let outcome = match self.links.take_frame(port, buffer, now) {
            Ok(None) => return false,
            Ok(Some(frame)) if self.links.is_up(port) => self.dispatch_frame(port, &frame),
            Ok(Some(frame)) => self.dispatch_handshake_frame(link, port, &frame),
            Err(reason) => Err(reason),
        };
        if let Err(reason) = outcome {
            self.close_link(port, reason);
        }
        self.settle();
        true
    }

    /// Appends the next frames for `link` to `out`. Returns whether there were any.
    pub fn transmit(&mut self, link: LinkId, out: &mut Vec<Bytes>, now: Time) -> bool {
        self.links.transmit(link, out, now)
    }

    /// The next thing for the driver to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        // Deliveries and transmissions come last, so that each takes along whatever the other actions add to it.
        if let Some(action) = self.actions.pop() {
            return Some(action);
        }
        if let Some(delivery) = self.recovery.edge_mut().take_delivery() {
            return Some(Action::Deliver(delivery));
        }
        self.links.next_to_wake().map(Action::Transmit)
    }

    /// When [`Self::tick`] is next due.
    pub fn deadline(&self) -> Time {
        let timers = [
            self.links.deadline(),
            self.recovery.deadline(),
            self.queries.deadline(),
            self.membership.deadline(),
        ];
        timers.into_iter().flatten().fold(self.flooding.deadline(), Time::min)
    }

    /// Does whatever has become due.
    pub fn tick(&mut self, now: Time) {
        self.now = now;
        self.dispatch_timers();
        self.settle();
    }

    /// Leaves the overlay: lets the other edges fetch what they lack of this router's items, and lets its neighbours
    /// link up around it. Publish nothing afterwards, and go on driving the node until [`Action::Left`], which comes
    /// within 6.5 s. It comes at once if the router has no seed or remembered address, and has only ever had configured
    /// links.
    pub fn leave(&mut self, now: Time) {
        self.now = now;
        let mut context = MembershipContext::new(&mut self.links, &mut self.flooding, &mut self.actions, now);
        let has_started = self.membership.leave(self.recovery.origin(), &mut context);
        if has_started {
            self.settle();
        }
    }

    /// Sends all that follows from the latest change. Every public method that can change a tree ends here.
    ///
    /// The order matters to recovery. Joins go before syncs, so that the origin has them when it replies. Flow resets
    /// go before the edge advances, so that this same call sends the syncs that they call for.
    fn settle(&mut self) {
        loop {
            for port in self.links.overflowing().iter() {
                self.close_link(port, CloseReason::Overwhelmed);
            }
            self.recovery.edge_mut().update_precision(&mut self.trees, &self.flooding.routing().directory);
            self.update_trees();
            self.ask_driver_to_define();
            self.recovery.send_flow_resets(&mut self.links);
            let has_sent_requests = self.send_catch_up_requests();
            // A request to this router's own log is handled at once, and its reply may let the edge go on.
            if !has_sent_requests && self.links.overflowing().is_empty() {
                return;
            }
        }
    }

    /// Brings the trees in line with the paths, ends the flows through ports that have left the trees, and sends the
    /// joins and prunes.
    fn update_trees(&mut self) {
        let paths_changed = self.flooding.take_paths_changed();
        if paths_changed {
            self.trees.on_paths_changed();
            self.recovery.edge_mut().on_paths_changed();
        }
        self.trees.refresh(self.flooding.routing(), &self.links);
        for removal in self.trees.take_removals() {
            self.recovery.on_list_removal(removal);
        }
        self.trees.send_joins(&mut self.links);
    }

    /// Starts a round of definitions if one is due. A router that has never published is spared the work.
    fn ask_driver_to_define(&mut self) {
        let definitions = &mut self.trees.definitions;
        if (self.recovery.origin().publishes_anything() || definitions.rounds.has_ever_started())
            && let Some(changes) = definitions.start_round()
        {
            self.actions.push(Action::Define(changes));
        }
    }

    /// Lets the edge advance, and sends its syncs and fetches. Returns whether there were any.
    fn send_catch_up_requests(&mut self) -> bool {
        // A catch-up ends with cursors that cover every subscription so far, so all their interests must be known at
        // the sync. While an `Announced` waits, the driver may have interests to add for old subscriptions with
        // wildcards. The trackers stay due, and advance in the first `settle` after the driver has polled it.
        if self.actions.has_announcements() {
            return false;
        }
        let requests = self.recovery.edge_mut().advance(self.flooding.routing(), self.now);
        for request in &requests {
            self.recovery
                .on_request(Port::LOCAL, request, &self.trees, &mut self.links, &mut self.actions, self.now)
                .expect("this router's own request is well-formed");
        }
        !requests.is_empty()
    }

    /// Tells the trees, recovery and the driver what an advert has changed.
    fn apply_directory_changes(&mut self, changes: DirectoryChanges) {
        self.trees.on_directory_changes(&changes);
        self.recovery.on_directory_changes(&changes);
        if self.is_edge && !changes.gone_from_overlay.is_empty() {
            self.actions.push(Action::Withdrawn(changes.gone_from_overlay));
        }
        if self.is_edge && !changes.new_to_overlay.is_empty() {
            self.actions.push(Action::Announced(changes.new_to_overlay));
        }
    }

    /// Lends membership the parts that it needs.
    fn with_membership<T>(
        &mut self,
        call: impl FnOnce(&mut MembershipProtocol, &mut MembershipContext) -> T,
    ) -> T {
        let mut context =
            MembershipContext::new(&mut self.links, &mut self.flooding, &mut self.actions, self.now);
        call(&mut self.membership, &mut context)
    }

    /// Lends the queries the parts that they need.
    fn with_queries<T>(&mut self, call: impl FnOnce(&mut Queries, &mut QueryContext) -> T) -> T {
        let mut context = QueryContext {
            now: self.now,
            routing: self.flooding.routing(),
            trees: &self.trees,
            links: &mut self.links,
            actions: &mut self.actions,
        };
        call(&mut self.queries, &mut context)
    }
}
