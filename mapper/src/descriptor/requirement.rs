//! A filter's requirement: an AND/OR formula over descriptors, which every item that the filter matches
//! satisfies.
//!
//! It is derived from the filter's [`Pattern`], and forgets where in the document each thing is. It must ask
//! only for what [`announced`](super::announced) and [`refined`](super::refined) give to an item.
//!
//! | Part of a filter | Requires |
//! |---|---|
//! | `//a` | `element:a` |
//! | `a/b` | `element:a` and `child:a/b` |
//! | `a = 'x'`, `a/text() = 'x'` | `element:a` and `element:a=x` |
//! | `@n = 5` | `attribute:n` and `attribute:n#5` |
//! | `@n > 5` | `attribute:n` |
//! | `* = 'x'` | Nothing, since a value's descriptor needs a name |
//! | `contains(a, 'OPEC')` | `element:a` and `grams:a=OPEC` |
//! | The words `"crude oil"` | `pairs:text=crude oil`, `words:text=crude` and `words:text=oil` |

use super::grams::grams_of_literal;
use super::spelling::{Descriptor, Family, NodeName, Refinement, has_text_refinement};
use crate::filter::pattern::{Pattern, StepAxis, StepTarget};
use crate::xpath::ast::Comparison;
use crate::{Filter, TopicPattern};

/// The most n-grams of one literal that are required. A longer literal requires an evenly spaced sample.
const MAX_REQUIRED_GRAMS: usize = 64;

pub(super) enum Requirement<'a> {
    Has(RequiredDescriptor<'a>),
    /// With no parts, nothing is required.
    All(Vec<Requirement<'a>>),
    Any(Vec<Requirement<'a>>),
}

#[derive(Clone, Copy)]
pub(super) enum RequiredDescriptor<'a> {
    One(Descriptor<'a>),
    /// The descriptor of any topic that fits this pattern, which has a wildcard.
    AnyTopicIn(&'a TopicPattern),
}

impl<'a> Requirement<'a> {
    const NOTHING: Self = Self::All(Vec::new());

    pub(super) fn of_filter(filter: &'a Filter) -> Self {
        Self::of(&filter.relax().pattern, None)
    }

    /// `context` is the name of the node at which `pattern` holds, if that is known. For a text node it is
    /// the name of the parent, under which its value is listed.
    fn of(pattern: &Pattern<'a>, context: Option<NodeName<'a>>) -> Self {
        let word = |scope, word| Self::refined(Family::Words(scope), Refinement::Text(word));
        match *pattern {
            Pattern::All(ref parts) => Self::All(parts.iter().map(|part| Self::of(part, context)).collect()),
            Pattern::Any(ref parts) => Self::Any(parts.iter().map(|part| Self::of(part, context)).collect()),
            Pattern::Root(ref inner) => Self::of(inner, None),
            Pattern::Step(StepAxis::Child, target, ref inner) => Self::of_step(context, target, inner),
            Pattern::Step(StepAxis::Descendant, target, ref inner) => Self::of_step(None, target, inner),
            Pattern::Equals(_) | Pattern::Number(..) | Pattern::Contains(_) => match context {
                Some(name) => Self::of_value_test(pattern, name),
                None => Self::NOTHING,
            },
            Pattern::Topic(topic) if topic.has_wildcard() => Self::Has(RequiredDescriptor::AnyTopicIn(topic)),
            Pattern::Topic(topic) => Self::announced(Family::Topic(topic.as_str())),
            Pattern::Word(scope, text) => word(scope, text),
            Pattern::WordPair(scope, first, second) => {
                // The pair implies its words, but a store indexes only the words.
                let pair = Self::refined(Family::Pairs(scope), Refinement::WordPair(first, second));
                Self::All(vec![pair, word(scope, first), word(scope, second)])
            }
        }
    }

    /// `parent` is the name of the target's parent, if that is known.
    fn of_step(parent: Option<NodeName<'a>>, target: StepTarget<'a>, inner: &Pattern<'a>) -> Self {
        let name = match target {
            StepTarget::Element(_, name) => name.map(NodeName::Element),
            StepTarget::Attribute(_, name) => name.map(NodeName::Attribute),
            StepTarget::Text => return Self::of(inner, parent),
        };
        let of_target = match (parent, name) {
            (Some(NodeName::Element(parent)), Some(NodeName::Element(child))) => {
                Self::announced(Family::Child { parent, child })
            }
            (_, Some(name)) => Self::announced(Family::Node(name)),
            (_, None) => Self::NOTHING,
        };
        // The deeper part comes first, so that it wins a tie in the choice of anchors.
        Self::All(vec![Self::of(inner, name), of_target])
    }

    fn of_value_test(test: &Pattern<'a>, name: NodeName<'a>) -> Self {
        match *test {
            Pattern::Equals(value) if has_text_refinement(value) => {
                Self::refined(Family::Node(name), Refinement::Text(value))
            }
            Pattern::Number(Comparison::Equal, number) => {
                Self::refined(Family::Node(name), Refinement::Number(number))
            }
            Pattern::Contains(literal) => {
                let stride = literal.len().div_ceil(MAX_REQUIRED_GRAMS).max(1);
                let grams = grams_of_literal(literal).step_by(stride);
                Self::All(
                    grams.map(|gram| Self::refined(Family::Grams(name), Refinement::Text(gram))).collect(),
                )
            }
            _ => Self::NOTHING,
        }
    }

    fn announced(family: Family<'a>) -> Self {
        Self::Has(RequiredDescriptor::One(Descriptor::announced(family)))
    }

    fn refined(family: Family<'a>, refinement: Refinement<'a>) -> Self {
        Self::Has(RequiredDescriptor::One(Descriptor::refined(family, refinement)))
    }
}
