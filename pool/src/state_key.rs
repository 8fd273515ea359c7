//! The keys of states, and the positions on the hash ring that follow from them (FoXtrot, section 3.1).
//!
//! A state's key is a hash chain over the labels that lead to it, so any member can work it out from the path alone.
//! Members of different versions must agree on every hash in this file.

use xtreenet_mapper::StepLabel;
use xtreenet_topology::RouterId;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::ids::BucketNo;

/// The hash of the path of labels that leads to a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct StateKey(pub u64);

/// A position on the hash ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RingPosition(pub u64);

/// Domain separation: hashes for different purposes are independent, even if they start from the same numbers.
#[derive(Clone, Copy)]
enum Domain {
    Child = 0,
    Copy = 1,
    ReplicaChoice = 2,
    Bucket = 3,
    MemberPoint = 4,
}

impl StateKey {
    pub(crate) const START: Self = Self(0);

    /// The key of the state that `label` leads to from this one.
    pub(crate) fn child(self, label: StepLabel) -> Self {
        Self(derive(self.0, Domain::Child, label.0))
    }

    /// The position of one copy of the state. Copy 0 is the owner's, and the others are replicas.
    pub(crate) fn copy_position(self, copy: u32) -> RingPosition {
        RingPosition(derive(self.0, Domain::Copy, copy))
    }

    /// The position of one bucket of the filters that end at the state.
    pub(crate) fn bucket_position(self, bucket: BucketNo) -> RingPosition {
        RingPosition(derive(self.0, Domain::Bucket, bucket.0))
    }

    /// A pseudorandom one of the state's copies, below `copies`.
    pub(crate) fn choose_copy(self, seed: u32, copies: u32) -> u32 {
        (derive(self.0, Domain::ReplicaChoice, seed) % u64::from(copies)) as u32
    }
}

impl RingPosition {
    /// The first `count` points of a member.
    pub(crate) fn member_points(name: &RouterId, count: u32) -> impl Iterator<Item = Self> {
        // The name's hash is the seed and the point's number is the input. The other way round, xxh3 would let small
        // seeds cancel the differences between short names, and members would share points.
        let name_hash = xxh3_64(name.as_str().as_bytes());
        (0..count).map(move |point| Self(derive(name_hash, Domain::MemberPoint, point)))
    }
}

fn derive(parent: u64, domain: Domain, number: u32) -> u64 {
    let input = (domain as u64) << 32 | u64::from(number);
    xxh3_64_with_seed(&input.to_le_bytes(), parent)
}
