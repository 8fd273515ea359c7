//! How much a router spends on routing by whole filters.

use bytesize::ByteSize;
use serde::Deserialize;
use xtreenet_topology::DefinitionLimits;

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Definitions {
    /// For this edge's own filters, which it sends to origins. With 0, no filter leaves the edge.
    send: ByteSize,
    /// For all the filters that this router passes on or runs.
    hold: ByteSize,
}

impl Default for Definitions {
    fn default() -> Self {
        let limits = DefinitionLimits::default();
        Self { send: ByteSize(limits.sent_bytes as u64), hold: ByteSize(limits.held_bytes as u64) }
    }
}

impl Definitions {
    pub(crate) fn limits(self) -> DefinitionLimits {
        let bytes = |size: ByteSize| size.as_u64().try_into().unwrap_or(usize::MAX);
        let mut limits = DefinitionLimits::default();
        limits.sent_bytes = bytes(self.send);
        limits.held_bytes = bytes(self.hold);
        limits
    }
}
