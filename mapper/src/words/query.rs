//! A parsed word query, and the words that it asks for.

use std::fmt;

use crate::Field;

#[derive(Clone, Debug)]
pub(crate) enum Query {
    All(Box<[Query]>),
    Any(Box<[Query]>),
    Not(Box<Query>),
    /// Phrases in one field, each at its distance from the one before.
    Has(Scope, Phrase, Box<[(Gap, Phrase)]>),
    /// The field is exactly these words.
    Is(Field, Phrase),
}

/// Where words are looked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    /// The title, the summary or the content.
    Text,
    Field(Field),
}

/// One or more words in a row, with single spaces between.
#[derive(Clone, Debug)]
pub(crate) struct Phrase(pub(super) Box<str>);

/// How many words may stand between two phrases.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gap {
    pub(super) least: u32,
    pub(super) most: u32,
    pub(super) is_ordered: bool,
}

impl Query {
    /// The query with no negation, order or field but the author's. `None` if nothing is left.
    pub(crate) fn loosened(&self) -> Option<String> {
        let (mut parts, mut operator) = (Vec::new(), " ");
        match self {
            Self::All(all) => parts.extend(all.iter().filter_map(Self::loosened)),
            Self::Any(any) => {
                (parts, operator) = (any.iter().map(Self::loosened).collect::<Option<_>>()?, " OR ")
            }
            Self::Not(_) => {}
            Self::Has(..) | Self::Is(..) => self.positive_words(true, &mut |scope, word| {
                parts.push(if scope == Scope::Field(Field::Author) {
                    format!("author:{word}")
                } else {
                    word.into()
                });
            }),
        }
        if parts.len() > 1 { Some(format!("({})", parts.join(operator))) } else { parts.pop() }
    }

    /// Calls `visit` with each word whose presence can help a match, in the order written.
    pub(crate) fn positive_words<'a>(&'a self, is_positive: bool, visit: &mut impl FnMut(Scope, &'a str)) {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                parts.iter().for_each(|part| part.positive_words(is_positive, visit))
            }
            Self::Not(inner) => inner.positive_words(!is_positive, visit),
            _ if !is_positive => {}
            Self::Has(scope, first, rest) => {
                let phrases = std::iter::once(first).chain(rest.iter().map(|(_, phrase)| phrase));
                phrases.flat_map(Phrase::words).for_each(|word| visit(*scope, word));
            }
            Self::Is(field, phrase) => phrase.words().for_each(|word| visit(Scope::Field(*field), word)),
        }
    }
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

    pub(super) fn length(&self) -> i64 {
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

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.is_ordered { "BEFORE" } else { "NEAR" };
        match (self.least, self.most) {
            (least, u32::MAX) => write!(f, "{name}/{least}.."),
            (0, most) => write!(f, "{name}/{most}"),
            (least, most) => write!(f, "{name}/{least}..{most}"),
        }
    }
}
