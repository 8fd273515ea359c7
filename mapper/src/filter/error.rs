//! Why a filter was refused.

use std::fmt;

use serde::Serialize;

use crate::syntax_error::SyntaxError;

/// A filter or score that is empty, malformed or past a limit. It shows as one line with the part, the
/// position, the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FilterError(
    /// `None` if the filter is empty.
    Option<(Part, SyntaxError)>,
);

/// A part of a filter, or the score that goes with it, by the key under which a user writes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Part {
    /// `topic`.
    Topic,
    /// `xpath`.
    Xpath,
    /// `text`.
    Text,
    /// `score`.
    Score,
}

impl FilterError {
    /// The part at fault, unless the filter has none.
    pub fn part(&self) -> Option<Part> {
        self.0.as_ref().map(|(part, _)| *part)
    }

    /// The position in that part, in characters from 1.
    pub fn position(&self) -> Option<usize> {
        self.0.as_ref().map(|(_, error)| error.position)
    }

    pub(super) fn new(part: Part, error: SyntaxError) -> Self {
        Self(Some((part, error)))
    }

    pub(super) fn empty() -> Self {
        Self(None)
    }
}

impl fmt::Display for FilterError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some((part, error)) => write!(f, "{part}, {error}"),
            None => f.write_str("the filter is empty; give one or more of topic, xpath and text"),
        }
    }
}

impl std::error::Error for FilterError {}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Topic => "topic",
            Self::Xpath => "xpath",
            Self::Text => "text",
            Self::Score => "score",
        })
    }
}
