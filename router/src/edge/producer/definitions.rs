//! Runs the overlay's definitions, which are other edges' whole filters, on this origin's items.
//!
//! The node says which definitions there are. They are compiled here, away from the publishers, while the node holds
//! back the syncs of the edges that sent them. Items that are offered meanwhile are fetched by those edges afterwards.

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use xtreenet_mapper::{Definition, DefinitionSet, Item, Matcher};
use xtreenet_topology::{CdId, DefinitionChanges, DefinitionId, Passed};

use super::{Producer, hidden};
use crate::overlay::Anchor;
use crate::store::items::PackedItem;

/// The set is locked for this many changes at a time, so that publishing goes on in between.
const CHANGES_PER_LOCK: usize = 256;

#[derive(Default)]
pub(super) struct Definitions {
    set: RwLock<DefinitionSet<DefinitionId>>,
    /// A matcher is working memory, which is used again so that it need not grow again.
    idle_matchers: Mutex<Vec<Matcher>>,
}

/// Tests items against the definitions, which do not change while this exists.
pub(super) struct Tester<'a> {
    definitions: &'a Definitions,
    set: RwLockReadGuard<'a, DefinitionSet<DefinitionId>>,
    matcher: Matcher,
}

impl Producer {
    /// Makes one round of changes, and tells the overlay.
    pub(crate) fn define(&self, changes: &DefinitionChanges) {
        for ids in changes.removed.chunks(CHANGES_PER_LOCK) {
            let mut set = self.definitions.set.write();
            for &id in ids {
                set.remove(id);
            }
        }
        let mut declined = Vec::new();
        let mut last_error = None;
        for added in changes.added.chunks(CHANGES_PER_LOCK) {
            let compiled: Vec<_> =
                added.iter().map(|added| (added.id(), Definition::compile(added.body()))).collect();
            let mut set = self.definitions.set.write();
            for (id, outcome) in compiled {
                match outcome {
                    Ok(definition) => set.insert(id, definition),
                    Err(error) => {
                        declined.push(id);
                        last_error = Some(error.to_string());
                    }
                }
            }
        }
        if let Some(error) = last_error {
            tracing::info!(
                filters = declined.len(),
                error,
                "cannot run other routers' filters, so their anchors are used"
            );
        }
        // Items are tested and offered in one hold of this lock, so none is left that the old definitions have tested.
        let _log = self.log.lock();
        self.shared.overlay.defined(declined);
    }
}

impl Definitions {
    pub(super) fn tester(&self) -> Tester<'_> {
        let matcher = self.idle_matchers.lock().pop().unwrap_or_default();
        Tester { definitions: self, set: self.set.read(), matcher }
    }
}

impl Tester<'_> {
    pub(super) fn has(&self, id: DefinitionId) -> bool {
        self.set.contains(id)
    }

    /// `families` are those under which the item is offered. The definitions that it has passed come sorted.
    pub(super) fn test(&mut self, item: &Item, packed: &PackedItem, families: &[CdId]) -> Passed {
        if item.is_protected() && !hidden::are_views_affordable(packed) {
            return Passed::Unknown;
        }
        let Some(mut passed) = self.set.passed(item, &mut self.matcher) else { return Passed::Unknown };
        if families.contains(&Anchor::overflow()) {
            let offered: foldhash::HashSet<u64> = families.iter().map(|family| family.0).collect();
            passed.extend(self.set.passed_by_overflow(item, |family| offered.contains(&family.get())));
        }
        passed.sort_unstable();
        passed.dedup();
        Passed::These(passed)
    }
}

impl Drop for Tester<'_> {
    fn drop(&mut self) {
        self.definitions.idle_matchers.lock().push(std::mem::take(&mut self.matcher));
    }
}
