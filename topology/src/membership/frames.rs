//! The frames that concern membership on a link that is up, and the part that each goes to.

use super::reorganisation::probe;
use super::{MembershipContext, MembershipProtocol};
use crate::id::Time;
use crate::interface::Port;
use crate::link::source_route;
use crate::trees::Trees;
use crate::wire::bundle::Bundle;
use crate::wire::{Frame, Malformed};

impl MembershipProtocol {
    /// Notes where a bundle's items go, for reorganisation.
    pub(crate) fn observe_bundle(
        &mut self,
        from: Port,
        bundle: &Bundle,
        trees: &Trees,
        now: Time,
    ) -> Result<(), Malformed> {
        match &mut self.reorganiser {
            Some(reorganiser) if self.is_active => {
                reorganiser.traffic.observe(from, bundle, trees, &mut self.rng, now)
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn on_release(
        &mut self,
        frame: &Frame,
        context: &mut MembershipContext,
    ) -> Result<(), Malformed> {
        let routing = context.flooding.routing();
        match source_route::relay(frame, routing.me(), context.links)? {
            Some(release) => self.leaving.on_release(&release, &routing.db),
            None => Ok(()),
        }
    }

    pub(crate) fn on_move_request(&mut self, from: Port, trees: &Trees, context: &mut MembershipContext) {
        let mut neighbourhood = self.neighbourhood(context);
        if let Some(reorganiser) = &mut self.reorganiser {
            reorganiser.mover.on_move_request(
                from,
                &reorganiser.traffic,
                trees,
                &mut neighbourhood,
                &mut self.rng,
            );
        }
    }

    /// A probe ends at a router that takes no part in reorganisation, since that has no record of recent items.
    pub(crate) fn on_probe(
        &mut self,
        from: Port,
        frame: &Frame,
        context: &mut MembershipContext,
    ) -> Result<(), Malformed> {
        let probe = probe::ReceivedProbe::read(from, frame)?;
        match &self.reorganiser {
            Some(reorganiser) if self.is_active => {
                probe.handle(reorganiser.traffic.history(), &self.own_info, &mut self.neighbourhood(context))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn on_offer(
        &mut self,
        frame: &Frame,
        context: &mut MembershipContext,
    ) -> Result<(), Malformed> {
        let arrived = source_route::relay(frame, context.flooding.routing().me(), context.links)?;
        match (arrived, &mut self.reorganiser) {
            (Some(offer), Some(reorganiser)) => reorganiser.mover.on_offer(&offer),
            _ => Ok(()),
        }
    }
}
