//! A forwarding table: from a descriptor that an item lists to the interfaces that want it.

use foldhash::HashMap;

use crate::id::Descriptor;
use crate::interface::{Port, PortSet};

/// Has no empty list.
#[derive(Default)]
pub(super) struct ForwardingTable(HashMap<Descriptor, PortSet>);

impl ForwardingTable {
    #[inline]
    pub(super) fn get(&self, descriptor: Descriptor) -> PortSet {
        self.0.get(&descriptor).copied().unwrap_or_default()
    }

    pub(super) fn set(&mut self, descriptor: Descriptor, subscribers: PortSet) {
        if subscribers.is_empty() {
            self.0.remove(&descriptor);
        } else {
            self.0.insert(descriptor, subscribers);
        }
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Sorted, so that nothing depends on the order of the hash table.
    pub(super) fn wanted_by(&self, port: Port) -> Vec<Descriptor> {
        let entries = self.0.iter().filter(|(_, subscribers)| subscribers.contains(port));
        let mut wanted: Vec<Descriptor> = entries.map(|(&descriptor, _)| descriptor).collect();
        wanted.sort_unstable();
        wanted
    }
}
