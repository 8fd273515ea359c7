//! The part of a filter that can be indexed: a tree pattern with words and topics, and no negation.
//!
//! A pattern holds wherever its filter does. The index, the descriptors and the pool's required path are all
//! derived from the pattern, so the reasoning about what a filter implies is in one place,
//! [`relax`](super::relax).
//!
//! A pattern borrows its strings from its filter, and is built anew when it is needed. That of
//! `//story[@lang='en']/title` is:
//!
//! ```text
//! Root(Step(Descendant, story, All[
//!     Step(Child, @lang, Equals("en")),
//!     Step(Child, title, TRUE),
//! ]))
//! ```
//!
//! # Invariants
//!
//! - An `All` has no `All` as a part, and does not have exactly one part.
//! - An `Any` has two or more parts, none of which is [`Pattern::TRUE`].
//! - `Topic`, `Word` and `WordPair` are conditions on the root, and never lie within a `Step`.
//! - A `Step` goes down. The code that reads patterns takes its target to lie below the current node.
//!
//! # Adding a variant or an axis
//!
//! Three modules read patterns:
//!
//! | Reader | Derives | May it ignore a part? |
//! |---|---|---|
//! | `index::path` | The filter's paths in the index | Only if a residual covers the part |
//! | `descriptor::requirement` | What the filter asks the overlay for | Yes: more items are pulled |
//! | `outline::required_path` | Where a pool puts the filter | Yes: more items are checked |
//!
//! The last two lose matches if they ask for something that an item does not list. A word's prefix, for one,
//! is not a word. What items list is part of the wire format.

use super::topic::TopicPattern;
use crate::words::Scope;
use crate::xpath::ast::{Comparison, Namespace};

/// The longest value, in bytes, that is looked up whole. The index and the descriptors skip an item's longer
/// values, so equality with a longer literal is relaxed to [`Pattern::Contains`].
pub(crate) const MAX_VALUE_BYTES: usize = 256;

/// A condition on a node. A whole filter's pattern is a condition on the root.
#[derive(Clone, Debug)]
pub(crate) enum Pattern<'a> {
    /// Every part holds. With no parts, this is [`Pattern::TRUE`].
    All(Vec<Pattern<'a>>),
    /// At least one part holds.
    Any(Vec<Pattern<'a>>),
    /// Some node on the axis fits the target, and the inner pattern holds at that node.
    Step(StepAxis, StepTarget<'a>, Box<Pattern<'a>>),
    /// The inner pattern holds at the root.
    Root(Box<Pattern<'a>>),
    /// The node's value (XPath's string value) is this text, of at most [`MAX_VALUE_BYTES`].
    Equals(&'a str),
    /// The node's value contains this text. Only a pattern that is not exact has one.
    Contains(&'a str),
    /// `value <comparison> number` holds of the node's value, as a number. Never with `!=` or NaN.
    Number(Comparison, f64),
    /// The topic pattern matches one of the item's topics.
    Topic(&'a TopicPattern),
    /// The item has this word.
    Word(Scope, &'a str),
    /// The item has these two words in a row.
    WordPair(Scope, &'a str, &'a str),
}

/// The two axes that a pattern has. Unlike in XPath, an attribute counts as a child of its element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StepAxis {
    Child,
    Descendant,
}

/// The nodes that a step selects: their kind, namespace and local name. `None` is any local name.
#[derive(Clone, Copy, Debug)]
pub(crate) enum StepTarget<'a> {
    Element(&'a Namespace, Option<&'a str>),
    Attribute(&'a Namespace, Option<&'a str>),
    Text,
}

impl Pattern<'_> {
    /// Holds at every node.
    pub(crate) const TRUE: Self = Self::All(Vec::new());

    pub(super) fn is_true(&self) -> bool {
        matches!(self, Self::All(parts) if parts.is_empty())
    }

    /// Whether there is no other pattern within this one.
    pub(super) fn is_leaf(&self) -> bool {
        self.is_true() || !matches!(self, Self::All(_) | Self::Any(_) | Self::Step(..) | Self::Root(_))
    }

    /// The conjunction of two patterns. It is kept flat, and in the order written.
    pub(super) fn and(self, other: Self) -> Self {
        if other.is_true() {
            return self;
        }
        if self.is_true() {
            return other;
        }
        let mut parts = match self {
            Self::All(parts) => parts,
            first => vec![first],
        };
        match other {
            Self::All(more) => parts.extend(more),
            last => parts.push(last),
        }
        Self::All(parts)
    }

    pub(super) fn all(parts: impl Iterator<Item = Self>) -> Self {
        parts.fold(Self::TRUE, Self::and)
    }

    /// The disjunction of two or more patterns.
    pub(super) fn any(parts: impl Iterator<Item = Self>) -> Self {
        let parts: Vec<Self> = parts.collect();
        if parts.iter().any(Self::is_true) { Self::TRUE } else { Self::Any(parts) }
    }
}
