//! The definitions that an origin runs on its items, in one shared [`Index`].
//!
//! The walk of the index is shared by all definitions. What it leaves open is checked within a small
//! [budget](crate::budget::SharedBudget), and a definition that runs out of that counts as passed. So a costly filter
//! gets the items that fit its pattern, and holds up no publisher.
//!
//! Invariant: `by_filter`, `by_family` and `role_lists` have exactly the definitions in `entries`.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::{Definition, Test};
use crate::{Announced, DescriptorId, FilterId, Index, Item, Matcher};

/// The most views of one protected item that definitions are run on.
const MAX_VIEWS: usize = 8;
/// The most bytes that are parsed to make one item's views.
const MAX_VIEW_BYTES: usize = 8 << 20;
/// A definition may take this many of the index's operations, and one more for each of its bytes. Routers budget for
/// definitions by their length, and a short AND of ORs would otherwise multiply into hundreds of states.
const BASE_OPS: usize = 64;

type Roles = Arc<[String]>;

/// Definitions under keys of the caller's choice.
pub struct DefinitionSet<K> {
    entries: HashMap<K, Entry>,
    index: Index,
    /// Indexed by [`FilterId`]. Definitions that differ only in their roles share a filter.
    by_filter: Vec<SmallVec<[(K, Roles); 1]>>,
    /// The definitions that an item passes if this family of it is not announced.
    by_family: HashMap<DescriptorId, Vec<K>>,
    /// Each list of roles, with the number of definitions that have it.
    role_lists: HashMap<Roles, usize>,
}

enum Entry {
    Matches(FilterId),
    Lacks(Box<[DescriptorId]>),
}

impl<K> Default for DefinitionSet<K> {
    fn default() -> Self {
        Self {
            entries: HashMap::default(),
            index: Index::default(),
            by_filter: Vec::new(),
            by_family: HashMap::default(),
            role_lists: HashMap::default(),
        }
    }
}

impl<K: Copy + Eq + Hash> DefinitionSet<K> {
    /// Whether a definition has this key.
    pub fn contains(&self, key: K) -> bool {
        self.entries.contains_key(&key)
    }

    /// Adds a definition, in place of any with the same key.
    pub fn insert(&mut self, key: K, definition: Definition) {
        self.remove(key);
        let entry = match definition.0 {
            Test::Matches { filter, roles, bytes } => {
                let id = self.index.insert_within(&filter, BASE_OPS + bytes);
                if self.by_filter.len() <= id.index() {
                    self.by_filter.resize_with(id.index() + 1, SmallVec::new);
                }
                let list = self.role_lists.entry(roles.into());
                self.by_filter[id.index()].push((key, list.key().clone()));
                *list.or_default() += 1;
                Entry::Matches(id)
            }
            Test::Lacks(families) => {
                for &family in &families {
                    self.by_family.entry(family).or_default().push(key);
                }
                Entry::Lacks(families.into())
            }
        };
        self.entries.insert(key, entry);
    }

    /// Removes the definition with this key, if there is one.
    pub fn remove(&mut self, key: K) {
        match self.entries.remove(&key) {
            Some(Entry::Matches(id)) => {
                self.index.remove(id);
                let sharing = &mut self.by_filter[id.index()];
                let place = sharing.iter().position(|(other, _)| *other == key);
                let (_, roles) = sharing.swap_remove(place.expect("an entry is listed under its filter"));
                let count = self.role_lists.get_mut(&roles).expect("an entry's roles are counted");
                *count -= 1;
                if *count == 0 {
                    self.role_lists.remove(&roles);
                }
            }
            Some(Entry::Lacks(families)) => {
                for family in families {
                    let Some(keys) = self.by_family.get_mut(&family) else { continue };
                    keys.retain(|&other| other != key);
                    if keys.is_empty() {
                        self.by_family.remove(&family);
                    }
                }
            }
            None => {}
        }
    }

    /// The definitions of filters that `item` passes, each once. `None` if it is protected, and the definitions' roles
    /// see more than 8 different views of it, or views of more than 8 MiB together.
    pub fn passed(&self, item: &Item, matcher: &mut Matcher) -> Option<Vec<K>> {
        let mut passed = Vec::new();
        if self.index.is_empty() {
            return Some(passed);
        }
        if !item.is_protected() {
            passed.extend(self.run(item, matcher).map(|(key, _)| *key));
            return Some(passed);
        }
        let view_keys: HashMap<&Roles, u64> =
            self.role_lists.keys().map(|roles| (roles, item.view_key(roles))).collect();
        let views: BTreeMap<u64, &Roles> = view_keys.iter().map(|(&roles, &key)| (key, roles)).collect();
        if views.len() > MAX_VIEWS || views.len() * item.tree().bytes() > MAX_VIEW_BYTES {
            return None;
        }
        for (view_key, roles) in views {
            let Some(view) = item.view(roles) else { continue };
            let seeing = self.run(&view, matcher).filter(|(_, roles)| view_keys[roles] == view_key);
            passed.extend(seeing.map(|(key, _)| *key));
        }
        Some(passed)
    }

    /// The further definitions that `item` passes because it is offered under [`Announced::overflow`], perhaps with
    /// repeats. `is_announced` says which of its families the origin has announced.
    pub fn passed_by_overflow(&self, item: &Item, is_announced: impl Fn(DescriptorId) -> bool) -> Vec<K> {
        let families = item.announced_ids();
        // The item alone has too much to announce, so its families and refinements are not all known.
        if families.last() == Some(&Announced::overflow().id) {
            return self.by_family.values().flatten().copied().collect();
        }
        let unannounced = families.into_iter().filter(|&family| !is_announced(family));
        unannounced.filter_map(|family| self.by_family.get(&family)).flatten().copied().collect()
    }

    /// The definitions whose filters match `view`, or could not be decided.
    fn run<'a>(&'a self, view: &Item, matcher: &'a mut Matcher) -> impl Iterator<Item = &'a (K, Roles)> {
        let matches = matcher.run_definitions(&self.index, view);
        matches.matched.iter().chain(&matches.over_budget).flat_map(|id| &self.by_filter[id.index()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FilterSpec;

    #[test]
    fn alternatives_that_multiply_take_no_more_states_than_the_filters_length_pays_for() {
        let xpath = format!("/r[a or b][c or d][e or f][g or h][i or j]{}", "/x".repeat(20));
        let spec = FilterSpec { xpath: Some(xpath), ..FilterSpec::default() };
        let bytes = spec.into_definitions(&[], &[]).of_anchors.unwrap();
        let mut set = DefinitionSet::default();
        set.insert(0, Definition::compile(&bytes).unwrap());
        assert!(set.index.states() <= 2 * bytes.len(), "{} for {} bytes", set.index.states(), bytes.len());
    }
}
