//! Who has each of the filters that a member keeps.

use std::collections::BTreeSet;
use std::num::NonZeroU64;

use xtreenet_mapper::FilterId;

use super::Tenant;

/// A filter, a home, and a serial number there.
type Subscription = (FilterId, Tenant, NonZeroU64);

#[derive(Default)]
pub(super) struct Subscribers {
    /// A place for each filter, since most have one subscriber, and a tree takes twice the room.
    first: Vec<Option<Subscription>>,
    others: BTreeSet<Subscription>,
    len: usize,
}

impl Subscribers {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Returns whether it is new.
    pub(super) fn insert(&mut self, new: Subscription) -> bool {
        let is_new = match self.place(new.0) {
            Some(first) => *first != new && self.others.insert(new),
            None => !self.others.contains(&new) && self.place(new.0).replace(new).is_none(),
        };
        self.len += usize::from(is_new);
        is_new
    }

    /// Returns whether it was there.
    pub(super) fn remove(&mut self, old: Subscription) -> bool {
        let was_there =
            self.place(old.0).take_if(|first| *first == old).is_some() || self.others.remove(&old);
        self.len -= usize::from(was_there);
        was_there
    }

    /// Removes all of these homes' subscriptions, and names the filter of each.
    pub(super) fn evict(&mut self, tenants: &[Tenant], mut removed: impl FnMut(FilterId)) {
        let is_theirs = |(_, tenant, _): &Subscription| tenants.contains(tenant);
        let first = self.first.iter_mut().filter_map(|place| place.take_if(|first| is_theirs(first)));
        for (id, ..) in first.chain(self.others.extract_if(.., is_theirs)) {
            self.len -= 1;
            removed(id);
        }
    }

    /// One home's serial numbers for a filter.
    pub(super) fn of(&self, id: FilterId, tenant: Tenant) -> impl Iterator<Item = u64> {
        let others = self.others.range((id, tenant, NonZeroU64::MIN)..=(id, tenant, NonZeroU64::MAX));
        serials(self.first.get(id.index()).into_iter().flatten().chain(others), tenant)
    }

    pub(super) fn all(&self, tenant: Tenant) -> impl Iterator<Item = u64> {
        serials(self.first.iter().flatten().chain(&self.others), tenant)
    }

    fn place(&mut self, id: FilterId) -> &mut Option<Subscription> {
        self.first.resize(self.first.len().max(id.index() + 1), None);
        &mut self.first[id.index()]
    }
}

fn serials<'a>(all: impl Iterator<Item = &'a Subscription>, tenant: Tenant) -> impl Iterator<Item = u64> {
    all.filter(move |&&(_, user, _)| user == tenant).map(|(.., serial)| serial.get())
}
