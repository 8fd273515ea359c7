//! The paths along which edges trust watermarks.
//!
//! A flow at this router says: since a sync passed, every wanted item of this origin and family that came from
//! `from` has gone on to `to`. Whatever could make that false ends the flow, with a void for those downstream.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::ports::{Port, Ports};
use crate::trees::Loss;
use crate::{CdId, RouterId};

#[derive(Default)]
pub(crate) struct Flows {
    by_family: HashMap<CdId, BTreeMap<RouterId, Flow>>,
    /// Voids to send: the families for each interface and origin.
    voids: BTreeMap<(Port, RouterId), Vec<u64>>,
}

#[derive(Clone, Copy)]
struct Flow {
    from: Port,
    to: Ports,
}

impl Flows {
    pub(crate) fn len(&self) -> usize {
        self.by_family.values().map(BTreeMap::len).sum()
    }

    /// A sync has come from `to`, and goes on to `from`.
    pub(crate) fn open(&mut self, origin: &RouterId, family: CdId, from: Port, to: Port) {
        if self.get(origin, family).is_some_and(|flow| flow.from != from) {
            // A watermark on the new path could overtake items on the old one.
            self.cut(origin, family, Ports::ALL);
        }
        let flows = self.by_family.entry(family).or_default();
        flows.entry(origin.clone()).or_insert(Flow { from, to: Ports::NONE }).to |= to;
    }

    /// Where a watermark or void that came from `from` goes.
    pub(crate) fn onward(&self, origin: &RouterId, family: CdId, from: Port) -> Ports {
        self.get(origin, family).filter(|flow| flow.from == from).map_or(Ports::NONE, |flow| flow.to)
    }

    /// Ends the flow toward `ports`.
    pub(crate) fn cut(&mut self, origin: &RouterId, family: CdId, ports: Ports) {
        let Some(flows) = self.by_family.get_mut(&family) else { return };
        let Some(flow) = flows.get_mut(origin) else { return };
        for port in (flow.to & ports).iter() {
            self.voids.entry((port, origin.clone())).or_default().push(family.0);
        }
        flow.to = flow.to - ports;
        if flow.to.is_empty() {
            flows.remove(origin);
        }
        if flows.is_empty() {
            self.by_family.remove(&family);
        }
    }

    /// Ends the flows that relied on an entry of an interface list.
    pub(crate) fn lose(&mut self, loss: &Loss) {
        let (Loss::Publishers(family, _) | Loss::Subscriber(family, _)) = *loss;
        let Some(flows) = self.by_family.get_mut(&family) else { return };
        flows.retain(|origin, flow| {
            match *loss {
                // Whoever pruned has voided its own flows, if it still has any use for them.
                Loss::Subscriber(_, port) => flow.to.set(port, false),
                Loss::Publishers(_, ports) if ports.contains(flow.from) => {
                    for port in std::mem::take(&mut flow.to).iter() {
                        self.voids.entry((port, origin.clone())).or_default().push(family.0);
                    }
                }
                Loss::Publishers(..) => {}
            }
            !flow.to.is_empty()
        });
        if flows.is_empty() {
            self.by_family.remove(&family);
        }
    }

    pub(crate) fn take_voids(&mut self) -> BTreeMap<(Port, RouterId), Vec<u64>> {
        std::mem::take(&mut self.voids)
    }

    fn get(&self, origin: &RouterId, family: CdId) -> Option<Flow> {
        self.by_family.get(&family)?.get(origin).copied()
    }
}
