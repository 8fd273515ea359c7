//! The first and the last frames on a link.
//!
//! ```text
//! a configured link            a chosen link
//!
//! dialler    acceptor          dialler                 acceptor
//!  hello  ->                    hello with a request ->
//!         <-  hello                                  <-  hello
//!                                                    <-  welcome, or a close frame with referrals
//! ```
//!
//! Each end sends its hello as soon as the connection is there. A configured link is up at each end when the other's
//! hello arrives. A chosen link is up at the acceptor when it grants the request, and at the dialler when the welcome
//! arrives. Whether to grant a request is for [`membership`](crate::membership) to decide.

use super::state::{CertificateCheck, Direction, Link, Peer};
use super::table::{Links, TooManyLinks};
use crate::api::{CloseReason, Config};
use crate::id::{Epoch, LinkId, RouterId, Time};
use crate::interface::Port;
use crate::wire::message::{Close, Hello, LinkRequest, Referral};
use crate::wire::{self, Frame, Kind, Malformed, VERSION};

/// How much of the reason in a neighbour's close frame is kept for the log.
const MAX_REASON_CHARS: usize = 300;

/// This router's side of every handshake.
pub(crate) struct Handshake {
    me: RouterId,
    epoch: Epoch,
    descriptor_version: u32,
    takes_definitions: bool,
}

/// Of two links to one router, both ends keep the one with the higher rank. Fields are compared in order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct LinkRank {
    is_configured: bool,
    is_dialled_by_smaller_name: bool,
    /// Higher for the newer link.
    dialler_link: LinkId,
}

impl Handshake {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            me: config.id.clone(),
            epoch: config.epoch,
            descriptor_version: config.descriptor_version,
            takes_definitions: config.definitions.is_some(),
        }
    }

    /// Opens a link, and sends the hello. With a `request`, the link is a chosen one.
    pub(crate) fn open(
        &self,
        direction: Direction,
        is_certified: CertificateCheck,
        request: Option<LinkRequest>,
        links: &mut Links,
        now: Time,
    ) -> Result<LinkId, TooManyLinks> {
        let (port, link) = links.open(direction, is_certified, now)?;
        link.is_chosen = request.is_some();
        let id = link.id;
        let hello = Hello {
            version: VERSION,
            descriptor_version: self.descriptor_version,
            router: self.me.to_string(),
            epoch: self.epoch.0,
            link: id.0,
            request,
            takes_definitions: self.takes_definitions,
        };
        links.send_control(port, Frame::new(Kind::Hello, &hello));
        Ok(id)
    }

    /// Checks the versions and the certificate of the router that sent `hello` on `port`.
    pub(crate) fn check_hello(&self, port: Port, hello: &Hello, links: &Links) -> Result<Peer, CloseReason> {
        check_version("protocol", VERSION, hello.version)?;
        check_version("descriptor", self.descriptor_version, hello.descriptor_version)?;
        let link = links.get(port).expect("a frame has just come from this link");
        let id = wire::parse_router(&hello.router)?;
        if !(link.is_certified)(&id) {
            return Err(CloseReason::Uncertified(id));
        }
        let dialler_link = match link.direction {
            Direction::Outbound => link.id,
            Direction::Inbound => LinkId(hello.link),
        };
        let shares_definitions = self.takes_definitions && hello.takes_definitions;
        Ok(Peer { id, epoch: Epoch(hello.epoch), shares_definitions, dialler_link })
    }

    /// Refuses a peer that has this router's own ID.
    pub(crate) fn check_other_id(&self, peer: &Peer) -> Result<(), CloseReason> {
        if peer.id != self.me {
            Ok(())
        } else if peer.epoch == self.epoch {
            // The router has dialled itself. That is no mistake: it may be given all its overlay's addresses.
            Err(CloseReason::Redundant(peer.id.clone()))
        } else {
            Err(CloseReason::IdInUse(peer.id.clone()))
        }
    }

    /// Grants the request in the peer's hello.
    pub(crate) fn welcome(&self, port: Port, links: &mut Links) {
        links.get_mut(port).expect("a frame has just come from this link").is_chosen = true;
        links.send_control(port, Frame::new(Kind::Welcome, &()));
    }

    /// The link on `new` leads to `peer`, and so does the link on `old`, which is up. Returns `Ok` if the new link is
    /// to replace the old one, and otherwise the reason to close the new one.
    pub(crate) fn check_replaces(
        &self,
        new: Port,
        peer: &Peer,
        old: Port,
        links: &Links,
    ) -> Result<(), CloseReason> {
        let new_link = links.get(new).expect("both links are open");
        let old_link = links.get(old).expect("both links are open");
        let old_peer = old_link.peer.as_ref().expect("the old link is up");
        if old_peer.epoch != peer.epoch {
            // If the router has merely restarted, its old link falls silent and a later attempt succeeds.
            return Err(CloseReason::IdInUse(peer.id.clone()));
        }
        if self.rank(new_link, peer) < self.rank(old_link, old_peer) {
            return Err(CloseReason::Redundant(peer.id.clone()));
        }
        Ok(())
    }

    /// The frame that tells a neighbour why this router closes the link.
    pub(crate) fn close_frame(&self, reason: &CloseReason, referrals: Vec<Referral>) -> Frame {
        let close = Close {
            reason: reason.to_string(),
            redundant: matches!(reason, CloseReason::Redundant(_)).then(|| self.me.to_string()),
            rearranged: *reason == CloseReason::Rearranged,
            declined: *reason == CloseReason::Declined,
            referrals,
        };
        Frame::new(Kind::Close, &close)
    }

    fn rank(&self, link: &Link, peer: &Peer) -> LinkRank {
        let dialled_here = link.direction == Direction::Outbound;
        LinkRank {
            is_configured: !link.is_chosen,
            is_dialled_by_smaller_name: dialled_here == (self.me < peer.id),
            dialler_link: peer.dialler_link,
        }
    }
}

/// The reason that a neighbour's close frame gives.
pub(crate) fn close_reason(close: &Close) -> Result<CloseReason, Malformed> {
    Ok(match &close.redundant {
        Some(peer) => CloseReason::Redundant(wire::parse_router(peer)?),
        None if close.declined => CloseReason::Declined,
        None if close.rearranged => CloseReason::Rearranged,
        None => CloseReason::Farewell(close.reason.chars().take(MAX_REASON_CHARS).collect()),
    })
}

fn check_version(what: &'static str, ours: u32, theirs: u32) -> Result<(), CloseReason> {
    if ours == theirs { Ok(()) } else { Err(CloseReason::Version { what, ours, theirs }) }
}
