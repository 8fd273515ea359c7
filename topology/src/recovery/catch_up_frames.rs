//! Syncs and fetches on their way to an origin, and the replies on their way back.
//!
//! ```text
//!          sync, fetch: control queue         path = [c, b, a] in both directions
//! edge c  --------------------------->  b  --------------------------->  origin a
//!         <---------------------------     <---------------------------
//!          synced, page: data queue
//! ```
//!
//! A *request* is a sync or a fetch, and carries its whole path. A sync takes the path of the families' live items,
//! backwards. It lists the families, so that each hop can check that it forwards them, and open their flows. A fetch
//! takes a shortest path. It shares the code of a sync but lists no families, so it opens no flow.
//!
//! A hop that cannot pass a request on *refuses* it, by a reply with no body. A reply that cannot be passed on is
//! dropped, and the edge asks again. A router that is both edge and origin takes the same steps with a path of one.

use bytes::Bytes;
use prost::Message;

use super::Recovery;
use super::edge::RequestId;
use super::unpack::unpack_page;
use crate::api::{ActionQueue, Batch, Replay};
use crate::id::{CdId, Descriptor, Epoch, RouterId, Seq, Time};
use crate::interface::Port;
use crate::link::{Links, SendClass, source_route};
use crate::trees::Trees;
use crate::wire::message::{Fetch, SourceRouted};
use crate::wire::{self, Frame, Kind, Malformed};

impl Recovery {
    /// Handles a sync or a fetch. The edge's own come from the local port.
    pub(crate) fn on_request(
        &mut self,
        from: Port,
        frame: &Frame,
        trees: &Trees,
        links: &mut Links,
        actions: &mut ActionQueue,
        now: Time,
    ) -> Result<(), Malformed> {
        let round = trees.definitions.rounds.needed();
        let must_wait =
            !trees.definitions.rounds.has_ended(round) && self.needs_own_definitions(frame, trees)?;
        if !must_wait {
            return self.handle_request(from, frame, trees, links, actions, now);
        }
        if self.held_requests.is_full() {
            let header = SourceRouted { families: Vec::new(), ..frame.decode()? };
            self.send_reply(reply_kind(frame), header, None, links, now);
        } else {
            self.held_requests.push(from, frame, round);
        }
        Ok(())
    }

    /// A round of definitions has ended. Handles the requests that have waited for it.
    pub(crate) fn release_requests(
        &mut self,
        trees: &Trees,
        links: &mut Links,
        actions: &mut ActionQueue,
        now: Time,
    ) {
        while let Some(held) = self.held_requests.pop_ready(|round| trees.definitions.rounds.has_ended(round))
        {
            // A request with a malformed body goes unanswered.
            let _ = self.handle_request(held.from, &held.frame, trees, links, actions, now);
        }
    }

    /// Whether a request ends here, and its reply may depend on definitions that this router's driver is to run.
    fn needs_own_definitions(&self, frame: &Frame, trees: &Trees) -> Result<bool, Malformed> {
        let request: SourceRouted = frame.decode()?;
        if request.path.last().is_none_or(|origin| origin != self.origin.id().as_str()) {
            return Ok(false);
        }
        if frame.kind() == Some(Kind::Fetch) {
            return Ok(self.origin.publishes_anything());
        }
        Ok(request
            .families
            .into_iter()
            .map(CdId)
            .any(|family| self.origin.publishes(family) && trees.is_defined(family)))
    }

    fn handle_request(
        &mut self,
        from: Port,
        frame: &Frame,
        trees: &Trees,
        links: &mut Links,
        actions: &mut ActionQueue,
        now: Time,
    ) -> Result<(), Malformed> {
        let is_sync = frame.kind() == Some(Kind::Sync);
        // Without its families and its body, the request is the header of its reply.
        let mut header: SourceRouted = frame.decode()?;
        let families: Vec<CdId> = std::mem::take(&mut header.families).into_iter().map(CdId).collect();
        let body = header.body.take().unwrap_or_default();
        let PathEnds { edge, origin } = PathEnds::of(&header)?;

        let upstream = match source_route::next_port(header.path.iter(), frame, self.origin.id(), links)? {
            Some(upstream) if would_forward(trees, &families, upstream, from) => upstream,
            _ => {
                self.send_reply(reply_kind(frame), header, None, links, now);
                return Ok(());
            }
        };
        for &family in &families {
            self.flows.open(&origin, family, upstream, from);
        }
        // Opening a flow can reset one that took another way up. That reset must go ahead of the reply, or the edge
        // would take the reply for proof that the old flow is unbroken.
        self.send_flow_resets(links);

        // The local port is upstream only at the origin.
        if upstream != Port::LOCAL {
            links.send_control(upstream, frame.clone());
        } else if is_sync {
            let synced = self.origin.answer_sync(&wire::decode(body)?, &families, now);
            self.send_reply(Kind::Synced, header, Some(synced.encode_to_vec().into()), links, now);
        } else {
            let fetch: Fetch = wire::decode(body)?;
            if Epoch(fetch.epoch) == self.origin.epoch() {
                self.origin.start_replay(Replay::new(edge, header, fetch), actions);
            } else {
                // This router has restarted since the sync, so the fetch's numbers may mean other items.
                self.send_reply(Kind::Page, header, None, links, now);
            }
        }
        Ok(())
    }

    /// Sends the page that the driver has read for `replay`.
    pub(crate) fn on_replayed(
        &mut self,
        replay: Replay,
        batches: &[Batch],
        upto: Seq,
        links: &mut Links,
        actions: &mut ActionQueue,
        now: Time,
    ) {
        let page = self.origin.build_page(&replay, batches, upto, now);
        let items = batches.iter().map(|batch| batch.items.len() as u64).sum();
        self.origin.finish_replay(&replay.asker, items, actions);
        let header = SourceRouted { items, ..replay.reply };
        self.send_reply(Kind::Page, header, Some(page.encode_to_vec().into()), links, now);
    }

    /// Handles a synced or a page. Those that this router makes come from the local port.
    pub(crate) fn on_reply(
        &mut self,
        from: Port,
        frame: &Frame,
        links: &mut Links,
        now: Time,
    ) -> Result<(), Malformed> {
        let reply: SourceRouted = frame.decode()?;
        let PathEnds { origin, .. } = PathEnds::of(&reply)?;
        // The count is the sender's claim, and goes into the counters. No frame has more items than bytes.
        let items = reply.items.min(frame.len() as u64);
        links.count_received(from, items);

        let request = RequestId(reply.request);
        match source_route::next_port(reply.path.iter().rev(), frame, self.origin.id(), links)? {
            Some(Port::LOCAL) if frame.kind() == Some(Kind::Synced) => {
                let synced = reply.body.map(wire::decode).transpose()?;
                self.edge.on_synced(&origin, request, synced, now);
            }
            Some(Port::LOCAL) => {
                let page = reply.body.map(|body| unpack_page(body, now)).transpose()?;
                self.edge.on_page(&origin, request, page, now);
            }
            Some(downstream) => {
                links.send_items(downstream, SendClass::Reply, frame.clone(), items);
            }
            None => {}
        }
        Ok(())
    }

    /// With no `body`, the reply is a refusal.
    fn send_reply(
        &mut self,
        kind: Kind,
        header: SourceRouted,
        body: Option<Bytes>,
        links: &mut Links,
        now: Time,
    ) {
        let frame = source_route::frame(kind, &SourceRouted { body, ..header });
        // The path came from a neighbour. If its way back is malformed, there is no router to reply to.
        let _ = self.on_reply(Port::LOCAL, &frame, links, now);
    }
}

fn reply_kind(request: &Frame) -> Kind {
    if request.kind() == Some(Kind::Sync) { Kind::Synced } else { Kind::Page }
}

/// The first and the last router on a request's path.
struct PathEnds {
    edge: RouterId,
    origin: RouterId,
}

impl PathEnds {
    fn of(message: &SourceRouted) -> Result<Self, Malformed> {
        let parse = |name: Option<&String>| wire::parse_router(name.map_or("", String::as_str));
        Ok(Self { edge: parse(message.path.first())?, origin: parse(message.path.last())? })
    }
}

/// Whether this router's lists would take items of all these families from `upstream` to `downstream`. It is enough
/// that `downstream` wants any descriptor of each family: a sync does not name descriptors.
fn would_forward(trees: &Trees, families: &[CdId], upstream: Port, downstream: Port) -> bool {
    // An item never goes back on the link that it came from, but a router's own items do reach its own edge.
    let turns_back = downstream == upstream && upstream != Port::LOCAL;
    let is_joined = |&family: &CdId| {
        trees.subscribers(Descriptor::whole_family(family)).contains(downstream)
            && trees.stored_publisher_list(family).is_some_and(|ports| ports.contains(upstream))
    };
    !turns_back && families.iter().all(is_joined)
}
