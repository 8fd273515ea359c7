//! Checks that an edge which is routed exactly is sent only what its filters match.

use super::content::{Coarseness, ItemId};
use super::definitions::Release;
use super::world::World;

/// The words of the items that are published for the check.
const PROBES: [&[u32]; 2] = [&[0, 1], &[1, 2, 3]];

impl World {
    /// Publishes some more items in the settled overlay. An edge may get one that matches none of its filters only if
    /// its own status says that it is coarse, or some router's says that it cannot use a definition.
    pub(super) fn check_precision(&mut self) {
        if self.settings.definitions.is_none() || self.history.coarseness == Coarseness::Family {
            return;
        }
        let first = ItemId(self.history.items().len());
        for words in PROBES {
            self.publish_everywhere(words);
        }
        if self.nodes().any(|(_, node)| node.definition_status(|_| true).unusable > 0) {
            return;
        }
        let mut complaints = Vec::new();
        let mut checked = 0;
        for (router, node) in self.nodes() {
            let host = &self.routers[router];
            if host.release == Release::Older || node.definition_status(|_| true).coarse_interests > 0 {
                continue;
            }
            for (&(_, id), _) in self.history.copies.range((router, first)..(router + 1, ItemId(0))) {
                checked += 1;
                let content = &self.history.item(id).content;
                if !host.disk.subscriptions.values().any(|subscription| subscription.filter.matches(content))
                {
                    complaints
                        .push(format!("imprecise: router {router} is routed exactly, and was handed {id:?}"));
                }
            }
        }
        self.history.report.checked_exact = checked;
        self.complain(complaints);
    }
}
