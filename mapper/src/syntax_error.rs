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

    pub(crate) fn check_length(source: &str, most: usize) -> Result<(), Self> {
        match source.len() <= most {
            true => Ok(()),
            false => Err(Self::new(
                source,
                most,
                format!("it is longer than the limit of {most} bytes; shorten it"),
            )),
        }
    }
}
