//! Words: how text is split into them, and the query language of a filter's `text`.
//!
//! The language is P2P-DIET's AWP (section 2), with OR, NOT and NEAR added.
//!
//! | File | Content |
//! |---|---|
//! | `split` | Text to normalised words, for items and queries alike |
//! | `lex`, `parse`, `query` | A query's text to a [`Query`] |
//! | `occurrences` | The positions of each word in an item's fields, and finding a phrase among them |
//! | `eval` | Whether a query holds, with the algorithm for `NEAR` and `BEFORE` |
//! | `explain` | Why it holds or not, as a sentence |

mod eval;
mod explain;
mod lex;
mod occurrences;
mod parse;
mod query;
mod split;
#[cfg(test)]
mod tests;

pub(crate) use occurrences::{FieldWords, ItemWords};
pub(crate) use query::{Query, Scope};
pub(crate) use split::split;

/// The longest query, in bytes.
const MAX_TEXT_BYTES: usize = 16 << 10;
/// The most words in a query.
const MAX_TEXT_WORDS: usize = 1024;
/// How deep brackets, fields and NOT may nest.
const MAX_TEXT_NESTING: usize = 32;

/// A guess at the share of items that hold `word`, for when nothing has been counted. English stop words are
/// common, and any other word is taken to be the rarer the longer it is.
pub(crate) fn commonness(word: &str) -> f32 {
    match word {
        "a" | "about" | "after" | "also" | "an" | "and" | "are" | "as" | "at" | "be" | "been" | "but"
        | "by" | "for" | "from" | "had" | "has" | "have" | "he" | "in" | "is" | "it" | "its" | "new"
        | "not" | "of" | "on" | "or" | "s" | "said" | "that" | "the" | "their" | "they" | "this" | "to"
        | "was" | "were" | "which" | "will" | "with" | "would" => 0.35,
        _ => 0.5 / (1 + word.len().min(12)).pow(2) as f32,
    }
}
