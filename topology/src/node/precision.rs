//! Read-only views of how exactly this edge's interests are routed.

use foldhash::HashMap;

use super::Node;
use crate::api::{Definition, DefinitionStatus, Precision};
use crate::id::{CdId, DefinedRoute, DefinitionId, Descriptor, RouterId, SubscriptionId};
use crate::routing::Routing;

/// Finds the routers that take no definitions, on the paths from a family's origins to this router.
struct Blockers<'a> {
    routing: &'a Routing,
    /// Whether there is any such router within reach. If not, no path is searched.
    may_exist: bool,
    /// By the tree's root and the origin, since many families share their paths.
    by_path: HashMap<(&'a RouterId, &'a RouterId), Option<RouterId>>,
}

impl Node {
    /// How an interest of [`Self::want_defined`] is routed. An origin may also have no room for the definition, which
    /// this edge does not learn.
    pub fn precision(&self, descriptor: Descriptor, serial: u64, definition: DefinitionId) -> Precision {
        let route = DefinedRoute { anchor: descriptor, definition };
        let mut at_edge = self.recovery.edge().wants().precision(route, SubscriptionId(serial));
        if self.trees.definitions.get(definition).is_none() {
            // Other edges' definitions have used up this router's room.
            at_edge = at_edge.max(Precision::Anchor);
        }
        at_edge.max(self.precision_of_paths(descriptor.family))
    }

    /// The [precision](Self::precision) that a new interest would get.
    pub fn precision_if_wanted(&self, descriptor: Descriptor, definition: &Definition) -> Precision {
        let at_edge = self.recovery.edge().wants().precision_if_added(descriptor, definition);
        at_edge.max(self.precision_of_paths(descriptor.family))
    }

    /// What this router has of definitions. Only the interests in the families that `is_counted` accepts are counted.
    pub fn definition_status(&self, is_counted: impl Fn(CdId) -> bool) -> DefinitionStatus {
        let wants = self.recovery.edge().wants();
        let definitions = &self.trees.definitions;
        let mut status = DefinitionStatus {
            sent_bytes: wants.sent_weight(),
            held: definitions.held(),
            held_bytes: definitions.weight(),
            unusable: definitions.unusable(),
            ..DefinitionStatus::default()
        };
        let is_held = |id| definitions.get(id).is_some();
        let mut blockers = Blockers::new(self.flooding.routing());
        for (family, interests) in wants.defined_families().filter(|&(family, _)| is_counted(family)) {
            let exact = if blockers.find(family).is_some() { 0 } else { wants.exact_count(family, is_held) };
            status.exact_interests += exact;
            status.coarse_interests += interests - exact;
        }
        status
    }

    /// Whether some interest is coarse by this edge's own choice, so that a [reload](Self::begin_reload) might help.
    pub fn has_unsent_definitions(&self) -> bool {
        self.recovery.edge().wants().has_unsent_definitions()
    }

    fn precision_of_paths(&self, family: CdId) -> Precision {
        Blockers::new(self.flooding.routing()).find(family).map_or(Precision::Exact, Precision::BlockedBy)
    }
}

impl<'a> Blockers<'a> {
    fn new(routing: &'a Routing) -> Self {
        let mut reachable = routing.db.records().values().filter(|record| record.unreachable_since.is_none());
        Self {
            routing,
            may_exist: reachable.any(|record| !record.takes_definitions),
            by_path: HashMap::default(),
        }
    }

    fn find(&mut self, family: CdId) -> Option<RouterId> {
        let Routing { db, directory } = self.routing;
        let root = self.routing.coordinator(family).filter(|_| self.may_exist)?;
        let blocks = |router: &RouterId| db.get(router).is_some_and(|record| !record.takes_definitions);
        for origin in directory.publishers(family).filter(|origin| db.is_reachable(origin)) {
            let on_path = || db.path_in_tree(root, origin)?.into_iter().find(blocks);
            if let Some(blocker) = self.by_path.entry((root, origin)).or_insert_with(on_path) {
                return Some(blocker.clone());
            }
        }
        None
    }
}
