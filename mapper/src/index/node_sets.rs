//! The sets of nodes that a walk comes to, interned, with their successors memoised.
//!
//! Thousands of states may be reached with the same set: in the [module's example](super), `/news/story`,
//! `//story` and `/*/*` would all give {2, 4}. So equal sets get one ID. The first visit that asks what a
//! step or a test gives from a set works that out for *every* label of that kind, and all later visits only
//! look it up. A label that succeeds, with the set that it gives, is a *successor*. In effect this is the
//! subset construction, applied lazily to the item: sets are the states of a DFA, and successors its
//! transitions.
//!
//! In the example, the visit to T2 asks for the kinds `Child` and `Test`, and leaves these successors. They
//! come from the node table and not from the trie, so `child title` is there though T2 has no use for it.
//!
//! ```text
//! {2, 4}  child title      -> {3, 6}
//!         child urgent     -> {5}
//!         test @lang='en'  -> {2}
//! ```
//!
//! # Layout
//!
//! The members of all sets lie in one array, and a set has a range of it. A set of one node is found through
//! an array by node, and a larger one through a hash table. The memory is used again for the next item.
//!
//! # Invariants
//!
//! - A set is never empty, and its members ascend. A label that would give no node has no successor.
//! - A set's members are all of one kind, such as elements, or attributes: a name belongs to one kind of
//!   node.
//! - Equal sets have equal IDs. An ID is valid until the next [`reset`](NodeSets::reset) or
//!   [`compact`](NodeSets::compact).
//! - For each kind of operation, a set has either all its successors or none.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::bloom::BloomFilter;
use super::label::{Label, OpKind, OpKinds};
use super::node_table::{NodeNo, NodeTable};
use super::symbols::SymbolId;

/// About how much the sets and their successors may grow before they are compacted: 16 MB. Sizes here are in
/// units of 4 bytes, which is what one member of a set takes.
const MAX_GROWTH: usize = 1 << 22;
const SET_SIZE: usize = size_of::<NodeSet>() / 4;
const SUCCESSOR_SIZE: usize = size_of::<(Label, NodeSetId)>() / 4;
/// A table of successors that grew beyond this is not reused, since every later set would pay to clear and
/// scan it.
const MAX_REUSED_CAPACITY: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct NodeSetId(u32);

#[derive(Default)]
pub(super) struct NodeSets {
    /// By [`NodeSetId`]. Only the first `len` are in use. The rest are left from earlier items, and are kept
    /// so that their tables of successors need not be allocated again.
    sets: Vec<NodeSet>,
    len: usize,
    members: Vec<NodeNo>,
    /// For each node, the set of that node alone, or [`NodeSetId::NONE`]. Most sets are such, and need no
    /// hashing.
    singletons: Vec<NodeSetId>,
    /// The sets of two or more nodes, hashed by their members.
    by_members: HashTable<NodeSetId>,
    hasher: RandomState,
    /// What is left of [`MAX_GROWTH`].
    growth_left: usize,
    /// Scratch for the members of a set that is derived from another. It is empty between calls.
    new_members: Vec<NodeNo>,
    /// Scratch for [`memoise`](Self::memoise).
    occurrences: Vec<Occurrence>,
}

#[derive(Default)]
struct NodeSet {
    /// A range of [`NodeSets::members`].
    members: Range<usize>,
    /// The kinds whose successors have been worked out.
    memoised: OpKinds,
    successors: Successors,
}

/// For one set, the labels that give a set that is not empty, each with that set.
#[derive(Default)]
pub(super) struct Successors {
    /// The labels in `table`, in 64 bytes. It rules out most other labels without a branch.
    labels: BloomFilter<8>,
    table: HashTable<(Label, NodeSetId)>,
}

/// A node that has a symbol. The symbol is the high half, so that a sort groups by symbol and orders by node.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Occurrence(u64);

impl NodeSetId {
    const NONE: Self = Self(u32::MAX);
}

/// Interning.
impl NodeSets {
    /// Forgets all sets, and prepares for an item with this many nodes.
    pub(super) fn reset(&mut self, node_count: usize) {
        self.len = 0;
        self.members.clear();
        self.by_members.clear();
        self.singletons.clear();
        self.singletons.resize(node_count, NodeSetId::NONE);
        self.growth_left = MAX_GROWTH;
    }

    /// Whether it is time to [`compact`](Self::compact).
    pub(super) fn is_full(&self) -> bool {
        self.growth_left == 0
    }

    /// A copying garbage collection. Keeps only the `live` sets, without their successors, and writes each
    /// one's new ID over its old. Every other ID becomes invalid.
    pub(super) fn compact<'a>(&mut self, live: impl Iterator<Item = &'a mut NodeSetId>) {
        let old = std::mem::take(self);
        self.reset(old.singletons.len());
        for id in live {
            *id = self.intern(old.members(*id).iter().copied());
        }
        // Leave at least as much room as was copied, so that the cost of copying is amortised.
        self.growth_left = MAX_GROWTH.max(self.members.len());
    }

    #[inline]
    pub(super) fn members(&self, id: NodeSetId) -> &[NodeNo] {
        &self.members[self.sets[id.0 as usize].members.clone()]
    }

    /// The set of these nodes. They must ascend, and there must be at least one.
    pub(super) fn intern(&mut self, nodes: impl IntoIterator<Item = NodeNo>) -> NodeSetId {
        let start = self.members.len();
        self.members.extend(nodes);
        self.intern_tail(start)
    }

    fn intern_new_members(&mut self) -> NodeSetId {
        let start = self.members.len();
        self.members.append(&mut self.new_members);
        self.intern_tail(start)
    }

    /// The set of the nodes in `members` from `start` on. They are taken off again if the set exists already.
    #[inline(always)]
    fn intern_tail(&mut self, start: usize) -> NodeSetId {
        let Self { sets, members, singletons, by_members, hasher, .. } = self;
        // The ID that the set gets if it is new.
        let unused_id = NodeSetId(self.len as u32);
        let id = match members[start..] {
            [node] => {
                let singleton = &mut singletons[node as usize];
                if *singleton == NodeSetId::NONE {
                    *singleton = unused_id;
                }
                *singleton
            }
            ref nodes => {
                let members_of = |id: &NodeSetId| &members[sets[id.0 as usize].members.clone()];
                let is_equal = |id: &NodeSetId| members_of(id) == nodes;
                let rehash = |id: &NodeSetId| hasher.hash_one(members_of(id));
                *by_members.entry(hasher.hash_one(nodes), is_equal, rehash).or_insert(unused_id).get()
            }
        };
        if id == unused_id {
            self.push_set(start..self.members.len());
        } else {
            self.members.truncate(start);
        }
        id
    }

    #[inline]
    fn push_set(&mut self, members: Range<usize>) {
        self.growth_left = self.growth_left.saturating_sub(SET_SIZE + members.len());
        if self.len == self.sets.len() {
            self.sets.push(NodeSet::default());
        }
        let set = &mut self.sets[self.len];
        set.members = members;
        set.memoised = OpKinds::default();
        set.successors.clear();
        self.len += 1;
    }
}

/// Operations that are not memoised. The caller must know that the result is not empty.
impl NodeSets {
    /// The members of `set` for which `keep` is true.
    pub(super) fn subset(&mut self, set: NodeSetId, keep: impl Fn(NodeNo) -> bool) -> NodeSetId {
        let members = &self.members[self.sets[set.0 as usize].members.clone()];
        self.new_members.extend(members.iter().filter(|&&node| keep(node)));
        self.intern_new_members()
    }

    /// The parents of the members of `set`.
    pub(super) fn parents(&mut self, set: NodeSetId, nodes: &NodeTable) -> NodeSetId {
        let members = &self.members[self.sets[set.0 as usize].members.clone()];
        self.new_members.extend(members.iter().map(|&node| nodes.parent(node)));
        self.new_members.sort_unstable();
        self.new_members.dedup();
        self.intern_new_members()
    }

    /// The members of `among` that are an ancestor of some member of `set`.
    pub(super) fn ancestors(&mut self, set: NodeSetId, among: NodeSetId, nodes: &NodeTable) -> NodeSetId {
        let descendants = &self.members[self.sets[set.0 as usize].members.clone()];
        for &node in &self.members[self.sets[among.0 as usize].members.clone()] {
            // A node's descendants are the numbers just after it. So if any member of `set` is among them,
            // the first member after the node is.
            let first_after = descendants.get(descendants.partition_point(|&other| other <= node));
            if first_after.is_some_and(|&other| other < nodes.subtree_end(node)) {
                self.new_members.push(node);
            }
        }
        self.intern_new_members()
    }
}

/// Memoised operations.
impl NodeSets {
    /// The successors of `set`, complete for each of `kinds` that is [memoised](OpKind::MEMOISED). Those of
    /// other kinds may be there too, from earlier calls.
    #[inline]
    pub(super) fn successors(&mut self, set: NodeSetId, kinds: OpKinds, nodes: &NodeTable) -> &Successors {
        let missing = kinds.without(self.sets[set.0 as usize].memoised);
        if missing.contains_any(&OpKind::MEMOISED) {
            for kind in OpKind::MEMOISED {
                if missing.contains(kind) {
                    self.memoise(set, kind, nodes);
                }
            }
        }
        &self.sets[set.0 as usize].successors
    }

    /// Works out all successors of one kind, by grouping the nodes that the kind reaches by their symbols.
    fn memoise(&mut self, set: NodeSetId, kind: OpKind, nodes: &NodeTable) {
        let mut occurrences = std::mem::take(&mut self.occurrences);
        occurrences.clear();
        match kind {
            OpKind::Child => list_child_names(self.members(set), nodes, &mut occurrences),
            OpKind::Descendant => list_descendant_names(self.members(set), nodes, &mut occurrences),
            _ => list_tests(self.members(set), nodes, &mut occurrences),
        }
        occurrences.sort_unstable();
        // A node may list one test twice.
        occurrences.dedup();
        for group in occurrences.chunk_by(|a, b| a.symbol() == b.symbol()) {
            let label = Label::with_symbol(kind, group[0].symbol());
            let successor = self.intern(group.iter().map(|occurrence| occurrence.node()));
            self.sets[set.0 as usize].successors.insert(label, successor);
            self.growth_left = self.growth_left.saturating_sub(SUCCESSOR_SIZE);
        }
        self.sets[set.0 as usize].memoised.insert(kind);
        self.occurrences = occurrences;
    }
}

fn list_child_names(members: &[NodeNo], nodes: &NodeTable, list: &mut Vec<Occurrence>) {
    for &member in members {
        let end = nodes.subtree_end(member);
        let mut child = member + 1;
        while child < end {
            list.extend(Occurrence::all(child, nodes.names(child)));
            child = nodes.subtree_end(child);
        }
    }
}

fn list_descendant_names(members: &[NodeNo], nodes: &NodeTable, list: &mut Vec<Occurrence>) {
    // One member may lie within another. This keeps its descendants from being listed twice.
    let mut listed_up_to = 0;
    for &member in members {
        let end = nodes.subtree_end(member);
        for descendant in listed_up_to.max(member + 1)..end {
            list.extend(Occurrence::all(descendant, nodes.names(descendant)));
        }
        listed_up_to = listed_up_to.max(end);
    }
}

fn list_tests(members: &[NodeNo], nodes: &NodeTable, list: &mut Vec<Occurrence>) {
    for &member in members {
        list.extend(Occurrence::all(member, nodes.tests(member)));
    }
}

impl Successors {
    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Label, NodeSetId)> {
        self.table.iter().copied()
    }

    /// False only if [`get`](Self::get) would give `None`.
    #[inline]
    pub(super) fn may_have(&self, label: Label) -> bool {
        self.labels.may_contain(label.fast_hash() as usize)
    }

    #[inline]
    pub(super) fn get(&self, label: Label) -> Option<NodeSetId> {
        self.table.find(label.fast_hash(), |&(other, _)| other == label).map(|&(_, set)| set)
    }

    fn insert(&mut self, label: Label, set: NodeSetId) {
        self.labels.insert(label.fast_hash() as usize);
        self.table.insert_unique(label.fast_hash(), (label, set), |(label, _)| label.fast_hash());
    }

    fn clear(&mut self) {
        self.labels.clear();
        if self.table.capacity() > MAX_REUSED_CAPACITY {
            self.table = HashTable::new();
        }
        self.table.clear();
    }
}

impl Occurrence {
    /// One for each of a node's `symbols`.
    #[inline]
    fn all(node: NodeNo, symbols: &[SymbolId]) -> impl Iterator<Item = Self> {
        symbols.iter().map(move |symbol| Self(u64::from(symbol.0) << 32 | u64::from(node)))
    }

    fn symbol(self) -> SymbolId {
        SymbolId((self.0 >> 32) as u32)
    }

    fn node(self) -> NodeNo {
        self.0 as NodeNo
    }
}
