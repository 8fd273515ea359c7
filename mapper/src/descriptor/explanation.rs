//! What a filter pulls across the overlay, in words for its user.

use std::fmt;

use serde::Serialize;

use super::DescriptorId;
use super::frequencies::Frequencies;
use super::requirement::RequiredDescriptor;
use super::spelling::{Descriptor, Family};
use crate::Filter;

/// A filter's anchors in words. Where the filter is routed coarsely, it pulls every item that has any one of them.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The descriptors that the filter asks for.
    pub descriptors: Vec<ExplainedDescriptor>,
    /// Wildcards, which stand for every announced topic that they cover.
    pub topic_patterns: Vec<String>,
    /// The filter has no anchor, so coarse routing pulls every item.
    pub any_item: bool,
}

/// A descriptor with its spelling.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExplainedDescriptor {
    /// The hash of the spelling.
    pub id: DescriptorId,
    /// Such as `words:text=oil`.
    pub spelling: String,
    /// For a refined descriptor, the spelling of the announced one that it refines.
    pub refines: Option<String>,
}

impl Filter {
    /// Spells out the [`anchors`](Self::anchors).
    pub fn explain(&self, frequencies: &Frequencies) -> Explanation {
        let mut explanation =
            Explanation { descriptors: Vec::new(), topic_patterns: Vec::new(), any_item: false };
        for anchor in self.choose_anchors(frequencies) {
            match anchor {
                RequiredDescriptor::AnyTopicIn(pattern) => {
                    explanation.topic_patterns.push(pattern.to_string())
                }
                RequiredDescriptor::One(descriptor) => {
                    explanation.any_item |= descriptor.family == Family::AnyItem;
                    explanation.descriptors.push(ExplainedDescriptor::new(descriptor));
                }
            }
        }
        explanation
    }
}

impl ExplainedDescriptor {
    fn new(descriptor: Descriptor<'_>) -> Self {
        let spelling = descriptor.spelling();
        let refines = descriptor.refinement.map(|_| Descriptor::announced(descriptor.family).spelling());
        Self { id: DescriptorId::of(&spelling), spelling, refines }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("The filter is routed exactly: origins run it, and send only the items that match.\n")?;
        f.write_str("Where it has to be routed coarsely, as past an older router, it ")?;
        if self.any_item {
            return f.write_str(
                "has no anchor, so it falls back to \"any item\" and pulls everything.\n\
                 To limit that, add a topic, a word or an element that every match must have.",
            );
        }
        f.write_str("pulls the items that have any of:")?;
        for ExplainedDescriptor { id, spelling, .. } in &self.descriptors {
            let printable: String =
                spelling.chars().map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
            write!(f, "\n  {id}  {printable}")?;
        }
        for pattern in &self.topic_patterns {
            write!(f, "\n  a topic that fits {pattern}")?;
        }
        Ok(())
    }
}
