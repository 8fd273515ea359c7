//! The two sides of the search index: an item as its tokens, and a condition as a look-up of them.

use xtreenet_mapper::{Condition, Item};

use crate::overlay::{Anchor, Overlay};
use crate::store::search_index::push_token;

/// The token of items in which nothing is hidden. Only those count toward the weights of words.
pub(crate) const OPEN: &str = "open";

/// A look-up with more alternatives than this is slower than a scan.
const MAX_ALTERNATIVES: usize = 2048;
/// FTS5's parser has a small stack. A condition that is left out only lets more candidates through.
const MAX_NESTING: usize = 16;

/// With spaces between. `overflows` says that the item was offered under the overflow descriptor.
pub(super) fn tokens(item: &Item, overflows: bool) -> String {
    let ids = item.indexed();
    let mut list = String::with_capacity(11 * (ids.len() + 2));
    list.push_str(if item.is_protected() { "" } else { OPEN });
    for id in ids.into_iter().map(|id| id.get()).chain(overflows.then(|| Anchor::overflow().0)) {
        list.push(' ');
        push_token(&mut list, id);
    }
    list
}

/// The FTS5 query for the items that may satisfy `condition`, or `None` if any may.
pub(crate) fn search_terms(condition: &Condition, overlay: &Overlay) -> Option<String> {
    spell(condition, overlay, MAX_NESTING)
}

fn spell(condition: &Condition, overlay: &Overlay, depth: usize) -> Option<String> {
    let token = |id| {
        let mut token = String::new();
        push_token(&mut token, id);
        token
    };
    let (terms, operator): (Vec<String>, _) = match condition {
        Condition::Has(id) => return Some(token(id.get())),
        Condition::Topics(pattern) => {
            let topics = overlay.expand_wildcard(pattern);
            (topics.into_iter().chain([Anchor::overflow()]).map(|family| token(family.0)).collect(), " OR ")
        }
        Condition::All(parts) if depth > 0 => {
            (parts.iter().filter_map(|part| spell(part, overlay, depth - 1)).collect(), " AND ")
        }
        Condition::Any(parts) if depth > 0 => {
            (parts.iter().map(|part| spell(part, overlay, depth - 1)).collect::<Option<_>>()?, " OR ")
        }
        _ => return None,
    };
    (1..=MAX_ALTERNATIVES).contains(&terms.len()).then(|| format!("({})", terms.join(operator)))
}
