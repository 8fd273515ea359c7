//! Reads XML into items, matches filters, and maps both to content descriptors. No I/O.
//!
//! # Example
//!
//! ```
//! use xtreenet_mapper::{Anchor, Filter, FilterSpec, Frequencies, Hints, Index, Matcher, Reader, Refined};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! // Read a feed. Each of its entries becomes an item.
//! let feed = "<rss><channel>
//!     <item><title>Crude oil rises</title><category>markets/energy</category></item>
//!     <item><title>Cocoa harvest is late</title><category>markets/crops</category></item>
//! </channel></rss>";
//! let items = Reader::default().read(feed.as_bytes(), &Hints::default())?.items;
//! let oil_story = &items[0];
//! let cocoa_story = &items[1];
//!
//! // Compile filters. Each may have a topic, a word query and an XPath expression.
//! let markets = Filter::compile(&FilterSpec { topic: Some("markets".into()), ..Default::default() })?;
//! let oil = Filter::compile(&FilterSpec { text: Some("oil -olive".into()), ..Default::default() })?;
//! let xpath = Some("//item[category='markets/crops']".into());
//! let crops = Filter::compile(&FilterSpec { xpath, ..Default::default() })?;
//!
//! // Match one filter.
//! assert!(oil.matches(oil_story)?);
//! assert!(!oil.matches(cocoa_story)?);
//!
//! // Match many at once. Threads may share an index, and each has its own matcher.
//! let mut index = Index::default();
//! let markets_id = index.insert(&markets);
//! let oil_id = index.insert(&oil);
//! index.insert(&crops);
//! let mut matcher = Matcher::default();
//! let mut matched = matcher.run(&index, oil_story).matched.clone();
//! matched.sort();
//! assert_eq!(matched, [markets_id, oil_id]);
//!
//! // Map both to descriptors. A filter asks the overlay for its anchors: here, the word "oil".
//! let frequencies = Frequencies::default();
//! assert_eq!(oil.explain(&frequencies).descriptors[0].spelling, "words:text=oil");
//! let Anchor::Descriptor { family, id } = oil.anchors(&frequencies)[0] else { unreachable!() };
//!
//! // An item that matches announces the anchor's family, and has the anchor among that family's refinements.
//! assert!(oil_story.announced_ids().contains(&family));
//! assert!(oil_story.refined(|wanted| wanted == family).contains(&Refined { family, id }));
//! # Ok(())
//! # }
//! ```
//!
//! # Modules
//!
//! The modules are private, and each opens with its design. `cargo doc --document-private-items` shows them.
//!
//! | Job | Start at | Modules |
//! |---|---|---|
//! | Bytes to items | [`Reader`] | `read`, which applies `rules` and `protect`; their `read_error` |
//! | An item's fields, topics, identity and views | [`Item`] | `item`, on the tree in `xml` |
//! | One filter on one item | [`Filter`] | `filter`; its languages `xpath` and `words`; their `budget` and `syntax_error` |
//! | Many filters on one item | [`Index`], [`Matcher`] | `index` |
//! | What routers forward by | [`Item::announced`], [`Filter::anchors`] | `descriptor` |
//! | A whole filter, as origins run it | [`DefinitionSet`] | `definition` |
//! | How a pool divides filters among its members | [`RequiredPath`], [`Outline`] | `outline` |
//! | Whether two items are the same story | [`Fingerprint`], [`Sketch`] | `fingerprint` |
//! | Case folding and HTML, on plain strings | | `text` |
//! | Released names that have better ones | | `deprecated` |
//!
//! `index`, `descriptor` and `outline` all work from a filter's *pattern*, the part of it that can be
//! indexed, which `filter::relax` derives.

mod budget;
mod definition;
mod deprecated;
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
pub use definition::{Definition, DefinitionError, DefinitionSet, EncodedDefinitions};
#[allow(deprecated)]
pub use deprecated::{Finding, Place, Spelled, Step, Trail};
pub use descriptor::{
    Anchor, Announced, Condition, DESCRIPTOR_VERSION, DescriptorId, ExplainedDescriptor, Explanation,
    Frequencies, Refined, family_is_indexed, family_is_topic,
};
pub use filter::{
    Advertisement, Filter, FilterError, FilterSpec, Part, PartVerdict, Score, Term, TopicPattern, Verdict,
    term_weight,
};
pub use fingerprint::{Fingerprint, Sketch};
pub use index::{FilterId, Index, Matcher, Matches};
pub use item::{Field, Item, ItemId, ParseItemIdError, Snippet, Topic};
pub use outline::{Outline, PathSetId, RequiredPath, StepLabel, ValueBit};
pub use protect::ProtectSpec;
pub use read::{Hints, Reader, Reading};
pub use read_error::ReadError;
pub use rules::{RuleError, RuleSpec};
pub use xml::is_char as is_xml_char;
#[doc(hidden)]
pub use xpath::suite as xpath_suite;
