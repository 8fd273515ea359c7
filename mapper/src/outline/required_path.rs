//! Chooses a filter's required path.
//!
//! The search goes through every part of the filter's pattern that all matches must satisfy, so not into an
//! OR. Each word, each named level of a topic and each path of elements that it meets is a candidate, and the
//! one with the highest [`Selectivity`] wins. Any candidate would be correct: a poor choice only means that
//! the filter is checked on more items.

use super::label::{NO_ATTRIBUTE, NameHash, StepLabel, ValueBit};
use crate::filter::PatternLevel;
use crate::filter::pattern::{Pattern, StepAxis, StepTarget};
use crate::words::commonness;
use crate::xpath::ast::Comparison;
use crate::{Filter, TopicPattern};

/// The rest of a longer path is left to the check of the whole filter.
const MAX_STEPS: usize = 16;

/// A filter's most selective path, and one value, both of which every item that it matches has.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RequiredPath {
    /// From the root. Empty if no one path is required, as for `a OR b` and `not(a)`.
    pub steps: Vec<StepLabel>,
    /// From an equality in the filter, which need not be on the path.
    pub value: Option<ValueBit>,
}

impl Filter {
    /// The path by which a pool indexes this filter.
    pub fn required_path(&self) -> RequiredPath {
        let mut search = Search::default();
        search.visit(&self.relax().pattern, NodeFacts::ROOT);
        search.best
    }
}

/// A guess at how few items have a candidate. A later variant beats an earlier one, whatever their fields.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Selectivity {
    #[default]
    NoCandidate,
    /// More names win, and then more steps.
    Elements {
        named_steps: usize,
        steps: usize,
    },
    TopicLevel {
        depth: usize,
    },
    Word {
        rarity: f32,
    },
}

/// What is known of the node at which a pattern holds.
#[derive(Clone, Copy)]
struct NodeFacts<'a> {
    /// The steps that lead to the node, if it is the root or an element within [`MAX_STEPS`].
    path: Option<&'a [StepLabel]>,
    /// What to give to [`ValueBit`] for the node's value. `None` for the root, and for an attribute of any
    /// name.
    attribute: Option<&'a str>,
}

impl NodeFacts<'_> {
    const ROOT: Self = Self { path: Some(&[]), attribute: None };
}

#[derive(Default)]
struct Search {
    best: RequiredPath,
    best_selectivity: Selectivity,
}

impl Search {
    fn visit(&mut self, pattern: &Pattern<'_>, context: NodeFacts<'_>) {
        match (pattern, context.attribute) {
            (Pattern::All(parts), _) => {
                for part in parts {
                    self.visit(part, context);
                }
            }
            (Pattern::Root(inner), _) => self.visit(inner, NodeFacts::ROOT),
            (Pattern::Step(axis, target, inner), _) => self.visit_step(*axis, *target, inner, context),
            // Of several values, the last one is kept.
            (Pattern::Equals(text), Some(attribute)) => {
                self.best.value = Some(ValueBit::of_text(attribute, text))
            }
            (Pattern::Number(Comparison::Equal, number), Some(attribute)) => {
                self.best.value = Some(ValueBit::of_number(attribute, *number));
            }
            (Pattern::Topic(topic), _) => self.offer_topic(topic),
            (Pattern::Word(_, word), _) => self.offer_word(word),
            (Pattern::WordPair(_, first, second), _) => {
                self.offer_word(first);
                self.offer_word(second);
            }
            (Pattern::Any(_) | Pattern::Equals(_) | Pattern::Number(..) | Pattern::Contains(_), _) => {}
        }
    }

    fn visit_step(
        &mut self,
        axis: StepAxis,
        target: StepTarget<'_>,
        inner: &Pattern<'_>,
        from: NodeFacts<'_>,
    ) {
        match target {
            StepTarget::Element(_, name) => {
                let step = StepLabel::element(axis, name.map_or(NameHash::WILDCARD, NameHash::of));
                let path = from.path.and_then(|path| extended(path, step));
                if let Some(path) = &path {
                    let named_steps = path.iter().filter(|step| !step.is_wildcard()).count();
                    self.offer(path, Selectivity::Elements { named_steps, steps: path.len() });
                }
                self.visit(inner, NodeFacts { path: path.as_deref(), attribute: Some(NO_ATTRIBUTE) });
            }
            StepTarget::Attribute(_, name) => self.visit(inner, NodeFacts { path: None, attribute: name }),
            StepTarget::Text => self.visit(inner, NodeFacts { path: None, attribute: Some(NO_ATTRIBUTE) }),
        }
    }

    fn offer_topic(&mut self, topic: &TopicPattern) {
        for (depth, level) in topic.levels().enumerate() {
            if let PatternLevel::Child(name) | PatternLevel::Descendant(name) = level {
                self.offer(&[StepLabel::topic_level(name)], Selectivity::TopicLevel { depth });
            }
        }
    }

    fn offer_word(&mut self, word: &str) {
        self.offer(&[StepLabel::word(word)], Selectivity::Word { rarity: -commonness(word) });
    }

    /// The earlier candidate wins a tie.
    fn offer(&mut self, steps: &[StepLabel], selectivity: Selectivity) {
        if selectivity > self.best_selectivity {
            self.best_selectivity = selectivity;
            steps.clone_into(&mut self.best.steps);
        }
    }
}

/// `path` followed by `step`, unless that is more than [`MAX_STEPS`].
fn extended(path: &[StepLabel], step: StepLabel) -> Option<Vec<StepLabel>> {
    if path.len() >= MAX_STEPS {
        return None;
    }
    let mut extended = Vec::with_capacity(path.len() + 1);
    extended.extend_from_slice(path);
    extended.push(step);
    Some(extended)
}
