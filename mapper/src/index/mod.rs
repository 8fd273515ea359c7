//! One automaton for all of an edge's filters.
//!
//! Each filter is flattened into a sequence of moves ([`route`]): steps down the item's tree, tests of a value
//! or a word, and steps back up from a branch. Filters that start alike share those moves in a [`trie`], as
//! paths do in YFilter (FoXtrot, section 2.2) and word sets in BestFitTrie (P2P-DIET, section 4).
//!
//! Matching ([`matcher`]) takes a set of nodes through the trie, not one node at a time, so it comes to each
//! state at most once. Many states see the same set, and the moves that a set allows are worked out once for
//! an item ([`sets`]). At each state, the shorter of its edges and those moves is looked up in the other.

mod guard;
mod label;
mod matcher;
mod route;
mod rows;
mod sets;
mod slab;
mod symbols;
mod trie;

use std::fmt;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
pub use matcher::{Matcher, Matches};

use self::slab::Slab;
use self::trie::{Ending, Trie};
use crate::budget::Budget;
use crate::filter::{CostlyParts, Digest};
use crate::words::ItemWords;
use crate::{Filter, Item, OverBudget};

/// How many evaluations within budget make up for one over it.
const PENALTY: u32 = 64;
/// How many overruns are remembered. The first is free, and each further one leaves a quarter of the budget.
const MAX_OVERRUNS: u32 = 5;

/// A set of filters, matched all at once by a [`Matcher`].
///
/// A filter that keeps going over its work budget cannot slow the others for long. From its second overrun on,
/// each one cuts its budget to a quarter, down to 1/256 of the usual. Every 64 evaluations that stay within it
/// undo one cut. An item on which it runs out is always reported in [`Matches::over_budget`].
#[derive(Default)]
pub struct Index {
    trie: Trie,
    entries: Slab<Entry>,
    by_digest: HashTable<FilterId>,
    hasher: RandomState,
}

/// A filter in an [`Index`]. IDs are small and dense, and a removed filter's ID is used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FilterId(u32);

#[derive(Default)]
struct Entry {
    digest: Digest,
    count: u32,
    ending: Ending,
    /// Most filters have one route that decides them, and none of this.
    extra: Option<Box<Extra>>,
}

struct Extra {
    other_endings: Box<[Ending]>,
    undecided: CostlyParts,
    penalty: AtomicU32,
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
        let Self { trie, entries, by_digest, hasher } = self;
        let hash = hasher.hash_one(filter.digest);
        if let Some(&id) = by_digest.find(hash, |id| entries[id.0].digest == filter.digest) {
            entries[id.0].count += 1;
            return id;
        }
        let id = FilterId(entries.insert(Entry { digest: filter.digest, count: 1, ..Entry::default() }));
        by_digest.insert_unique(hash, id, |id| hasher.hash_one(entries[id.0].digest));

        let (pattern, mut undecided) = filter.pattern();
        let (routes, is_whole) = route::routes(&pattern);
        if !is_whole {
            undecided = filter.costly.clone();
        }
        let is_decisive = routes.len() == 1 && undecided.text.is_none() && undecided.xpath.is_none();
        let mut endings = routes.iter().filter_map(|route| trie.insert(route, id, is_decisive));
        let entry = &mut entries[id.0];
        entry.ending = endings.next().expect("a filter has a route, and its first is no repeat");
        if !is_decisive {
            entry.extra =
                Some(Box::new(Extra { other_endings: endings.collect(), undecided, penalty: 0.into() }));
        }
        id
    }

    /// Undoes one [`insert`](Self::insert). An ID that is not in use is ignored.
    pub fn remove(&mut self, id: FilterId) {
        match self.entries.get_mut(id.0) {
            None | Some(Entry { count: 0, .. }) => {}
            Some(Entry { count: count @ 2.., .. }) => *count -= 1,
            Some(_) => {
                let entry = self.entries.remove(id.0);
                if let Ok(found) =
                    self.by_digest.find_entry(self.hasher.hash_one(entry.digest), |&other| other == id)
                {
                    found.remove();
                }
                let others = entry.extra.iter().flat_map(|extra| &extra.other_endings);
                others.chain([&entry.ending]).for_each(|&ending| self.trie.remove(ending, id));
            }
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

    /// How many states the automaton has.
    pub fn states(&self) -> usize {
        self.trie.edges()
    }

    /// Decides a filter one of whose routes has been followed to its end.
    fn confirm(&self, id: FilterId, item: &Item, words: &ItemWords<'_>) -> Result<bool, OverBudget> {
        let Some(extra) = &self.entries[id.0].extra else { return Ok(true) };
        let penalty = extra.penalty.load(Relaxed);
        let cuts = penalty.div_ceil(PENALTY).saturating_sub(1);
        let result = extra.undecided.matches(item, words, Budget::of(item.tree()).halved(2 * cuts));
        // Threads may lose each other's updates, which only delays a cut or its undoing.
        match result {
            Err(_) => extra.penalty.store((penalty + PENALTY).min(MAX_OVERRUNS * PENALTY), Relaxed),
            Ok(_) if penalty > 0 => extra.penalty.store(penalty - 1, Relaxed),
            Ok(_) => {}
        }
        result
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").field("filters", &self.len()).field("states", &self.states()).finish()
    }
}
