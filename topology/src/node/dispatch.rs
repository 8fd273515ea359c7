//! From a frame on a link that is up, or from a timer, to the part that handles it.

use super::Node;
use crate::api::CloseReason;
use crate::flooding::summary;
use crate::forwarding::{ForwardingContext, with_fallbacks};
use crate::interface::Port;
use crate::membership::{MembershipContext, MembershipProtocol};
use crate::messaging;
use crate::query::Queries;
use crate::wire::bundle::Bundle;
use crate::wire::{Frame, Kind, Malformed};

impl Node {
    /// An error closes the link.
    pub(super) fn dispatch_frame(&mut self, from: Port, frame: &Frame) -> Result<(), CloseReason> {
        // A frame of a kind from a later version is skipped.
        let Some(kind) = frame.kind() else { return Ok(()) };
        let Self { links, flooding, trees, recovery, actions, .. } = self;
        let now = self.now;
        match kind {
            Kind::KeepAlive => {}
            Kind::Hello => return Err(CloseReason::Malformed("a second hello")),
            Kind::Welcome => return Err(CloseReason::Malformed("a welcome on a link that is up")),
            Kind::Close => return Err(self.on_close_frame(from, frame)?),

            Kind::Summary => summary::send_missing(from, &frame.decode()?, flooding.routing(), links),
            Kind::LinkState => flooding.on_link_state(from, frame, links, actions, now)?,
            Kind::Advert => {
                if let Some(changes) = flooding.on_advert(from, frame, links, now)? {
                    self.apply_directory_changes(changes);
                }
            }

            Kind::Joins => trees.on_joins(from, frame.decode()?),
            Kind::Bundle => self.dispatch_bundle(from, frame)?,

            Kind::Watermark => recovery.on_watermark(from, &frame.decode()?, links)?,
            Kind::FlowReset => recovery.on_flow_reset(from, &frame.decode()?)?,
            Kind::Sync | Kind::Fetch => recovery.on_request(from, frame, trees, links, actions, now)?,
            Kind::Synced | Kind::Page => recovery.on_reply(from, frame, links, now)?,

            Kind::Query => self.with_queries(|queries, context| queries.on_query(from, frame, context))?,
            Kind::Answer => {
                let answer = frame.decode()?;
                self.with_queries(|queries, context| queries.on_answer(from, answer, context));
            }
            Kind::Cancel => {
                let cancel = frame.decode()?;
                self.with_queries(|queries, context| queries.on_cancel(from, &cancel, context));
            }
            Kind::Message => messaging::on_message(frame, flooding.routing(), links, actions)?,

            Kind::Release => {
                self.with_membership(|membership, context| membership.on_release(frame, context))?
            }
            Kind::MoveRequest => {
                self.membership.on_move_request(
                    from,
                    trees,
                    &mut MembershipContext::new(links, flooding, actions, now),
                );
            }
            Kind::Probe => {
                self.with_membership(|membership, context| membership.on_probe(from, frame, context))?
            }
            Kind::Offer => self.with_membership(|membership, context| membership.on_offer(frame, context))?,
        }
        Ok(())
    }

    /// This router's own bundles come from the local port.
    pub(super) fn dispatch_bundle(&mut self, from: Port, frame: &Frame) -> Result<(), Malformed> {
        let payload = frame.payload();
        let bundle = Bundle::read(&payload)?;
        self.links.count_received(from, bundle.item_count);
        if self.trees.sends_by_anchors(from)
            && let Some(relisted) = with_fallbacks(&bundle, frame.hops(), &self.trees)
        {
            return self.forward(from, &relisted, &Bundle::read(&relisted.payload())?);
        }
        self.forward(from, frame, &bundle)
    }

    fn forward(&mut self, from: Port, frame: &Frame, bundle: &Bundle) -> Result<(), Malformed> {
        self.membership.observe_bundle(from, bundle, &self.trees, self.now)?;
        let mut context = ForwardingContext {
            now: self.now,
            trees: &self.trees,
            links: &mut self.links,
            recovery: &mut self.recovery,
        };
        self.forwarder.forward(from, frame, bundle, &mut context)
    }

    /// The edge's timers are not here: [`Self::settle`] advances the edge.
    pub(super) fn dispatch_timers(&mut self) {
        self.tick_links();
        self.tick_flooding();
        if self.membership.deadline().is_some_and(|due| due <= self.now) {
            self.tick_membership();
        }
        self.recovery.send_due_watermark(&mut self.links, self.now);
        self.with_queries(Queries::tick);
    }

    fn tick_links(&mut self) {
        let silent = self.links.timed_out(self.now);
        let idle = self.links.idle(self.now) - silent;
        for port in silent.iter() {
            self.close_link(port, CloseReason::Silent);
        }
        self.links.send_keep_alives(idle);
    }

    fn tick_flooding(&mut self) {
        if self.flooding.is_forgetting_due(self.now) {
            for changes in self.flooding.forget_unreachable(self.now) {
                self.apply_directory_changes(changes);
            }
            self.recovery.edge_mut().drop_unused_cursors();
        }
        if self.flooding.is_recompute_due(self.now) {
            self.with_membership(MembershipProtocol::refresh_paths);
        }
    }

    fn tick_membership(&mut self) {
        let mut context =
            MembershipContext::new(&mut self.links, &mut self.flooding, &mut self.actions, self.now);
        self.membership.tick_sketch(&mut context);
        self.membership.tick_repair(&mut context);
        self.membership.tick_leaving(self.recovery.edge_mut(), &mut context);
        let replaced_neighbours = self.membership.tick_reorganisation(&self.trees, &mut context);
        if let Some(neighbours) = replaced_neighbours {
            for neighbour in &neighbours {
                if let Some(port) =
                    self.with_membership(|membership, context| membership.replaced_link(neighbour, context))
                {
                    self.close_link(port, CloseReason::Rearranged);
                }
            }
            self.with_membership(|membership, context| membership.on_move_finished(context));
        }
        self.with_membership(MembershipProtocol::tick_dialling);
    }
}
