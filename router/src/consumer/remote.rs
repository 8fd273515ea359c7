//! Matching in a pool. The members are given views and give back serial numbers, so they decide nothing about access.

use super::Consumer;
use super::matching::{Audience, Unpacked, ViewMatch, audiences};
use super::registry::Member;
use crate::access::Clients;
use crate::pool::Pool;

/// A batch has up to so many views and bytes, unless one view has more.
const BATCH_VIEWS: usize = 256;
const BATCH_BYTES: usize = 2 << 20;
/// Nor may its matches exceed this, were every view to match every subscription.
const BATCH_MATCHES: usize = 1 << 23;

/// The subscriptions whose filters the pool has. This is all that their home keeps of them in memory.
#[derive(Default)]
pub(super) struct Roll {
    /// Ascending by serial number. One that was removed stays as a hole until there are many.
    members: Vec<Member>,
    holes: usize,
}

const HOLE: u32 = u32::MAX;

impl Roll {
    pub(super) fn push(&mut self, member: Member) {
        self.members.push(member);
    }

    pub(super) fn remove(&mut self, serial: u64) -> Option<Member> {
        let place = self.place(serial)?;
        let member = self.members[place];
        self.members[place].owner = HOLE;
        self.holes += 1;
        if 2 * self.holes > self.members.len() {
            self.members.retain(|member| member.owner != HOLE);
            self.members.shrink_to_fit();
            self.holes = 0;
        }
        Some(member)
    }

    fn get(&self, serial: u64) -> Option<&Member> {
        self.place(serial).map(|place| &self.members[place])
    }

    fn place(&self, serial: u64) -> Option<usize> {
        let place = self.members.binary_search_by_key(&serial, |member| member.serial).ok()?;
        (self.members[place].owner != HOLE).then_some(place)
    }
}

impl Consumer {
    /// Gives each item to `matched` in order, with what its views matched. None if the router stops first.
    pub(super) fn match_in_pool<'a>(
        &self,
        pool: &Pool,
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
                    self.match_batch(pool, std::mem::take(&mut batch), &mut waiting)?;
                    waiting.drain(..waiting.len() - 1).for_each(|(item, views)| matched(item, views));
                    bytes = 0;
                }
                batch.push((waiting.len() - 1, audience));
                bytes += size;
            }
        }
        self.match_batch(pool, batch, &mut waiting)?;
        waiting.into_iter().for_each(|(item, views)| matched(item, views));
        Some(())
    }

    /// Each audience comes with its item's place in `waiting`.
    fn match_batch(
        &self,
        pool: &Pool,
        batch: Vec<(usize, Audience)>,
        waiting: &mut [(Unpacked<'_>, Vec<ViewMatch>)],
    ) -> Option<()> {
        if batch.is_empty() {
            return Some(());
        }
        let outcomes = pool.matches(batch.iter().map(|(_, audience)| audience.view.clone()).collect())?;
        for ((place, audience), outcome) in batch.into_iter().zip(outcomes) {
            let (registry, ((received, ..), views)) = (self.registry.read(), &mut waiting[place]);
            let members = [&outcome.matched, &outcome.undecided]
                .map(|serials| serials.iter().filter_map(|&serial| registry.pooled.as_ref()?.get(serial)));
            views.extend(audience.among(members, &registry, received.accepted));
        }
        Some(())
    }
}
