//! Content descriptors: the hashes by which the overlay routes.
//!
//! Items and filters are mapped to them independently. If a filter matches an item or any view of it, their
//! sets intersect. A loose descriptor or a collision costs bandwidth and never correctness, since the
//! consumer's edge runs the exact filter.

mod frequencies;
mod item;
mod need;
mod spelling;

use std::fmt;

pub use frequencies::Frequencies;
pub(crate) use need::Leaf;
use serde::{Serialize, Serializer};
pub use spelling::family_is_indexed;
pub(crate) use spelling::{TOPIC_PREFIX, every_gram, grams_of_literal, word_id};

use self::spelling::Family;
use crate::TopicPattern;

/// Changes whenever spellings or word splitting do. Routers that differ in it would lose items.
pub const DESCRIPTOR_VERSION: u32 = 1;

/// The 64-bit xxh3 of a descriptor's spelling. It shows, and serialises, as 16 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DescriptorId(u64);

/// A descriptor that every router learns of.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Announced {
    /// The hash of the spelling.
    pub id: DescriptorId,
    /// Such as `topic:/places/usa` or `element:title`. At most 512 bytes.
    pub spelling: String,
}

/// A word, value or gram that an item has. Only the routers between its publishers and subscribers know it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Refined {
    /// The one announced descriptor that it refines.
    pub family: DescriptorId,
    /// Equal to `family` if the item's refinements are too many to list or are protected. The item then goes
    /// to everybody who wants any refinement of the family.
    pub id: DescriptorId,
}

/// Something that a filter asks the overlay for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Anchor {
    /// One descriptor.
    Descriptor {
        /// The announced descriptor whose publishers have it.
        family: DescriptorId,
        /// Equal to `family`, unless it is refined.
        id: DescriptorId,
    },
    /// Every announced descriptor that the pattern [covers](TopicPattern::covers), now or later.
    Topics(TopicPattern),
}

/// A condition on an item's [`indexed`](crate::Item::indexed) descriptors.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Condition {
    /// True of every item. It never appears inside another condition.
    Always,
    /// The item has this descriptor.
    Has(DescriptorId),
    /// The item has a descriptor that the pattern [covers](TopicPattern::covers).
    Topics(TopicPattern),
    /// Two or more conditions, all true.
    All(Vec<Condition>),
    /// Two or more conditions, at least one true.
    Any(Vec<Condition>),
}

impl DescriptorId {
    /// An ID that came over a link or from a store.
    pub const fn new(id: u64) -> Self {
        Self(id)
    }

    /// The number, for a link or a store.
    pub const fn get(self) -> u64 {
        self.0
    }

    /// The marker for this family in [`indexed`](crate::Item::indexed). An item has it in place of its
    /// refinements where those are protected or too many.
    pub fn unlisted(self) -> Self {
        Self::of(&format!("unlisted:{self}"))
    }

    /// The ID of the descriptor that is spelled so.
    pub fn of(spelling: &str) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64(spelling.as_bytes()))
    }
}

impl Announced {
    /// Every item has this.
    pub fn any_item() -> Self {
        Self::of(Family::AnyItem)
    }

    /// An item has this in place of descriptors that are too many or too long to announce. Every router with
    /// any subscription or query must want it.
    pub fn overflow() -> Self {
        Self::of(Family::Overflow)
    }

    fn of(family: Family<'_>) -> Self {
        let mut speller = spelling::Speller::default();
        Self { id: speller.family(family), spelling: speller.spelling().into() }
    }
}

impl fmt::Display for DescriptorId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl Serialize for DescriptorId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
