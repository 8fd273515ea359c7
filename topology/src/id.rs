//! The IDs and the clock readings that every layer uses.

use std::fmt;
use std::ops::{Add, RangeInclusive};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

/// A router's name, unique in its overlay. Where two routers tie, the smaller name wins.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouterId(Arc<String>);

/// A name that cannot be a [`RouterId`].
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a router ID: use 1 to 63 ASCII letters, digits, dots, dashes or underscores")]
pub struct InvalidRouterId(String);

impl RouterId {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for RouterId {
    type Err = InvalidRouterId;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        if (1..=63).contains(&name.len()) && name.bytes().all(allowed) {
            Ok(Self(Arc::new(name.to_owned())))
        } else {
            Err(InvalidRouterId(name.chars().take(80).collect()))
        }
    }
}

impl fmt::Display for RouterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for RouterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// The hash of a content descriptor. This crate never learns what was hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CdId(pub u64);

/// What an item is forwarded by: a descriptor, with the announced one whose publisher tree it uses (its family).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Descriptor {
    pub(crate) family: CdId,
    pub(crate) id: CdId,
}

impl Descriptor {
    /// The `id` that stands for a family with all its refinements.
    const WHOLE_FAMILY: CdId = CdId(0);

    /// The refinement `id` of `family`, or the announced descriptor itself where the two are equal.
    pub fn new(family: CdId, id: CdId) -> Self {
        // Zero stands for the whole family, so a hash of zero becomes one. A collision only costs bandwidth, because
        // the edge runs the exact filter.
        Self { family, id: CdId(id.0.max(1)) }
    }

    /// An announced descriptor.
    pub fn announced(family: CdId) -> Self {
        Self::new(family, family)
    }

    /// An item with this descriptor goes to every edge that wants `family` or any refinement of it.
    pub fn whole_family(family: CdId) -> Self {
        Self { family, id: Self::WHOLE_FAMILY }
    }

    /// The announced descriptor whose trees this one uses.
    pub fn family(self) -> CdId {
        self.family
    }

    /// The ID of the refinement. `None` for an announced descriptor and for a whole family.
    pub fn refinement(self) -> Option<CdId> {
        (self != Self::announced(self.family) && self.id != Self::WHOLE_FAMILY).then_some(self.id)
    }

    /// All descriptors of a family.
    pub(crate) fn range_of(family: CdId) -> RangeInclusive<Self> {
        Self { family, id: CdId(0) }..=Self { family, id: CdId(u64::MAX) }
    }
}

/// The hash of a [`Definition`](crate::Definition).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DefinitionId(pub(crate) u64);

/// A *defined route*: the items that have a descriptor, its *anchor*, and that also pass a definition.
///
/// Routes sort by family and then by anchor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DefinedRoute {
    pub anchor: Descriptor,
    pub definition: DefinitionId,
}

impl DefinedRoute {
    /// What an item lists to take this route: a refinement of the anchor's family.
    pub(crate) fn descriptor(self) -> Descriptor {
        Descriptor::new(self.anchor.family, CdId(split_mix(self.anchor.id.0) ^ self.definition.0))
    }

    /// What an item lists to take every defined route with this anchor, because their definitions were not run on it.
    pub(crate) fn fallback(anchor: Descriptor) -> Descriptor {
        Self { anchor, definition: DefinitionId(0) }.descriptor()
    }

    /// All routes of a family.
    pub(crate) fn range_of(family: CdId) -> RangeInclusive<Self> {
        let (first, last) = Descriptor::range_of(family).into_inner();
        Self { anchor: first, definition: DefinitionId(0) }..=Self {
            anchor: last,
            definition: DefinitionId(u64::MAX),
        }
    }
}

/// The output function of SplitMix64. Routers compare its results, so it is part of the protocol.
pub(crate) fn split_mix(number: u64) -> u64 {
    let number = (number ^ number >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let number = (number ^ number >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    number ^ number >> 31
}

/// One connection to a neighbour. IDs are never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub(crate) u64);

/// Names an [`Action::Dial`](crate::Action::Dial).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DialId(pub(crate) u64);

/// Names a question or a search at one router.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct QueryId(pub(crate) u64);

/// A subscription's serial number at its edge. The numbers rise, so they also tell which subscription is older.
///
/// The public types carry it as a bare `u64`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SubscriptionId(pub u64);

impl SubscriptionId {
    /// Comes before every subscription, since the first has number 1.
    pub(crate) const NONE: Self = Self(0);
}

/// A random number that names one run of a router, from start to stop.
///
/// A store that was emptied or restored numbers items again. The epoch tells those numbers from the old ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Epoch(pub u64);

/// An item's number in its origin's log. The first item has number 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Seq(pub u64);

/// Milliseconds on one router's clock, which never runs backwards, not even over a restart.
///
/// Times of different routers are never compared: only ages cross links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub u64);

impl Time {
    /// How long after `earlier` this is, or zero.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }

    /// The time `age` before this one, or the clock's zero.
    pub fn minus(self, age: Duration) -> Self {
        Self(self.0.saturating_sub(millis(age)))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, delay: Duration) -> Self {
        Self(self.0.saturating_add(millis(delay)))
    }
}

/// A duration as whole milliseconds, saturating.
pub(crate) fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
