//! Matching by filters that lie outside this edge, as in a pool. Whoever has them is given views and gives back serial
//! numbers, so it decides nothing about access.

use xtreenet_mapper::Item;

use super::Consumer;
use super::matching::{Audience, Unpacked, ViewMatch, audiences};
use crate::policy::access::Clients;
use crate::store::subscriptions::SubscriptionRow;
use crate::store::{Result, SubscriptionId};

/// A batch has up to so many views and bytes, unless one view has more.
const BATCH_VIEWS: usize = 256;
const BATCH_BYTES: usize = 2 << 20;
/// Nor may its matches exceed this, were every view to match every subscription.
const BATCH_MATCHES: usize = 1 << 23;

/// Takes the place of the edge's own filter index. It reads the filters from the store.
pub(crate) trait RemoteIndex: Send + Sync {
    /// From now on, items meet the stored subscriptions up to this one.
    fn stored(&self, subscription_id: SubscriptionId);

    /// Runs `delete`, and forgets the subscriptions which that took out of the store.
    fn delete(&self, delete: &dyn Fn() -> Result<Vec<SubscriptionRow>>) -> Result<Vec<SubscriptionRow>>;

    /// Blocks until the views are matched, however long that takes. None if the router stops first.
    fn matches(&self, views: Vec<Item>) -> Option<Vec<RemoteMatches>>;
}

/// The subscriptions that one view concerns, by serial number.
pub(crate) struct RemoteMatches {
    pub matched: Vec<SubscriptionId>,
    pub over_budget: Vec<SubscriptionId>,
}

impl Consumer {
    /// Gives each item to `matched` in order, with what its views matched. None if the router stops first.
    pub(super) fn match_remotely<'a>(
        &self,
        index: &dyn RemoteIndex,
        clients: &Clients,
        items: impl Iterator<Item = Unpacked<'a>>,
        mut matched: impl FnMut(Unpacked<'a>, Vec<ViewMatch>),
    ) -> Option<()> {
        let most_views = (BATCH_MATCHES / (1 + self.subscription_count())).clamp(1, BATCH_VIEWS);
        let (mut waiting, mut batch, mut bytes) = (Vec::new(), Vec::new(), 0);
        for (received, packed, item) in items {
            let audiences: Vec<_> = audiences(&self.registry.read(), clients, &item).collect();
            let size = received.envelope.len() + received.body.len();
            waiting.push(((received, packed, item), Vec::new()));
            for audience in audiences {
                if batch.len() >= most_views || bytes + size > BATCH_BYTES {
                    self.match_batch(index, std::mem::take(&mut batch), &mut waiting)?;
                    waiting.drain(..waiting.len() - 1).for_each(|(item, views)| matched(item, views));
                    bytes = 0;
                }
                batch.push((waiting.len() - 1, audience));
                bytes += size;
            }
        }
        self.match_batch(index, batch, &mut waiting)?;
        waiting.into_iter().for_each(|(item, views)| matched(item, views));
        Some(())
    }

    /// Each audience comes with its item's place in `waiting`.
    fn match_batch(
        &self,
        index: &dyn RemoteIndex,
        batch: Vec<(usize, Audience)>,
        waiting: &mut [(Unpacked<'_>, Vec<ViewMatch>)],
    ) -> Option<()> {
        if batch.is_empty() {
            return Some(());
        }
        let found = index.matches(batch.iter().map(|(_, audience)| audience.view.clone()).collect())?;
        for ((place, audience), found) in batch.into_iter().zip(found) {
            let (registry, ((received, ..), views)) = (self.registry.read(), &mut waiting[place]);
            let members = [&found.matched, &found.over_budget].map(|subscription_ids| {
                subscription_ids
                    .iter()
                    .filter_map(|&subscription_id| registry.table.as_ref()?.get(subscription_id))
            });
            views.extend(audience.among(members, &registry, received.accepted));
        }
        Some(())
    }
}
