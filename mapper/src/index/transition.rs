//! A transition of the trie, which also holds the data of the state that it leads to.
//!
//! Exactly one transition leads to each state but the start, so a state needs no record of its own to say
//! which filters it accepts. A state that no transition leaves, such as the end of most paths, takes only
//! these 16 bytes, and the walk reports its filter without another load from memory.
//!
//! | Field | Bytes | Content |
//! |---|---|---|
//! | `label` | 4 | The operation |
//! | `target` | 4 | The trie node that has the state's outgoing transitions, if there are any |
//! | `guard` | 4 | What an item must have for a visit to `target` to be of use |
//! | `accepting` | 4 | The filters whose paths end in the state |
//!
//! Every transition in the trie has a target, or is accepting, or both. One that has become neither is
//! pruned.

use super::FilterId;
use super::guard::Guard;
use super::label::Label;

#[derive(Clone, Copy)]
pub(super) struct Transition {
    pub(super) label: Label,
    /// Or [`TrieNodeId::NONE`].
    pub(super) target: TrieNodeId,
    /// It has no meaning while there is no target.
    pub(super) guard: Guard,
    pub(super) accepting: Accepting,
}

const _: () = assert!(size_of::<Transition>() == 16);

/// Names a transition for as long as it exists, though its position within its trie node may change.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct TransitionKey {
    pub(super) source: TrieNodeId,
    pub(super) label: Label,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct TrieNodeId(pub(super) u32);

/// The filters whose paths end in a state.
///
/// The low 31 bits have room for one *exact* filter, which matches whenever the state is reached: its ID plus
/// one, or 0 for none. The top bit says that the trie's table of candidates has filters for this state.
#[derive(Clone, Copy, Default)]
pub(super) struct Accepting(u32);

impl Transition {
    pub(super) fn new(label: Label) -> Self {
        Self { label, target: TrieNodeId::NONE, guard: Guard::default(), accepting: Accepting::default() }
    }

    #[inline]
    pub(super) fn has_target(self) -> bool {
        self.target != TrieNodeId::NONE
    }

    /// Whether no filter's path ends on this transition or goes on beyond it.
    pub(super) fn is_unused(self) -> bool {
        !self.has_target() && !self.accepting.has_any()
    }
}

impl TrieNodeId {
    pub(super) const START: Self = Self(0);
    /// No transition leads to the start, so as a target its ID is free to mean that there is none.
    pub(super) const NONE: Self = Self::START;
}

impl Accepting {
    const HAS_CANDIDATES: u32 = 1 << 31;

    #[inline]
    pub(super) fn has_any(self) -> bool {
        self.0 != 0
    }

    #[inline]
    pub(super) fn has_exact(self) -> bool {
        self.0 & !Self::HAS_CANDIDATES != 0
    }

    /// The exact filter if [there is one](Self::has_exact), and otherwise `u32::MAX`, which no filter has. It
    /// is not an `Option`, so that the walk can use it without a branch.
    #[inline]
    pub(super) fn exact_or_invalid(self) -> FilterId {
        FilterId((self.0 & !Self::HAS_CANDIDATES).wrapping_sub(1))
    }

    /// There must be no exact filter yet.
    pub(super) fn set_exact(&mut self, filter: FilterId) {
        self.0 |= filter.0 + 1;
    }

    pub(super) fn clear_exact(&mut self) {
        self.0 &= Self::HAS_CANDIDATES;
    }

    #[inline]
    pub(super) fn has_candidates(self) -> bool {
        self.0 & Self::HAS_CANDIDATES != 0
    }

    pub(super) fn set_has_candidates(&mut self) {
        self.0 |= Self::HAS_CANDIDATES;
    }

    pub(super) fn clear_has_candidates(&mut self) {
        self.0 &= !Self::HAS_CANDIDATES;
    }
}
