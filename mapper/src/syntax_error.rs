//! A mistake in an XPath expression, a word query or a topic pattern.

/// What is wrong with an expression, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("position {position}: {message}")]
pub(crate) struct SyntaxError {
    /// In characters, from 1.
    pub(crate) position: usize,
    pub(crate) message: String,
}

impl SyntaxError {
    /// An error at a byte offset in `source`.
    #[cold]
    pub(crate) fn new(source: &str, offset: usize, message: impl Into<String>) -> Self {
        let position = 1 + source[..source.floor_char_boundary(offset)].chars().count();
        Self { position, message: message.into() }
    }

    /// Refuses a `source` of more than `max_bytes`. The error points at where the limit is passed.
    pub(crate) fn check_length(source: &str, max_bytes: usize) -> Result<(), Self> {
        if source.len() <= max_bytes {
            return Ok(());
        }
        Err(Self::new(
            source,
            max_bytes,
            format!("it is longer than the limit of {max_bytes} bytes; shorten it"),
        ))
    }
}
