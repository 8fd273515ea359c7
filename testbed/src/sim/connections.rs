//! What the daemon's sockets do: dial, redial, and carry bytes between the network and the nodes.

use std::hash::Hash;

use bytes::BytesMut;
use xtreenet_topology::{DialId, LinkId};

use super::agenda::Event;
use super::network::{Segment, Socket};
use super::world::World;

/// The kinds of a keep-alive, a bundle and a page, as the fifth byte of a frame gives them.
const NOT_CONTROL: [u8; 3] = [3, 8, 14];
const REDIAL_MS: u64 = 200;

pub(super) struct Connection {
    link: LinkId,
    unread: BytesMut,
}

impl World {
    /// Connects any two routers, if both are running and can hear each other. The first may have `chosen` to.
    pub(super) fn dial(&mut self, [from, to]: [usize; 2], chosen: Option<DialId>) -> bool {
        let awake = [from, to].map(|router| self.with(router, |_, _| ()).is_some());
        if awake != [true; 2] || !self.network.passes([from, to]) || !self.network.passes([to, from]) {
            return false;
        }
        let socket = self.network.connect([from, to], self.rng.u64(1..=self.settings.delay));
        for (router, socket, dialled) in [(from, socket, true), (to, socket.other_end(), false)] {
            let opened = self.with(router, |driver, at| match chosen.filter(|_| dialled) {
                Some(dial) => driver.node.open_dialled(dial, |_| true, at.time()),
                None => driver.node.open_link(dialled, |_| true, at.time()),
            });
            match opened {
                Some(Ok(link)) => {
                    self.routers[router]
                        .connections
                        .insert(socket, Connection { link, unread: BytesMut::new() });
                    self.drive(router, |_, _| ());
                }
                _ => self.close(socket),
            }
        }
        true
    }

    /// Closes one end of a connection, and tells its node if that has not asked for it.
    pub(super) fn close(&mut self, socket: Socket) {
        let [router, peer] = self.network.hosts(socket);
        self.network.shut(socket, &mut self.agenda);
        if let Some(Connection { link, .. }) = self.routers[router].connections.remove(&socket) {
            self.with(router, |driver, at| driver.node.link_lost(link, at.time()));
        }
        if self.routers[router].peers.contains(&peer) {
            self.plan_dial([router, peer], REDIAL_MS);
        }
    }

    /// Writes to a socket until it is full or its node has no more.
    pub(super) fn pump(&mut self, socket: Socket) {
        let [router, _] = self.network.hosts(socket);
        let Some(link) = self.routers[router].connections.get(&socket).map(|it| it.link) else { return };
        let mut frames = Vec::new();
        while self.network.has_room(socket)
            && self.with(router, |driver, at| driver.node.transmit(link, &mut frames, at.time()))
                == Some(true)
        {
            for frame in frames.drain(..) {
                self.trace.iter_mut().for_each(|trace| (self.agenda.now, router, &frame).hash(trace));
                self.traffic.control_frames += u64::from(!NOT_CONTROL.contains(&frame[4]));
                self.traffic.bytes += frame.len() as u64;
                self.network.send(socket, frame, &mut self.agenda);
            }
        }
    }

    pub(super) fn arrive(&mut self, sender: Socket) {
        let socket = sender.other_end();
        let ([router, peer], was_full) = (self.network.hosts(socket), !self.network.has_room(sender));
        for segment in self.network.take(sender, !self.routers[router].frozen, &mut self.agenda) {
            let Some(connection) = self.routers[router].connections.get_mut(&socket) else { break };
            let Segment::Data(bytes) = segment else {
                self.close(socket);
                self.drive(router, |_, _| ());
                break;
            };
            let (link, mut unread, mut whole) =
                (connection.link, std::mem::take(&mut connection.unread), true);
            unread.extend_from_slice(&bytes);
            while whole && !unread.is_empty() {
                whole = self.with(router, |driver, at| driver.node.receive(link, &mut unread, at.time()))
                    == Some(true);
                self.carry_out(router);
            }
            if let Some(connection) = self.routers[router].connections.get_mut(&socket).filter(|_| !whole) {
                connection.unread = unread;
            }
        }
        self.transmit(router);
        if was_full {
            self.unpumped.push_back(sender);
            self.transmit(peer);
        }
    }

    /// Keeps trying until there is a connection of its own, but not while one that the peer dialled will do.
    pub(super) fn redial(&mut self, [from, to]: [usize; 2]) {
        self.dials_planned.remove(&[from, to]);
        let Some(driver) = &self.routers[from].driver else { return };
        let linked = driver.node.links().any(|link| link.peer == self.routers[to].id);
        if !linked && !self.dial([from, to], None) {
            self.plan_dial([from, to], REDIAL_MS);
        }
    }

    pub(super) fn dial_peers(&mut self, router: usize) {
        self.routers[router].peers.clone().into_iter().for_each(|peer| self.plan_dial([router, peer], 0));
    }

    fn plan_dial(&mut self, [from, to]: [usize; 2], delay: u64) {
        if self.dials_planned.insert([from, to]) {
            self.agenda.plan(self.agenda.now + delay, Event::Dial(from, to));
        }
    }

    pub(super) fn socket(&self, router: usize, link: LinkId) -> Option<Socket> {
        self.routers[router].connections.iter().find(|(_, it)| it.link == link).map(|(&socket, _)| socket)
    }
}
