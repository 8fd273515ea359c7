//! Consistent hashing with virtual nodes. It takes the place of FoXtrot's distributed hash table: every member knows
//! the whole ring, so it finds an owner without sending a message.
//!
//! # Layout
//!
//! The ring is the range of `u64`. Each member has [`POINTS_PER_MEMBER`] points on it, and all points are kept in one
//! sorted vector. A position belongs to the member with the first point at or after it, wrapping around at the end.
//!
//! # Invariants
//!
//! - A member's points depend only on its name. So all who build a ring from the same names get the same owners, and
//!   a member that restarts owns what it owned before.
//! - Therefore a member that joins only takes positions from the others, and one that leaves only gives up its own.
//!   Nothing moves between the members that stay.
//!
//! # Example
//!
//! With two points for each of three members, and small numbers:
//!
//! ```text
//! points:   10:a   30:b   50:c   60:a   80:c   90:b
//!
//! position   owner   owner without c
//!       30   b       b
//!       45   c       a
//!       70   c       b
//!       95   a       a                  (wraps around to 10)
//! ```

use xtreenet_topology::RouterId;

use crate::ids::MemberIndex;
use crate::state_key::RingPosition;

/// With this many points, a member's part of the ring is typically within 6 % of the mean.
const POINTS_PER_MEMBER: u32 = 256;

pub(crate) struct HashRing {
    /// Sorted. A [`MemberIndex`] is a position in this list.
    members: Vec<RouterId>,
    /// Sorted.
    points: Vec<Point>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Point {
    position: RingPosition,
    member: MemberIndex,
}

impl HashRing {
    /// `members` must be sorted, and not empty.
    pub(crate) fn new(members: Vec<RouterId>) -> Self {
        let mut points = Vec::with_capacity(members.len() * POINTS_PER_MEMBER as usize);
        for (index, name) in members.iter().enumerate() {
            for position in RingPosition::member_points(name, POINTS_PER_MEMBER) {
                points.push(Point { position, member: MemberIndex(index) });
            }
        }
        points.sort_unstable();
        Self { members, points }
    }

    pub(crate) fn members(&self) -> &[RouterId] {
        &self.members
    }

    pub(crate) fn owner(&self, position: RingPosition) -> MemberIndex {
        let at_or_after = self.points.partition_point(|point| point.position < position);
        self.points[at_or_after % self.points.len()].member
    }
}

#[cfg(test)]
mod tests {
    use xtreenet_mapper::StepLabel;

    use super::*;
    use crate::state_key::StateKey;

    #[test]
    fn members_with_short_and_similar_names_own_like_parts() {
        let ring = HashRing::new((10..38).map(|n| format!("m{n}").parse().unwrap()).collect());
        let mut owned = [0; 28];
        for label in 0..56_000 {
            let position = RingPosition(StateKey::START.child(StepLabel(label)).0);
            owned[ring.owner(position).0] += 1;
        }
        assert!(owned.iter().all(|count| (1500..2500).contains(count)), "{owned:?}");
    }

    /// The example in the module's documentation.
    #[test]
    fn only_the_positions_of_a_member_that_leaves_change_owner() {
        let [a, b, c] = [0, 1, 2].map(MemberIndex);
        let points = [(10, a), (30, b), (50, c), (60, a), (80, c), (90, b)]
            .map(|(position, member)| Point { position: RingPosition(position), member });
        let mut ring = HashRing { members: Vec::new(), points: points.into() };
        let owners = |ring: &HashRing| [30, 45, 70, 95].map(|position| ring.owner(RingPosition(position)));
        assert_eq!(owners(&ring), [b, c, c, a]);
        ring.points.retain(|point| point.member != c);
        assert_eq!(owners(&ring), [b, a, b, a]);
    }
}
