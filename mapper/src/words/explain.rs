//! Why a word query is true or false of an item.

use super::eval::has_chain;
use super::occurrences::ItemWords;
use super::query::{Phrase, Proximity, Query, Scope, chain_words};
use crate::budget::{Budget, OverBudget};

/// Whether a part of a query holds, and why.
struct Explained {
    holds: bool,
    reason: String,
}

impl Query {
    /// A sentence that names the parts of the query which decide whether it matches.
    pub(crate) fn reason(&self, words: &ItemWords<'_>, mut budget: Budget) -> Result<String, OverBudget> {
        Ok(self.explain(words, &mut budget)?.reason)
    }

    fn explain(&self, words: &ItemWords<'_>, budget: &mut Budget) -> Result<Explained, OverBudget> {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                let mut explained = Vec::with_capacity(parts.len());
                for part in parts {
                    explained.push(part.explain(words, budget)?);
                }
                let holds = match self {
                    Self::All(_) => explained.iter().all(|part| part.holds),
                    _ => explained.iter().any(|part| part.holds),
                };
                // The parts that decide the result are those that agree with it.
                let deciding = explained.into_iter().filter(|part| part.holds == holds);
                let reasons: Vec<_> = deciding.map(|part| part.reason).collect();
                Ok(Explained { holds, reason: reasons.join("; ") })
            }
            Self::Not(inner) => {
                let inner = inner.explain(words, budget)?;
                let effect = if inner.holds { "which NOT forbids" } else { "as NOT asks" };
                Ok(Explained { holds: !inner.holds, reason: format!("{}, {effect}", inner.reason) })
            }
            Self::Is(field, phrase) => {
                let holds = self.holds(words, budget)?;
                let not = if holds { "" } else { "not " };
                Ok(Explained { holds, reason: format!("the {field} is {not}exactly {phrase}") })
            }
            Self::Has(scope, first, rest) => explain_chain(*scope, first, rest, words, budget),
        }
    }
}

fn explain_chain(
    scope: Scope,
    first: &Phrase,
    rest: &[(Proximity, Phrase)],
    words: &ItemWords<'_>,
    budget: &mut Budget,
) -> Result<Explained, OverBudget> {
    let mut chain = first.to_string();
    for (proximity, phrase) in rest {
        chain += &format!(" {proximity} {phrase}");
    }
    for &field in scope.fields() {
        if has_chain(words.of(field), first, rest, budget)? {
            return Ok(Explained { holds: true, reason: format!("{chain} is in the {field}") });
        }
    }
    let is_missing = |word: &&str| scope.fields().iter().all(|&field| words.of(field).count(word) == 0);
    let reason = match chain_words(first, rest).find(is_missing) {
        Some(word) => format!("the word \"{word}\" is not in the {scope}"),
        None => format!("the words of {chain} are in the {scope}, but not placed like that"),
    };
    Ok(Explained { holds: false, reason })
}
