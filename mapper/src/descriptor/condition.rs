//! A filter's condition: what to look up in a store's index of descriptors, to find the items that may match.
//!
//! A store can find the items that have all of several descriptors, while the overlay forwards an item that
//! has any one. So a condition keeps many parts of an AND, where anchors keep one.

use super::DescriptorId;
use super::announced::Announced;
use super::requirement::{RequiredDescriptor, Requirement};
use super::spelling::{Descriptor, Family, Refinement};
use crate::{Filter, Term, TopicPattern};

/// The most parts that a [`Condition::All`] keeps. More would hardly narrow it.
const MAX_CONJUNCTS: usize = 16;

/// A condition on an item's [`indexed`](crate::Item::indexed) descriptors.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Condition {
    /// True of every item. It never appears inside another condition.
    Always,
    /// The item has this descriptor.
    Has(DescriptorId),
    /// The item has a descriptor that the pattern [covers](TopicPattern::covers).
    Topics(TopicPattern),
    /// Two or more conditions, all true.
    All(Vec<Condition>),
    /// Two or more conditions, at least one true.
    Any(Vec<Condition>),
}

impl Filter {
    /// True of the [`indexed`](crate::Item::indexed) descriptors of every item that the filter matches in any
    /// view.
    pub fn condition(&self) -> Condition {
        let required = Condition::of(&Requirement::of_filter(self));
        Condition::any([required, Condition::Has(Announced::overflow().id)])
    }
}

impl Term {
    /// True of the items that list the word. It is false where the words are unlisted: for an item that has
    /// too many, and for every protected item, so that a count of the items gives no hidden word away.
    pub fn condition(&self) -> Condition {
        let word = Descriptor::refined(Family::Words(self.scope), Refinement::Text(self.word()));
        Condition::Has(word.ids().own)
    }
}

impl Condition {
    fn of(requirement: &Requirement<'_>) -> Self {
        match requirement {
            Requirement::Has(RequiredDescriptor::AnyTopicIn(pattern)) => Self::Topics((*pattern).clone()),
            Requirement::Has(RequiredDescriptor::One(descriptor)) => Self::of_descriptor(*descriptor),
            Requirement::Any(parts) => Self::any(parts.iter().map(Self::of)),
            Requirement::All(parts) => Self::all(parts.iter().map(Self::of)),
        }
    }

    fn of_descriptor(descriptor: Descriptor<'_>) -> Self {
        let ids = descriptor.ids();
        if ids.own == ids.family {
            // An announced descriptor.
            Self::Has(ids.own)
        } else if descriptor.family.is_indexed() {
            Self::any([Self::Has(ids.own), Self::Has(ids.family.unlisted())])
        } else {
            // A store has no n-grams or word pairs.
            Self::Always
        }
    }

    /// The flattened disjunction of two or more parts.
    fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut alternatives = Vec::new();
        for part in parts {
            match part {
                Self::Always => return Self::Always,
                Self::Any(inner) => alternatives.extend(inner),
                _ => alternatives.push(part),
            }
        }
        Self::Any(alternatives)
    }

    /// The flattened conjunction of the first [`MAX_CONJUNCTS`] distinct parts. To drop a part only weakens
    /// it.
    fn all(parts: impl Iterator<Item = Self>) -> Self {
        let mut conjuncts = Vec::new();
        let mut add = |conjunct| {
            if conjuncts.len() < MAX_CONJUNCTS && !conjuncts.contains(&conjunct) {
                conjuncts.push(conjunct);
            }
        };
        for part in parts {
            match part {
                Self::Always => {}
                Self::All(inner) => {
                    for conjunct in inner {
                        add(conjunct);
                    }
                }
                _ => add(part),
            }
        }
        if conjuncts.len() > 1 { Self::All(conjuncts) } else { conjuncts.pop().unwrap_or(Self::Always) }
    }
}
