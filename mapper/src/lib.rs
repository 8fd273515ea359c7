//! Reads XML into items, matches filters, and maps both to content descriptors. No I/O.

mod fingerprint;
mod item;
mod protect;
mod read;
mod rules;

pub use fingerprint::{Fingerprint, Sketch};
pub use item::{Field, Item, ItemId, ParseItemIdError, Snippet, Topic};
pub use protect::ProtectSpec;
pub use read::{Hints, ReadError, Reader, Reading};
pub use rules::{RuleError, RuleSpec};

// Filters, and the XML tree that they work on.

mod descriptor;
mod filter;
mod index;
mod outline;
mod syntax_error;
mod words;
mod xml;
mod xpath;

pub use descriptor::{
    Anchor, Announced, Condition, DESCRIPTOR_VERSION, DescriptorId, Frequencies, Refined, family_is_indexed,
};
pub use filter::{
    Advertisement, Explanation, Filter, FilterError, FilterSpec, Finding, Part, Score, Spelled, Term,
    TopicPattern, Verdict, term_weight,
};
pub use index::{FilterId, Index, Matcher, Matches};
pub use outline::{Outline, Place, Step, Trail, ValueBit};
pub use xpath::OverBudget;
#[doc(hidden)]
pub use xpath::suite as xpath_suite;
