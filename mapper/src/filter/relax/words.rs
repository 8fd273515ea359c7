//! Relaxes a word query. A pattern can ask for a word, or for two words in a row, but for no other order or
//! distance.

use super::ExpressionPattern;
use crate::filter::pattern::Pattern;
use crate::words::{Query, Scope};

pub(super) fn relax(query: &Query) -> ExpressionPattern<'_> {
    ExpressionPattern { pattern: of_query(query), is_exact: is_exact(query) }
}

fn of_query(query: &Query) -> Pattern<'_> {
    match query {
        Query::All(parts) => Pattern::all(parts.iter().map(of_query)),
        Query::Any(parts) => Pattern::any(parts.iter().map(of_query)),
        Query::Not(_) => Pattern::TRUE,
        Query::Has(scope, first, rest) => {
            let phrases = std::iter::once(first).chain(rest.iter().map(|(_gap, phrase)| phrase));
            Pattern::all(phrases.map(|phrase| of_phrase(*scope, phrase.words())))
        }
        Query::Is(field, phrase) => of_phrase(Scope::Field(*field), phrase.words()),
    }
}

/// The phrase's only word, or each pair of its neighbouring words.
fn of_phrase<'a>(scope: Scope, words: impl Iterator<Item = &'a str> + Clone) -> Pattern<'a> {
    if words.clone().count() == 1 {
        return Pattern::all(words.map(|word| Pattern::Word(scope, word)));
    }
    let pairs = words.clone().zip(words.skip(1));
    Pattern::all(pairs.map(|(first, second)| Pattern::WordPair(scope, first, second)))
}

/// Whether [`of_query`] loses nothing of the query.
fn is_exact(query: &Query) -> bool {
    match query {
        Query::All(parts) | Query::Any(parts) => parts.iter().all(is_exact),
        // The pairs of a longer phrase may each be in a different place.
        Query::Has(_, first, rest) => rest.is_empty() && first.words().count() <= 2,
        Query::Not(_) | Query::Is(..) => false,
    }
}
