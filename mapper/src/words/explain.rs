//! Why a word query is true or false of an item.

use super::eval::has;
use super::occurrences::ItemWords;
use super::query::Query;
use crate::budget::{Budget, OverBudget};

impl Query {
    /// Names the parts that decide it.
    pub(crate) fn reason(&self, words: &ItemWords<'_>, mut budget: Budget) -> Result<String, OverBudget> {
        self.judged(words, &mut budget).map(|(_, reason)| reason)
    }

    /// Whether it holds, and why.
    fn judged(&self, words: &ItemWords<'_>, budget: &mut Budget) -> Result<(bool, String), OverBudget> {
        Ok(match self {
            Self::All(parts) | Self::Any(parts) => {
                let judged = parts.iter().map(|part| part.judged(words, budget));
                let judged = judged.collect::<Result<Vec<_>, _>>()?;
                let holding = judged.iter().filter(|(holds, _)| *holds).count();
                let holds = if matches!(self, Self::All(_)) { holding == parts.len() } else { holding > 0 };
                let deciding = judged.into_iter().filter(|part| part.0 == holds).map(|part| part.1);
                (holds, deciding.collect::<Vec<_>>().join("; "))
            }
            Self::Not(inner) => match inner.judged(words, budget)? {
                (false, reason) => (true, format!("{reason}, as NOT asks")),
                (true, reason) => (false, format!("{reason}, which NOT forbids")),
            },
            Self::Is(field, phrase) => {
                let holds = self.holds(words, budget)?;
                (holds, format!("the {field} is {}exactly {phrase}", if holds { "" } else { "not " }))
            }
            Self::Has(scope, first, rest) => {
                let shown =
                    rest.iter().fold(first.to_string(), |shown, (gap, next)| format!("{shown} {gap} {next}"));
                for &field in scope.fields() {
                    if has(words.of(field), first, rest, budget)? {
                        return Ok((true, format!("{shown} is in the {field}")));
                    }
                }
                let mut missing = None;
                self.positive_words(true, &mut |_, word| {
                    if scope.fields().iter().all(|&field| words.of(field).count(word) == 0) {
                        missing.get_or_insert(word);
                    }
                });
                match missing {
                    Some(word) => (false, format!("the word \"{word}\" is not in the {scope}")),
                    None => {
                        (false, format!("the words of {shown} are in the {scope}, but not placed like that"))
                    }
                }
            }
        })
    }
}
