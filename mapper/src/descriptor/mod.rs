//! Content descriptors: the hashes by which the overlay routes.
//!
//! Items and filters are mapped to descriptors independently, and **if a filter matches an item or any view
//! of it, they share a descriptor**. A loose descriptor or a collision costs bandwidth and never correctness,
//! since the consumer's edge runs the exact filter. (A *protected* item has parts that only some clients may
//! see, and a *view* is the item as one client sees it. An item's *origin* is the router that it enters by.)
//!
//! A descriptor is the hash of a string, its *spelling*. There are two tiers:
//!
//! - An *announced* descriptor is one that every router learns of: a topic, a name, or the fact that there
//!   are words. These are few, since they follow an item's structure and not its text.
//! - A *refinement* adds a value, a word or an n-gram to an announced descriptor, which is called its
//!   *family*. An origin works out an item's refinements only for the families of which some subscriber wants
//!   one.
//!
//! Two fallbacks keep the rule true at the limits. An item with too much to announce has
//! [`Announced::overflow`], which every subscriber wants. And a family whose refinements are too many, or are
//! protected, is *unlisted*: the item then counts as having every refinement of that family. For routing,
//! that is a [`Refined`] whose `id` is its `family`; in a store's index, it is [`DescriptorId::unlisted`].
//! The same equality in an [`Anchor`] means something else: that the filter asks for the announced descriptor
//! itself.
//!
//! # Example
//!
//! The item `<quote><price>5.50</price></quote>` has these descriptors, among others:
//!
//! | Announced | Its refinements |
//! |---|---|
//! | `any` | |
//! | `child:quote/price` | |
//! | `element:price` | `element:price=5.50`, `element:price#5.5` |
//! | `grams:price` | `grams:price=5.5`, `grams:price=.50`, `grams:price=5.50` |
//!
//! The filter `/quote[price = 5.5]` requires all of `element:quote`, `child:quote/price` and
//! `element:price#5.5`. Any one of them would bring every match, so it asks the overlay only for the rarest,
//! the last. That is its *anchor*. With it goes the whole filter, as a [definition](crate::definition), so that
//! an origin can leave out the items that have the anchor and do not match.
//!
//! # Modules
//!
//! | Side | Modules |
//! |---|---|
//! | Both | [`spelling`], [`grams`] |
//! | An item | [`announced`], [`refined`] |
//! | A filter | [`requirement`]; from that, [`anchors`] to subscribe by and a [`condition`] to search a store by |
//! | The choice of anchors | [`frequencies`] guides it, and [`explanation`] shows it |

mod anchors;
mod announced;
mod condition;
mod explanation;
mod frequencies;
mod grams;
mod refined;
mod requirement;
mod spelling;

use std::fmt;

pub use anchors::Anchor;
pub use announced::Announced;
pub use condition::Condition;
pub use explanation::{ExplainedDescriptor, Explanation};
pub use frequencies::Frequencies;
pub(crate) use grams::{every_gram, grams_of_literal};
pub use refined::Refined;
use serde::{Serialize, Serializer};
pub use spelling::{family_is_indexed, family_is_topic};

/// Changes whenever spellings or word splitting do. Routers that differ in it would lose items.
pub const DESCRIPTOR_VERSION: u32 = 1;

/// The 64-bit xxh3 of a descriptor's spelling. It shows, and serialises, as 16 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DescriptorId(u64);

impl DescriptorId {
    /// An ID that came over a link or from a store.
    pub const fn new(id: u64) -> Self {
        Self(id)
    }

    /// The number, for a link or a store.
    pub const fn get(self) -> u64 {
        self.0
    }

    /// The marker that says that this family is unlisted. In [`indexed`](crate::Item::indexed), an item has
    /// it in place of the family's refinements, if those are protected or too many.
    pub fn unlisted(self) -> Self {
        Self::of(&format!("unlisted:{self}"))
    }

    /// The ID of the descriptor with this spelling.
    pub fn of(spelling: &str) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64(spelling.as_bytes()))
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
