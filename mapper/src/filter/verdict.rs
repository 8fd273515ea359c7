//! Why a filter does or does not match an item, in words for its user.

use std::fmt;

use serde::Serialize;

use super::{Filter, Part, TopicPattern};
use crate::budget::{Budget, OverBudget};
use crate::words::ItemWords;
use crate::xpath::sample;
use crate::{Item, Topic};

/// Whether a filter matches an item, and why.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// Every part matches.
    pub matches: bool,
    /// One for each part that the filter has.
    pub parts: Vec<PartVerdict>,
}

/// The verdict on one part of a filter.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PartVerdict {
    /// Which part.
    pub part: Part,
    /// False also where the part went over budget.
    pub matches: bool,
    /// One line. It may quote the item.
    pub reason: String,
}

impl Filter {
    /// Evaluates every part on `item`. Pass the view that the asker may see, since reasons quote it.
    pub fn explain_item(&self, item: &Item) -> Verdict {
        let mut parts = Vec::new();
        if let Some(pattern) = &self.topic {
            parts.push(PartVerdict::of_topic(pattern, item));
        }
        if let Some(xpath) = &self.expressions.xpath {
            let root = item.tree().root();
            parts.push(PartVerdict::of_expression(Part::Xpath, xpath.boolean(root), || xpath.reason(root)));
        }
        if let Some(query) = &self.expressions.text {
            let words = ItemWords::new(item);
            let budget = Budget::of(item.tree());
            let result = query.matches(&words, budget);
            parts.push(PartVerdict::of_expression(Part::Text, result, || query.reason(&words, budget)));
        }
        Verdict { matches: parts.iter().all(|part| part.matches), parts }
    }
}

impl PartVerdict {
    fn of_topic(pattern: &TopicPattern, item: &Item) -> Self {
        let topics: Vec<&str> = item.topics().iter().map(Topic::as_str).collect();
        let found = item.topics().iter().find(|topic| pattern.matches(topic));
        let reason = match found {
            Some(topic) => format!("the item's topic {} is within {pattern}", sample(&[topic.as_str()])),
            None if topics.is_empty() => "the item has no topics".into(),
            None => format!("none of the item's topics is within {pattern}: it has {}", sample(&topics)),
        };
        Self { part: Part::Topic, matches: found.is_some(), reason }
    }

    /// To find the `reason` takes more work than to find the `result`. If only the reason goes over budget,
    /// the result stands, and is given with no reason.
    fn of_expression(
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

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.matches { "The item matches." } else { "The item does not match." })?;
        for PartVerdict { part, matches, reason } in &self.parts {
            write!(f, "\n  {part}: {}, {reason}", if *matches { "yes" } else { "no" })?;
        }
        Ok(())
    }
}
