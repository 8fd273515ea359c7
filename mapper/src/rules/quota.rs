//! Limits on what rules, protection and the publisher's parameters may cost for one document.
//!
//! The size of the document does not bound that cost: every item repeats the parameters, and a rule can copy
//! a value from the envelope into every item.

use crate::ReadError;

/// The most bytes of parameters, rule output and protection marks for all of a document's items.
const MAX_RETAINED_BYTES: usize = 128 << 20;
/// The most bytes of views that are parsed in order to apply the rules to them.
const MAX_VIEW_BYTES: usize = 1 << 30;

/// What the reading of one document has used so far.
#[derive(Debug, Default)]
pub(crate) struct ReadQuota {
    retained_bytes: usize,
    view_bytes: usize,
}

impl ReadQuota {
    /// Counts bytes that stay in memory with the items.
    pub(crate) fn charge_retained(&mut self, bytes: usize) -> Result<(), ReadError> {
        charge(&mut self.retained_bytes, bytes, MAX_RETAINED_BYTES, "topics, fields and protection marks")
    }

    /// Counts a view that is about to be written out and parsed.
    pub(crate) fn charge_view(&mut self, bytes: usize) -> Result<(), ReadError> {
        charge(&mut self.view_bytes, bytes, MAX_VIEW_BYTES, "views for different roles")
    }
}

fn charge(used: &mut usize, bytes: usize, limit: usize, what: &str) -> Result<(), ReadError> {
    *used = used.saturating_add(bytes);
    if *used <= limit {
        return Ok(());
    }
    Err(ReadError::limit(format!(
        "the items' {what} are over the limit of {limit} bytes; send fewer items at once"
    )))
}
