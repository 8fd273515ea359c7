//! What a driver's subscriptions ask of its node.

use std::collections::BTreeSet;

use xtreenet_topology::{CdId, Definition, Descriptor, Interest};

use super::Driver;
use crate::sim::content::{Filter, family};
use crate::sim::disk::{Disk, Subscription};
use crate::sim::storage::DriverContext;

type DefinedInterest = (Interest, Option<Definition>);

impl Driver {
    /// Gives the node the interests of all stored subscriptions.
    pub(super) fn want_all(&mut self, cx: &DriverContext) {
        let mut interests = Vec::new();
        for (&subscription_id, subscription) in &cx.disk.subscriptions {
            interests.extend(self.interests(subscription_id, subscription));
        }
        self.node.want_defined(interests, cx.time());
    }

    /// Does nothing unless a reload has begun. As in the daemon, subscriptions cannot change during one.
    pub(super) fn end_reload(&mut self, cx: &DriverContext) {
        if self.is_reloading {
            self.is_reloading = false;
            self.want_all(cx);
            self.node.end_reload(cx.time());
        }
    }

    pub(super) fn unwant(&mut self, interests: &[DefinedInterest], cx: &DriverContext) {
        let key = |(interest, definition): &DefinedInterest| {
            (interest.descriptor, interest.serial, definition.as_ref().map(Definition::id))
        };
        self.node.unwant_defined(interests.iter().map(key), cx.time());
    }

    /// A subscription's interests: one for each of its topics, or for a wildcard one for each announced topic.
    pub(super) fn interests(
        &self,
        subscription_id: u64,
        subscription: &Subscription,
    ) -> Vec<DefinedInterest> {
        let Subscription { filter, since, .. } = subscription;
        let named = filter.topics.iter().copied().map(family);
        let expanded = self.directory.iter().flatten().copied().filter(|_| filter.is_wildcard());
        let descriptors: BTreeSet<Descriptor> =
            named.chain(expanded).map(|family| filter.descriptor(family)).collect();
        let reaches_back = subscription.reaches_back();
        let definition = self.definition(filter);
        let interest =
            |descriptor| Interest { descriptor, serial: subscription_id, since: *since, reaches_back };
        descriptors.into_iter().map(|descriptor| (interest(descriptor), definition.clone())).collect()
    }

    /// The interests that the wildcard subscriptions have in these families. There are none during a reload.
    pub(super) fn wildcard_interests(&self, families: &[CdId], disk: &Disk) -> Vec<DefinedInterest> {
        let mut interests = Vec::new();
        for (&subscription_id, Subscription { filter, since, .. }) in &disk.subscriptions {
            if !filter.is_wildcard() || self.is_reloading {
                continue;
            }
            for &family in families {
                // The topic's first items may have been published before its announcement arrived here.
                let descriptor = filter.descriptor(family);
                let interest =
                    Interest { descriptor, serial: subscription_id, since: *since, reaches_back: true };
                interests.push((interest, self.definition(filter)));
            }
        }
        interests
    }

    fn definition(&self, filter: &Filter) -> Option<Definition> {
        filter.definition(self.reloads?)
    }
}
