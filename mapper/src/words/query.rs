//! A parsed word query, and its plain evaluation.

use std::fmt;

use super::occurrences::{FieldWords, ItemWords};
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
    pub(crate) fn matches(&self, words: &ItemWords<'_>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.matches(words)),
            Self::Any(parts) => parts.iter().any(|part| part.matches(words)),
            Self::Not(inner) => !inner.matches(words),
            Self::Has(scope, first, rest) => {
                scope.fields().iter().any(|&field| has(words.of(field), first, rest))
            }
            Self::Is(field, phrase) => words.of(*field).words().eq(phrase.words()),
        }
    }

    /// Whether it can hold where `values` gives all that a field can be, for the fields of which that is known.
    pub(crate) fn may_match<'a>(&self, values: &impl Fn(Field) -> Option<&'a [FieldWords]>) -> bool {
        let may = |field, holds: &dyn Fn(&FieldWords) -> bool| {
            values(field).is_none_or(|all| all.iter().any(holds))
        };
        match self {
            Self::All(parts) => parts.iter().all(|part| part.may_match(values)),
            Self::Any(parts) => parts.iter().any(|part| part.may_match(values)),
            Self::Not(_) => true,
            Self::Has(scope, first, rest) => {
                scope.fields().iter().any(|&field| may(field, &|value| has(value, first, rest)))
            }
            Self::Is(field, phrase) => may(*field, &|value| value.words().eq(phrase.words())),
        }
    }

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

    /// Why the query matches or does not: the parts that decide it.
    pub(crate) fn reason(&self, words: &ItemWords<'_>) -> String {
        let holds = self.matches(words);
        match self {
            Self::All(parts) | Self::Any(parts) => {
                let deciding = parts.iter().filter(|part| part.matches(words) == holds);
                deciding.map(|part| part.reason(words)).collect::<Vec<_>>().join("; ")
            }
            Self::Not(inner) if holds => format!("{}, as NOT asks", inner.reason(words)),
            Self::Not(inner) => format!("{}, which NOT forbids", inner.reason(words)),
            Self::Is(field, phrase) => {
                format!("the {field} is {}exactly {phrase}", if holds { "" } else { "not " })
            }
            Self::Has(scope, first, rest) => {
                let shown =
                    rest.iter().fold(first.to_string(), |shown, (gap, next)| format!("{shown} {gap} {next}"));
                if let Some(field) = scope.fields().iter().find(|&&field| has(words.of(field), first, rest)) {
                    return format!("{shown} is in the {field}");
                }
                let mut missing = None;
                self.positive_words(true, &mut |_, word| {
                    if scope.fields().iter().all(|&field| words.of(field).count(word) == 0) {
                        missing.get_or_insert(word);
                    }
                });
                match missing {
                    Some(word) => format!("the word \"{word}\" is not in the {scope}"),
                    None => format!("the words of {shown} are in the {scope}, but not placed like that"),
                }
            }
        }
    }
}

/// Carries along the places at which the chain so far can end, so the time is linear in each phrase's places.
fn has(field: &FieldWords, first: &Phrase, rest: &[(Gap, Phrase)]) -> bool {
    if rest.is_empty() {
        return field.places(first).next().is_some();
    }
    let (mut places, mut length): (Vec<i64>, i64) = (field.places(first).collect(), first.length());
    for (gap, phrase) in rest {
        if places.is_empty() {
            break;
        }
        let any_in = |low: i64, high: i64| {
            places.get(places.partition_point(|&p| p < low)).is_some_and(|&p| p <= high)
        };
        let (least, most, own) = (i64::from(gap.least), i64::from(gap.most), phrase.length());
        let is_reached = |&place: &i64| {
            any_in(place - length - most, place - length - least)
                || (!gap.is_ordered && any_in(place + own + least, place + own + most))
        };
        (places, length) = (field.places(phrase).filter(is_reached).collect(), own);
    }
    !places.is_empty()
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

    fn length(&self) -> i64 {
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
