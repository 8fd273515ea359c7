//! The walk of one item through the trie. The [module's example](super) follows one from start to end.
//!
//! The walk keeps a stack of pending visits, and ends when that is empty. A visit to a trie node has a set of
//! the item's nodes, and takes each transition whose operation gives a set that is not empty. How those
//! transitions are found depends on their kind:
//!
//! | Kind | Which transitions are taken | When the resulting set is worked out |
//! |---|---|---|
//! | Child, descendant, test | Those whose labels are among the set's memoised successors | Already |
//! | Back, root | All, since they cannot fail | On arrival |
//! | Range | Those whose bounds the set's least or greatest number satisfies | On arrival |
//! | Gram | All if the trie node has few transitions; otherwise those whose n-grams occur | It is the same set |
//!
//! To *take* a transition is to report the filters that it accepts, and to queue a visit to its target.
//! *Arrival* is the start of that visit. Work that is put off until then is often never done, since the
//! transition has no target or its guard fails.
//!
//! # Invariants
//!
//! - A visit takes each transition at most once, and only one transition leads to a trie node. So no trie
//!   node is visited twice, and no exact filter is reported twice: nothing else removes repeats of those.
//! - A transition is taken only if its result is not empty, even where that result is worked out later.
//! - The order of the visits affects only the order of the matches.
//! - Between runs there is no pending visit and no candidate.

use std::fmt;

use foldhash::HashSet;

use super::Index;
use super::collector::{Collector, Matches, PendingVisit, Visit};
use super::frames::{Frame, FrameId, Frames};
use super::label::{Label, OpKind};
use super::node_sets::NodeSets;
use super::node_table::{MatchInput, NodeTable, ROOT};
use super::residual::ResidualCheck;
use super::transition::{TransitionKey, TrieNodeId};
use super::trie::{MAX_SCANNED, Trie};
use crate::budget::SharedBudget;
use crate::descriptor::every_gram;
use crate::words::ItemWords;
use crate::{Item, OverBudget};

/// How many trie nodes are prefetched together.
const BATCH_SIZE: usize = 64;
/// About how many transitions can be scanned in the time that it takes to look one up.
const SCANS_PER_LOOKUP: usize = 8;
/// A trie node with up to this many transitions, of all kinds, has its gram transitions taken unchecked. So
/// few residual checks cost less than hashing every n-gram of the item's values.
const MAX_UNCHECKED_GRAMS: usize = 32;
/// After an item with more nodes than this, the node table and the node sets are freed, so that one huge item
/// does not pin their memory.
const MAX_REUSED_NODES: usize = 1 << 16;

/// One thread's scratch memory for matching. It may be used with any index, and no run depends on what an
/// earlier one left in it.
#[derive(Default)]
pub struct Matcher {
    pub(super) nodes: NodeTable,
    pub(super) sets: NodeSets,
    pub(super) frames: Frames,
    /// The pending visits whose trie nodes have been prefetched.
    batch: Vec<PendingVisit>,
    collector: Collector,
}

impl Matcher {
    /// Finds the filters in `index` that match `item`.
    pub fn run(&mut self, index: &Index, item: &Item) -> &Matches {
        self.run_checking(index, item, |residual, words| residual.run(item, words))
    }

    /// As [`Self::run`], but all residual checks share the small budget that an origin has for definitions.
    pub(crate) fn run_definitions(&mut self, index: &Index, item: &Item) -> &Matches {
        let mut budget = SharedBudget::for_definitions(item.tree());
        self.run_checking(index, item, |residual, words| residual.run_sharing(item, words, &mut budget))
    }

    fn run_checking(
        &mut self,
        index: &Index,
        item: &Item,
        mut check: impl FnMut(&ResidualCheck, &ItemWords<'_>) -> Result<bool, OverBudget>,
    ) -> &Matches {
        let trie = &index.trie;
        let input =
            MatchInput { item, document: item.tree(), words: ItemWords::new(item), symbols: &trie.symbols };
        self.collector.matches.matched.clear();
        self.collector.matches.over_budget.clear();

        self.nodes.load(&input);
        self.walk(trie, &input);
        if self.nodes.len() > MAX_REUSED_NODES {
            self.nodes = NodeTable::default();
            self.sets = NodeSets::default();
        }
        self.check_candidates(index, |residual| check(residual, &input.words));
        &self.collector.matches
    }

    fn walk(&mut self, trie: &Trie, input: &MatchInput<'_>) {
        self.sets.reset(self.nodes.len());
        let root_set = self.sets.intern([ROOT]);
        self.frames.reset(root_set);
        let start = PendingVisit { trie_node: TrieNodeId::START, set: root_set, previous: FrameId::BOTTOM };
        self.collector.pending.push(start);

        while !self.collector.pending.is_empty() {
            // A large trie does not fit in the cache, so visits go in batches whose cache misses overlap.
            let batch_start = self.collector.pending.len().saturating_sub(BATCH_SIZE);
            self.batch.extend(self.collector.pending.drain(batch_start..));
            trie.prefetch(self.batch.iter().map(|visit| visit.trie_node));
            while let Some(pending) = self.batch.pop() {
                self.visit(pending, trie, input);
                // Compaction changes set IDs, so it can run only between visits, when all of them can be
                // found.
                if self.sets.is_full() {
                    self.compact_sets();
                }
            }
        }
    }

    fn check_candidates(
        &mut self,
        index: &Index,
        mut check: impl FnMut(&ResidualCheck) -> Result<bool, OverBudget>,
    ) {
        let Collector { matches, candidates, .. } = &mut self.collector;
        candidates.sort_unstable();
        candidates.dedup();
        for id in candidates.drain(..) {
            match index.residual(id).map_or(Ok(true), &mut check) {
                Ok(true) => matches.matched.push(id),
                Ok(false) => {}
                Err(_) => matches.over_budget.push(id),
            }
        }
    }

    /// Frees the node sets that no waiting visit starts with or can go back to.
    #[cold]
    fn compact_sets(&mut self) {
        let Self { sets, frames, batch, collector: Collector { pending, .. }, .. } = self;
        let stack_tops = batch.iter().chain(&*pending).map(|visit| visit.previous).collect();
        let of_frames = frames.live_sets(stack_tops);
        let of_visits = batch.iter_mut().chain(pending).map(|visit| &mut visit.set);
        sets.compact(of_frames.chain(of_visits));
    }

    #[inline]
    fn visit(&mut self, pending: PendingVisit, trie: &Trie, input: &MatchInput<'_>) {
        let trie_node = trie.node(pending.trie_node);
        let frame = self.arrive(trie_node.incoming.label, pending, input);
        let visit = Visit { trie_node: pending.trie_node, set: frame.set, frame: self.frames.push(frame) };

        self.take_steps_and_tests(visit, trie);
        for steps in set_bits(trie_node.back_counts.into()) {
            self.collector.take_if_present(Label::back(steps), visit, visit.set, trie, &self.nodes.features);
        }
        if trie_node.kinds.contains(OpKind::Root) {
            self.collector.take_if_present(Label::ROOT, visit, visit.set, trie, &self.nodes.features);
        }
        if trie_node.kinds.contains_any(&OpKind::RANGES) {
            self.take_ranges(visit, trie, input);
        }
        if trie_node.kinds.contains(OpKind::Gram) {
            self.take_grams(visit, trie, input);
        }
    }

    /// Completes the operation of the `incoming` transition, and returns the frame of the visit that it leads
    /// to. For a memoised kind, `pending.set` is the operation's result already.
    #[inline]
    fn arrive(&mut self, incoming: Label, pending: PendingVisit, input: &MatchInput<'_>) -> Frame {
        let Self { nodes, sets, frames, .. } = self;
        let PendingVisit { set, previous, .. } = pending;
        let previous_frame = frames[previous];
        let kind = incoming.kind();
        match kind {
            // A step makes the stack deeper: the new frame lies on top of the previous one.
            OpKind::Child | OpKind::Descendant => Frame { set, step: kind, step_origin: previous },
            OpKind::Root => Frame { set: frames[FrameId::BOTTOM].set, step: kind, step_origin: previous },
            // An operation in place keeps the depth: the new frame is the previous one with another set.
            OpKind::Test | OpKind::Gram => Frame { set, ..previous_frame },
            OpKind::Less | OpKind::AtMost | OpKind::Greater | OpKind::AtLeast => {
                let bound = input.symbols.range_bound(incoming.symbol());
                let set = sets.subset(set, |node| kind.is_in_range(nodes.number(node, input), bound));
                Frame { set, ..previous_frame }
            }
            OpKind::Back => {
                let mut frame = previous_frame;
                for _ in 0..incoming.steps_back() {
                    frame = frames.undo_step(frame, sets, nodes);
                }
                frame
            }
        }
    }

    /// Intersects the trie node's transitions with the set's successors, going through whichever is cheaper.
    #[inline]
    fn take_steps_and_tests(&mut self, visit: Visit, trie: &Trie) {
        let trie_node = trie.node(visit.trie_node);
        let features = &self.nodes.features;
        let successors = self.sets.successors(visit.set, trie_node.kinds, &self.nodes);

        // Far more transitions than successors: look up each successor among the transitions.
        if trie_node.transitions.len() > MAX_SCANNED.max(SCANS_PER_LOOKUP * successors.len()) {
            for (label, set) in successors.iter() {
                if trie_node.kinds.contains(label.kind()) {
                    self.collector.take_if_present(label, visit, set, trie, features);
                }
            }
            return;
        }
        // Otherwise look up each transition among the successors. Transitions of other kinds are never found.
        //
        // The processor cannot predict which transitions are worth a look-up. So a first pass, with no
        // branch, tries the Bloom filters of the successors and of the item's features, and sets bit n of a
        // mask if transition n passes. It goes backwards, so that the first transition is shifted in last. A
        // second pass looks up only the transitions in the mask.
        for chunk in trie_node.transitions.chunks(u64::BITS as usize) {
            let mut promising = 0;
            for transition in chunk.iter().rev() {
                let may_succeed = successors.may_have(transition.label);
                let may_lead_to_match =
                    transition.accepting.has_any() | features.may_satisfy(transition.guard);
                promising = promising << 1 | u64::from(may_succeed & may_lead_to_match);
            }
            for position in set_bits(promising) {
                let transition = chunk[position as usize];
                if let Some(set) = successors.get(transition.label) {
                    self.collector.take(transition, visit, set, trie, features);
                }
            }
        }
    }

    /// Takes the range transitions that some node of the set satisfies.
    ///
    /// Some node's number is below a bound if the least number is, and above a bound if the greatest is. So
    /// those two numbers tell which bounds are satisfied, and no other transition is looked at.
    fn take_ranges(&mut self, visit: Visit, trie: &Trie, input: &MatchInput<'_>) {
        // `min` and `max` ignore NaN, so these stay NaN only if no node has a number.
        let mut least = f64::NAN;
        let mut greatest = f64::NAN;
        for &node in self.sets.members(visit.set) {
            let number = self.nodes.number(node, input);
            least = least.min(number);
            greatest = greatest.max(number);
        }
        if least.is_nan() {
            return;
        }
        for kind in OpKind::RANGES {
            let (number, lowest_bound, highest_bound) = match kind {
                OpKind::Less | OpKind::AtMost => (least, least, f64::INFINITY),
                _ => (greatest, f64::NEG_INFINITY, greatest),
            };
            for (bound, transition) in
                trie.range_transitions(visit.trie_node, kind, lowest_bound, highest_bound)
            {
                // The search includes a bound that equals the number, which `<` and `>` do not allow.
                if kind.is_in_range(number, bound) {
                    self.collector.take(transition, visit, visit.set, trie, &self.nodes.features);
                }
            }
        }
    }

    /// Takes every gram transition whose n-gram is in the value of some node of the set, and perhaps others.
    ///
    /// To take one in vain is harmless, since every filter whose path has it has a residual.
    fn take_grams(&mut self, visit: Visit, trie: &Trie, input: &MatchInput<'_>) {
        let features = &self.nodes.features;
        let transitions = &trie.node(visit.trie_node).transitions;
        if transitions.len() <= MAX_UNCHECKED_GRAMS {
            for &transition in transitions {
                if transition.label.kind() == OpKind::Gram {
                    self.collector.take(transition, visit, visit.set, trie, features);
                }
            }
            return;
        }
        let mut taken = HashSet::default();
        let mut searched_up_to = 0;
        for &node in self.sets.members(visit.set) {
            // An element's value includes the values of the elements within it, so those are skipped. It does
            // not include its attributes' values, but a set never has both elements and attributes.
            if node < searched_up_to {
                continue;
            }
            searched_up_to = self.nodes.subtree_end(node);
            for label in every_gram(&self.nodes.xml_node(node, input).text()).map(Label::gram) {
                let Some(transition) = trie.transition(TransitionKey { source: visit.trie_node, label })
                else {
                    continue;
                };
                let is_first_occurrence = taken.insert(label);
                if is_first_occurrence {
                    self.collector.take(transition, visit, visit.set, trie, features);
                }
            }
        }
    }
}

/// The positions of the bits that are set in `mask`, lowest first.
#[inline]
fn set_bits(mut mask: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        if mask == 0 {
            return None;
        }
        let lowest = mask.trailing_zeros();
        mask &= mask - 1;
        Some(lowest)
    })
}

impl fmt::Debug for Matcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Matcher").finish_non_exhaustive()
    }
}
