//! The bounds on what rules and the publisher's parameters may cost for one document. Each item can repeat those,
//! and what stands in the envelope, so the document's size alone bounds nothing.

use crate::ReadError;

/// The most bytes of parameters, labels and marks for all of a document's items.
const MAX_KEPT_BYTES: usize = 128 << 20;
/// The most bytes of views that are parsed to find their labels.
const MAX_VIEW_BYTES: usize = 1 << 30;

/// What has been spent so far.
#[derive(Debug, Default)]
pub(crate) struct Allowance {
    kept: usize,
    parsed: usize,
}

impl Allowance {
    pub(crate) fn keep(&mut self, bytes: usize) -> Result<(), ReadError> {
        spend(&mut self.kept, bytes, MAX_KEPT_BYTES, "topics, fields and protection marks")
    }

    pub(crate) fn parse_view(&mut self, bytes: usize) -> Result<(), ReadError> {
        spend(&mut self.parsed, bytes, MAX_VIEW_BYTES, "views for different roles")
    }
}

fn spend(spent: &mut usize, bytes: usize, limit: usize, what: &str) -> Result<(), ReadError> {
    *spent = spent.saturating_add(bytes);
    if *spent <= limit {
        return Ok(());
    }
    Err(ReadError::limit(format!(
        "the items' {what} are over the limit of {limit} bytes; send fewer items at once"
    )))
}
