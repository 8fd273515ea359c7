//! What a filter pulls across the overlay, and why it does or does not match an item.

use std::fmt;

use serde::Serialize;

use super::{Filter, Part};
use crate::budget::{Budget, OverBudget};
use crate::descriptor::Leaf;
use crate::words::ItemWords;
use crate::xpath::sample;
use crate::{DescriptorId, Frequencies, Item, Topic};

/// A filter's anchors in words. An item is pulled if it has any one of them.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The descriptors that the filter asks for.
    pub descriptors: Vec<Spelled>,
    /// Wildcards, which stand for every announced topic that they cover.
    pub topic_patterns: Vec<String>,
    /// The filter has no anchor, so it pulls every item.
    pub any_item: bool,
}

/// A descriptor with its spelling.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Spelled {
    /// The hash of the spelling.
    pub id: DescriptorId,
    /// Such as `words:text=oil`.
    pub spelling: String,
    /// For a refined descriptor, the spelling of the announced one that it refines.
    pub refines: Option<String>,
}

/// Whether a filter matches an item, and why.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// Every part matches.
    pub matches: bool,
    /// One for each part that the filter has.
    pub parts: Vec<Finding>,
}

/// The verdict on one part of a filter.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// Which part.
    pub part: Part,
    /// False also where the part went over budget.
    pub matches: bool,
    /// One line. It may quote the item.
    pub reason: String,
}

impl Filter {
    /// Spells out the [`anchors`](Self::anchors).
    pub fn explain(&self, frequencies: &Frequencies) -> Explanation {
        let mut explanation =
            Explanation { descriptors: Vec::new(), topic_patterns: Vec::new(), any_item: false };
        for leaf in self.rarest_leaves(frequencies) {
            match leaf {
                Leaf::Topics(pattern) => explanation.topic_patterns.push(pattern.to_string()),
                Leaf::Descriptor(descriptor) => {
                    explanation.any_item |= descriptor.is_any_item();
                    let (family, spelling) = descriptor.spellings();
                    let refines = (family != spelling).then_some(family);
                    explanation.descriptors.push(Spelled { id: descriptor.ids().1, spelling, refines });
                }
            }
        }
        explanation
    }

    /// Evaluates every part on `item`. Pass the view that the asker may see, since reasons quote it.
    pub fn explain_item(&self, item: &Item) -> Verdict {
        let mut parts = Vec::new();
        if let Some(pattern) = &self.topic {
            let topics: Vec<&str> = item.topics().iter().map(Topic::as_str).collect();
            let found = item.topics().iter().find(|topic| pattern.matches(topic));
            let reason = match found {
                Some(topic) => format!("the item's topic {} is within {pattern}", sample(&[topic.as_str()])),
                None if topics.is_empty() => "the item has no topics".into(),
                None => format!("none of the item's topics is within {pattern}: it has {}", sample(&topics)),
            };
            parts.push(Finding { part: Part::Topic, matches: found.is_some(), reason });
        }
        if let Some(xpath) = &self.costly.xpath {
            let root = item.tree().root();
            parts.push(Finding::within_budget(Part::Xpath, xpath.boolean(root), || xpath.reason(root)));
        }
        if let Some(query) = &self.costly.text {
            let (words, budget) = (ItemWords::new(item), Budget::of(item.tree()));
            parts.push(Finding::within_budget(Part::Text, query.matches(&words, budget), || {
                query.reason(&words, budget)
            }));
        }
        Verdict { matches: parts.iter().all(|finding| finding.matches), parts }
    }
}

impl Finding {
    /// A reason takes more work than a result, so it may be over budget where that was not.
    fn within_budget(
        part: Part,
        result: Result<bool, OverBudget>,
        reason: impl FnOnce() -> Result<String, OverBudget>,
    ) -> Self {
        match result {
            Ok(matches) => {
                Self { part, matches, reason: reason().unwrap_or_else(|_| format!("it is {matches}")) }
            }
            Err(error) => Self { part, matches: false, reason: error.to_string() },
        }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.any_item {
            return f.write_str(
                "The filter has no anchor, so it falls back to \"any item\" and pulls everything.\n\
                 Add a topic, a word or an element that every match must have.",
            );
        }
        f.write_str("The filter pulls the items that have any of:")?;
        for Spelled { id, spelling, .. } in &self.descriptors {
            let shown: String =
                spelling.chars().map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
            write!(f, "\n  {id}  {shown}")?;
        }
        self.topic_patterns.iter().try_for_each(|pattern| write!(f, "\n  a topic that fits {pattern}"))
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.matches { "The item matches." } else { "The item does not match." })?;
        self.parts.iter().try_for_each(|Finding { part, matches, reason }| {
            write!(f, "\n  {part}: {}, {reason}", if *matches { "yes" } else { "no" })
        })
    }
}
