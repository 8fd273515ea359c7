//! Why a request was not carried out, in words for the client.

use std::fmt::Display;

use crate::store::StoreError;
use crate::util::gzip::DamagedGzip;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{detail}")]
pub(crate) struct Refusal {
    pub cause: Cause,
    /// Names the cause, the place and the remedy.
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Invalid,
    Unauthenticated,
    Forbidden,
    NotFound,
    Gone,
    WrongMethod,
    TooSlow,
    TooLarge,
    UnknownEncoding,
    TooFast,
    Unavailable,
    DiskFull,
}

impl Cause {
    pub(crate) fn because(self, detail: impl Display) -> Refusal {
        Refusal { cause: self, detail: detail.to_string() }
    }
}

impl Refusal {
    pub(crate) fn invalid(detail: impl Display) -> Self {
        Cause::Invalid.because(detail)
    }

    pub(crate) fn stopping() -> Self {
        Cause::Unavailable.because("the router is stopping; try again shortly")
    }

    /// Says where in the request the trouble is.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { detail: format!("{place}: {}", self.detail), ..self }
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        let cause = if matches!(error, StoreError::Full) { Cause::DiskFull } else { Cause::Unavailable };
        cause.because(format_args!("{error}; nothing was changed"))
    }
}

impl From<DamagedGzip> for Refusal {
    fn from(error: DamagedGzip) -> Self {
        Self::invalid(error)
    }
}
