//! The two sides of the search index: an item as a list of tokens, and a condition as an FTS5 query over tokens.
//!
//! The invariant: if an item satisfies a condition, its tokens satisfy the condition's query. A query may be looser
//! than its condition, since the caller checks every candidate exactly.

use xtreenet_mapper::{Condition, Item};
use xtreenet_topology::CdId;

use crate::overlay::{Anchor, Overlay};
use crate::store::search_index::push_token;

/// The token of the items in which nothing is hidden. Only those are counted, for weights and for the directory.
pub(crate) const UNPROTECTED_TOKEN: &str = "open";

/// A query with more operands than this to one operator is slower than a scan.
const MAX_OPERANDS: usize = 2048;
/// FTS5's parser has a small stack, so deeper parts of a condition are left out. That only lets more candidates
/// through.
const MAX_NESTING: usize = 16;
/// A token and the space before it.
const BYTES_PER_TOKEN: usize = 11;

/// An item's tokens, with spaces between. `overflow` is the overflow descriptor, if the item was offered under it.
pub(super) fn item_tokens(item: &Item, overflow: Option<CdId>) -> String {
    let ids = item.indexed();
    let mut tokens = String::with_capacity(BYTES_PER_TOKEN * (ids.len() + 2));
    if !item.is_protected() {
        tokens.push_str(UNPROTECTED_TOKEN);
    }
    for id in ids.into_iter().map(|id| id.get()).chain(overflow.map(|family| family.0)) {
        tokens.push(' ');
        push_token(&mut tokens, id);
    }
    tokens
}

/// The FTS5 query for the items that may satisfy `condition`. `None` means that the index cannot rule any item out.
pub(crate) fn index_query(condition: &Condition, overlay: &Overlay) -> Option<String> {
    nested_query(condition, overlay, MAX_NESTING)
}

fn nested_query(condition: &Condition, overlay: &Overlay, levels_left: usize) -> Option<String> {
    let query_of = |part: &Condition| nested_query(part, overlay, levels_left - 1);
    match condition {
        Condition::Has(id) => Some(token(id.get())),
        Condition::Topics(pattern) => {
            // An item whose topic found no room among the announcements has the overflow descriptor instead.
            let families = overlay.expand_wildcard(pattern).into_iter().chain([Anchor::overflow()]);
            join(families.map(|family| token(family.0)).collect(), " OR ")
        }
        // A conjunction can do without a part that has no query, and a disjunction cannot.
        Condition::All(parts) if levels_left > 0 => {
            join(parts.iter().filter_map(query_of).collect(), " AND ")
        }
        Condition::Any(parts) if levels_left > 0 => {
            join(parts.iter().map(query_of).collect::<Option<_>>()?, " OR ")
        }
        _ => None,
    }
}

/// `None` if there are no operands, or too many.
fn join(operands: Vec<String>, operator: &str) -> Option<String> {
    (1..=MAX_OPERANDS).contains(&operands.len()).then(|| format!("({})", operands.join(operator)))
}

fn token(id: u64) -> String {
    let mut token = String::new();
    push_token(&mut token, id);
    token
}
