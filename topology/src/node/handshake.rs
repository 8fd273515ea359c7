//! The life of a link: hello, keep-alives, farewell.

use super::Node;
use crate::link::Peer;
use crate::ports::Port;
use crate::wire::message::{Farewell, Hello};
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
        self.now = now;
        let (port, link) = self.links.open(dialled, Box::new(vouch), now)?;
        let hello = Hello {
            version: VERSION,
            descriptor_version: self.config.descriptor_version,
            router: self.config.id.to_string(),
            epoch: self.config.epoch.0,
            link: link.0,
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

    /// Handles the first frame on a link.
    pub(super) fn greet(&mut self, port: Port, frame: &Frame) -> Result<(), Closure> {
        let hello: Hello = match frame.kind() {
            Some(Kind::Hello) => frame.decode().map_err(|_| Closure::Stranger)?,
            Some(Kind::Farewell) => return Err(farewell_reason(frame)?),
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
        let (link_id, peer) =
            (link.id, Peer { id: wire::router(&hello.router)?, epoch: Epoch(hello.epoch), dial });
        if !(link.vouch)(&peer.id) {
            return Err(Closure::Uncertified(peer.id));
        }
        if peer.id == self.config.id {
            // A router may be given a list of all its overlay's addresses, its own included.
            return Err(if peer.epoch == self.config.epoch {
                Closure::Redundant(peer.id)
            } else {
                Closure::IdInUse(peer.id)
            });
        }
        if let Some(rival) = self.links.port_to(&peer.id) {
            self.choose_between(port, &peer, rival)?;
        }

        self.actions.push_back(Action::LinkUp { link: link_id, peer: peer.id.clone() });
        self.links.introduce(port, peer);
        self.links.control(port, self.summary());
        self.links_changed();
        Ok(())
    }

    /// Two links lead to one name. Both ends keep the same one: that dialled by the smaller name, else the newer.
    fn choose_between(&mut self, port: Port, peer: &Peer, rival: Port) -> Result<(), Closure> {
        let standing = |port: Port, peer: &Peer| {
            let dialled = self.links.get(port).is_some_and(|link| link.dialled);
            (dialled == (self.config.id < peer.id), peer.dial)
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
        let Some(link) = self.links.get(port).map(|link| link.id) else { return };
        self.remove_link(port);
        let redundant = matches!(reason, Closure::Redundant(_)).then(|| self.config.id.to_string());
        let farewell =
            Frame::new(Kind::Farewell, &Farewell { reason: reason.to_string(), redundant }).into_bytes();
        self.actions.push_back(Action::Close { link, reason, farewell });
    }

    fn remove_link(&mut self, port: Port) {
        if self.links.close(port).is_some_and(|link| link.peer.is_some()) {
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

pub(super) fn farewell_reason(frame: &Frame) -> Result<Closure, Malformed> {
    let Farewell { reason, redundant } = frame.decode()?;
    Ok(match redundant {
        Some(peer) => Closure::Redundant(wire::router(&peer)?),
        None => Closure::Farewell(reason.chars().take(MAX_REASON_CHARS).collect()),
    })
}
