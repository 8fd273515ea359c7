//! What the daemon's sockets do: dial, redial, and carry bytes between the network and the nodes.

use std::hash::Hash;

use bytes::BytesMut;
use xtreenet_topology::{DialId, LinkId};

use super::event_queue::Event;
use super::network::Segment;
use super::router::Connection;
use super::socket::Socket;
use super::world::World;

/// Where a frame's header gives its kind.
const KIND_OFFSET: usize = 4;
const KIND_KEEP_ALIVE: u8 = 3;
const KIND_BUNDLE: u8 = 8;
const KIND_PAGE: u8 = 14;
const REDIAL_MS: u64 = 200;

/// How a router came by its end of a connection.
#[derive(Clone, Copy)]
pub(super) enum Opening {
    /// It dialled a configured peer.
    DialledPeer,
    /// Its node asked for this dial.
    DialledAddress(DialId),
    Accepted,
}

impl World {
    /// Connects two routers, if both are responsive and can hear each other, and returns whether it did. `opening`
    /// is for the end at `from`.
    pub(super) fn connect(&mut self, [from, to]: [usize; 2], opening: Opening) -> bool {
        let both_respond = self.is_responsive(from) && self.is_responsive(to);
        if !both_respond || !self.network.passes([from, to]) || !self.network.passes([to, from]) {
            return false;
        }
        let socket = self.network.connect([from, to], self.rng.u64(1..=self.settings.delay));
        self.open_end(from, socket, opening);
        self.open_end(to, socket.other_end(), Opening::Accepted);
        true
    }

    /// Gives a node its end of a new connection, or closes that end if the node refuses it.
    fn open_end(&mut self, router: usize, socket: Socket, opening: Opening) {
        let admit_any_peer = |_: &_| true;
        let opened = self.with_driver(router, |driver, cx| match opening {
            Opening::DialledAddress(dial) => driver.node.open_dialled(dial, admit_any_peer, cx.time()),
            Opening::DialledPeer => driver.node.open_link(true, admit_any_peer, cx.time()),
            Opening::Accepted => driver.node.open_link(false, admit_any_peer, cx.time()),
        });
        if let Some(Ok(link)) = opened {
            self.routers[router].connections.insert(socket, Connection { link, unread: BytesMut::new() });
            self.drive_pending(router);
        } else {
            self.close(socket);
        }
    }

    /// Closes one end of a connection, tells the node that the link is lost, and redials if the peer is a
    /// configured one.
    pub(super) fn close(&mut self, socket: Socket) {
        let [router, peer] = self.network.hosts(socket);
        self.network.shut(socket, &mut self.events);
        if let Some(Connection { link, .. }) = self.routers[router].connections.remove(&socket) {
            self.with_driver(router, |driver, cx| driver.node.link_lost(link, cx.time()));
        }
        if self.routers[router].peers.contains(&peer) {
            self.schedule_dial([router, peer], REDIAL_MS);
        }
    }

    /// Writes to a socket until it is full or its node has no more.
    pub(super) fn write_frames(&mut self, socket: Socket) {
        let [router, _] = self.network.hosts(socket);
        let Some(link) = self.routers[router].connections.get(&socket).map(|connection| connection.link)
        else {
            return;
        };
        let mut frames = Vec::new();
        while self.network.has_room(socket)
            && self.with_driver(router, |driver, cx| driver.node.transmit(link, &mut frames, cx.time()))
                == Some(true)
        {
            for frame in frames.drain(..) {
                if let Some(trace) = &mut self.trace {
                    (self.events.now, router, &frame).hash(trace);
                }
                if !matches!(frame[KIND_OFFSET], KIND_KEEP_ALIVE | KIND_BUNDLE | KIND_PAGE) {
                    self.traffic.control_frames += 1;
                }
                self.traffic.bytes += frame.len() as u64;
                self.network.send(socket, frame, &mut self.events);
            }
        }
    }

    /// Hands what has arrived from `sender` to the node at the other end.
    pub(super) fn arrive(&mut self, sender: Socket) {
        let socket = sender.other_end();
        let [router, peer] = self.network.hosts(socket);
        let was_full = !self.network.has_room(sender);
        let segments = if self.routers[router].frozen {
            self.network.hold_back(sender);
            Vec::new()
        } else {
            self.network.take_arrived(sender, &mut self.events)
        };
        for segment in segments {
            if !self.routers[router].connections.contains_key(&socket) {
                break;
            }
            match segment {
                Segment::Data(bytes) => self.receive(router, socket, &bytes),
                Segment::End => {
                    self.close(socket);
                    self.drive_pending(router);
                    break;
                }
            }
        }
        self.flush(router);
        if was_full {
            // The window may have opened, so the sender can go on.
            self.to_write.push_back(sender);
            self.flush(peer);
        }
    }

    /// Feeds a node one frame at a time, and carries out its actions after each. Keeps an incomplete frame for later.
    fn receive(&mut self, router: usize, socket: Socket, bytes: &[u8]) {
        let Some(connection) = self.routers[router].connections.get_mut(&socket) else { return };
        let link = connection.link;
        let mut unread = std::mem::take(&mut connection.unread);
        unread.extend_from_slice(bytes);
        while !unread.is_empty() {
            let took_frame =
                self.with_driver(router, |driver, cx| driver.node.receive(link, &mut unread, cx.time()));
            self.carry_out_actions(router);
            if took_frame != Some(true) {
                // An action may have closed the connection.
                if let Some(connection) = self.routers[router].connections.get_mut(&socket) {
                    connection.unread = unread;
                }
                return;
            }
        }
    }

    /// Dials a configured peer, and tries again later if that fails. A link that the peer dialled will do as well.
    pub(super) fn redial(&mut self, [from, to]: [usize; 2]) {
        self.scheduled_dials.remove(&[from, to]);
        let Some(driver) = &self.routers[from].driver else { return };
        let linked = driver.node.links().any(|link| link.peer == self.routers[to].id);
        if !linked && !self.connect([from, to], Opening::DialledPeer) {
            self.schedule_dial([from, to], REDIAL_MS);
        }
    }

    pub(super) fn dial_peers(&mut self, router: usize) {
        for peer in self.routers[router].peers.clone() {
            self.schedule_dial([router, peer], 0);
        }
    }

    fn schedule_dial(&mut self, [from, to]: [usize; 2], delay: u64) {
        if self.scheduled_dials.insert([from, to]) {
            self.events.schedule(self.events.now + delay, Event::DialPeer { from, to });
        }
    }

    /// The socket of one of a router's links, if it is still open.
    pub(super) fn socket(&self, router: usize, link: LinkId) -> Option<Socket> {
        self.routers[router]
            .connections
            .iter()
            .find(|(_, connection)| connection.link == link)
            .map(|(&socket, _)| socket)
    }
}
