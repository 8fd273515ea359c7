//! Evaluates one word query on one item, with no index and within a budget.
//!
//! # Proximity
//!
//! A chain such as `price BEFORE/2 oil NEAR/1 gas` constrains each phrase only by the phrase before it. So it
//! is evaluated from left to right, keeping just the start positions of the latest phrase at which the chain
//! so far holds. On the text `oil price of oil and gas or oil` (positions 0 to 7):
//!
//! | Phrase | Starts at | Condition | Kept |
//! |---|---|---|---|
//! | `price` | 1 | | 1 |
//! | `oil` | 0, 3, 7 | follows a kept `price`, with at most 2 words between | 3 |
//! | `gas` | 5 | on either side of a kept `oil`, with at most 1 word between | 5 |
//!
//! The chain holds if a position is left at the end. Both lists of a step ascend, so the step is a merge, and
//! its time is linear in their lengths. There is no backtracking.

use super::occurrences::{FieldWords, ItemWords, Position};
use super::query::{Phrase, Proximity, Query};
use crate::Field;
use crate::budget::{Budget, OverBudget};

impl Query {
    pub(crate) fn matches(&self, words: &ItemWords<'_>, mut budget: Budget) -> Result<bool, OverBudget> {
        self.holds(words, &mut budget)
    }

    /// Whether the query could match an item of which only this is known: `values` lists every value that a
    /// field can have, or gives `None` if the field can have any. It errs toward `true`, also when over
    /// budget.
    pub(crate) fn may_match<'a>(&self, values: &impl Fn(Field) -> Option<&'a [FieldWords]>) -> bool {
        let mut budget = Budget::BASE;
        self.may_hold(values, &mut budget).unwrap_or(true)
    }

    pub(crate) fn holds(&self, words: &ItemWords<'_>, budget: &mut Budget) -> Result<bool, OverBudget> {
        match self {
            Self::All(parts) => all(parts, |part| part.holds(words, budget)),
            Self::Any(parts) => any(parts, |part| part.holds(words, budget)),
            Self::Not(inner) => Ok(!inner.holds(words, budget)?),
            Self::Has(scope, first, rest) => {
                any(scope.fields(), |&field| has_chain(words.of(field), first, rest, budget))
            }
            Self::Is(field, phrase) => Ok(words.of(*field).words().eq(phrase.words())),
        }
    }

    fn may_hold<'a>(
        &self,
        values: &impl Fn(Field) -> Option<&'a [FieldWords]>,
        budget: &mut Budget,
    ) -> Result<bool, OverBudget> {
        match self {
            Self::All(parts) => all(parts, |part| part.may_hold(values, budget)),
            Self::Any(parts) => any(parts, |part| part.may_hold(values, budget)),
            // `may_hold` of the inner query does not say that it must hold, so a negation rules nothing out.
            Self::Not(_) => Ok(true),
            Self::Has(scope, first, rest) => any(scope.fields(), |&field| {
                values(field)
                    .map_or(Ok(true), |known| any(known, |value| has_chain(value, first, rest, budget)))
            }),
            Self::Is(field, phrase) => {
                Ok(values(*field)
                    .is_none_or(|known| known.iter().any(|value| value.words().eq(phrase.words()))))
            }
        }
    }
}

/// Whether `field` has the phrase `first`, and each phrase of `rest` at its distance from the one before.
pub(super) fn has_chain(
    field: &FieldWords,
    first: &Phrase,
    rest: &[(Proximity, Phrase)],
    budget: &mut Budget,
) -> Result<bool, OverBudget> {
    if rest.is_empty() {
        return field.has_phrase(first, budget);
    }
    let mut previous_starts = field.phrase_starts(first, budget)?;
    let mut previous_length = first.word_count();
    for (proximity, phrase) in rest {
        if previous_starts.is_empty() {
            break;
        }
        let min_between = i64::from(proximity.min_between);
        let max_between = i64::from(proximity.max_between);
        let length = phrase.word_count();
        // The previous phrase may stand on either side of this one, and each side has its own scan.
        let mut to_the_left = ForwardScan(&previous_starts);
        let mut to_the_right = ForwardScan(&previous_starts);
        let mut starts = field.phrase_starts(phrase, budget)?;
        starts.retain(|start| {
            // Where the previous phrase would start if no word stood between the two.
            let adjacent_left = start - previous_length;
            if to_the_left.advance_into(adjacent_left - max_between, adjacent_left - min_between) {
                return true;
            }
            let adjacent_right = start + length;
            !proximity.is_ordered
                && to_the_right.advance_into(adjacent_right + min_between, adjacent_right + max_between)
        });
        previous_starts = starts;
        previous_length = length;
    }
    Ok(!previous_starts.is_empty())
}

/// The part of an ascending list of positions that a merge has not passed yet.
struct ForwardScan<'a>(&'a [Position]);

impl ForwardScan<'_> {
    /// Passes the positions below `low`, and says whether the next is in `low..=high`. `low` must not fall
    /// from one call to the next.
    fn advance_into(&mut self, low: Position, high: Position) -> bool {
        let passed = self.0.iter().take_while(|&&position| position < low).count();
        self.0 = &self.0[passed..];
        self.0.first().is_some_and(|&position| position <= high)
    }
}

/// [`Iterator::any`] for a test that can run out of budget.
fn any<T>(list: &[T], mut test: impl FnMut(&T) -> Result<bool, OverBudget>) -> Result<bool, OverBudget> {
    for element in list {
        if test(element)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// [`Iterator::all`] for a test that can run out of budget.
fn all<T>(list: &[T], mut test: impl FnMut(&T) -> Result<bool, OverBudget>) -> Result<bool, OverBudget> {
    for element in list {
        if !test(element)? {
            return Ok(false);
        }
    }
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_goes_on_only_from_the_positions_that_were_kept() {
        let text = [FieldWords::new("oil price of oil and gas or oil")];
        let holds = |source| Query::parse(source).unwrap().may_match(&|_| Some(&text[..]));
        assert!(holds("price BEFORE/2 oil NEAR/1 gas"));
        // Only the last `oil` is next to `or`, and that one is too far from `price`.
        assert!(holds("oil NEAR/0 or") && !holds("price BEFORE/2 oil NEAR/0 or"));
    }
}
