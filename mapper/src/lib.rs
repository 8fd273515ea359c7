//! Reads XML into items, matches filters, and maps both to content descriptors. No I/O.
//!
//! | Job | Start at | Modules |
//! |---|---|---|
//! | Bytes to items | [`Reader`], [`Item`] | `read`, then `rules` and `protect`; `item`; the tree in `xml` |
//! | One filter on one item | [`Filter`] | `filter`, and its languages `xpath` and `words`, within a `budget` |
//! | Many filters on one item | [`Index`], [`Matcher`] | `index` |
//! | What routers forward by | [`Item::announced`], [`Filter::anchors`] | `descriptor` |
//! | What a pool shares filters by | [`Trail`], [`Outline`] | `outline` |
//! | One story in two items | [`Fingerprint`], [`Sketch`] | `fingerprint` |

mod budget;
mod descriptor;
mod filter;
mod fingerprint;
mod index;
mod item;
mod outline;
mod protect;
mod read;
mod read_error;
mod rules;
mod syntax_error;
mod text;
mod words;
mod xml;
mod xpath;

pub use budget::OverBudget;
pub use descriptor::{
    Anchor, Announced, Condition, DESCRIPTOR_VERSION, DescriptorId, Frequencies, Refined, family_is_indexed,
};
pub use filter::{
    Advertisement, Explanation, Filter, FilterError, FilterSpec, Finding, Part, Score, Spelled, Term,
    TopicPattern, Verdict, term_weight,
};
pub use fingerprint::{Fingerprint, Sketch};
pub use index::{FilterId, Index, Matcher, Matches};
pub use item::{Field, Item, ItemId, ParseItemIdError, Snippet, Topic};
pub use outline::{Outline, Place, Step, Trail, ValueBit};
pub use protect::ProtectSpec;
pub use read::{Hints, Reader, Reading};
pub use read_error::ReadError;
pub use rules::{RuleError, RuleSpec};
pub use xml::is_char as is_xml_char;
#[doc(hidden)]
pub use xpath::suite as xpath_suite;
