//! Opaque messages from one router to another, along shortest paths. They leave no state behind.

use bytes::Bytes;

use crate::api::{Action, ActionQueue};
use crate::id::RouterId;
use crate::link::{Links, SendClass};
use crate::routing::Routing;
use crate::wire::message::Unicast;
use crate::wire::{self, Frame, Kind, MAX_ITEM_BYTES, Malformed};

/// An item of the largest size, and room for what goes with it.
const MAX_MESSAGE_BYTES: usize = MAX_ITEM_BYTES + (8 << 20);

pub(crate) fn send(to: &RouterId, body: Bytes, routing: &Routing, links: &mut Links) {
    if body.len() <= MAX_MESSAGE_BYTES {
        let message = Unicast { from: routing.me().to_string(), to: to.to_string(), body };
        send_toward(to, Frame::with_hops(Kind::Message, routing.db.hop_limit(), &message), routing, links);
    }
}

pub(crate) fn on_message(
    frame: &Frame,
    routing: &Routing,
    links: &mut Links,
    actions: &mut ActionQueue,
) -> Result<(), Malformed> {
    let Unicast { from, to, body } = frame.decode()?;
    let from = wire::parse_router(&from)?;
    let to = wire::parse_router(&to)?;
    if to == *routing.me() {
        actions.push(Action::Message { from, body });
    } else if frame.hops() > 0 {
        send_toward(&to, frame.clone(), routing, links);
    }
    Ok(())
}

fn send_toward(router: &RouterId, frame: Frame, routing: &Routing, links: &mut Links) {
    if let Some(port) = routing.port_toward(router, links) {
        // An edge may wait for a message before it takes more items, so a queue full of items must not drop messages.
        links.send(port, SendClass::Reply, frame);
    }
}
