//! Who holds what: states' keys, the ring, and replicas (FoXtrot, sections 3.1 and 6.1).

use std::sync::Arc;

use foldhash::HashMap;
use xtreenet_mapper::Step;
use xtreenet_topology::RouterId;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::{MAX_MEMBERS, Replicas, Settings, wire};

/// With this many points on the ring, a member's arcs are typically within 6 % of the mean.
const POINTS_PER_MEMBER: u32 = 256;
/// The filters that end at one state are dealt into this many lots, each with an owner of its own. Otherwise
/// `//item[category = '…']` with a million values would lie on one member.
pub(crate) const LOTS: u32 = u64::BITS;

/// The hash of the path of labels that leads to a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key(pub u64);

/// A member's place in a [`Ring`]'s members.
pub(crate) type Seat = usize;

/// Consistent hashing of keys to members.
pub(crate) struct Ring {
    /// Sorted.
    members: Vec<RouterId>,
    points: Vec<(u64, Seat)>,
}

/// Where one home has put its states and filters. Homes that agree on the members put equal ones in the same place.
pub(crate) struct Layout {
    pub ring: Arc<Ring>,
    pub settings: Settings,
    /// How many steps below its states a replica holds: `l` or none.
    replicas_l: u8,
    /// The replicas of the states that have some by frequency.
    hot: HashMap<Key, u8>,
}

impl Key {
    pub(crate) const START: Self = Self(0);

    pub(crate) fn then(self, step: Step) -> Self {
        self.extended(0, step.0)
    }

    fn extended(self, kind: u64, number: u32) -> Self {
        Self(xxh3_64_with_seed(&(kind << 32 | u64::from(number)).to_le_bytes(), self.0))
    }
}

impl Ring {
    /// There must be a member.
    pub(crate) fn new(members: Vec<RouterId>) -> Self {
        let points = members.iter().enumerate().flat_map(|(seat, name)| {
            // Small seeds would not do for the numbers: xxh3 lets them cancel the differences between short names.
            let name = Key(xxh3_64(name.as_str().as_bytes()));
            (0..POINTS_PER_MEMBER).map(move |n| (name.extended(4, n).0, seat))
        });
        let mut points: Vec<_> = points.collect();
        points.sort_unstable();
        Self { members, points }
    }

    fn owner(&self, key: Key) -> Seat {
        self.points[self.points.partition_point(|&(point, _)| point < key.0) % self.points.len()].1
    }
}

impl Layout {
    pub(crate) fn new(ring: Arc<Ring>, settings: Settings, hot: HashMap<Key, u8>) -> Self {
        let is_for_all = matches!(settings.replicas, Replicas::Static(1..) | Replicas::ByDepth(1..));
        Self { ring, settings, replicas_l: if is_for_all { 0 } else { settings.l }, hot }
    }

    /// Takes one of the `known` rings if it has the same members, since a ring is large.
    pub(crate) fn read<'a>(
        message: &wire::Layout,
        mut known: impl Iterator<Item = &'a Arc<Ring>>,
    ) -> Option<Self> {
        let members: Vec<_> = message.members.iter().map(|name| name.parse().ok()).collect::<Option<_>>()?;
        if !(1..=MAX_MEMBERS).contains(&members.len()) {
            return None;
        }
        let (l, replicas_l) = (message.l.max(message.owners_l).try_into().ok()?, message.l.try_into().ok()?);
        let settings = Settings {
            l,
            replicas: message.replicas.parse().ok()?,
            pruning: message.pruning,
            shortcut: message.shortcut,
        };
        let hot = message.hot.iter().map(|&key| Key(key)).zip(message.hot_replicas.iter().copied()).collect();
        let ring = known.find(|ring| ring.members == members).cloned();
        Some(Self { ring: ring.unwrap_or_else(|| Ring::new(members).into()), settings, replicas_l, hot })
    }

    pub(crate) fn write(&self) -> wire::Layout {
        let (hot, hot_replicas) = self.hot.iter().map(|(key, &replicas)| (key.0, replicas)).unzip();
        wire::Layout {
            members: self.ring.members.iter().map(RouterId::to_string).collect(),
            l: self.replicas_l.into(),
            owners_l: self.settings.l.into(),
            replicas: self.settings.replicas.to_string(),
            pruning: self.settings.pruning,
            shortcut: self.settings.shortcut,
            hot,
            hot_replicas,
        }
    }

    pub(crate) fn seats(&self) -> usize {
        self.ring.members.len()
    }

    pub(crate) fn seat(&self, name: &RouterId) -> Option<Seat> {
        self.ring.members.binary_search(name).ok()
    }

    pub(crate) fn name(&self, seat: Seat) -> &RouterId {
        &self.ring.members[seat]
    }

    /// A state's owner and its replicas, perhaps with repeats. `depth` counts the steps to it.
    pub(crate) fn holders(&self, state: Key, depth: usize) -> impl Iterator<Item = Seat> {
        (0..self.copies(state, depth)).map(move |copy| self.holder(state, copy))
    }

    /// Those of a state's holders that have its fragment too.
    pub(crate) fn fragment_holders(&self, state: Key, depth: usize) -> impl Iterator<Item = Seat> {
        self.holders(state, depth).take(if self.replicas_l == self.settings.l { usize::MAX } else { 1 })
    }

    /// How many steps below a state one of its holders holds.
    pub(crate) fn fragment_depth(&self, state: Key, holder: Option<Seat>) -> u8 {
        if holder == Some(self.holder(state, 0)) { self.settings.l } else { self.replicas_l }
    }

    /// The one of a state's holders that expands it for an item. `dice` differs from item to item.
    pub(crate) fn expander(&self, state: Key, depth: usize, dice: u32) -> Seat {
        let copy = state.extended(2, dice).0 % u64::from(self.copies(state, depth));
        self.holder(state, copy as u32)
    }

    /// Who keeps one lot of the filters that end at a state. Filters have no replicas: the home's disk has them.
    pub(crate) fn keeper(&self, state: Key, lot: u32) -> Seat {
        self.ring.owner(state.extended(3, lot))
    }

    fn copies(&self, state: Key, depth: usize) -> u32 {
        1 + match self.settings.replicas {
            Replicas::Static(count) => count.into(),
            Replicas::ByDepth(count) => u32::from(count) / (depth as u32 + 1),
            Replicas::ByFrequency => self.hot.get(&state).map_or(0, |&count| count.into()),
        }
    }

    /// Copy 0 is the owner's.
    fn holder(&self, state: Key, copy: u32) -> Seat {
        self.ring.owner(state.extended(1, copy))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_with_short_and_similar_names_own_like_parts() {
        let members = (10..38).map(|n| format!("m{n}").parse().unwrap()).collect();
        let (ring, mut owned) = (Ring::new(members), [0; 28]);
        (0..56_000).for_each(|n| owned[ring.owner(Key::START.then(Step(n)))] += 1);
        assert!(owned.iter().all(|count| (1500..2500).contains(count)), "{owned:?}");
    }
}
