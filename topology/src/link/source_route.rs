//! Source routing: frames that list every router on their way. Each router finds its own name, and sends the frame to
//! the next.

use super::table::Links;
use crate::id::RouterId;
use crate::interface::Port;
use crate::wire::message::SourceRouted;
use crate::wire::{self, Frame, Kind, Malformed};

/// A frame whose hop limit is enough for its path.
pub(crate) fn frame(kind: Kind, message: &SourceRouted) -> Frame {
    Frame::with_hops(kind, message.path.len().try_into().unwrap_or(u8::MAX), message)
}

/// The port to the router after `me` on `path`, or the local port if the path ends here.
///
/// `None` if there is no link to that router, or if `frame` has reached its hop limit.
pub(crate) fn next_port<'a>(
    mut path: impl Iterator<Item = &'a String>,
    frame: &Frame,
    me: &RouterId,
    links: &Links,
) -> Result<Option<Port>, Malformed> {
    path.find(|name| *name == me.as_str()).ok_or(Malformed("its path does not lead through here"))?;
    match path.next() {
        None => Ok(Some(Port::LOCAL)),
        Some(_) if frame.hops() == 0 => Ok(None),
        Some(name) => Ok(links.port_to(&wire::parse_router(name)?)),
    }
}

/// Sends a control frame on along its path. If the path ends here, returns the payload instead, whose path is then
/// known not to be empty.
pub(crate) fn relay(
    frame: &Frame,
    me: &RouterId,
    links: &mut Links,
) -> Result<Option<SourceRouted>, Malformed> {
    let message: SourceRouted = frame.decode()?;
    match next_port(message.path.iter(), frame, me, links)? {
        Some(Port::LOCAL) => return Ok(Some(message)),
        Some(next) => links.send_control(next, frame.clone()),
        None => {}
    }
    Ok(None)
}
