//! Topic paths in their one normal spelling.

use std::fmt;

use serde::Serialize;
use unicode_normalization::UnicodeNormalization;

use crate::text::fold_case;

/// A normalised topic path such as `/places/usa`. It has at least one level.
///
/// The spelling is hashed into descriptors, so it is part of the wire format.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct Topic(String);

impl Topic {
    /// Splits `path` at `/`, then trims and case-folds each level. Inner white space becomes one space, and
    /// empty levels are left out. `None` if no level remains.
    pub fn new(path: &str) -> Option<Self> {
        let mut spelling = String::with_capacity(path.len() + 1);
        for level in path.split('/') {
            for (number, word) in level.split_whitespace().enumerate() {
                spelling.push(if number == 0 { '/' } else { ' ' });
                push_folded(word, &mut spelling);
            }
        }
        (!spelling.is_empty()).then_some(Self(spelling))
    }

    /// The path, with its leading `/`.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The levels, from the top.
    pub fn levels(&self) -> impl Iterator<Item = &str> + Clone {
        self.0[1..].split('/')
    }

    /// Whether this topic is `other` or lies below it.
    pub fn is_within(&self, other: &Self) -> bool {
        self.0.strip_prefix(&other.0).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

impl AsRef<str> for Topic {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Topic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Appends `word` with its case folded. Unlike in word filters, accents are kept.
fn push_folded(word: &str, out: &mut String) {
    if word.is_ascii() {
        let start = out.len();
        out.push_str(word);
        out[start..].make_ascii_lowercase();
    } else {
        out.extend(fold_case(word.nfd()).nfc());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_topic_becomes_one() {
        for (written, normal) in [
            ("Places/USA", "/places/usa"),
            (" /Places// New\n York /", "/places/new york"),
            ("Straße", "/strasse"),
            ("ΟΔΟΣ/οδος", "/οδοσ/οδοσ"),
            ("Cafe\u{301}", "/café"),
        ] {
            assert_eq!(Topic::new(written).unwrap().as_str(), normal);
            assert_eq!(Topic::new(normal).unwrap().as_str(), normal);
        }
        assert_eq!(Topic::new(" / "), None);
    }

    #[test]
    fn a_topic_lies_within_whole_levels_only() {
        let topic = |path| Topic::new(path).unwrap();
        assert!(topic("places/usa").is_within(&topic("places")));
        assert!(topic("places").is_within(&topic("places")));
        assert!(!topic("places/usa").is_within(&topic("places/us")));
    }
}
