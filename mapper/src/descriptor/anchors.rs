//! A filter's anchors: the descriptors that it asks the overlay for.
//!
//! Every match meets the filter's whole [`Requirement`], but the overlay forwards an item that has *any*
//! descriptor that a subscriber wants. So an AND is anchored by just one of its parts, the rarest, and an OR
//! by all of its parts. The word query `the (cocoa OR tin)` is anchored by the words `cocoa` and `tin`.

use super::DescriptorId;
use super::frequencies::Frequencies;
use super::requirement::{RequiredDescriptor, Requirement};
use super::spelling::{Descriptor, Family};
use crate::{Filter, TopicPattern};

/// The most anchors of one filter. An OR that would need more cannot anchor it. Another part of the filter
/// then does, or else the filter asks for every item.
const MAX_ANCHORS: usize = 1024;

/// Something that a filter asks the overlay for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Anchor {
    /// One descriptor.
    Descriptor {
        /// The announced descriptor that `id` is, or that it refines.
        family: DescriptorId,
        /// Equal to `family`, unless it is refined.
        id: DescriptorId,
    },
    /// Every announced descriptor that the pattern [covers](TopicPattern::covers), now or later.
    Topics(TopicPattern),
}

/// Descriptors of which every item that meets some requirement has at least one.
struct AnchorSet<'a> {
    descriptors: Vec<RequiredDescriptor<'a>>,
    /// About what fraction of all items they pull: the sum of their estimates.
    share: f32,
}

impl Filter {
    /// What to ask the overlay for. Every item that the filter matches, in any view, has one of these or
    /// [`Announced::overflow`](crate::Announced::overflow). There are from 1 to 1024, each once.
    ///
    /// A conjunction takes its rarest part, so the answer changes with `frequencies`. An earlier answer
    /// stays right, and at worst pulls more items.
    pub fn anchors(&self, frequencies: &Frequencies) -> Vec<Anchor> {
        self.choose_anchors(frequencies).into_iter().map(Anchor::of).collect()
    }

    /// The [`anchors`](Self::anchors) before they are hashed.
    pub(super) fn choose_anchors(&self, frequencies: &Frequencies) -> Vec<RequiredDescriptor<'_>> {
        let Some(AnchorSet { mut descriptors, .. }) = rarest(&Requirement::of_filter(self), frequencies)
        else {
            return vec![RequiredDescriptor::One(Descriptor::announced(Family::AnyItem))];
        };
        if descriptors.len() > 1 {
            // Keeps the first of each.
            let mut seen = foldhash::HashSet::default();
            descriptors.retain(|&descriptor| seen.insert(Anchor::of(descriptor)));
        }
        descriptors
    }
}

impl Anchor {
    fn of(required: RequiredDescriptor<'_>) -> Self {
        match required {
            RequiredDescriptor::AnyTopicIn(pattern) => Self::Topics(pattern.clone()),
            RequiredDescriptor::One(descriptor) => {
                let ids = descriptor.ids();
                Self::Descriptor { family: ids.family, id: ids.own }
            }
        }
    }
}

/// The anchors that are expected to pull the fewest items. `None` if the requirement has no anchor.
fn rarest<'a>(requirement: &Requirement<'a>, frequencies: &Frequencies) -> Option<AnchorSet<'a>> {
    match requirement {
        Requirement::Has(descriptor) => {
            Some(AnchorSet { descriptors: vec![*descriptor], share: frequencies.share(*descriptor) })
        }
        Requirement::All(parts) => {
            // The first part wins a tie.
            let choices = parts.iter().filter_map(|part| rarest(part, frequencies));
            choices.min_by(|a, b| a.share.total_cmp(&b.share))
        }
        Requirement::Any(parts) => {
            let mut union = AnchorSet { descriptors: Vec::new(), share: 0.0 };
            for part in parts {
                // If one alternative has no anchor, any item may match.
                let anchors = rarest(part, frequencies)?;
                union.descriptors.extend(anchors.descriptors);
                union.share += anchors.share;
                if union.descriptors.len() > MAX_ANCHORS {
                    return None;
                }
            }
            Some(union)
        }
    }
}
