//! Who holds what: states' keys, the ring, and replicas (FoXtrot, sections 3.1 and 6.1).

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

/// A member's place in [`Layout::members`].
pub(crate) type Seat = usize;

pub(crate) struct Layout {
    pub members: Vec<RouterId>,
    pub settings: Settings,
    /// The replicas of the states that have some by frequency.
    pub hot: HashMap<Key, u8>,
    ring: Vec<(u64, Seat)>,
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

impl Layout {
    /// There must be a member.
    pub(crate) fn new(members: Vec<RouterId>, settings: Settings, hot: HashMap<Key, u8>) -> Self {
        let points = members.iter().enumerate().flat_map(|(seat, name)| {
            // Small seeds would not do for the numbers: xxh3 lets them cancel the differences between short names.
            let name = Key(xxh3_64(name.as_str().as_bytes()));
            (0..POINTS_PER_MEMBER).map(move |n| (name.extended(4, n).0, seat))
        });
        let mut ring: Vec<_> = points.collect();
        ring.sort_unstable();
        Self { members, settings, hot, ring }
    }

    pub(crate) fn read(message: &wire::Layout) -> Option<Self> {
        let members: Vec<_> = message.members.iter().map(|name| name.parse().ok()).collect::<Option<_>>()?;
        let (l, replicas) = (message.l.try_into().ok()?, message.replicas.parse().ok()?);
        let hot = message.hot.iter().map(|&key| Key(key)).zip(message.hot_replicas.iter().copied());
        let settings = Settings { l, replicas, pruning: message.pruning };
        (1..=MAX_MEMBERS).contains(&members.len()).then(|| Self::new(members, settings, hot.collect()))
    }

    pub(crate) fn write(&self) -> wire::Layout {
        let (hot, hot_replicas) = self.hot.iter().map(|(key, &replicas)| (key.0, replicas)).unzip();
        wire::Layout {
            members: self.members.iter().map(RouterId::to_string).collect(),
            l: self.settings.l.into(),
            replicas: self.settings.replicas.to_string(),
            pruning: self.settings.pruning,
            hot,
            hot_replicas,
        }
    }

    pub(crate) fn seat(&self, name: &RouterId) -> Option<Seat> {
        self.members.binary_search(name).ok()
    }

    /// A state's owner and its replicas, perhaps with repeats. `depth` counts the steps to it.
    pub(crate) fn holders(&self, state: Key, depth: usize) -> impl Iterator<Item = Seat> {
        (0..self.copies(state, depth)).map(move |copy| self.owner(state.extended(1, copy)))
    }

    /// The one of a state's holders that expands it for an item. `dice` differs from item to item.
    pub(crate) fn expander(&self, state: Key, depth: usize, dice: u32) -> Seat {
        let copy = state.extended(2, dice).0 % u64::from(self.copies(state, depth));
        self.owner(state.extended(1, copy as u32))
    }

    /// Who keeps one lot of the filters that end at a state. Filters have no replicas: the home's disk has them.
    pub(crate) fn keeper(&self, state: Key, lot: u32) -> Seat {
        self.owner(state.extended(3, lot))
    }

    fn copies(&self, state: Key, depth: usize) -> u32 {
        1 + match self.settings.replicas {
            Replicas::Static(count) => count.into(),
            Replicas::ByDepth(count) => u32::from(count) / (depth as u32 + 1),
            Replicas::ByFrequency => self.hot.get(&state).map_or(0, |&count| count.into()),
        }
    }

    fn owner(&self, key: Key) -> Seat {
        self.ring[self.ring.partition_point(|&(point, _)| point < key.0) % self.ring.len()].1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_with_short_and_similar_names_own_like_parts() {
        let members = (10..38).map(|n| format!("m{n}").parse().unwrap()).collect();
        let (layout, mut owned) = (Layout::new(members, Settings::default(), HashMap::default()), [0; 28]);
        (0..56_000).for_each(|n| owned[layout.expander(Key::START.then(Step(n)), 1, 0)] += 1);
        assert!(owned.iter().all(|count| (1500..2500).contains(count)), "{owned:?}");
    }
}
