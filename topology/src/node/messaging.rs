//! Opaque messages from one router to another, along shortest paths.

use bytes::Bytes;

use super::Node;
use crate::link::Lane;
use crate::wire::message::Addressed;
use crate::wire::{self, Frame, Kind, Malformed};
use crate::{Action, MAX_ITEM_BYTES, RouterId, Time};

/// An item of the largest size, and room for what goes with it.
const MAX_MESSAGE_BYTES: usize = MAX_ITEM_BYTES + (8 << 20);

impl Node {
    /// Sends `body` to another router, where it comes out as [`Action::Message`], at most once.
    ///
    /// It is lost without a word if there is no path, a queue on the way is full, or it is over 72 MiB. It may be
    /// overtaken while paths change.
    pub fn send(&mut self, to: &RouterId, body: Bytes, now: Time) {
        self.now = now;
        if body.len() <= MAX_MESSAGE_BYTES {
            let message = Addressed { from: self.config.id.to_string(), to: to.to_string(), body };
            self.pass_toward(to, Frame::with_hops(Kind::Message, self.map.hop_limit(), &message));
        }
    }

    pub(super) fn on_message(&mut self, frame: &Frame) -> Result<(), Malformed> {
        let Addressed { from, to, body } = frame.decode()?;
        let (from, to) = (wire::router(&from)?, wire::router(&to)?);
        if to == self.config.id {
            self.actions.push_back(Action::Message { from, body });
        } else if frame.hops() > 0 {
            self.pass_toward(&to, frame.clone());
        }
        Ok(())
    }

    /// An edge may be waiting for the answer before it takes more items, so these outlast live items at a full queue.
    fn pass_toward(&mut self, router: &RouterId, frame: Frame) {
        if let Some(port) = self.port_toward(router) {
            self.links.send(port, Lane::Reply, frame, 0);
        }
    }
}
