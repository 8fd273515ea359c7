//! The flows through this router: the paths on which no wanted item has been lost, so that a watermark is true.
//!
//! ```text
//! family -> origin -> Flow { upstream: one port, downstream: a set of ports }
//! ```
//!
//! A flow says: since a sync came from a downstream port, every item of this origin and family that came from the
//! upstream port, and that the downstream port wants, has gone on to it. At the origin the upstream port is the local
//! one, and at the edge the local port is among the downstream ones.
//!
//! Invariants:
//!
//! - Whatever could make that statement false takes the downstream port out of the flow. The port gets a flow reset,
//!   unless it has pruned the family itself or its link has closed.
//! - No flow has an empty set of downstream ports, and no family has an empty map. So the table empties with the trees.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::id::{CdId, RouterId};
use crate::interface::{Port, PortSet};

#[derive(Default)]
pub(super) struct Flows {
    by_family: HashMap<CdId, BTreeMap<RouterId, Flow>>,
    /// Ending a flow sends nothing. `Recovery::send_flow_resets` sends these before the node returns to its driver.
    pending_resets: PendingResets,
}

#[derive(Clone, Copy)]
struct Flow {
    upstream: Port,
    downstream: PortSet,
}

/// The flow resets to send: for each port and origin, the families. Each entry becomes one frame.
type PendingResets = BTreeMap<(Port, RouterId), Vec<CdId>>;

impl Flows {
    pub(super) fn len(&self) -> usize {
        self.by_family.values().map(BTreeMap::len).sum()
    }

    /// A sync has come from `downstream`, and goes on to `upstream`.
    pub(super) fn open(&mut self, origin: &RouterId, family: CdId, upstream: Port, downstream: Port) {
        if self.get(origin, family).is_some_and(|flow| flow.upstream != upstream) {
            // A flow has one upstream port. The ports that relied on the old one must sync again, since a watermark on
            // the new path could overtake their items on the old path.
            self.reset(origin, family, PortSet::ALL);
        }
        let flows = self.by_family.entry(family).or_default();
        let flow = flows.entry(origin.clone()).or_insert(Flow { upstream, downstream: PortSet::NONE });
        flow.downstream.insert(downstream);
    }

    /// Where a watermark or a flow reset that came from `from` goes on to. Nowhere, unless `from` is the upstream port.
    pub(super) fn downstream(&self, origin: &RouterId, family: CdId, from: Port) -> PortSet {
        match self.get(origin, family) {
            Some(flow) if flow.upstream == from => flow.downstream,
            _ => PortSet::NONE,
        }
    }

    /// Ends the flow toward `ports`, with a flow reset for each of them that it went to.
    pub(super) fn reset(&mut self, origin: &RouterId, family: CdId, ports: PortSet) {
        let Some(flows) = self.by_family.get_mut(&family) else { return };
        let Some(flow) = flows.get_mut(origin) else { return };
        queue_resets(&mut self.pending_resets, origin, family, flow.downstream & ports);
        flow.downstream = flow.downstream - ports;
        if flow.downstream.is_empty() {
            flows.remove(origin);
        }
        if flows.is_empty() {
            self.by_family.remove(&family);
        }
    }

    /// `ports` have left the family's publisher interface list. This router's joins there are gone, so items no longer
    /// come from there.
    pub(super) fn on_upstream_lost(&mut self, family: CdId, ports: PortSet) {
        let Some(flows) = self.by_family.get_mut(&family) else { return };
        for (origin, flow) in flows.extract_if(.., |_, flow| ports.contains(flow.upstream)) {
            queue_resets(&mut self.pending_resets, &origin, family, flow.downstream);
        }
        if flows.is_empty() {
            self.by_family.remove(&family);
        }
    }

    /// `port` wants nothing of the family any more. It needs no flow reset: if the router behind it still has
    /// subscribers, its publisher list has lost this link, and it has reset its own flows.
    pub(super) fn on_downstream_pruned(&mut self, family: CdId, port: Port) {
        let Some(flows) = self.by_family.get_mut(&family) else { return };
        flows.retain(|_, flow| {
            flow.downstream.remove(port);
            !flow.downstream.is_empty()
        });
        if flows.is_empty() {
            self.by_family.remove(&family);
        }
    }

    pub(super) fn take_resets(&mut self) -> PendingResets {
        std::mem::take(&mut self.pending_resets)
    }

    fn get(&self, origin: &RouterId, family: CdId) -> Option<Flow> {
        self.by_family.get(&family)?.get(origin).copied()
    }
}

fn queue_resets(pending: &mut PendingResets, origin: &RouterId, family: CdId, ports: PortSet) {
    for port in ports.iter() {
        pending.entry((port, origin.clone())).or_default().push(family);
    }
}
