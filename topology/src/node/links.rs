//! Opening and closing links. The [`handshake`] checks the peer, membership decides on the *chosen* links, which are
//! those that no configuration names, and every part that keeps state for a port hears when its link goes down.

use super::Node;
use crate::api::{Action, CloseReason};
use crate::id::{DialId, LinkId, RouterId, Time};
use crate::interface::Port;
use crate::link::{Direction, Peer, TooManyLinks, handshake};
use crate::membership::{LinkDecision, MembershipProtocol};
use crate::wire::message::{Close, Hello, Referral};
use crate::wire::{Frame, Kind, Malformed};

impl Node {
    /// Starts a link on a new connection, which this router `dialled` or accepted.
    ///
    /// `is_certified` says whether the other end may go by the name that it gives: with TLS, whether its certificate
    /// has that name.
    pub fn open_link(
        &mut self,
        dialled: bool,
        is_certified: impl Fn(&RouterId) -> bool + Send + 'static,
        now: Time,
    ) -> Result<LinkId, TooManyLinks> {
        self.now = now;
        let direction = if dialled { Direction::Outbound } else { Direction::Inbound };
        self.handshake.open(direction, Box::new(is_certified), None, &mut self.links, now)
    }

    /// Starts a link on the connection that an [`Action::Dial`] asked for. Otherwise as [`Self::open_link`].
    pub fn open_dialled(
        &mut self,
        dial: DialId,
        is_certified: impl Fn(&RouterId) -> bool + Send + 'static,
        now: Time,
    ) -> Result<LinkId, TooManyLinks> {
        self.now = now;
        let request = self.membership.link_request(dial);
        let opened = self.handshake.open(
            Direction::Outbound,
            Box::new(is_certified),
            Some(request),
            &mut self.links,
            now,
        );
        match opened {
            Ok(link) => self.membership.on_dial_connected(dial, link),
            Err(_) => {
                self.with_membership(|membership, context| membership.on_dial_without_slot(dial, context))
            }
        }
        opened
    }

    /// The connection that an [`Action::Dial`] asked for could not be made.
    pub fn dial_failed(&mut self, dial: DialId, now: Time) {
        self.now = now;
        self.with_membership(|membership, context| membership.on_dial_failed(dial, context));
    }

    /// The connection has ended.
    pub fn link_lost(&mut self, link: LinkId, now: Time) {
        self.now = now;
        if let Some(port) = self.links.port(link) {
            self.remove_link(link, port);
            self.settle();
        }
    }

    /// Handles a frame on a link that is not up yet. An error closes the link.
    pub(super) fn dispatch_handshake_frame(
        &mut self,
        link: LinkId,
        port: Port,
        frame: &Frame,
    ) -> Result<(), CloseReason> {
        match frame.kind() {
            Some(Kind::Hello) => {
                let hello = frame.decode().map_err(|_| CloseReason::Stranger)?;
                self.on_hello(link, port, &hello)
            }
            Some(Kind::Welcome) => {
                let granted =
                    self.with_membership(|membership, context| membership.on_welcome(link, context))?;
                if let Some(replaced) = granted.replaces {
                    self.close_link(replaced, CloseReason::Rearranged);
                }
                self.bring_up(link, port, granted.peer)
            }
            Some(Kind::Close) => Err(self.on_close_frame(port, frame)?),
            _ => Err(CloseReason::Stranger),
        }
    }

    fn on_hello(&mut self, link: LinkId, port: Port, hello: &Hello) -> Result<(), CloseReason> {
        let peer = self.handshake.check_hello(port, hello, &self.links)?;
        if self.links.is_chosen(port) {
            // This router has asked for the link, and waits for the welcome.
            return self.membership.on_dialled_hello(link, peer, &self.handshake);
        }
        self.handshake.check_other_id(&peer)?;
        if let Some(request) = &hello.request {
            match self
                .with_membership(|membership, context| membership.on_link_request(&peer, request, context))
            {
                LinkDecision::Grant => self.handshake.welcome(port, &mut self.links),
                LinkDecision::Decline(referrals) => {
                    self.close_link_with_referrals(port, CloseReason::Declined, referrals);
                    return Ok(());
                }
            }
        }
        self.bring_up(link, port, peer)
    }

    /// Puts a link into use. First it closes the link that this one replaces: another to the same peer, or a chosen
    /// link if this router is full.
    fn bring_up(&mut self, link: LinkId, port: Port, peer: Peer) -> Result<(), CloseReason> {
        if let Some(old) = self.links.port_to(&peer.id) {
            self.handshake.check_replaces(port, &peer, old, &self.links)?;
            self.close_link(old, CloseReason::Redundant(peer.id.clone()));
        } else if let Some(displaced) = self.with_membership(MembershipProtocol::link_to_displace) {
            self.close_link(displaced, CloseReason::Rearranged);
        }
        if self.links.is_chosen(port) {
            self.membership.on_chosen_link_up();
        }
        self.actions.push(Action::LinkUp { link, peer: peer.id.clone() });
        if peer.shares_definitions {
            self.trees.share_definitions(port);
        }
        self.links.bring_up(port, peer);
        self.flooding.on_link_up(port, &mut self.links, self.now);
        Ok(())
    }

    /// Returns the reason why the neighbour closes the link.
    pub(super) fn on_close_frame(&mut self, port: Port, frame: &Frame) -> Result<CloseReason, Malformed> {
        let mut close: Close = frame.decode()?;
        if close.declined
            && let Some(link) = self.links.id(port)
        {
            self.membership.on_declined(link, std::mem::take(&mut close.referrals));
        }
        handshake::close_reason(&close)
    }

    pub(super) fn close_link(&mut self, port: Port, reason: CloseReason) {
        self.close_link_with_referrals(port, reason, Vec::new());
    }

    fn close_link_with_referrals(&mut self, port: Port, reason: CloseReason, referrals: Vec<Referral>) {
        let Some(link) = self.links.id(port) else { return };
        self.remove_link(link, port);
        let farewell = self.handshake.close_frame(&reason, referrals).into_bytes();
        self.actions.push(Action::Close { link, reason, farewell });
    }

    /// Clears every part's state for a port, before another link can take it over.
    fn remove_link(&mut self, link: LinkId, port: Port) {
        let was_up = self.links.is_up(port);
        self.links.remove(port);
        if was_up {
            self.membership.on_link_down(port);
            self.trees.on_link_down(port);
            self.recovery.on_link_down(port);
            self.with_queries(|queries, context| queries.on_link_down(port, context));
            self.flooding.mark_own_link_state_stale(self.now);
        } else {
            self.with_membership(|membership, context| membership.on_handshake_failed(link, context));
        }
    }
}
