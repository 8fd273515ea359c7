//! The fast path: bundles go on by their descriptors alone.
//!
//! Each item in a bundle lists its wanted descriptors. A router sends one copy of the bundle to each interface that
//! wants any of them, but never back on the link that it came from. If the interface wants all of them, the copy shares
//! the buffer of the frame that arrived. Otherwise the bundle is *narrowed*: written anew with only the wanted
//! descriptors, and only the items that have one.
//!
//! For example, a bundle has item 1 with oil and item 2 with oil and gas. A link that wants both gets the frame as it
//! is. A link that wants only gas gets a bundle with item 2, which lists only gas.
//!
//! A copy that meets a full queue, or has used up its hop limit, is dropped. Every drop must be reported to
//! [`recovery`](crate::recovery), which ends the flows so that the edges beyond that interface fetch the items.
//! Otherwise the next watermark would move their cursors past the items.

mod listing;
mod publishing;

use std::collections::BTreeSet;

pub(crate) use self::listing::with_fallbacks;
pub(crate) use self::publishing::{OfferedBatch, pack_batch};
use crate::id::{CdId, Descriptor, Time};
use crate::interface::{Port, PortSet};
use crate::link::{Links, SendClass};
use crate::recovery::{Recovery, unpack_bundle};
use crate::trees::Trees;
use crate::wire::bundle::{Bundle, BundleItem};
use crate::wire::{Frame, Malformed};

#[derive(Default)]
pub(crate) struct Forwarder {
    items_dropped: u64,
}

/// What forwarding needs of the other parts.
pub(crate) struct ForwardingContext<'a> {
    pub now: Time,
    pub trees: &'a Trees,
    pub links: &'a mut Links,
    pub recovery: &'a mut Recovery,
}

/// The interfaces that want a bundle's descriptors.
struct Demand {
    want_any: PortSet,
    want_all: PortSet,
}

impl Forwarder {
    /// Live items that were dropped, once for each interface.
    pub(crate) fn items_dropped(&self) -> u64 {
        self.items_dropped
    }

    /// Forwards `bundle`, which is the payload of `frame` and came from `from`.
    pub(crate) fn forward(
        &mut self,
        from: Port,
        frame: &Frame,
        bundle: &Bundle,
        context: &mut ForwardingContext,
    ) -> Result<(), Malformed> {
        let trees = context.trees;
        let demand = Demand::of(bundle, trees);
        for port in (demand.want_any - from - Port::LOCAL).iter() {
            // Narrowing does more than save bytes. Suppose that an item with oil and gas leaves the tree of oil, and
            // goes on for the sake of gas. If it still listed oil, a later router on the tree of oil would forward it
            // along that tree again, as a second copy or in a loop.
            let (copy, items) = if demand.want_all.contains(port) {
                (frame.clone(), bundle.item_count)
            } else {
                bundle.narrowed(frame.hops(), |descriptor| trees.subscribers(descriptor).contains(port))
            };
            let is_queued = if frame.hops() > 0 {
                context.links.send_items(port, SendClass::Live, copy, items)
            } else {
                false
            };
            if !is_queued {
                self.on_dropped(bundle, port, items, context)?;
            }
        }
        if demand.want_any.contains(Port::LOCAL) {
            self.deliver_locally(bundle, context)?;
        }
        Ok(())
    }

    fn deliver_locally(&mut self, bundle: &Bundle, context: &mut ForwardingContext) -> Result<(), Malformed> {
        let trees = context.trees;
        let is_wanted = |item: &BundleItem| {
            item.descriptors().any(|descriptor| trees.subscribers(descriptor).contains(Port::LOCAL))
        };
        let origin = bundle.origin()?;
        let items = unpack_bundle(bundle, &origin, is_wanted, context.now);
        let edge = context.recovery.edge_mut();
        if edge.has_room() {
            edge.on_live_items(&origin, items);
            Ok(())
        } else {
            self.on_dropped(bundle, Port::LOCAL, items.len() as u64, context)
        }
    }

    /// The copy of `bundle` for `port`, with so many `items`, was dropped. Ends the flows of the families that `port`
    /// wanted it for.
    fn on_dropped(
        &mut self,
        bundle: &Bundle,
        port: Port,
        items: u64,
        context: &mut ForwardingContext,
    ) -> Result<(), Malformed> {
        self.items_dropped += items;
        let origin = bundle.origin()?;
        let descriptors = bundle.items().flat_map(BundleItem::descriptors);
        let wanted = descriptors.filter(|&descriptor| context.trees.subscribers(descriptor).contains(port));
        let families: BTreeSet<CdId> = wanted.map(Descriptor::family).collect();
        for family in families {
            context.recovery.on_items_dropped(&origin, family, port);
        }
        Ok(())
    }
}

impl Demand {
    fn of(bundle: &Bundle, trees: &Trees) -> Self {
        let mut demand = Self { want_any: PortSet::NONE, want_all: PortSet::ALL };
        let mut previous = None;
        for descriptor in bundle.items().flat_map(BundleItem::descriptors) {
            // Neighbouring items mostly have the same descriptor, and then one look-up serves them all.
            if previous == Some(descriptor) {
                continue;
            }
            previous = Some(descriptor);
            let subscribers = trees.subscribers(descriptor);
            demand.want_any |= subscribers;
            demand.want_all = demand.want_all & subscribers;
        }
        demand
    }
}
