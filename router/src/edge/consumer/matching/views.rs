//! Access control in matching: which owners see which view of an item, and so which subscriptions may get it.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use super::candidates::{Candidate, MatchKind, TopKScore, ViewMatch};
use crate::edge::consumer::registry::{ActiveSubscription, OwnerId, Registry};
use crate::policy::access::{Clients, Viewer};

/// One view of an item, and the owners of subscriptions who see exactly that view.
pub(super) struct VisibleView {
    pub view: Item,
    /// Ascending, and not empty.
    owners: Vec<OwnerId>,
}

/// Each view of an item that some owner of subscriptions may see. An item with no protected parts has at most one.
pub(super) fn visible_views(
    registry: &Registry,
    clients: &Clients,
    item: &Item,
) -> impl Iterator<Item = VisibleView> {
    // The subscriptions of a client that has been removed go on as if the client had no roles.
    static NO_ROLES: LazyLock<Viewer> = LazyLock::new(Viewer::default);
    let viewer = move |owner: OwnerId| {
        clients.named(registry.usage(owner).name.as_deref()).map_or(&*NO_ROLES, |client| &client.viewer)
    };
    let mut owners_by_view_key: BTreeMap<u64, Vec<OwnerId>> = BTreeMap::new();
    for owner in registry.owners_with_subscriptions() {
        owners_by_view_key.entry(item.view_key(&viewer(owner).roles)).or_default().push(owner);
    }
    owners_by_view_key.into_values().filter_map(move |mut owners| {
        // Owners with one key see the same view, so the roles of any of them will do.
        let view = item.view(&viewer(owners[0]).roles)?;
        // A client may also be confined to some topics and sources.
        owners.retain(|&owner| viewer(owner).reaches(&view));
        (!owners.is_empty()).then_some(VisibleView { view, owners })
    })
}

impl VisibleView {
    /// Selects this view's candidates from the subscriptions whose filters `matched` it or went `over_budget` on it.
    /// `accepted` is when the origin accepted the item. `None` if there are no candidates.
    pub(super) fn select(
        &self,
        matched: impl Iterator<Item = ActiveSubscription>,
        over_budget: impl Iterator<Item = ActiveSubscription>,
        registry: &Registry,
        accepted: Time,
    ) -> Option<ViewMatch> {
        // The index has every owner's filters, and knows nothing of when a subscription starts.
        let is_eligible = |subscription: &ActiveSubscription| {
            subscription.since <= accepted && self.owners.binary_search(&subscription.owner).is_ok()
        };
        let mut candidates = Vec::new();
        for subscription in matched.filter(is_eligible) {
            let kind = self.match_kind(&subscription, registry);
            candidates.push(Candidate { subscription_id: subscription.id, dedup: subscription.dedup, kind });
        }
        for subscription in over_budget.filter(is_eligible) {
            let kind = MatchKind::OverBudget;
            candidates.push(Candidate { subscription_id: subscription.id, dedup: subscription.dedup, kind });
        }
        candidates.sort_unstable_by_key(|candidate| candidate.subscription_id);
        ViewMatch::new(&self.view, candidates)
    }

    /// Scores the view, if the subscription has a `top_k`.
    fn match_kind(&self, subscription: &ActiveSubscription, registry: &Registry) -> MatchKind {
        let Some(top_k) = registry.top_k(subscription.id) else { return MatchKind::Plain };
        match top_k.scoring.of(&self.view) {
            Ok(score) => MatchKind::TopK(Box::new(TopKScore { score, k: top_k.k, window: top_k.window })),
            Err(_) => MatchKind::OverBudget,
        }
    }
}
