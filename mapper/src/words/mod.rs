//! Words: how text is split into them, and the language that asks for them.
//!
//! The language is P2P-DIET's AWP (section 2), with OR, NOT and NEAR added.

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

/// A guess at the share of items that hold `word`, for when nothing has been counted.
pub(crate) fn commonness(word: &str) -> f32 {
    match word {
        "a" | "about" | "after" | "also" | "an" | "and" | "are" | "as" | "at" | "be" | "been" | "but"
        | "by" | "for" | "from" | "had" | "has" | "have" | "he" | "in" | "is" | "it" | "its" | "new"
        | "not" | "of" | "on" | "or" | "s" | "said" | "that" | "the" | "their" | "they" | "this" | "to"
        | "was" | "were" | "which" | "will" | "with" | "would" => 0.35,
        _ => 0.5 / (1 + word.len().min(12)).pow(2) as f32,
    }
}
