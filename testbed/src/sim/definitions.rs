//! Definitions with no XML in them: a set of words, all of which an item must have.
//!
//! A body is the words as 32-bit numbers, after one byte that changes with each reload, as a client's roles may.

use std::collections::BTreeMap;

use bytes::Buf;
use serde::{Deserialize, Serialize};
use xtreenet_topology::{Definition, DefinitionChanges, DefinitionId, DefinitionLimits, Passed};

use super::content::{Content, Filter};

/// How the routers of a run treat definitions. Absent limits are the protocol's defaults.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DefinitionSettings {
    pub sent_bytes: Option<usize>,
    pub held_bytes: Option<usize>,
    pub widen_from: Option<usize>,
    pub widen_sample: Option<u64>,
    /// If it is not 0, the routers whose numbers are multiples of this start as ones that take no definitions.
    pub older_every: usize,
    /// No origin understands a definition with this word.
    pub declined_word: Option<u32>,
}

/// Which release a router runs.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Release {
    /// It takes no definitions.
    Older,
    Current,
}

/// The definitions that one origin runs.
#[derive(Default)]
pub(super) struct OriginDefinitions(BTreeMap<DefinitionId, Vec<u32>>);

impl DefinitionSettings {
    pub(super) fn limits(self) -> DefinitionLimits {
        let mut limits = DefinitionLimits::default();
        limits.sent_bytes = self.sent_bytes.unwrap_or(limits.sent_bytes);
        limits.held_bytes = self.held_bytes.unwrap_or(limits.held_bytes);
        limits.widen_from = self.widen_from.unwrap_or(limits.widen_from);
        limits.widen_sample = self.widen_sample.unwrap_or(limits.widen_sample);
        limits
    }

    /// Whether edges may replace their joins by themselves. They then fetch some items again, as after a fault.
    pub(super) fn may_change_precision(self) -> bool {
        self.sent_bytes.is_some() || self.may_widen()
    }

    pub(super) fn may_widen(self) -> bool {
        self.widen_from.is_some()
    }

    pub(super) fn first_release(self, router: usize) -> Release {
        if self.older_every > 0 && router.is_multiple_of(self.older_every) {
            Release::Older
        } else {
            Release::Current
        }
    }
}

impl Release {
    pub(super) fn other(self) -> Self {
        match self {
            Self::Older => Self::Current,
            Self::Current => Self::Older,
        }
    }
}

impl Filter {
    /// `None` if the filter's anchors are exact.
    pub(super) fn definition(&self, reloads: u8) -> Option<Definition> {
        let words = self.words().into_iter().flat_map(u32::to_be_bytes);
        (!self.also.is_empty())
            .then(|| Definition::new(Vec::from_iter(std::iter::once(reloads).chain(words))))
    }
}

impl OriginDefinitions {
    /// Returns the definitions that it declines.
    pub(super) fn apply(
        &mut self,
        changes: DefinitionChanges,
        declined_word: Option<u32>,
    ) -> Vec<DefinitionId> {
        for id in changes.removed {
            self.0.remove(&id);
        }
        let mut declined = Vec::new();
        for definition in changes.added {
            let mut body = &definition.body()[1..];
            let words: Vec<u32> = std::iter::from_fn(|| body.try_get_u32().ok()).collect();
            if declined_word.is_some_and(|word| words.contains(&word)) {
                declined.push(definition.id());
            } else {
                self.0.insert(definition.id(), words);
            }
        }
        declined
    }

    pub(super) fn passed(&self, content: &Content) -> Passed {
        if has_too_many_views(content) {
            return Passed::Unknown;
        }
        Passed::These(self.0.keys().copied().filter(|&id| self.may_pass(id, content)).collect())
    }

    /// True also of a definition that this origin does not have.
    pub(super) fn may_pass(&self, id: DefinitionId, content: &Content) -> bool {
        let has_words = |words: &Vec<u32>| words.iter().all(|word| content.words.contains(word));
        has_too_many_views(content) || self.0.get(&id).is_none_or(has_words)
    }
}

/// About half of the protected items cannot be tested.
fn has_too_many_views(content: &Content) -> bool {
    content.protected && content.words.len() % 2 == 1
}
