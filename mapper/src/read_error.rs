//! Why a document was refused.

use std::fmt;

use crate::xml::{XmlError, position_after};

/// A document that cannot be read. It displays the position, the cause and the remedy.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ReadError {
    message: String,
    position: Option<(usize, usize)>,
    is_limit: bool,
}

impl ReadError {
    /// Whether the document is past a limit, rather than malformed.
    pub fn is_limit(&self) -> bool {
        self.is_limit
    }

    /// The line and column, from 1, if the error is at one place in the document.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.position
    }

    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), position: None, is_limit: false }
    }

    pub(crate) fn limit(message: String) -> Self {
        Self { is_limit: true, ..Self::new(message) }
    }

    /// Places the error just after the text `before`.
    pub(crate) fn after(self, before: &str) -> Self {
        Self { position: Some(position_after(before)), ..self }
    }

    pub(crate) fn from_xml(error: XmlError) -> Self {
        Self { message: error.message, position: Some((error.line, error.column)), is_limit: error.is_limit }
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((line, column)) = self.position {
            write!(f, "line {line}, column {column}: ")?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for ReadError {}
