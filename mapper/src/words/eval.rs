//! A word query, evaluated plainly and within a budget.

use super::occurrences::{FieldWords, ItemWords};
use super::query::{Gap, Phrase, Query};
use crate::Field;
use crate::budget::{Budget, OverBudget};

impl Query {
    pub(crate) fn matches(&self, words: &ItemWords<'_>, mut budget: Budget) -> Result<bool, OverBudget> {
        self.holds(words, &mut budget)
    }

    /// Whether it can hold where `values` gives all that a field can be, for the fields of which that is known.
    /// What takes too much work to rule out can.
    pub(crate) fn may_match<'a>(&self, values: &impl Fn(Field) -> Option<&'a [FieldWords]>) -> bool {
        let mut budget = Budget::BASE;
        self.may_hold(values, &mut budget).unwrap_or(true)
    }

    pub(super) fn holds(&self, words: &ItemWords<'_>, budget: &mut Budget) -> Result<bool, OverBudget> {
        match self {
            Self::All(parts) => all(parts, |part| part.holds(words, budget)),
            Self::Any(parts) => any(parts, |part| part.holds(words, budget)),
            Self::Not(inner) => Ok(!inner.holds(words, budget)?),
            Self::Has(scope, first, rest) => {
                any(scope.fields(), |&field| has(words.of(field), first, rest, budget))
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
            Self::Not(_) => Ok(true),
            Self::Has(scope, first, rest) => any(scope.fields(), |&field| {
                values(field).map_or(Ok(true), |known| any(known, |value| has(value, first, rest, budget)))
            }),
            Self::Is(field, phrase) => {
                Ok(values(*field)
                    .is_none_or(|known| known.iter().any(|value| value.words().eq(phrase.words()))))
            }
        }
    }
}

/// Carries along the places at which the chain so far can end, so the time is linear in each phrase's places.
pub(super) fn has(
    field: &FieldWords,
    first: &Phrase,
    rest: &[(Gap, Phrase)],
    budget: &mut Budget,
) -> Result<bool, OverBudget> {
    if rest.is_empty() {
        return Ok(field.places(first, budget)?.next().transpose()?.is_some());
    }
    let mut reached: Vec<i64> = field.places(first, budget)?.collect::<Result<_, _>>()?;
    let mut length = first.length();
    for (gap, phrase) in rest {
        if reached.is_empty() {
            break;
        }
        let (least, most, own) = (i64::from(gap.least), i64::from(gap.most), phrase.length());
        let (mut before, mut after) = (&reached[..], &reached[..]);
        let mut places: Vec<i64> = field.places(phrase, budget)?.collect::<Result<_, _>>()?;
        places.retain(|place| {
            has_between(&mut before, place - length - most, place - length - least)
                || (!gap.is_ordered && has_between(&mut after, place + own + least, place + own + most))
        });
        (reached, length) = (places, own);
    }
    Ok(!reached.is_empty())
}

/// Drops the `places` below `low` for good, since they ascend and so does `low` from call to call.
fn has_between(places: &mut &[i64], low: i64, high: i64) -> bool {
    *places = &places[places.iter().take_while(|&&place| place < low).count()..];
    places.first().is_some_and(|&place| place <= high)
}

fn any<T>(list: &[T], test: impl FnMut(&T) -> Result<bool, OverBudget>) -> Result<bool, OverBudget> {
    list.iter().map(test).find(|result| *result != Ok(false)).unwrap_or(Ok(false))
}

fn all<T>(list: &[T], test: impl FnMut(&T) -> Result<bool, OverBudget>) -> Result<bool, OverBudget> {
    list.iter().map(test).find(|result| *result != Ok(true)).unwrap_or(Ok(true))
}
