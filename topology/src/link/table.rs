//! All the links of a router, by port.
//!
//! Invariant: `by_peer` has exactly the links that are up, so there is at most one such link to each router.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::{Bytes, BytesMut};

use super::queue::{Enqueued, SendClass};
use super::state::{CertificateCheck, Direction, Link, Peer};
use crate::api::{CloseReason, Config, LinkStatus};
use crate::id::{LinkId, RouterId, Time};
use crate::interface::{MAX_LINKS, Port, PortSet};
use crate::wire::{Frame, Kind};

/// Every slot for a link is taken.
#[derive(Debug, thiserror::Error)]
#[error("this router already has {} links, which is the limit", MAX_LINKS)]
#[non_exhaustive]
pub struct TooManyLinks;

pub(crate) struct Links {
    /// Indexed by port.
    slots: Vec<Option<Link>>,
    by_peer: BTreeMap<RouterId, Port>,
    /// How many links have ever been opened.
    opened: u64,
    /// The links for which the driver must be told to transmit.
    to_wake: PortSet,
    /// The links whose queues have overflowed, and that must be closed.
    overflowing: PortSet,
    /// Totals over all links, closed ones included.
    items_sent: u64,
    items_received: u64,
    queue_limit: usize,
    keep_alive: Duration,
    timeout: Duration,
}

/// Opening and closing.
impl Links {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            slots: Vec::new(),
            by_peer: BTreeMap::new(),
            opened: 0,
            to_wake: PortSet::NONE,
            overflowing: PortSet::NONE,
            items_sent: 0,
            items_received: 0,
            queue_limit: config.link_queue_bytes,
            keep_alive: config.keep_alive,
            timeout: config.link_timeout,
        }
    }

    /// Puts a new link into the first free slot.
    pub(super) fn open(
        &mut self,
        direction: Direction,
        is_certified: CertificateCheck,
        now: Time,
    ) -> Result<(Port, &mut Link), TooManyLinks> {
        let slot = self.slots.iter().position(Option::is_none).unwrap_or(self.slots.len());
        if slot == MAX_LINKS {
            return Err(TooManyLinks);
        }
        if slot == self.slots.len() {
            self.slots.push(None);
        }
        self.opened += 1;
        // The low byte is the port, so that `port` needs no search. The rest makes the ID unique and rising.
        let id = LinkId(self.opened << 8 | slot as u64);
        let link = self.slots[slot].insert(Link::new(id, direction, is_certified, now));
        Ok((Port(slot as u8), link))
    }

    /// Ends the handshake. There must be no other link to `peer` that is up.
    pub(crate) fn bring_up(&mut self, port: Port, peer: Peer) {
        self.by_peer.insert(peer.id.clone(), port);
        if let Some(link) = self.get_mut(port) {
            link.peer = Some(peer);
        }
    }

    /// Frees a port, and discards the frames that wait for it.
    pub(crate) fn remove(&mut self, port: Port) {
        let Some(slot) = self.slots.get_mut(usize::from(port.0)) else { return };
        let Some(link) = slot.take() else { return };
        if let Some(peer) = &link.peer {
            self.by_peer.remove(&peer.id);
        }
        self.to_wake.remove(port);
        self.overflowing.remove(port);
    }
}

/// Looking links up.
impl Links {
    /// The port of a link that is still open.
    pub(crate) fn port(&self, id: LinkId) -> Option<Port> {
        let port = Port(id.0 as u8);
        (self.get(port)?.id == id).then_some(port)
    }

    pub(crate) fn id(&self, port: Port) -> Option<LinkId> {
        Some(self.get(port)?.id)
    }

    pub(crate) fn port_to(&self, neighbour: &RouterId) -> Option<Port> {
        self.by_peer.get(neighbour).copied()
    }

    /// The router at the other end, if the link is up.
    pub(crate) fn peer(&self, port: Port) -> Option<&Peer> {
        self.get(port)?.peer.as_ref()
    }

    pub(crate) fn is_up(&self, port: Port) -> bool {
        self.peer(port).is_some()
    }

    /// Whether one end asked for the link, as opposed to being configured to have it.
    pub(crate) fn is_chosen(&self, port: Port) -> bool {
        self.get(port).is_some_and(|link| link.is_chosen)
    }

    /// In order of name.
    pub(crate) fn neighbours(&self) -> impl Iterator<Item = &RouterId> {
        self.by_peer.keys()
    }

    /// The neighbours on chosen links, in order of port.
    pub(crate) fn chosen_neighbours(&self) -> impl Iterator<Item = &RouterId> {
        let chosen = self.iter().filter(|(_, link)| link.is_chosen);
        chosen.filter_map(|(_, link)| Some(&link.peer.as_ref()?.id))
    }

    /// The port to a neighbour, if the link to it is a chosen one.
    pub(crate) fn chosen_port_to(&self, neighbour: &RouterId) -> Option<Port> {
        self.port_to(neighbour).filter(|&port| self.is_chosen(port))
    }

    pub(crate) fn statuses(&self) -> impl Iterator<Item = LinkStatus> {
        self.iter().filter_map(|(_, link)| link.status())
    }

    pub(super) fn get(&self, port: Port) -> Option<&Link> {
        self.slots.get(usize::from(port.0))?.as_ref()
    }

    pub(super) fn get_mut(&mut self, port: Port) -> Option<&mut Link> {
        self.slots.get_mut(usize::from(port.0))?.as_mut()
    }

    fn iter(&self) -> impl Iterator<Item = (Port, &Link)> {
        self.slots.iter().zip(0..).filter_map(|(link, slot)| Some((Port(slot), link.as_ref()?)))
    }
}

/// Receiving and sending.
impl Links {
    /// Takes the first frame off `buffer`, which holds what has arrived on `port`, if all of the frame is there.
    pub(crate) fn take_frame(
        &mut self,
        port: Port,
        buffer: &mut BytesMut,
        now: Time,
    ) -> Result<Option<Frame>, CloseReason> {
        let Some(link) = self.get_mut(port) else { return Ok(None) };
        link.take_frame(buffer, now)
    }

    /// Counts items that have arrived. Those from the local port are not counted.
    pub(crate) fn count_received(&mut self, from: Port, items: u64) {
        if let Some(link) = self.get_mut(from) {
            link.counters.items_received = link.counters.items_received.saturating_add(items);
            self.items_received = self.items_received.saturating_add(items);
        }
    }

    pub(crate) fn items_received(&self) -> u64 {
        self.items_received
    }

    pub(crate) fn items_sent(&self) -> u64 {
        self.items_sent
    }

    /// Queues a frame that carries `items` items. Returns whether there was room.
    pub(crate) fn send_items(&mut self, port: Port, class: SendClass, frame: Frame, items: u64) -> bool {
        let Some(Some(link)) = self.slots.get_mut(usize::from(port.0)) else { return false };
        let counts_as_control = items == 0 && frame.kind() != Some(Kind::KeepAlive);
        match link.queue.push(class, frame, self.queue_limit) {
            Enqueued::Yes => {}
            Enqueued::Dropped => return false,
            Enqueued::Overflowing => self.overflowing.insert(port),
        }
        self.items_sent += items;
        link.counters.items_sent += items;
        link.counters.control_frames_sent += u64::from(counts_as_control);
        if !link.is_transmitting {
            link.is_transmitting = true;
            self.to_wake.insert(port);
        }
        true
    }

    /// Queues a frame that carries no items, if its class finds room.
    pub(crate) fn send(&mut self, port: Port, class: SendClass, frame: Frame) {
        self.send_items(port, class, frame, 0);
    }

    pub(crate) fn send_control(&mut self, port: Port, frame: Frame) {
        self.send(port, SendClass::Control, frame);
    }

    /// Sends a control frame to every neighbour but the one that it came from.
    pub(crate) fn flood(&mut self, frame: &Frame, from: Port) {
        let neighbours: PortSet = self.by_peer.values().copied().collect();
        for port in (neighbours - from).iter() {
            self.send_control(port, frame.clone());
        }
    }

    /// Takes the next link for which the driver must be told to transmit.
    pub(crate) fn next_to_wake(&mut self) -> Option<LinkId> {
        let port = self.to_wake.iter().next()?;
        self.to_wake.remove(port);
        self.id(port)
    }

    /// Moves a link's next frames to `out`. Returns whether there were any.
    pub(crate) fn transmit(&mut self, id: LinkId, out: &mut Vec<Bytes>, now: Time) -> bool {
        let Some(port) = self.port(id) else { return false };
        let Some(link) = self.get_mut(port) else { return false };
        link.transmit(out, now)
    }

    /// The links whose queues have overflowed. The caller must close them.
    pub(crate) fn overflowing(&self) -> PortSet {
        self.overflowing
    }
}

/// Keep-alives and the link timeout.
impl Links {
    /// When a link next times out or needs a keep-alive.
    pub(crate) fn deadline(&self) -> Option<Time> {
        let deadlines = self.iter().map(|(_, link)| {
            let timeout = link.last_heard + self.timeout;
            if link.needs_keep_alives() { timeout.min(link.last_sent + self.keep_alive) } else { timeout }
        });
        deadlines.min()
    }

    /// The links on which nothing has arrived within the timeout. The caller must close them.
    pub(crate) fn timed_out(&self, now: Time) -> PortSet {
        self.ports_where(|link| now >= link.last_heard + self.timeout)
    }

    /// The links that are due for a keep-alive.
    pub(crate) fn idle(&self, now: Time) -> PortSet {
        self.ports_where(|link| link.needs_keep_alives() && now >= link.last_sent + self.keep_alive)
    }

    pub(crate) fn send_keep_alives(&mut self, ports: PortSet) {
        for port in ports.iter() {
            self.send_control(port, Frame::new(Kind::KeepAlive, &()));
        }
    }

    fn ports_where(&self, test: impl Fn(&Link) -> bool) -> PortSet {
        self.iter().filter(|(_, link)| test(link)).map(|(port, _)| port).collect()
    }
}
