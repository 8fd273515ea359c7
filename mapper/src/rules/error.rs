//! A mistake in the configured rules, and a failure to apply a rule to an item.

use crate::{OverBudget, ReadError};

/// A rule that cannot be used. It displays where it is, as in `rules[2].title`, and what is wrong.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {message}")]
pub struct RuleError {
    place: String,
    message: String,
}

impl RuleError {
    /// An error in the value of `key`.
    pub(crate) fn new(key: &str, message: impl Into<String>) -> Self {
        Self { place: key.to_owned(), message: message.into() }
    }

    /// Says which entry of which `section` the key is in. Entries count from 0, as in the errors of the YAML
    /// parser.
    pub(crate) fn within(self, section: &str, index: usize) -> Self {
        Self { place: format!("{section}[{index}].{}", self.place), ..self }
    }
}

/// Why a rule could not be applied to an item. It never holds any of the item's content, which may be
/// protected.
pub(crate) enum RuleFailure {
    OverBudget(OverBudget),
    TooMany { limit: usize, what: &'static str },
}

impl RuleFailure {
    /// The error that refuses the document. It names the rule as entry `index` of the configuration's
    /// `section`.
    pub(crate) fn into_read_error(self, section: &str, index: usize) -> ReadError {
        let cause = match self {
            Self::OverBudget(error) => error.to_string(),
            Self::TooMany { limit, what } => {
                format!("it has more than the limit of {limit} {what}; send smaller items")
            }
        };
        ReadError::limit(format!("the router's {section}[{index}] cannot be applied to an item: {cause}"))
    }
}

impl From<OverBudget> for RuleFailure {
    fn from(error: OverBudget) -> Self {
        Self::OverBudget(error)
    }
}
