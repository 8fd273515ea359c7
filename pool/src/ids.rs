//! IDs and sequence numbers. The public interface and the messages carry them as plain integers, which are wrapped in
//! these types where they enter the crate.

use std::ops::BitXorAssign;

/// A subscription's ID at its home. IDs start at 1, rise, and are never used again, so one ID can also mark how far
/// a pass through the stored filters has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SubscriptionId(pub u64);

/// Identifies a session among those of one run of a home. A later session has a higher ID.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SessionId(pub u64);

/// A change's sequence number in its session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ChangeNo(pub u64);

/// Numbers the attempts of one run of a home, across all its batches. A later attempt has a higher number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct AttemptNo(pub u64);

/// A document's position in its batch, from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DocumentNo(pub u32);

/// A member's position among the sorted members of one layout. It means nothing in another layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct MemberIndex(pub usize);

/// One of the buckets into which the filters that end at a state are hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BucketNo(pub u32);

/// A member's short name for a home, with which it marks the states and filters that it holds for that home. It is
/// never sent, and each new session of the home gets a new one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct HomeId(pub u32);

/// The pseudorandom number of one match request, or the XOR of several. It tells a home when an attempt is done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Token(pub u64);

impl SubscriptionId {
    /// No subscription has this ID. As a mark, it stands before the first.
    pub(crate) const ZERO: Self = Self(0);
    pub(crate) const MAX: Self = Self(u64::MAX);
}

impl SessionId {
    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl ChangeNo {
    pub(crate) const FIRST: Self = Self(0);

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl AttemptNo {
    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl DocumentNo {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

impl BucketNo {
    /// The buckets of each state: as many as a `u64` has bits, so that a set of them is one word.
    pub(crate) const COUNT: u32 = u64::BITS;
}

impl HomeId {
    pub(crate) fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }
}

impl Token {
    /// The XOR of no tokens, or of tokens that have all cancelled.
    pub(crate) const ZERO: Self = Self(0);
}

impl BitXorAssign for Token {
    fn bitxor_assign(&mut self, other: Self) {
        self.0 ^= other.0;
    }
}
