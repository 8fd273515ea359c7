//! What taking a transition does: it reports the filters that the next state accepts, and queues a visit to
//! that state.
//!
//! This is the innermost code of the walk. Whether a transition accepts a filter, and whether its guard
//! passes, are too irregular for the processor to predict, so both are acted on without a branch.

use super::FilterId;
use super::frames::FrameId;
use super::guard::ItemFeatures;
use super::label::Label;
use super::node_sets::NodeSetId;
use super::transition::{Transition, TransitionKey, TrieNodeId};
use super::trie::Trie;

/// The outcome of one run.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Matches {
    /// The filters that match, each once, in no order.
    pub matched: Vec<FilterId>,
    /// The filters that could not be decided within their work budget. None of them is in `matched`.
    pub over_budget: Vec<FilterId>,
}

/// Collects what the transitions that were taken lead to.
#[derive(Default)]
pub(super) struct Collector {
    pub(super) matches: Matches,
    /// The filters that await their residual check. One with several paths may be here several times.
    pub(super) candidates: Vec<FilterId>,
    /// A stack, so that the walk is roughly depth-first and few node sets are live at a time.
    pub(super) pending: Vec<PendingVisit>,
}

/// A visit to a trie node that is in progress.
#[derive(Clone, Copy)]
pub(super) struct Visit {
    pub(super) trie_node: TrieNodeId,
    /// The item's nodes at which the path to the trie node ends.
    pub(super) set: NodeSetId,
    /// The top of this visit's stack. It has the same set.
    pub(super) frame: FrameId,
}

/// A visit that is still to be made.
#[derive(Clone, Copy)]
pub(super) struct PendingVisit {
    pub(super) trie_node: TrieNodeId,
    /// The result of the incoming transition's operation, if that is of a memoised kind. Otherwise it is the
    /// set that the operation starts from, and the visit begins by applying the operation.
    pub(super) set: NodeSetId,
    /// The frame of the visit that took the incoming transition.
    pub(super) previous: FrameId,
}

impl Collector {
    /// [Takes](Self::take) the transition with this label, if the visited trie node has one.
    #[inline]
    pub(super) fn take_if_present(
        &mut self,
        label: Label,
        from: Visit,
        set: NodeSetId,
        trie: &Trie,
        features: &ItemFeatures,
    ) {
        if let Some(transition) = trie.transition(TransitionKey { source: from.trie_node, label }) {
            self.take(transition, from, set, trie, features);
        }
    }

    /// Takes a transition whose operation is known to succeed. `set` becomes the [`PendingVisit::set`].
    #[inline(always)]
    pub(super) fn take(
        &mut self,
        transition: Transition,
        from: Visit,
        set: NodeSetId,
        trie: &Trie,
        features: &ItemFeatures,
    ) {
        let Transition { label, target, guard, accepting } = transition;
        push_if(&mut self.matches.matched, accepting.exact_or_invalid(), accepting.has_exact());

        let visit = PendingVisit { trie_node: target, set, previous: from.frame };
        push_if(&mut self.pending, visit, transition.has_target() & features.may_satisfy(guard));

        if accepting.has_candidates() {
            self.candidates.extend(trie.candidates(TransitionKey { source: from.trie_node, label }));
        }
    }
}

/// `if condition { list.push(value) }`, with no branch on `condition`.
#[inline(always)]
fn push_if<T: Copy>(list: &mut Vec<T>, value: T, condition: bool) {
    list.push(value);
    list.truncate(list.len() - usize::from(!condition));
}
