//! A mistake in the configured rules.

/// A rule that cannot be used. It displays where it is, as in `rules[2].title`, and what is wrong.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {message}")]
pub struct RuleError {
    place: String,
    message: String,
}

impl RuleError {
    pub(crate) fn new(key: &str, message: impl Into<String>) -> Self {
        Self { place: key.to_owned(), message: message.into() }
    }

    /// Entries are counted from 0, as in the errors of the YAML parser.
    pub(crate) fn within(self, section: &str, index: usize) -> Self {
        Self { place: format!("{section}[{index}].{}", self.place), ..self }
    }
}
