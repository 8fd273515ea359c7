//! What can go wrong with the store.

use rusqlite::ErrorCode;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("the disk is full")]
    Full,
    #[error("the store is damaged ({0})")]
    Damaged(String),
    #[error("the store cannot be used just now ({0})")]
    Failed(String),
}

impl StoreError {
    /// What is wrong, without the details, so that any client may be told.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Full => "the disk is full",
            Self::Damaged(_) => "the store is damaged; see the log",
            Self::Failed(_) => "the store cannot be written; see the log",
        }
    }

    pub(crate) fn damaged(what: impl ToString) -> Self {
        Self::Damaged(what.to_string())
    }
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => Self::Full,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::damaged(error),
            _ => Self::Failed(error.to_string()),
        }
    }
}
