//! The state of one link.

use bytes::{Bytes, BytesMut};

use super::queue::SendQueue;
use crate::api::{CloseReason, LinkStatus};
use crate::id::{Epoch, LinkId, RouterId, Time};
use crate::wire::{Frame, MAX_FRAME_BYTES, MAX_HELLO_BYTES};

/// Says whether the other end of a connection may go by a router ID: with TLS, whether its certificate has the ID.
pub(crate) type CertificateCheck = Box<dyn Fn(&RouterId) -> bool + Send>;

/// Which end made the connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    /// This router dialled.
    Outbound,
    /// This router accepted.
    Inbound,
}

/// The router at the other end of a link, as its hello described it.
pub(crate) struct Peer {
    pub id: RouterId,
    pub epoch: Epoch,
    /// Both ends take definitions, so the joins on this link may have them.
    pub shares_definitions: bool,
    /// The ID that the dialling end gave the link. Both ends know it, and it is higher for a newer link.
    pub(super) dialler_link: LinkId,
}

pub(super) struct Link {
    pub id: LinkId,
    pub direction: Direction,
    /// One end asked for the link, and neither was configured to have it. Membership may drop such a link.
    pub is_chosen: bool,
    pub is_certified: CertificateCheck,
    /// `Some` once the link is up.
    pub peer: Option<Peer>,
    pub last_heard: Time,
    pub last_sent: Time,
    pub counters: LinkCounters,
    pub queue: SendQueue,
    /// The driver has been told to transmit, or is about to be, and has not yet found the queues empty.
    pub is_transmitting: bool,
}

/// The counters of a [`LinkStatus`].
#[derive(Default)]
pub(super) struct LinkCounters {
    pub bytes_sent: u64,
    pub bytes_received: u64,
    pub items_sent: u64,
    pub items_received: u64,
    pub control_frames_sent: u64,
}

impl Link {
    pub(super) fn new(id: LinkId, direction: Direction, is_certified: CertificateCheck, now: Time) -> Self {
        Self {
            id,
            direction,
            is_chosen: false,
            is_certified,
            peer: None,
            last_heard: now,
            last_sent: now,
            counters: LinkCounters::default(),
            queue: SendQueue::default(),
            is_transmitting: false,
        }
    }

    /// Takes the first frame off `buffer`, if all of it has arrived.
    pub(super) fn take_frame(
        &mut self,
        buffer: &mut BytesMut,
        now: Time,
    ) -> Result<Option<Frame>, CloseReason> {
        // Part of a frame is a sign of life too: on a slow link, a large frame can take longer than the timeout.
        self.last_heard = now;
        let frame = if self.peer.is_some() {
            Frame::take(buffer, MAX_FRAME_BYTES)?
        } else {
            Frame::take(buffer, MAX_HELLO_BYTES).map_err(|_| CloseReason::Stranger)?
        };
        if let Some(frame) = &frame {
            self.counters.bytes_received += frame.len() as u64;
        }
        Ok(frame)
    }

    /// Moves the next frames to `out`. Returns whether there were any.
    pub(super) fn transmit(&mut self, out: &mut Vec<Bytes>, now: Time) -> bool {
        let taken = self.queue.drain_into(out);
        self.counters.bytes_sent += taken as u64;
        self.is_transmitting = taken > 0;
        if self.is_transmitting {
            self.last_sent = now;
        }
        self.is_transmitting
    }

    /// A keep-alive behind other frames would arrive no sooner than they do, so only an empty queue needs one.
    pub(super) fn needs_keep_alives(&self) -> bool {
        self.peer.is_some() && self.queue.bytes() == 0
    }

    /// `None` unless the link is up.
    pub(super) fn status(&self) -> Option<LinkStatus> {
        Some(LinkStatus {
            link: self.id,
            peer: self.peer.as_ref()?.id.clone(),
            chosen: self.is_chosen,
            queued_bytes: self.queue.bytes(),
            bytes_sent: self.counters.bytes_sent,
            bytes_received: self.counters.bytes_received,
            items_sent: self.counters.items_sent,
            items_received: self.counters.items_received,
            control_frames_sent: self.counters.control_frames_sent,
        })
    }
}
