//! Watermarks and flow resets, on their way from an origin down its flows.
//!
//! Both frames name an origin and some families. Each hop makes them anew for each port, with the families whose flows
//! go there. Both use the link's data queue, so they keep their place among the bundles.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::Recovery;
use crate::id::{CdId, Time};
use crate::interface::Port;
use crate::link::{Links, SendClass};
use crate::wire::message::FlowMessage;
use crate::wire::{self, Frame, Kind, Malformed};

impl Recovery {
    /// Sends this router's own watermark, if one is due.
    pub(crate) fn send_due_watermark(&mut self, links: &mut Links, now: Time) {
        if let Some(message) = self.origin.take_due_watermark(now) {
            self.on_watermark(Port::LOCAL, &message, links)
                .expect("this router's own watermark is well-formed");
        }
    }

    /// Passes a watermark down the flows whose upstream port is `from`, and ignores it for any other family.
    pub(crate) fn on_watermark(
        &mut self,
        from: Port,
        message: &FlowMessage,
        links: &mut Links,
    ) -> Result<(), Malformed> {
        let origin = wire::parse_router(&message.origin)?;
        let mut families_by_port: BTreeMap<Port, Vec<u64>> = BTreeMap::new();
        for &family in &message.families {
            for port in self.flows.downstream(&origin, CdId(family), from).iter() {
                families_by_port.entry(port).or_default().push(family);
            }
        }
        // A watermark that meets a full queue is dropped. The cursors then lag until the next one. The edge's own queue
        // is no exception, since each cursor that moves adds to it.
        for (port, families) in families_by_port {
            let watermark = message.watermark.clone();
            if port != Port::LOCAL {
                let onward = FlowMessage { origin: message.origin.clone(), families, watermark };
                links.send(port, SendClass::Live, Frame::new(Kind::Watermark, &onward));
            } else if self.edge.has_room() {
                self.edge.on_watermark(&origin, families.into_iter().map(CdId), &wire::decode(watermark)?);
            }
        }
        Ok(())
    }

    /// Ends the flows that the reset came down. [`Self::send_flow_resets`] passes it on.
    pub(crate) fn on_flow_reset(&mut self, from: Port, message: &FlowMessage) -> Result<(), Malformed> {
        let origin = wire::parse_router(&message.origin)?;
        for family in message.families.iter().copied().map(CdId) {
            let downstream = self.flows.downstream(&origin, family, from);
            self.flows.reset(&origin, family, downstream);
        }
        Ok(())
    }

    /// Tells the ports whose flows have ended since the last call.
    pub(crate) fn send_flow_resets(&mut self, links: &mut Links) {
        for ((port, origin), families) in self.flows.take_resets() {
            if port == Port::LOCAL {
                self.edge.on_flow_reset(&origin, &families);
            } else {
                let families = families.into_iter().map(|family| family.0).collect();
                let reset = FlowMessage { origin: origin.to_string(), families, watermark: Bytes::new() };
                links.send(port, SendClass::Ordered, Frame::new(Kind::FlowReset, &reset));
            }
        }
    }
}
