//! Matches many filters against an item at once, with one automaton that all of them share.
//!
//! The automaton is the shared NFA of the XML filtering engine YFilter, as the FoXtrot paper describes it in
//! section 2.2, extended to predicates, topics and words. (`docs/internals/papers.md` lists the papers.) It
//! is shaped as a trie: filters that begin alike share their first states, so the work for those is done
//! once.
//!
//! # Design
//!
//! [`Index::insert`] takes a filter through three stages.
//!
//! 1. **Filter to pattern** ([`Filter::relax`]). The pattern is the part of the filter that an automaton can
//!    test. It holds wherever the filter does. If it says less than the filter, for example because it drops
//!    a `not()`, then the XPath or word query that lost something is kept whole, as the filter's *residual*.
//! 2. **Pattern to trie paths** ([`path`]). The pattern is a tree, and is flattened into a sequence of
//!    *operations*: step down to a child or a descendant, test a value or a word, go back up from a branch.
//!    An OR gives one path for each alternative.
//! 3. **Paths into the trie** ([`trie`]). Names, values and words are interned as [`symbols`], so that an
//!    operation fits in a 32-bit [`label`]. Each operation of a path becomes a [`transition`] with that
//!    label, and the last transition leads to a state that *accepts* the filter.
//!
//! [`Matcher::run`] takes an item through three more.
//!
//! 4. **Item to node table** ([`node_table`]). The item's topics and XML become one tree of numbered nodes,
//!    and each node gets the symbols that are true of it. The item's words are symbols of the root.
//! 5. **The walk** ([`matcher`]). It starts with the set that holds only the root node. Each operation maps a
//!    set of nodes to another, and a transition is taken if its result is not empty. An accepting state gives
//!    at most one *exact* filter, which matches with no further check, and any number of *candidates*. A
//!    filter is a candidate if it has a residual; or has several paths, and so may be reached more than once;
//!    or was inserted when its state had an exact filter already.
//! 6. **The residual check** ([`residual`]). Candidates are deduplicated, and each residual is evaluated
//!    directly on the item, as [`Filter::matches`] would. A candidate with no residual matches.
//!
//! YFilter reads the document one element at a time, and keeps a set of active states. This walk does the
//! reverse: it reads the trie one state at a time, and keeps a set of nodes. So it visits each state at most
//! once, and needs no self-loop for `//`. Two techniques make it fast, and neither affects the result:
//!
//! - Many states are reached with the same set of nodes. Sets are interned, and what each step and test gives
//!   from a set (the set's *successors*) is memoised until the item is done ([`node_sets`]).
//! - A transition carries a [`guard`], which is tested against a Bloom filter of the item. It spares the walk
//!   most of the states beyond which no filter can match.
//!
//! # Terms
//!
//! | Term | Meaning in this folder |
//! |---|---|
//! | node | A node of the item. Only within [`trie`], which never sees an item, is it short for a trie node |
//! | trie node | The record of the transitions that leave one state |
//! | path | A sequence of operations from the start state. It is not an XPath path: it may go back up |
//! | step | An operation that moves to other nodes, and that `back` can undo: `child`, `descendant`, `root` |
//! | branch | A step, the operations on the nodes that it reaches, and the `back` that undoes it |
//! | name | A symbol by which a step reaches a node, such as "element `story`", "any element" or "text" |
//! | test | A symbol that a node has by its value or words, and the operation that keeps such nodes |
//! | value | XPath's string value of a node. That of an element is all the text within it |
//! | visit | The work at one trie node for one item: finding and taking the transitions that succeed |
//!
//! # Example
//!
//! Three filters each give one path. C's pattern drops the `not()`, so C keeps its XPath as a residual.
//!
//! ```text
//! A  /news/story[@lang='en']      child news, child story, test @lang='en'
//! B  /news/story[urgent]/title    child news, child story, child urgent, back 1, child title
//! C  /news/story[not(title)]      child news, child story
//! ```
//!
//! The ten operations become six transitions. Only a state that transitions leave has a trie node (T0 to T4).
//!
//! ```text
//! T0  child news       -> T1
//! T1  child story      -> T2   candidate C
//! T2  test @lang='en'  ->      accepts A
//!     child urgent     -> T3
//! T3  back 1           -> T4
//! T4  child title      ->      accepts B
//! ```
//!
//! Here is an item, with the numbers of its nodes. Node 0 is the root, above the root element. The attribute
//! and the white space have no numbers, since no filter steps to an attribute or to text.
//!
//! ```text
//! <news>                 1
//!   <story lang="en">    2
//!     <title/>           3
//!   </story>
//!   <story>              4
//!     <urgent/>          5
//!     <title/>           6
//!   </story>
//! </news>
//! ```
//!
//! | Visit | With nodes | Transition | Result | Effect |
//! |---|---|---|---|---|
//! | T0 | {0} | `child news` | {1} | Visit T1 |
//! | T1 | {1} | `child story` | {2, 4} | C is a candidate; visit T2 |
//! | T2 | {2, 4} | `test @lang='en'` | {2} | A matches |
//! | | | `child urgent` | {5} | Visit T3 |
//! | T3 | {5} | `back 1` | {4} | Visit T4 |
//! | T4 | {4} | `child title` | {6} | B matches |
//!
//! `back 1` undoes `child urgent`: of the stories {2, 4}, it keeps the one from which that step found a node
//! ([`frames`]). Last comes C's residual check, which fails because both stories have a title. A and B match.
//!
//! # Invariants
//!
//! - If a filter matches an item, the walk gets to the end of at least one of the filter's paths.
//! - A filter has no residual only if its paths say all that the filter says.
//! - An exact filter has one path and no residual. No transition is taken twice, so it is reported once.
//! - A run writes nothing to the [`Index`] but the atomic penalties of [`residual`], so threads share an
//!   index. Each has a [`Matcher`] of its own.
//!
//! # Making a change
//!
//! `tests/filters/properties.rs` checks the index against [`Filter::matches`] on random filters and items.
//! Teach `tests/filters/random.rs` any new syntax first, since most mistakes here lose matches in silence.
//! `tests.rs` in this folder pins the examples.
//!
//! **A new test of a node**, such as "has a word with this prefix", leaves the trie and the walk as they are.
//!
//! 1. Add a [`Pattern`](crate::filter::pattern::Pattern) variant, whose module lists the other code that
//!    reads patterns, and produce it in `filter/relax/`.
//! 2. Add a [`SymbolKind`](symbols::SymbolKind) with ordinals of its own. Mind the limit on those.
//! 3. Turn the pattern into an `Op::Test` in `in_place_op` of [`path`]. If it gives no operation, the filter
//!    matches too much.
//! 4. In [`node_table`], give the symbol to every node of which it is true. If it is missed, so is the match.
//!    Symbols are found only by equality, so the table must list what a node has: each prefix of each word,
//!    say. A test for which no such list can be made needs a kind of operation of its own, as ranges have.
//!
//! **A new axis**, such as `parent::`, is a new kind of step. `back` does not serve: it returns only to nodes
//! that the path came from. Besides `StepAxis` and `filter/relax/`, these must learn of the step, and the
//! compiler points out few of them:
//!
//! | Module | What it needs | Or else |
//! |---|---|---|
//! | [`label`] | An `OpKind`, listed in `Label::kind` and in `MEMOISED` | It panics, or is never taken |
//! | [`node_sets`] | The nodes that it reaches, in `memoise` | It is run as a test |
//! | [`matcher`] | A new frame, in `arrive` | `back` undoes the wrong step |
//! | [`frames`] | Its inverse, in `undo_step` | It is undone as a step to descendants |
//! | [`guard`] | A place on the stack of names, in `of_path` | Guards ask for wrong names, and hide matches |
//! | [`node_table`] | Care at the root, which has no name and is its own parent | `..` goes wrong there |
//!
//! **Keeping results from one item to the next.** No result is kept, so an insert or a removal has
//! nothing to invalidate, and the index has no version number. A cache would have to allow for this:
//!
//! - Filter, symbol and trie node IDs are all given out again after a removal. A kept ID, label or transition
//!   key may then stand for something else.
//! - The node table has only what the filters of the moment ask for. So an insert or a removal can change an
//!   item's symbols, and even its node numbers.
//! - Guards test values and words too. The walk may skip a state that the item's element names would reach.
//! - Items with the same root-to-leaf paths of names can differ in their matches, even with no test:
//!   `/news/story[urgent]/title` needs both children in one `story`.
//! - A residual may read anything in the item, and its work budget depends on earlier items.

mod bloom;
mod collector;
mod frames;
mod guard;
mod label;
mod matcher;
mod node_sets;
mod node_table;
mod path;
mod residual;
mod slab;
mod symbols;
#[cfg(test)]
mod tests;
mod transition;
mod trie;

use std::fmt;
use std::hash::BuildHasher;

pub use collector::Matches;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
pub use matcher::Matcher;

use self::path::{MAX_OPS, TriePaths};
use self::residual::ResidualCheck;
use self::slab::Slab;
use self::transition::TransitionKey;
use self::trie::Trie;
use crate::filter::{Filter, FilterDigest, Relaxed};

/// A set of filters, matched all at once by a [`Matcher`].
///
/// A filter that keeps going over its work budget cannot slow the others for long. From its second overrun
/// on, each one cuts its budget to a quarter, down to 1/256 of the usual. Every 64 evaluations that stay
/// within it undo one cut. Whenever it runs out, it is listed in that item's [`Matches::over_budget`].
#[derive(Default)]
pub struct Index {
    trie: Trie,
    /// Keyed by [`FilterId`].
    filters: Slab<IndexedFilter>,
    /// The ID of each filter, hashed by its digest, so that equal filters are stored once.
    by_digest: HashTable<FilterId>,
    hasher: RandomState,
}

/// A filter in an [`Index`]. IDs are small and dense, and a removed filter's ID is used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FilterId(u32);

/// What the index keeps of a filter, apart from its paths in the trie.
#[derive(Default)]
struct IndexedFilter {
    digest: FilterDigest,
    /// How many more times the filter has been inserted than removed. It is 0 only in a free slot.
    references: u32,
    /// The last transition of the filter's first path, where removal starts.
    path_end: TransitionKey,
    /// `None` for a filter with one path and no residual. Most filters are such, hence the box.
    candidate: Option<Box<CandidateData>>,
}

/// What is kept in addition for a filter that has several paths or a residual.
struct CandidateData {
    other_path_ends: Box<[TransitionKey]>,
    residual: ResidualCheck,
}

impl FilterId {
    /// A number below the most filters that the index has held at once, for use as an array index.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Index {
    /// Adds a filter, and returns its ID.
    ///
    /// A filter that is written like one in the index gets that one's ID. Inserts are counted, and the filter
    /// stays until each has been undone by a [`remove`](Self::remove).
    pub fn insert(&mut self, filter: &Filter) -> FilterId {
        self.insert_within(filter, MAX_OPS)
    }

    /// As [`Self::insert`], but the filter's paths get about `max_ops` operations, and so at most as many states. The
    /// rest is left to its residual check.
    pub(crate) fn insert_within(&mut self, filter: &Filter, max_ops: usize) -> FilterId {
        let Self { filters, by_digest, hasher, .. } = self;
        let digest = filter.digest;
        let hash = hasher.hash_one(digest);
        if let Some(&id) = by_digest.find(hash, |id| filters[id.0].digest == digest) {
            filters[id.0].references += 1;
            return id;
        }
        let id =
            FilterId(filters.insert(IndexedFilter { digest, references: 1, ..IndexedFilter::default() }));
        by_digest.insert_unique(hash, id, |id| hasher.hash_one(filters[id.0].digest));
        self.add_to_trie(filter, id, max_ops.min(MAX_OPS));
        id
    }

    /// Undoes one [`insert`](Self::insert). An ID that is not in use is ignored.
    pub fn remove(&mut self, id: FilterId) {
        let Some(filter) = self.filters.get_mut(id.0) else { return };
        match filter.references {
            0 => {}
            1 => self.remove_last_reference(id),
            _ => filter.references -= 1,
        }
    }

    /// How many distinct filters there are.
    pub fn len(&self) -> usize {
        self.by_digest.len()
    }

    /// Whether there is no filter.
    pub fn is_empty(&self) -> bool {
        self.by_digest.is_empty()
    }

    /// How many states the automaton has, not counting its start state.
    pub fn states(&self) -> usize {
        // In a trie, exactly one transition leads to each of those states.
        self.trie.transition_count()
    }

    fn add_to_trie(&mut self, filter: &Filter, id: FilterId, max_ops: usize) {
        let Relaxed { pattern, residual } = filter.relax();
        let TriePaths { paths, is_truncated } = TriePaths::of(&pattern, max_ops);
        // What was cut from the paths may have come from the word query or the XPath, so both are checked.
        let residual = if is_truncated { filter.expressions.clone() } else { residual };

        let indexed = &mut self.filters[id.0];
        if paths.len() == 1 && residual.is_empty() {
            indexed.path_end = self.trie.insert_exact(&paths[0], id);
            return;
        }
        indexed.path_end = self.trie.insert_candidate(&paths[0], id).expect("a first path is no repeat");
        let mut other_path_ends = Vec::new();
        for path in &paths[1..] {
            if let Some(end) = self.trie.insert_candidate(path, id) {
                other_path_ends.push(end);
            }
        }
        indexed.candidate = Some(Box::new(CandidateData {
            other_path_ends: other_path_ends.into(),
            residual: ResidualCheck::new(residual),
        }));
    }

    fn remove_last_reference(&mut self, id: FilterId) {
        let filter = self.filters.remove(id.0);
        let hash = self.hasher.hash_one(filter.digest);
        if let Ok(entry) = self.by_digest.find_entry(hash, |&other| other == id) {
            entry.remove();
        }
        if let Some(candidate) = &filter.candidate {
            for &end in &candidate.other_path_ends {
                self.trie.remove(end, id);
            }
        }
        self.trie.remove(filter.path_end, id);
    }

    /// The check of a filter that the walk gave as a candidate. `None` if its path is exact, and it is a candidate
    /// only because its state already accepted another filter.
    fn residual(&self, id: FilterId) -> Option<&ResidualCheck> {
        Some(&self.filters[id.0].candidate.as_ref()?.residual)
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").field("filters", &self.len()).field("states", &self.states()).finish()
    }
}
