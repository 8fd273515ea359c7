//! How descriptors are spelled. This is part of the wire format: see [`DESCRIPTOR_VERSION`](super::DESCRIPTOR_VERSION).
//!
//! Only local names are spelled. A prefix is the writer's choice, and which namespace an unprefixed name
//! reaches depends on the document.

use super::DescriptorId;
use crate::Field;
use crate::words::Scope;
use crate::xpath::format_number;

pub(crate) const TOPIC_PREFIX: &str = "topic:";

/// The sizes of grams, in bytes. A literal is looked for by the largest that it can hold.
pub(super) const GRAM_SIZES: [usize; 3] = [3, 4, 8];

/// The scopes whose words have descriptors. The summary and the content have only those of the whole text.
pub(super) const SCOPES: [Scope; 3] = [Scope::Text, Scope::Field(Field::Title), Scope::Field(Field::Author)];

/// An announced descriptor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Family<'a> {
    AnyItem,
    Overflow,
    Topic(&'a str),
    /// Refined by value.
    Node(Name<'a>),
    /// A parent and a child element.
    Child(&'a str, &'a str),
    Grams(Name<'a>),
    Words(Scope),
    Pairs(Scope),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Name<'a> {
    Element(&'a str),
    Attribute(&'a str),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Refinement<'a> {
    Text(&'a str),
    Number(f64),
    Pair(&'a str, &'a str),
}

/// A descriptor of either kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Descriptor<'a> {
    pub(super) family: Family<'a>,
    pub(super) refinement: Option<Refinement<'a>>,
}

/// Spells a family and then its refinements, in one buffer.
#[derive(Default)]
pub(super) struct Speller {
    buffer: String,
    family_length: usize,
}

/// Whether [`indexed`](crate::Item::indexed) lists the refinements of the family with this spelling.
pub fn family_is_indexed(spelling: &str) -> bool {
    ["element:", "attribute:", "words:"].iter().any(|kind| spelling.starts_with(kind))
}

impl Family<'_> {
    pub(super) fn is_indexed(self) -> bool {
        matches!(self, Self::Node(_) | Self::Words(_))
    }
}

impl Descriptor<'_> {
    /// Its family's and its own.
    pub(crate) fn ids(self) -> (DescriptorId, DescriptorId) {
        let mut speller = Speller::default();
        let family = speller.family(self.family);
        (family, self.refinement.map_or(family, |refinement| speller.refine(refinement)))
    }

    /// Its family's and its own.
    pub(crate) fn spellings(self) -> (String, String) {
        let mut speller = Speller::default();
        speller.family(self.family);
        let family = speller.buffer.clone();
        if let Some(refinement) = self.refinement {
            speller.refine(refinement);
        }
        (family, speller.buffer)
    }

    pub(crate) fn is_any_item(self) -> bool {
        self.family == Family::AnyItem
    }
}

impl Speller {
    pub(super) fn family(&mut self, family: Family<'_>) -> DescriptorId {
        let scope = |scope| match scope {
            Scope::Field(field @ (Field::Title | Field::Author)) => field.name(),
            _ => "text",
        };
        let parts: &[&str] = match family {
            Family::AnyItem => &["any"],
            Family::Overflow => &["overflow"],
            Family::Topic(path) => &[TOPIC_PREFIX, path],
            Family::Node(Name::Element(name)) => &["element:", name],
            Family::Node(Name::Attribute(name)) => &["attribute:", name],
            Family::Child(parent, child) => &["child:", parent, "/", child],
            Family::Grams(Name::Element(name)) => &["grams:", name],
            Family::Grams(Name::Attribute(name)) => &["grams:@", name],
            Family::Words(within) => &["words:", scope(within)],
            Family::Pairs(within) => &["pairs:", scope(within)],
        };
        self.family_length = 0;
        let id = self.append(parts);
        self.family_length = self.buffer.len();
        id
    }

    /// A refinement of the family that was spelled last.
    pub(super) fn refine(&mut self, refinement: Refinement<'_>) -> DescriptorId {
        match refinement {
            Refinement::Text(text) => self.append(&["=", text]),
            Refinement::Number(number) => self.append(&["#", &format_number(number)]),
            Refinement::Pair(first, second) => self.append(&["=", first, " ", second]),
        }
    }

    pub(super) fn spelling(&self) -> &str {
        &self.buffer
    }

    fn append(&mut self, parts: &[&str]) -> DescriptorId {
        self.buffer.truncate(self.family_length);
        self.buffer.extend(parts.iter().copied());
        DescriptorId::of(&self.buffer)
    }
}

pub(crate) fn word_id(scope: Scope, word: &str) -> DescriptorId {
    Descriptor { family: Family::Words(scope), refinement: Some(Refinement::Text(word)) }.ids().1
}

/// The grams of all sizes in a value.
pub(crate) fn every_gram(text: &str) -> impl Iterator<Item = &str> {
    GRAM_SIZES.into_iter().flat_map(|size| grams(text, size))
}

/// The largest grams of a literal. Each is among [`every_gram`] of a value that contains the literal.
pub(crate) fn grams_of_literal(literal: &str) -> impl Iterator<Item = &str> {
    GRAM_SIZES
        .into_iter()
        .rfind(|&size| size <= literal.len())
        .into_iter()
        .flat_map(|size| grams(literal, size))
}

/// From each character on, the fewest characters that take `size` bytes.
fn grams(text: &str, size: usize) -> impl Iterator<Item = &str> {
    let starts =
        text.char_indices().map(|(start, _)| start).take_while(move |start| start + size <= text.len());
    starts.map(move |start| &text[start..text.ceil_char_boundary(start + size)])
}
