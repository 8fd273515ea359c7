//! Neighbours, and the bounded queues of frames that wait for them.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;

use crate::ports::{Port, Ports};
use crate::wire::{Frame, Kind};
use crate::{Epoch, LinkId, LinkStatus, RouterId, Time};

/// Frames that cannot be dropped may queue up to this many bytes. Then the link is closed and starts afresh.
const MAX_QUEUED_BYTES: usize = 256 << 20;
/// One call of `transmit` takes about this much, so that new control frames soon get their turn.
const TRANSMIT_BYTES: usize = 512 << 10;
/// Behind a backlog of this many, small frames are copied: each might keep a whole read buffer alive.
const DETACH_BEHIND_FRAMES: usize = 256;
const DETACH_BELOW_BYTES: usize = 64 << 10;

/// Every slot for a link is taken.
#[derive(Debug, thiserror::Error)]
#[error("this router already has {} links, which is the limit", Port::LOCAL.0)]
#[non_exhaustive]
pub struct TooManyLinks;

/// How a frame queues, and what becomes of it when the neighbour is slow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    /// Ahead of all data, and never dropped.
    Control,
    /// In order with data, and never dropped.
    Barrier,
    /// In order with data. Somebody asked for it and will ask again, so it may use twice the limit.
    Reply,
    /// Dropped at the limit.
    Live,
}

/// Says whether a neighbour may go by a name.
pub(crate) type Vouch = Box<dyn Fn(&RouterId) -> bool + Send>;

pub(crate) struct Link {
    pub id: LinkId,
    pub dialled: bool,
    /// One end asked for it, and neither was configured to have it.
    pub chosen: bool,
    pub vouch: Vouch,
    /// Known once its hello has been accepted.
    pub peer: Option<Peer>,
    pub last_heard: Time,
    pub last_sent: Time,
    pub traffic: Traffic,
    control: VecDeque<Frame>,
    data: VecDeque<Frame>,
    queued_bytes: usize,
    /// The driver has been told to transmit, and has not yet found the queues empty.
    awake: bool,
}

pub(crate) struct Peer {
    pub id: RouterId,
    pub epoch: Epoch,
    /// The number that the dialling side gave the link.
    pub dial: u64,
}

#[derive(Default)]
pub(crate) struct Traffic {
    pub bytes_sent: u64,
    pub bytes_received: u64,
    pub items_sent: u64,
    pub items_received: u64,
    pub control_frames_sent: u64,
}

pub(crate) struct Links {
    slots: Vec<Option<Link>>,
    by_peer: BTreeMap<RouterId, Port>,
    opened: u64,
    queue_limit: usize,
    /// Links whose driver must be told to transmit.
    to_wake: Ports,
    /// Links past [`MAX_QUEUED_BYTES`].
    pub overwhelmed: Ports,
}

impl Links {
    pub(crate) fn new(queue_limit: usize) -> Self {
        Self {
            slots: Vec::new(),
            by_peer: BTreeMap::new(),
            opened: 0,
            queue_limit,
            to_wake: Ports::NONE,
            overwhelmed: Ports::NONE,
        }
    }

    pub(crate) fn open(
        &mut self,
        dialled: bool,
        vouch: Vouch,
        now: Time,
    ) -> Result<(Port, LinkId), TooManyLinks> {
        let slot = self.slots.iter().position(Option::is_none).unwrap_or(self.slots.len());
        if slot == usize::from(Port::LOCAL.0) {
            return Err(TooManyLinks);
        }
        if slot == self.slots.len() {
            self.slots.push(None);
        }
        self.opened += 1;
        let id = LinkId(self.opened << 8 | slot as u64);
        self.slots[slot] = Some(Link {
            id,
            dialled,
            chosen: false,
            vouch,
            peer: None,
            last_heard: now,
            last_sent: now,
            traffic: Traffic::default(),
            control: VecDeque::new(),
            data: VecDeque::new(),
            queued_bytes: 0,
            awake: false,
        });
        Ok((Port(slot as u8), id))
    }

    pub(crate) fn introduce(&mut self, port: Port, peer: Peer) {
        self.by_peer.insert(peer.id.clone(), port);
        if let Some(link) = self.get_mut(port) {
            link.peer = Some(peer);
        }
    }

    pub(crate) fn close(&mut self, port: Port) -> Option<Link> {
        let link = self.slots.get_mut(usize::from(port.0))?.take()?;
        if let Some(peer) = &link.peer {
            self.by_peer.remove(&peer.id);
        }
        self.to_wake.set(port, false);
        self.overwhelmed.set(port, false);
        Some(link)
    }

    /// The slot of a link that is still open.
    pub(crate) fn port(&self, id: LinkId) -> Option<Port> {
        let port = Port(id.0 as u8);
        (self.get(port)?.id == id).then_some(port)
    }

    pub(crate) fn port_to(&self, peer: &RouterId) -> Option<Port> {
        self.by_peer.get(peer).copied()
    }

    pub(crate) fn get(&self, port: Port) -> Option<&Link> {
        self.slots.get(usize::from(port.0))?.as_ref()
    }

    pub(crate) fn get_mut(&mut self, port: Port) -> Option<&mut Link> {
        self.slots.get_mut(usize::from(port.0))?.as_mut()
    }

    pub(crate) fn peer(&self, port: Port) -> Option<&Peer> {
        self.get(port)?.peer.as_ref()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Port, &Link)> {
        self.slots.iter().zip(0..).filter_map(|(link, slot)| Some((Port(slot), link.as_ref()?)))
    }

    pub(crate) fn neighbours(&self) -> impl Iterator<Item = &RouterId> {
        self.by_peer.keys()
    }

    /// Queues a frame with `items` items in it. Returns whether there was room.
    pub(crate) fn send(&mut self, port: Port, lane: Lane, frame: Frame, items: u64) -> bool {
        let Some(link) = self.slots.get_mut(usize::from(port.0)).and_then(Option::as_mut) else {
            return false;
        };
        let reply_limit = self.queue_limit.saturating_mul(2);
        match lane {
            Lane::Live if link.queued_bytes >= self.queue_limit => return false,
            Lane::Reply if link.queued_bytes >= reply_limit => return false,
            Lane::Control | Lane::Barrier
                if link.queued_bytes >= MAX_QUEUED_BYTES.saturating_add(reply_limit) =>
            {
                self.overwhelmed |= port;
            }
            _ => {}
        }
        link.traffic.items_sent += items;
        link.traffic.control_frames_sent += u64::from(items == 0 && frame.kind() != Some(Kind::KeepAlive));
        link.queued_bytes += frame.len();
        if lane == Lane::Control {
            link.control.push_back(frame);
        } else if link.data.len() >= DETACH_BEHIND_FRAMES && frame.len() < DETACH_BELOW_BYTES {
            link.data.push_back(frame.detached());
        } else {
            link.data.push_back(frame);
        }
        if !std::mem::replace(&mut link.awake, true) {
            self.to_wake |= port;
        }
        true
    }

    pub(crate) fn control(&mut self, port: Port, frame: Frame) {
        self.send(port, Lane::Control, frame, 0);
    }

    /// Sends a control frame to every neighbour but the one that it came from.
    pub(crate) fn flood(&mut self, frame: &Frame, from: Port) {
        let neighbours = self.by_peer.values().fold(Ports::NONE, |ports, &port| ports | port);
        for port in (neighbours - from).iter() {
            self.control(port, frame.clone());
        }
    }

    pub(crate) fn next_to_wake(&mut self) -> Option<LinkId> {
        let port = self.to_wake.iter().next()?;
        self.to_wake.set(port, false);
        Some(self.get(port)?.id)
    }
}

impl Link {
    pub(crate) fn transmit(&mut self, out: &mut Vec<Bytes>, now: Time) -> bool {
        let mut taken = 0;
        while taken < TRANSMIT_BYTES
            && let Some(frame) = self.control.pop_front().or_else(|| self.data.pop_front())
        {
            taken += frame.len();
            out.push(frame.into_bytes());
        }
        self.queued_bytes -= taken;
        self.traffic.bytes_sent += taken as u64;
        self.awake = taken > 0;
        if self.awake {
            self.last_sent = now;
        }
        self.awake
    }

    /// Frames that wait will say as much as a keep-alive, and as soon.
    pub(crate) fn needs_keep_alives(&self) -> bool {
        self.peer.is_some() && self.queued_bytes == 0
    }

    pub(crate) fn status(&self) -> Option<LinkStatus> {
        Some(LinkStatus {
            link: self.id,
            peer: self.peer.as_ref()?.id.clone(),
            chosen: self.chosen,
            queued_bytes: self.queued_bytes,
            bytes_sent: self.traffic.bytes_sent,
            bytes_received: self.traffic.bytes_received,
            items_sent: self.traffic.items_sent,
            items_received: self.traffic.items_received,
            control_frames_sent: self.traffic.control_frames_sent,
        })
    }
}
