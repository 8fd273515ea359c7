//! A parsed word query, and the words that it asks for.

use std::fmt;

use crate::Field;

/// A word query as a tree.
#[derive(Clone, Debug)]
pub(crate) enum Query {
    /// AND, written or implied.
    All(Box<[Query]>),
    /// OR.
    Any(Box<[Query]>),
    Not(Box<Query>),
    /// A chain of phrases within one field: the first phrase, then each further one with its distance from
    /// the one before. A single word is a chain of one phrase of one word.
    Has(Scope, Phrase, Box<[(Proximity, Phrase)]>),
    /// `title="..."`: the field is exactly these words.
    Is(Field, Phrase),
}

/// Where words are looked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    /// The title, the summary or the content.
    Text,
    Field(Field),
}

/// One or more normalised words in a row, with single spaces between.
#[derive(Clone, Debug)]
pub(crate) struct Phrase(pub(super) Box<str>);

/// `NEAR/n` or `BEFORE/n`: how many words may stand between two phrases. The phrases never overlap.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Proximity {
    pub(super) min_between: u32,
    /// `u32::MAX` for a range with no end, as in `NEAR/2..`.
    pub(super) max_between: u32,
    /// `BEFORE`, rather than `NEAR`.
    pub(super) is_ordered: bool,
}

impl Query {
    /// The text of a wider query, which matches every item that this one does. It asks for the same words,
    /// but has no NOT, no phrase or distance, and no field except `author`. `None` if no word would be
    /// required.
    pub(crate) fn loosened(&self) -> Option<String> {
        match self {
            Self::All(parts) => join_bracketed(parts.iter().filter_map(Self::loosened).collect(), " "),
            // One alternative that requires nothing means that the whole requires nothing.
            Self::Any(parts) => {
                join_bracketed(parts.iter().map(Self::loosened).collect::<Option<_>>()?, " OR ")
            }
            Self::Not(_) => None,
            Self::Has(..) | Self::Is(..) => {
                let mut terms = Vec::new();
                self.positive_words(&mut |scope, word| {
                    // A word with no field is not looked for in the author, so that field must stay.
                    let is_author = scope == Scope::Field(Field::Author);
                    terms.push(if is_author { format!("author:{word}") } else { word.into() });
                });
                join_bracketed(terms, " ")
            }
        }
    }

    /// Calls `visit` with each word whose presence can help a match, in the order written: the words under an
    /// even number of NOTs.
    pub(crate) fn positive_words<'a>(&'a self, visit: &mut impl FnMut(Scope, &'a str)) {
        self.visit_positive_words(0, visit);
    }

    /// `negations` is the number of NOTs around this part of the query.
    fn visit_positive_words<'a>(&'a self, negations: usize, visit: &mut impl FnMut(Scope, &'a str)) {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                for part in parts {
                    part.visit_positive_words(negations, visit);
                }
            }
            Self::Not(inner) => inner.visit_positive_words(negations + 1, visit),
            _ if negations % 2 == 1 => {}
            Self::Has(scope, first, rest) => {
                for word in chain_words(first, rest) {
                    visit(*scope, word);
                }
            }
            Self::Is(field, phrase) => {
                for word in phrase.words() {
                    visit(Scope::Field(*field), word);
                }
            }
        }
    }
}

/// The words of all the phrases of a [`Query::Has`], in order.
pub(super) fn chain_words<'a>(
    first: &'a Phrase,
    rest: &'a [(Proximity, Phrase)],
) -> impl Iterator<Item = &'a str> {
    std::iter::once(first).chain(rest.iter().map(|(_, phrase)| phrase)).flat_map(Phrase::words)
}

/// Several terms in brackets, one term as it is, or `None` for no terms.
fn join_bracketed(mut terms: Vec<String>, operator: &str) -> Option<String> {
    if terms.len() > 1 { Some(format!("({})", terms.join(operator))) } else { terms.pop() }
}

impl Scope {
    pub(crate) fn fields(self) -> &'static [Field] {
        let all: &[Field] = &Field::ALL;
        match self {
            Self::Text => &[Field::Title, Field::Summary, Field::Content],
            Self::Field(field) => &all[field as usize..=field as usize],
        }
    }
}

impl Phrase {
    pub(crate) fn words(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.split(' ')
    }

    pub(super) fn word_count(&self) -> i64 {
        self.words().count() as i64
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if let Self::Field(field) = self { field.name() } else { "title, summary or content" })
    }
}

impl fmt::Display for Phrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.0)
    }
}

impl fmt::Display for Proximity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.is_ordered { "BEFORE" } else { "NEAR" };
        match (self.min_between, self.max_between) {
            (min_between, u32::MAX) => write!(f, "{name}/{min_between}.."),
            (0, max_between) => write!(f, "{name}/{max_between}"),
            (min_between, max_between) => write!(f, "{name}/{min_between}..{max_between}"),
        }
    }
}
