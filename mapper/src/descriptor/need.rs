//! A filter's descriptors: what every item that it matches must have.

use super::item::is_listed_value;
use super::spelling::{Descriptor, Family, Name, Refinement, grams_of_literal};
use super::{Anchor, Announced, Condition, Frequencies};
use crate::filter::pattern::{Pattern, Target, Way};
use crate::xpath::ast::Comparison;
use crate::{Filter, TopicPattern};

/// The most anchors of one filter. A longer list of alternatives counts as having none.
const MAX_ANCHORS: usize = 1024;
/// The most grams of one literal that are weighed.
const MAX_GRAMS_WEIGHED: usize = 64;
/// The most parts that a [`Condition::All`] keeps. More would hardly narrow it.
const MAX_CONJUNCTS: usize = 16;

/// A necessary condition over descriptors.
enum Need<'a> {
    Has(Leaf<'a>),
    /// With no parts, nothing is needed.
    All(Vec<Need<'a>>),
    Any(Vec<Need<'a>>),
}

#[derive(Clone, Copy)]
pub(crate) enum Leaf<'a> {
    Descriptor(Descriptor<'a>),
    Topics(&'a TopicPattern),
}

impl Filter {
    /// What to ask the overlay for. Every item that the filter matches, in any view, has one of these or
    /// [`Announced::overflow`]. There are from 1 to 1024, each once.
    ///
    /// A conjunction takes its rarest part, so the answer changes with `frequencies`. Any answer stays right.
    pub fn anchors(&self, frequencies: &Frequencies) -> Vec<Anchor> {
        self.rarest_leaves(frequencies).into_iter().map(Leaf::anchor).collect()
    }

    /// True of the [`indexed`](crate::Item::indexed) descriptors of every item that the filter matches in any view.
    pub fn condition(&self) -> Condition {
        let condition = Need::of(&self.pattern().0, None).condition();
        any([condition, Condition::Has(Announced::overflow().id)].into_iter())
    }

    pub(crate) fn rarest_leaves(&self, frequencies: &Frequencies) -> Vec<Leaf<'_>> {
        let any_item = Leaf::Descriptor(Descriptor { family: Family::AnyItem, refinement: None });
        let rarest = Need::of(&self.pattern().0, None).rarest(frequencies);
        let mut leaves = rarest.map_or_else(|| vec![any_item], |(_, leaves)| leaves);
        if leaves.len() > 1 {
            let mut seen = foldhash::HashSet::default();
            leaves.retain(|leaf| seen.insert(leaf.anchor()));
        }
        leaves
    }
}

impl Leaf<'_> {
    fn anchor(self) -> Anchor {
        match self {
            Self::Topics(pattern) => Anchor::Topics(pattern.clone()),
            Self::Descriptor(descriptor) => {
                let (family, id) = descriptor.ids();
                Anchor::Descriptor { family, id }
            }
        }
    }
}

impl<'a> Need<'a> {
    const NOTHING: Self = Self::All(Vec::new());

    /// `at` is the name by which the values of the pattern's node go, where that is known.
    fn of(pattern: &Pattern<'a>, at: Option<Name<'a>>) -> Self {
        let has = |family, refinement| Self::Has(Leaf::Descriptor(Descriptor { family, refinement }));
        let word = |scope, word| has(Family::Words(scope), Some(Refinement::Text(word)));
        match (pattern, at) {
            (Pattern::All(parts), _) => Self::All(parts.iter().map(|part| Self::of(part, at)).collect()),
            (Pattern::Any(parts), _) => Self::Any(parts.iter().map(|part| Self::of(part, at)).collect()),
            (Pattern::Root(inner), _) => Self::of(inner, None),
            (Pattern::Step(way, target, then), _) => {
                let parent = at.filter(|_| *way == Way::Child);
                let name = match *target {
                    Target::Element(_, name) => name.map(Name::Element),
                    Target::Attribute(_, name) => name.map(Name::Attribute),
                    Target::Text => return Self::of(then, parent),
                };
                let own = match (parent, name) {
                    (Some(Name::Element(parent)), Some(Name::Element(child))) => {
                        has(Family::Child(parent, child), None)
                    }
                    _ => name.map_or(Self::NOTHING, |name| has(Family::Node(name), None)),
                };
                // The deeper part comes first, so that it wins a tie.
                Self::All(vec![Self::of(then, name), own])
            }
            (&Pattern::Equals(value), Some(name)) if is_listed_value(value) => {
                has(Family::Node(name), Some(Refinement::Text(value)))
            }
            (&Pattern::Number(Comparison::Equal, number), Some(name)) => {
                has(Family::Node(name), Some(Refinement::Number(number)))
            }
            (&Pattern::Contains(literal), Some(name)) => {
                let grams =
                    grams_of_literal(literal).step_by(literal.len().div_ceil(MAX_GRAMS_WEIGHED).max(1));
                Self::All(grams.map(|gram| has(Family::Grams(name), Some(Refinement::Text(gram)))).collect())
            }
            (Pattern::Equals(_) | Pattern::Number(..) | Pattern::Contains(_), _) => Self::NOTHING,
            (&Pattern::Topic(topic), _) if topic.has_wildcard() => Self::Has(Leaf::Topics(topic)),
            (&Pattern::Topic(topic), _) => has(Family::Topic(topic.as_str()), None),
            (&Pattern::Word(scope, text), _) => word(scope, text),
            (&Pattern::Pair(scope, first, second), _) => {
                let pair = has(Family::Pairs(scope), Some(Refinement::Pair(first, second)));
                Self::All(vec![pair, word(scope, first), word(scope, second)])
            }
        }
    }

    /// The leaves that the fewest items are expected to have, with that share. AND takes its rarest part, and
    /// OR every part.
    fn rarest(&self, frequencies: &Frequencies) -> Option<(f32, Vec<Leaf<'a>>)> {
        match self {
            Self::Has(leaf) => Some((frequencies.share(*leaf), vec![*leaf])),
            Self::All(parts) => {
                parts.iter().filter_map(|part| part.rarest(frequencies)).min_by(|a, b| a.0.total_cmp(&b.0))
            }
            Self::Any(parts) => parts.iter().try_fold((0.0, Vec::new()), |(sum, mut leaves), part| {
                let (share, more) = part.rarest(frequencies)?;
                leaves.extend(more);
                (leaves.len() <= MAX_ANCHORS).then_some((sum + share, leaves))
            }),
        }
    }

    fn condition(&self) -> Condition {
        match self {
            Self::Has(Leaf::Topics(pattern)) => Condition::Topics((*pattern).clone()),
            Self::Has(Leaf::Descriptor(descriptor)) => match descriptor.ids() {
                (family, id) if id == family => Condition::Has(id),
                (family, id) if descriptor.family.is_indexed() => {
                    any([id, family.unlisted()].into_iter().map(Condition::Has))
                }
                _ => Condition::Always,
            },
            Self::Any(parts) => any(parts.iter().map(Self::condition)),
            Self::All(parts) => {
                let mut all = Vec::new();
                for part in parts.iter().map(Self::condition) {
                    for conjunct in if let Condition::All(inner) = part { inner } else { vec![part] } {
                        if conjunct != Condition::Always
                            && all.len() < MAX_CONJUNCTS
                            && !all.contains(&conjunct)
                        {
                            all.push(conjunct);
                        }
                    }
                }
                if all.len() > 1 { Condition::All(all) } else { all.pop().unwrap_or(Condition::Always) }
            }
        }
    }
}

/// Of two or more parts.
fn any(parts: impl Iterator<Item = Condition>) -> Condition {
    let mut any = Vec::new();
    for part in parts {
        match part {
            Condition::Always => return part,
            Condition::Any(inner) => any.extend(inner),
            _ => any.push(part),
        }
    }
    Condition::Any(any)
}
