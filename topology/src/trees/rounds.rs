//! Keeps an origin's driver up to date with the definitions, one *round* of changes at a time.
//!
//! A plain join takes effect at once. A definition takes effect only when the driver has compiled it, and until then
//! items pass without being tested. So the origin holds back each sync until the round with the joins ahead of it has
//! ended. The head in its reply then lies beyond those items, and the edge fetches the ones that it wants.
//!
//! ```text
//! joins:    X      Y  sync
//! rounds:   [ 1: add X      ][ 2: add Y ]
//! replies:                               synced
//! ```

use std::collections::BTreeSet;

use crate::api::{Definition, DefinitionChanges};
use crate::id::DefinitionId;

/// The number of a round. The first is 1.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Round(u64);

#[derive(Default)]
pub(crate) struct DefineRounds {
    /// The changes since the last round started. A definition that was removed and added again is in both.
    to_add: BTreeSet<DefinitionId>,
    to_remove: BTreeSet<DefinitionId>,
    /// A family has got its first defined route. The driver may be about to publish items of that family on which it
    /// ran no definition, so a round is needed even if it has the definition already.
    has_new_family: bool,
    started: Round,
    ended: Round,
}

impl DefineRounds {
    pub(super) fn on_added(&mut self, id: DefinitionId) {
        self.to_add.insert(id);
    }

    pub(super) fn on_removed(&mut self, id: DefinitionId) {
        let driver_never_had_it = self.to_add.remove(&id);
        if !driver_never_had_it {
            self.to_remove.insert(id);
        }
    }

    pub(super) fn on_new_family(&mut self) {
        self.has_new_family = true;
    }

    pub(crate) fn has_ever_started(&self) -> bool {
        self.started > Round::default()
    }

    /// The round by whose end the driver has all that has been joined so far.
    pub(crate) fn needed(&self) -> Round {
        Round(self.started.0 + u64::from(self.has_changes()))
    }

    pub(crate) fn has_ended(&self, round: Round) -> bool {
        round <= self.ended
    }

    /// Starts a round if there are changes, and none is running.
    pub(super) fn start(
        &mut self,
        body_of: impl Fn(DefinitionId) -> Definition,
    ) -> Option<DefinitionChanges> {
        if self.started > self.ended || !self.has_changes() {
            return None;
        }
        self.started.0 += 1;
        self.has_new_family = false;
        Some(DefinitionChanges {
            removed: std::mem::take(&mut self.to_remove).into_iter().collect(),
            added: std::mem::take(&mut self.to_add).into_iter().map(body_of).collect(),
        })
    }

    pub(crate) fn end(&mut self) {
        self.ended = self.started;
    }

    fn has_changes(&self) -> bool {
        self.has_new_family || !self.to_add.is_empty() || !self.to_remove.is_empty()
    }
}
