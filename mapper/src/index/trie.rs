//! The trie: the paths of all filters, with common prefixes stored once.
//!
//! # Layout
//!
//! A slab holds one [`TrieNode`] for the start state, and one for each other state that transitions leave. A
//! node has its [transitions](super::transition) in an unordered array. Three side tables hold what most
//! nodes do not need.
//!
//! | Table | Has an entry for | Used to |
//! |---|---|---|
//! | `positions` | Each transition of a node that has more than [`MAX_SCANNED`] | Find a label without a scan |
//! | `ranges` | Each range transition | Find the bounds that a number satisfies, in one search |
//! | `candidates` | Each transition that is flagged as having candidates | List those filters |
//!
//! # Invariants
//!
//! - A node's transitions have different labels, and each holds one reference to its label's symbol.
//! - Only the start node may have no transitions, and every transition lies on the path of some filter.
//! - A node's `incoming` names the transition whose target the node is, so a path can be pruned from its end.
//! - A node keeps its ID until it is removed. So the key of a path's last transition, which is all that the
//!   index remembers of the path, stays valid for as long as the filter is there.
//!
//! # Example
//!
//! The [module's example](super) draws a trie. Removing its filter B clears the transition `child title`,
//! which is then unused and goes. That leaves T4 empty, so T4 goes, and with it `back 1`, T3 and
//! `child urgent`. Pruning stops at T2, which still has A's transition. The symbols `title` and `urgent` lose
//! their last references.

use std::collections::BTreeMap;
use std::hint::black_box;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::FilterId;
use super::guard::{Guard, RequiredFeature};
use super::label::{Label, OpKind, OpKinds};
use super::path::Op;
use super::slab::Slab;
use super::symbols::{Symbol, SymbolTable};
use super::transition::{Accepting, Transition, TransitionKey, TrieNodeId};
use crate::filter::pattern::StepAxis;

/// The most transitions of a node among which a label is found by a scan.
pub(super) const MAX_SCANNED: usize = 32;

pub(super) struct Trie {
    pub(super) symbols: SymbolTable,
    /// Keyed by [`TrieNodeId`].
    nodes: Slab<TrieNode>,
    /// Where each transition of a large node is in that node's array.
    positions: HashMap<TransitionKey, u32>,
    /// The label of each range transition, in the order of the bounds.
    ranges: BTreeMap<RangeKey, Label>,
    /// The filters whose paths end on a transition, apart from the exact one that the transition itself
    /// holds. When that one is removed, no candidate takes its place.
    candidates: HashMap<TransitionKey, HashSet<FilterId>>,
    transition_count: usize,
}

/// The transitions that leave one state.
#[derive(Default)]
pub(super) struct TrieNode {
    /// Most nodes have one, which is stored inline.
    pub(super) transitions: SmallVec<[Transition; 1]>,
    /// The transition that leads here. The walk reads its label, to finish that operation on arrival.
    ///
    /// The start node has the default, whose label reads as a step to a child. The walk relies on that: on
    /// arrival by such a step it takes the set as given, so the first visit needs no case of its own.
    pub(super) incoming: TransitionKey,
    /// The kinds of the transitions. A removal does not update this, so it may have kinds that are gone,
    /// which costs the walk a search in vain.
    pub(super) kinds: OpKinds,
    /// Bit n is set if there is a transition `back n`. A removal does not update this either.
    pub(super) back_counts: u32,
}

/// Orders the range transitions by node, then by comparison, then by bound.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RangeKey {
    source: TrieNodeId,
    kind: u8,
    /// An integer that sorts as the bound does, since `f64` is not `Ord`.
    bound: i64,
}

/// A transition's key, with its position in its node's array, which spares a search. A removal from that node
/// may move the transition, so this is kept only within one insert or look-up.
#[derive(Clone, Copy)]
struct LocatedTransition {
    key: TransitionKey,
    position: usize,
}

impl Default for Trie {
    fn default() -> Self {
        let mut nodes = Slab::default();
        // The first key is `TrieNodeId::START`.
        nodes.insert(TrieNode::default());
        Self {
            symbols: SymbolTable::default(),
            nodes,
            positions: HashMap::default(),
            ranges: BTreeMap::new(),
            candidates: HashMap::default(),
            transition_count: 0,
        }
    }
}

/// Reading, for the walk.
impl Trie {
    pub(super) fn transition_count(&self) -> usize {
        self.transition_count
    }

    #[inline]
    pub(super) fn node(&self, id: TrieNodeId) -> &TrieNode {
        &self.nodes[id.0]
    }

    #[inline]
    pub(super) fn transition(&self, key: TransitionKey) -> Option<Transition> {
        self.position(key).map(|position| self.node(key.source).transitions[position])
    }

    pub(super) fn candidates(&self, key: TransitionKey) -> impl Iterator<Item = FilterId> {
        self.candidates.get(&key).into_iter().flatten().copied()
    }

    /// A node's transitions of one range kind whose bounds lie from `low` to `high` inclusive, each with its
    /// bound.
    pub(super) fn range_transitions(
        &self,
        source: TrieNodeId,
        kind: OpKind,
        low: f64,
        high: f64,
    ) -> impl Iterator<Item = (f64, Transition)> {
        let labels = self.ranges.range(RangeKey::new(source, kind, low)..=RangeKey::new(source, kind, high));
        labels.filter_map(move |(_, &label)| {
            let bound = self.symbols.range_bound(label.symbol());
            Some((bound, self.transition(TransitionKey { source, label })?))
        })
    }

    /// Brings nodes, and the first cache lines of their transitions, into the processor's cache.
    ///
    /// Loads that do not depend on each other overlap. So this takes about as long as two cache misses, where
    /// visiting the nodes one by one would take two for each. Rust has no portable prefetch, so this
    /// makes real loads, and gives their checksum to `black_box` to keep the compiler from dropping them.
    #[inline]
    pub(super) fn prefetch(&self, ids: impl Iterator<Item = TrieNodeId> + Clone) {
        // A cache line has 64 bytes. Only the first few lines of a node's transitions are loaded.
        const LINES: usize = 4;
        const TRANSITIONS_PER_LINE: usize = 64 / size_of::<Transition>();
        let mut checksum = 0;
        for id in ids.clone() {
            // Two fields, since a node may straddle two cache lines.
            let node = self.node(id);
            checksum ^= node.transitions.capacity() as u32 ^ node.back_counts;
        }
        for id in ids {
            let transitions = &self.node(id).transitions[..];
            let Some(last) = transitions.len().checked_sub(1) else { continue };
            for line in 0..LINES {
                checksum ^= transitions[last.min(line * TRANSITIONS_PER_LINE)].target.0;
            }
        }
        black_box(checksum);
    }

    #[inline]
    fn position(&self, key: TransitionKey) -> Option<usize> {
        let transitions = &self.node(key.source).transitions;
        if transitions.len() <= MAX_SCANNED {
            transitions.iter().position(|transition| transition.label == key.label)
        } else {
            self.positions.get(&key).map(|&position| position as usize)
        }
    }
}

/// Inserting.
impl Trie {
    /// Adds the only path of a filter that matches wherever the path can be followed. Returns its last
    /// transition.
    pub(super) fn insert_exact(&mut self, path: &[Op<'_>], filter: FilterId) -> TransitionKey {
        let end = self.add_path(path);
        let accepting = &mut self.transition_at(end).accepting;
        if accepting.has_exact() {
            // Filters that are written differently may have the same path, and a transition has room for one.
            self.add_candidate(end, filter);
        } else {
            accepting.set_exact(filter);
        }
        end.key
    }

    /// Adds a path at whose end `filter` is a candidate. Returns its last transition, or `None` if the filter
    /// has this path already, as `a or a` does. Each path must be [removed](Self::remove) only once.
    pub(super) fn insert_candidate(&mut self, path: &[Op<'_>], filter: FilterId) -> Option<TransitionKey> {
        let end = self.add_path(path);
        let is_new = self.add_candidate(end, filter);
        is_new.then_some(end.key)
    }

    /// Returns whether `filter` was not a candidate there before.
    fn add_candidate(&mut self, end: LocatedTransition, filter: FilterId) -> bool {
        self.transition_at(end).accepting.set_has_candidates();
        self.candidates.entry(end.key).or_default().insert(filter)
    }

    /// Follows `path` from the start, adding the transitions and nodes that are missing. Returns its last
    /// transition.
    fn add_path(&mut self, path: &[Op<'_>]) -> LocatedTransition {
        let mut labels: SmallVec<[Label; 32]> = SmallVec::with_capacity(path.len());
        for &op in path {
            labels.push(self.intern_label(op));
        }
        let features = RequiredFeature::of_path(&labels);
        let mut located = self.find_or_add(TransitionKey { source: TrieNodeId::START, label: labels[0] });
        for (depth, &label) in labels.iter().enumerate().skip(1) {
            // `located` is the transition before this label, so its guard is about this label and the rest.
            let source = self.extend_beyond(located, &features[depth..]);
            located = self.find_or_add(TransitionKey { source, label });
        }
        located
    }

    /// The label of `op`. The caller gets a reference to the label's symbol, if it has one.
    fn intern_label(&mut self, op: Op<'_>) -> Label {
        let (kind, symbol) = match op {
            Op::Step(StepAxis::Child, name) => (OpKind::Child, name),
            Op::Step(StepAxis::Descendant, name) => (OpKind::Descendant, name),
            Op::Test(test) => (OpKind::Test, test),
            Op::Range(comparison, bound) => (OpKind::of_range(comparison), Symbol::range_bound(bound)),
            Op::Root => return Label::ROOT,
            Op::Back(steps) => return Label::back(steps),
            Op::Gram(gram) => return Label::gram(gram),
        };
        Label::with_symbol(kind, self.symbols.intern(symbol))
    }

    /// Finds the transition, or adds it. Either way the caller's reference to the label's symbol is used up:
    /// a new transition keeps it.
    #[inline]
    fn find_or_add(&mut self, key: TransitionKey) -> LocatedTransition {
        let Some(position) = self.position(key) else { return self.add_transition(key) };
        // The transition has a reference already.
        self.release_label(key.label);
        LocatedTransition { key, position }
    }

    /// Prepares a transition for a path that goes on beyond it, with operations that require `rest`: gives it
    /// a target if it has none, and makes its guard true of that path. Returns the target.
    fn extend_beyond(&mut self, located: LocatedTransition, rest: &[RequiredFeature]) -> TrieNodeId {
        let transition = self.transition_at(located);
        if transition.has_target() {
            transition.guard.narrow(rest);
            return transition.target;
        }
        let target = TrieNodeId(self.nodes.insert(TrieNode { incoming: located.key, ..TrieNode::default() }));
        let transition = self.transition_at(located);
        transition.target = target;
        transition.guard = Guard::new(rest);
        target
    }

    fn add_transition(&mut self, key: TransitionKey) -> LocatedTransition {
        let TransitionKey { source, label } = key;
        let kind = label.kind();
        let node = &mut self.nodes[source.0];
        let position = node.transitions.len();
        node.transitions.push(Transition::new(label));
        node.kinds.insert(kind);
        if kind == OpKind::Back {
            node.back_counts |= 1 << label.steps_back();
        }

        if position == MAX_SCANNED {
            // The node has just become too large to scan.
            for (position, transition) in node.transitions.iter().enumerate() {
                self.positions.insert(TransitionKey { source, label: transition.label }, position as u32);
            }
        } else if position > MAX_SCANNED {
            self.positions.insert(key, position as u32);
        }
        if kind.is_range() {
            self.ranges.insert(self.range_key(key), label);
        }
        self.transition_count += 1;
        LocatedTransition { key, position }
    }

    fn transition_at(&mut self, located: LocatedTransition) -> &mut Transition {
        &mut self.nodes[located.key.source.0].transitions[located.position]
    }

    fn range_key(&self, TransitionKey { source, label }: TransitionKey) -> RangeKey {
        RangeKey::new(source, label.kind(), self.symbols.range_bound(label.symbol()))
    }
}

/// Removing.
impl Trie {
    /// Removes the path of `filter` whose last transition is `end`. What other paths share of it stays.
    pub(super) fn remove(&mut self, end: TransitionKey, filter: FilterId) {
        let accepting = self.accepting_mut(end);
        if accepting.exact_or_invalid() == filter {
            accepting.clear_exact();
        } else {
            self.remove_candidate(end, filter);
        }
        self.prune(end);
    }

    fn remove_candidate(&mut self, end: TransitionKey, filter: FilterId) {
        let Some(candidates) = self.candidates.get_mut(&end) else { return };
        candidates.remove(&filter);
        if candidates.is_empty() {
            self.candidates.remove(&end);
            self.accepting_mut(end).clear_has_candidates();
        }
    }

    /// Removes unused transitions and the nodes that they leave empty, from `key` toward the start.
    fn prune(&mut self, mut key: TransitionKey) {
        while self.transition_mut(key).is_unused() {
            self.remove_transition(key);
            if !self.node(key.source).transitions.is_empty() {
                return;
            }
            if key.source == TrieNodeId::START {
                // The start node stays, but gives back its memory.
                self.nodes[key.source.0] = TrieNode::default();
                return;
            }
            key = self.nodes.remove(key.source.0).incoming;
            self.transition_mut(key).target = TrieNodeId::NONE;
        }
    }

    fn remove_transition(&mut self, key: TransitionKey) {
        let Some(position) = self.position(key) else { return };
        let TransitionKey { source, label } = key;
        let transitions = &mut self.nodes[source.0].transitions;
        let was_large = transitions.len() > MAX_SCANNED;
        transitions.swap_remove(position);

        if was_large {
            self.positions.remove(&key);
            if transitions.len() == MAX_SCANNED {
                // The node has just become small enough to scan.
                for transition in transitions.iter() {
                    self.positions.remove(&TransitionKey { source, label: transition.label });
                }
            } else if let Some(moved) = transitions.get(position) {
                self.positions.insert(TransitionKey { source, label: moved.label }, position as u32);
            }
        }
        // The key is made from the bound's symbol, so this comes before the release.
        if label.kind().is_range() {
            self.ranges.remove(&self.range_key(key));
        }
        self.release_label(label);
        self.transition_count -= 1;
    }

    fn release_label(&mut self, label: Label) {
        if label.kind().has_symbol() {
            self.symbols.release(label.symbol());
        }
    }

    fn transition_mut(&mut self, key: TransitionKey) -> &mut Transition {
        let position = self.position(key).expect("a transition stays while a filter's path has it");
        self.transition_at(LocatedTransition { key, position })
    }

    fn accepting_mut(&mut self, key: TransitionKey) -> &mut Accepting {
        &mut self.transition_mut(key).accepting
    }
}

impl RangeKey {
    fn new(source: TrieNodeId, kind: OpKind, bound: f64) -> Self {
        // The bits of floats that are not negative sort as the floats do. A negative bound gets the negated
        // bits of its magnitude, so -0 and 0 have one key. A bound is never NaN.
        let magnitude = bound.abs().to_bits() as i64;
        Self { source, kind: kind as u8, bound: if bound < 0.0 { -magnitude } else { magnitude } }
    }
}
