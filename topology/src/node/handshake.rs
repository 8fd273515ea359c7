//! The life of a link: hello, keep-alives, farewell.

use super::Node;
use crate::link::{Peer, Vouch};
use crate::ports::Port;
use crate::wire::message::{Farewell, Hello, Referral, Request};
use crate::wire::{self, Frame, Kind, Malformed, VERSION};
use crate::{Action, Closure, Epoch, LinkId, RouterId, Time, TooManyLinks};

/// How much of a neighbour's farewell is kept for the log.
const MAX_REASON_CHARS: usize = 300;

impl Node {
    /// Starts a link on a new connection, which this router `dialled` or accepted.
    ///
    /// `vouch` says whether the other end may go by the name that it gives: with TLS, whether its certificate has it.
    pub fn open_link(
        &mut self,
        dialled: bool,
        vouch: impl Fn(&RouterId) -> bool + Send + 'static,
        now: Time,
    ) -> Result<LinkId, TooManyLinks> {
        self.open(dialled, Box::new(vouch), None, now)
    }

    pub(super) fn open(
        &mut self,
        dialled: bool,
        vouch: Vouch,
        request: Option<Request>,
        now: Time,
    ) -> Result<LinkId, TooManyLinks> {
        self.now = now;
        let (port, link) = self.links.open(dialled, vouch, now)?;
        self.links.get_mut(port).expect("it has just been opened").chosen = request.is_some();
        let hello = Hello {
            version: VERSION,
            descriptor_version: self.config.descriptor_version,
            router: self.config.id.to_string(),
            epoch: self.config.epoch.0,
            link: link.0,
            request,
        };
        self.links.control(port, Frame::new(Kind::Hello, &hello));
        Ok(link)
    }

    /// The connection has ended.
    pub fn link_lost(&mut self, link: LinkId, now: Time) {
        self.now = now;
        if let Some(port) = self.links.port(link) {
            self.remove_link(port);
            self.settle();
        }
    }

    /// Handles a frame on a link that is not up yet.
    pub(super) fn greet(&mut self, port: Port, frame: &Frame) -> Result<(), Closure> {
        let link_id = self.links.get(port).expect("a frame has just come from it").id;
        let hello: Hello = match frame.kind() {
            Some(Kind::Hello) => frame.decode().map_err(|_| Closure::Stranger)?,
            Some(Kind::Farewell) => return Err(self.on_farewell(port, frame)?),
            Some(Kind::Welcome) => return self.welcomed(port, link_id),
            _ => return Err(Closure::Stranger),
        };
        let descriptors = (self.config.descriptor_version, hello.descriptor_version);
        for (what, (ours, theirs)) in [("protocol", (VERSION, hello.version)), ("descriptor", descriptors)] {
            if ours != theirs {
                return Err(Closure::Version { what, ours, theirs });
            }
        }
        let link = self.links.get(port).expect("a frame has just come from it");
        let dial = if link.dialled { link.id.0 } else { hello.link };
        let peer = Peer { id: wire::router(&hello.router)?, epoch: Epoch(hello.epoch), dial };
        if !(link.vouch)(&peer.id) {
            return Err(Closure::Uncertified(peer.id));
        }
        if link.chosen {
            return self.answered(link_id, peer);
        }
        if peer.id == self.config.id {
            return Err(self.namesake(peer));
        }
        if let Some(request) = &hello.request {
            if let Err(referrals) = self.admit(&peer, request) {
                self.dismiss(port, Closure::Declined, referrals);
                return Ok(());
            }
            self.links.get_mut(port).expect("a frame has just come from it").chosen = true;
            self.links.control(port, Frame::new(Kind::Welcome, &()));
        }
        self.bring_up(port, peer)
    }

    /// A router may be given a list of all its overlay's addresses, its own included.
    pub(super) fn namesake(&self, peer: Peer) -> Closure {
        if peer.epoch == self.config.epoch { Closure::Redundant(peer.id) } else { Closure::IdInUse(peer.id) }
    }

    pub(super) fn bring_up(&mut self, port: Port, peer: Peer) -> Result<(), Closure> {
        match self.links.port_to(&peer.id) {
            Some(rival) => self.choose_between(port, &peer, rival)?,
            None => self.make_room(),
        }
        let link = self.links.get(port).expect("a frame has just come from it");
        self.member.is_active |= link.chosen;
        self.actions.push_back(Action::LinkUp { link: link.id, peer: peer.id.clone() });
        self.links.introduce(port, peer);
        self.links.control(port, self.summary());
        self.links_changed();
        Ok(())
    }

    /// Two links lead to one name. Both ends keep the same one: a configured one, else that dialled by the smaller
    /// name, else the newer.
    fn choose_between(&mut self, port: Port, peer: &Peer, rival: Port) -> Result<(), Closure> {
        let standing = |port: Port, peer: &Peer| {
            let link = self.links.get(port).expect("both links are open");
            (!link.chosen, link.dialled == (self.config.id < peer.id), peer.dial)
        };
        let known = self.links.peer(rival).expect("it was found by its peer");
        if known.epoch != peer.epoch {
            // If the router has merely restarted, its old link falls silent and a later attempt succeeds.
            return Err(Closure::IdInUse(peer.id.clone()));
        }
        if standing(port, peer) < standing(rival, known) {
            return Err(Closure::Redundant(peer.id.clone()));
        }
        self.hang_up(rival, Closure::Redundant(peer.id.clone()));
        Ok(())
    }

    pub(super) fn hang_up(&mut self, port: Port, reason: Closure) {
        self.dismiss(port, reason, Vec::new());
    }

    fn dismiss(&mut self, port: Port, reason: Closure, referrals: Vec<Referral>) {
        let Some(link) = self.links.get(port).map(|link| link.id) else { return };
        self.remove_link(port);
        let redundant = matches!(reason, Closure::Redundant(_)).then(|| self.config.id.to_string());
        let (rearranged, declined) = (reason == Closure::Rearranged, reason == Closure::Declined);
        let farewell = Farewell { reason: reason.to_string(), redundant, rearranged, declined, referrals };
        let farewell = Frame::new(Kind::Farewell, &farewell).into_bytes();
        self.actions.push_back(Action::Close { link, reason, farewell });
    }

    /// Gives the reason why the neighbour closes the link.
    pub(super) fn on_farewell(&mut self, port: Port, frame: &Frame) -> Result<Closure, Malformed> {
        let Farewell { reason, redundant, rearranged, declined, referrals } = frame.decode()?;
        if let Some(link) = self.links.get(port).filter(|_| declined) {
            self.referred(link.id, referrals);
        }
        Ok(match redundant {
            Some(peer) => Closure::Redundant(wire::router(&peer)?),
            None if declined => Closure::Declined,
            None if rearranged => Closure::Rearranged,
            None => Closure::Farewell(reason.chars().take(MAX_REASON_CHARS).collect()),
        })
    }

    fn remove_link(&mut self, port: Port) {
        let Some(link) = self.links.close(port) else { return };
        if link.peer.is_none() {
            self.call_dropped(link.id);
        } else {
            self.moving.recent.forget(port);
            self.trees.remove_link(port);
            self.drop_queries_on(port);
            self.links_changed();
        }
    }

    pub(super) fn link_deadline(&self) -> Option<Time> {
        let deadlines = self.links.iter().map(|(_, link)| {
            let timeout = link.last_heard + self.config.link_timeout;
            if link.needs_keep_alives() {
                timeout.min(link.last_sent + self.config.keep_alive)
            } else {
                timeout
            }
        });
        deadlines.min()
    }

    pub(super) fn tend_links(&mut self) {
        let (mut silent, mut idle) = (Vec::new(), Vec::new());
        for (port, link) in self.links.iter() {
            if self.now >= link.last_heard + self.config.link_timeout {
                silent.push(port);
            } else if link.needs_keep_alives() && self.now >= link.last_sent + self.config.keep_alive {
                idle.push(port);
            }
        }
        silent.into_iter().for_each(|port| self.hang_up(port, Closure::Silent));
        idle.into_iter().for_each(|port| self.links.control(port, Frame::new(Kind::KeepAlive, &())));
    }
}
