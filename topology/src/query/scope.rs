//! Which routers a query is for, and the interfaces that lead to them.

use std::collections::BTreeMap;

use bytes::Bytes;

use crate::api::Action;
use crate::id::{CdId, QueryId, RouterId};
use crate::interface::Port;
use crate::link::Links;
use crate::routing::Routing;
use crate::trees::Trees;

#[derive(Clone, Copy)]
pub(crate) enum QueryScope<'a> {
    /// The publishers of the question's families, by their publisher trees.
    Publishers,
    /// Every reachable router, by the shortest-path tree of the one that asks.
    AllRouters { asker: &'a RouterId },
    /// This router alone, by a shortest path.
    OneRouter(&'a RouterId),
}

impl QueryScope<'_> {
    /// The interfaces that lead to the scope's routers. For publishers, each comes with the families whose trees go
    /// there.
    pub(super) fn next_hops(
        self,
        families: &[CdId],
        trees: &Trees,
        routing: &Routing,
        links: &Links,
    ) -> BTreeMap<Port, Vec<CdId>> {
        let mut hops: BTreeMap<Port, Vec<CdId>> = BTreeMap::new();
        match self {
            Self::Publishers => {
                for &family in families {
                    for port in trees.publisher_list(family, routing, links).iter() {
                        hops.entry(port).or_default().push(family);
                    }
                }
            }
            Self::AllRouters { asker } => {
                hops.insert(Port::LOCAL, Vec::new());
                for port in routing.db.children(asker).into_iter().filter_map(|child| links.port_to(child)) {
                    hops.insert(port, Vec::new());
                }
            }
            Self::OneRouter(router) if router == routing.me() => {
                hops.insert(Port::LOCAL, Vec::new());
            }
            Self::OneRouter(router) => {
                if let Some(port) = routing.port_toward(router, links) {
                    hops.insert(port, Vec::new());
                }
            }
        }
        hops
    }

    /// The action that puts the question to this router's own driver.
    pub(super) fn local_action(self, id: QueryId, body: Bytes) -> Action {
        match self {
            Self::Publishers => Action::Search { id, body },
            Self::AllRouters { .. } => Action::Report { id, body },
            Self::OneRouter(_) => Action::Asked { id, body },
        }
    }

    /// The `surveyor` field of a query with this scope.
    pub(super) fn surveyor(self) -> Option<String> {
        match self {
            Self::AllRouters { asker } => Some(asker.to_string()),
            _ => None,
        }
    }

    /// The `addressee` field of a query with this scope.
    pub(super) fn addressee(self) -> Option<String> {
        match self {
            Self::OneRouter(router) => Some(router.to_string()),
            _ => None,
        }
    }
}
