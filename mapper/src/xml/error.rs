//! Why a document was refused, and where.

/// A document that is not well-formed, or is past a limit.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {message}")]
pub(crate) struct XmlError {
    pub(crate) message: String,
    /// From 1.
    pub(crate) line: usize,
    /// In characters, from 1.
    pub(crate) column: usize,
    /// The document is past a limit, so no repair would help.
    pub(crate) is_limit: bool,
}

/// An error without a position. The parser adds that of its current token when it gives up.
///
/// It is passed in a box, so that the results of the parser's steps stay small.
pub(super) struct UnplacedError {
    message: String,
    is_limit: bool,
}

impl UnplacedError {
    #[cold]
    pub(super) fn new(message: impl Into<String>) -> Box<Self> {
        Box::new(Self { message: message.into(), is_limit: false })
    }

    /// The document is past a limit, rather than malformed.
    #[cold]
    pub(super) fn limit(message: String) -> Box<Self> {
        Box::new(Self { message, is_limit: true })
    }

    /// Places the error at the byte `offset` of `source`.
    pub(super) fn at(self, source: &str, offset: usize) -> XmlError {
        let (line, column) = position_after(&source[..source.floor_char_boundary(offset)]);
        XmlError { message: self.message, line, column, is_limit: self.is_limit }
    }
}

/// What a step of the parser returns.
pub(super) type ParseResult<T = ()> = Result<T, Box<UnplacedError>>;

/// The line and column of what follows the text `before`: in characters, from 1.
pub(crate) fn position_after(before: &str) -> (usize, usize) {
    let line_start = before.rfind('\n').map_or(0, |at| at + 1);
    (1 + memchr::memchr_iter(b'\n', before.as_bytes()).count(), 1 + before[line_start..].chars().count())
}

/// The start of a piece of the document, short enough for a message.
pub(super) fn excerpt(text: &str) -> &str {
    &text[..text.floor_char_boundary(60)]
}
