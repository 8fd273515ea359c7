//! Matches many filters against an item at once, with one automaton that all of them share.
//!
//! The automaton is YFilter's shared NFA (FoXtrot, section 2.2), extended to predicates, topics and words. It
//! is shaped as a trie: filters that begin alike share their first states, so the work for those is done
//! once.
//!
//! # Design
//!
//! [`Index::insert`] takes a filter through three stages.
//!
//! 1. **Filter to pattern** ([`Filter::relax`]). The pattern is the part of the filter that an automaton can
//!    test. It holds wherever the filter does. If it says less than the filter, for example because it drops
//!    a `not()`, then the filter's XPath or word query is kept as its *residual*.
//! 2. **Pattern to trie paths** ([`path`]). The pattern is a tree, and is flattened into a sequence of
//!    *operations*: step down to a child or a descendant, test a value or a word, go back up from a branch.
//!    An OR gives one path for each alternative.
//! 3. **Paths into the trie** ([`trie`]). Names, values and words are interned as [`symbols`], so that an
//!    operation fits in a 32-bit [`label`]. Each label is a [`transition`], and the last one leads to an
//!    accepting state.
//!
//! [`Matcher::run`] takes an item through three more.
//!
//! 4. **Item to node table** ([`node_table`]). The item's nodes are numbered, and each gets the symbols that
//!    are true of it.
//! 5. **The walk** ([`matcher`]). It starts with the set that holds only the root node. Each operation maps a
//!    set of nodes to another, and a transition is taken if its result is not empty. An accepting state gives
//!    filters that match, and *candidates*: filters that have a residual, or that have several paths and so
//!    may be reached more than once.
//! 6. **The residual check** ([`residual`]). Candidates are deduplicated, and the plain evaluator runs their
//!    residuals.
//!
//! YFilter reads the document one element at a time, and keeps a set of active states. This walk does the
//! reverse: it reads the trie one state at a time, and keeps a set of nodes. So it visits each state at most
//! once, and needs no self-loop for `//`. Two techniques make it fast, and neither affects the result:
//!
//! - Many states are reached with the same set of nodes. Sets are interned, and the successors of a set are
//!   memoised for the duration of the item ([`node_sets`]).
//! - A transition carries a [`guard`], which is tested against a Bloom filter of the item. It spares the walk
//!   most of the states beyond which no filter can match.
//!
//! The comments in this folder use *node* for a node of the item, and *trie node* for the trie's record of a
//! state. Within [`trie`], which never sees an item, a node is a trie node.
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
//! Here is an item, with the numbers of its nodes. Node 0 is the root, above the root element.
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
//! - A filter is accepted with no residual check only if it has one path, and that path says all that the
//!   filter says. Since no state is visited twice, such a filter is reported once.
//! - The walk does not write to the trie, so threads share an [`Index`]. Each has a [`Matcher`] of its own.
//!
//! # Making a change
//!
//! To index more of XPath, start in `filter/relax/`. A new test of a node needs a
//! [`SymbolKind`](symbols::SymbolKind), a case in [`path`] that asks for the symbol, and code in
//! [`node_table`] that gives it to the nodes; the trie and the walk stay as they are.
//! `tests/filters/properties.rs` checks the index against plain evaluation on random filters and items, and
//! `tests.rs` in this folder pins the example above.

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

use self::path::TriePaths;
use self::residual::ResidualCheck;
use self::slab::Slab;
use self::transition::TransitionKey;
use self::trie::Trie;
use crate::filter::{Filter, FilterDigest, Relaxed};
use crate::words::ItemWords;
use crate::{Item, OverBudget};

/// A set of filters, matched all at once by a [`Matcher`].
///
/// A filter that keeps going over its work budget cannot slow the others for long. From its second overrun
/// on, each one cuts its budget to a quarter, down to 1/256 of the usual. Every 64 evaluations that stay
/// within it undo one cut. An item on which it runs out is always reported in [`Matches::over_budget`].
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
    /// Inserts less removals. It is 0 only in a free slot.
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
    /// Adds a filter. One that is already there keeps its ID, and must be removed once more.
    pub fn insert(&mut self, filter: &Filter) -> FilterId {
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
        self.add_to_trie(filter, id);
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

    fn add_to_trie(&mut self, filter: &Filter, id: FilterId) {
        let Relaxed { pattern, residual } = filter.relax();
        let TriePaths { paths, is_truncated } = TriePaths::of(&pattern);
        // What was cut from the paths may have come from either expression, so both must be checked.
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

    /// Whether a filter that the walk gave as a candidate matches `item`.
    fn check_candidate(&self, id: FilterId, item: &Item, words: &ItemWords<'_>) -> Result<bool, OverBudget> {
        match &self.filters[id.0].candidate {
            Some(candidate) => candidate.residual.run(item, words),
            // Its path is exact. It is a candidate only because its state already accepted another filter.
            None => Ok(true),
        }
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").field("filters", &self.len()).field("states", &self.states()).finish()
    }
}
