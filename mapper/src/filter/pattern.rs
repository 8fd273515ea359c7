//! The part of a filter that can be indexed: a tree pattern with words and topics, and no negation.
//!
//! A pattern holds wherever its filter does. Both the index and the descriptors are derived from it, so the
//! reasoning about what a filter implies is in one place.

use super::{CostlyParts, Filter, TopicPattern, relax};
use crate::words::{Query, Scope};
use crate::xpath::ast::{Comparison, Namespace};

/// Values up to this many bytes are compared by hash. A longer literal is looked for by its grams.
pub(crate) const MAX_VALUE_BYTES: usize = 256;

/// A condition on a node. A whole filter's is on the root.
#[derive(Clone, Debug)]
pub(crate) enum Pattern<'a> {
    /// With no parts, this always holds.
    All(Vec<Pattern<'a>>),
    Any(Vec<Pattern<'a>>),
    /// Some node in that direction fits the target and the pattern.
    Step(Way, Target<'a>, Box<Pattern<'a>>),
    /// The pattern holds at the root.
    Root(Box<Pattern<'a>>),
    Equals(&'a str),
    Contains(&'a str),
    /// Never with `!=` or NaN.
    Number(Comparison, f64),
    Topic(&'a TopicPattern),
    Word(Scope, &'a str),
    /// Two words in a row.
    Pair(Scope, &'a str, &'a str),
}

/// Here an attribute counts as a child of its element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Way {
    Child,
    Descendant,
}

/// A kind of node, with its namespace and local name.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Target<'a> {
    Element(&'a Namespace, Option<&'a str>),
    Attribute(&'a Namespace, Option<&'a str>),
    Text,
}

impl Filter {
    /// The filter's pattern, and the parts of the filter that may still fail where the pattern holds.
    pub(crate) fn pattern(&self) -> (Pattern<'_>, CostlyParts) {
        let (mut pattern, mut undecided) = (Pattern::TRUE, CostlyParts::default());
        if let Some(query) = &self.costly.text {
            let mut is_exact = true;
            pattern = of_words(query, &mut is_exact);
            undecided.text = (!is_exact).then(|| query.clone());
        }
        if let Some(topic) = &self.topic {
            pattern = pattern.and(Pattern::Topic(topic));
        }
        if let Some(xpath) = &self.costly.xpath {
            let (tree, is_exact) = relax::relax(xpath.expr());
            pattern = pattern.and(tree);
            undecided.xpath = (!is_exact).then(|| xpath.clone());
        }
        (pattern, undecided)
    }
}

impl Pattern<'_> {
    pub(crate) const TRUE: Self = Self::All(Vec::new());

    pub(crate) fn is_true(&self) -> bool {
        matches!(self, Self::All(parts) if parts.is_empty())
    }

    /// Keeps conjunctions flat, and in the order written.
    pub(super) fn and(self, other: Self) -> Self {
        let mut parts = match self {
            _ if other.is_true() => return self,
            _ if self.is_true() => return other,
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

    pub(super) fn any(parts: impl Iterator<Item = Self>) -> Self {
        let parts: Vec<Self> = parts.collect();
        if parts.iter().any(Self::is_true) { Self::TRUE } else { Self::Any(parts) }
    }
}

fn of_words<'a>(query: &'a Query, is_exact: &mut bool) -> Pattern<'a> {
    let (scope, first, rest) = match query {
        Query::All(parts) => return Pattern::all(parts.iter().map(|part| of_words(part, is_exact))),
        Query::Any(parts) => return Pattern::any(parts.iter().map(|part| of_words(part, is_exact))),
        Query::Not(_) => {
            *is_exact = false;
            return Pattern::TRUE;
        }
        Query::Has(scope, first, rest) => (*scope, first, &rest[..]),
        Query::Is(field, phrase) => (Scope::Field(*field), phrase, &[][..]),
    };
    *is_exact &= matches!(query, Query::Has(..)) && rest.is_empty() && first.words().count() <= 2;
    Pattern::all(std::iter::once(first).chain(rest.iter().map(|(_, phrase)| phrase)).map(|phrase| {
        let words = phrase.words();
        match words.clone().count() {
            1 => Pattern::all(words.map(|word| Pattern::Word(scope, word))),
            _ => Pattern::all(words.clone().zip(words.skip(1)).map(|(a, b)| Pattern::Pair(scope, a, b))),
        }
    }))
}
