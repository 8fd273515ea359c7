//! How descriptors are spelled. This is part of the wire format: see
//! [`DESCRIPTOR_VERSION`](super::DESCRIPTOR_VERSION).
//!
//! A spelling is that of a [`Family`], and for a refined descriptor that of a [`Refinement`] after it:
//! `words:title` and `=oil` make `words:title=oil`.
//!
//! Only local names are spelled. A prefix is the writer's choice, and which namespace an unprefixed name
//! reaches depends on the document.

use super::DescriptorId;
use crate::filter::pattern::MAX_VALUE_BYTES;
use crate::words::Scope;
use crate::xml::is_space;
use crate::xpath::format_number;
use crate::{Field, TopicPattern};

const TOPIC_PREFIX: &str = "topic:";

/// The scopes whose words have descriptors. A filter for a word in the summary or the content asks for
/// `words:text`, which covers both.
pub(super) const WORD_SCOPES: [Scope; 3] =
    [Scope::Text, Scope::Field(Field::Title), Scope::Field(Field::Author)];

/// A descriptor before it is hashed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Descriptor<'a> {
    pub(super) family: Family<'a>,
    /// `None` for an announced descriptor.
    pub(super) refinement: Option<Refinement<'a>>,
}

/// The two IDs are equal for an announced descriptor.
pub(super) struct DescriptorIds {
    pub(super) family: DescriptorId,
    pub(super) own: DescriptorId,
}

/// An announced descriptor. Each is the family of its refinements, though some kinds have none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Family<'a> {
    /// `any`: every item has it.
    AnyItem,
    /// `overflow`: the item has more than can be announced.
    Overflow,
    /// `topic:/places/usa`: the item has this topic, or one below it.
    Topic(&'a str),
    /// `element:price`, `attribute:href`: there is such a node. Refined by its value.
    Node(NodeName<'a>),
    /// `child:item/title`: there are two such elements, one the child of the other.
    Child { parent: &'a str, child: &'a str },
    /// `grams:title`, `grams:@href`: such a node's value is long enough for n-grams. Refined by those.
    Grams(NodeName<'a>),
    /// `words:text`: there is text in the scope. Refined by its words.
    Words(Scope),
    /// `pairs:text`: the same, refined by its pairs of neighbouring words.
    Pairs(Scope),
}

/// A node's kind and local name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum NodeName<'a> {
    Element(&'a str),
    Attribute(&'a str),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Refinement<'a> {
    /// `=oil`: a value, a word or an n-gram.
    Text(&'a str),
    /// `#5.5`: a value as a number, so that `05.50` has it too.
    Number(f64),
    /// `=crude oil`.
    WordPair(&'a str, &'a str),
}

/// Spells and hashes a family, and then any number of its refinements, in one reused string.
#[derive(Default)]
pub(super) struct SpellingBuffer {
    spelling: String,
    /// How much of `spelling` is the family's.
    family_length: usize,
}

/// Whether [`indexed`](crate::Item::indexed) lists the refinements of the family with this spelling.
pub fn family_is_indexed(spelling: &str) -> bool {
    ["element:", "attribute:", "words:"].iter().any(|kind| spelling.starts_with(kind))
}

/// Whether the announced descriptor with this spelling is a topic.
pub fn family_is_topic(spelling: &str) -> bool {
    spelling.starts_with(TOPIC_PREFIX)
}

/// Whether a node's value is listed as a [`Refinement::Text`]. An item and a filter must agree on this.
///
/// Blank values are not, since they are most of an indented document's text nodes, and are rarely asked for.
pub(super) fn has_text_refinement(value: &str) -> bool {
    value.len() <= MAX_VALUE_BYTES && !value.chars().all(is_space)
}

impl TopicPattern {
    /// The announced descriptor of a pattern that has no wildcard.
    pub(crate) fn descriptor_id(&self) -> DescriptorId {
        Descriptor::announced(Family::Topic(self.as_str())).ids().own
    }

    /// Whether an announced descriptor with this spelling is one that the pattern expands to.
    ///
    /// Topics below a match are not covered: an item announces its topics' ancestors too.
    pub fn covers(&self, spelling: &str) -> bool {
        let path = spelling.strip_prefix(TOPIC_PREFIX).and_then(|path| path.strip_prefix('/'));
        path.is_some_and(|path| self.fits(path.split('/')))
    }
}

impl Family<'_> {
    /// The same as [`family_is_indexed`] of its spelling.
    pub(super) fn is_indexed(self) -> bool {
        matches!(self, Self::Node(_) | Self::Words(_))
    }
}

impl<'a> Descriptor<'a> {
    pub(super) fn announced(family: Family<'a>) -> Self {
        Self { family, refinement: None }
    }

    pub(super) fn refined(family: Family<'a>, refinement: Refinement<'a>) -> Self {
        Self { family, refinement: Some(refinement) }
    }

    pub(super) fn ids(self) -> DescriptorIds {
        self.spell_into(&mut SpellingBuffer::default())
    }

    pub(super) fn spelling(self) -> String {
        let mut buffer = SpellingBuffer::default();
        self.spell_into(&mut buffer);
        buffer.spelling
    }

    fn spell_into(self, buffer: &mut SpellingBuffer) -> DescriptorIds {
        let family = buffer.spell_family(self.family);
        let own = match self.refinement {
            Some(refinement) => buffer.spell_refinement(refinement),
            None => family,
        };
        DescriptorIds { family, own }
    }
}

impl SpellingBuffer {
    /// Replaces the content by the spelling of `family`, and returns its ID.
    pub(super) fn spell_family(&mut self, family: Family<'_>) -> DescriptorId {
        let scope_name = |scope| match scope {
            Scope::Field(field @ (Field::Title | Field::Author)) => field.name(),
            _ => "text",
        };
        let pieces: &[&str] = match family {
            Family::AnyItem => &["any"],
            Family::Overflow => &["overflow"],
            Family::Topic(path) => &[TOPIC_PREFIX, path],
            Family::Node(NodeName::Element(name)) => &["element:", name],
            Family::Node(NodeName::Attribute(name)) => &["attribute:", name],
            Family::Child { parent, child } => &["child:", parent, "/", child],
            Family::Grams(NodeName::Element(name)) => &["grams:", name],
            Family::Grams(NodeName::Attribute(name)) => &["grams:@", name],
            Family::Words(scope) => &["words:", scope_name(scope)],
            Family::Pairs(scope) => &["pairs:", scope_name(scope)],
        };
        let id = self.replace_from(0, pieces);
        self.family_length = self.spelling.len();
        id
    }

    /// Spells a refinement of the family that was spelled last, and returns its ID.
    pub(super) fn spell_refinement(&mut self, refinement: Refinement<'_>) -> DescriptorId {
        let start = self.family_length;
        match refinement {
            Refinement::Text(text) => self.replace_from(start, &["=", text]),
            Refinement::Number(number) => self.replace_from(start, &["#", &format_number(number)]),
            Refinement::WordPair(first, second) => self.replace_from(start, &["=", first, " ", second]),
        }
    }

    /// What was spelled last.
    pub(super) fn as_str(&self) -> &str {
        &self.spelling
    }

    /// Replaces the spelling from byte `start` on by `pieces`, and hashes the whole.
    fn replace_from(&mut self, start: usize, pieces: &[&str]) -> DescriptorId {
        self.spelling.truncate(start);
        for piece in pieces {
            self.spelling.push_str(piece);
        }
        DescriptorId::of(&self.spelling)
    }
}
