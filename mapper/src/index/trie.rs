//! The routes of all filters, with common beginnings stored once.
//!
//! A state is the edge that leads to it. Only a state with edges of its own has a [`Fork`], so the last move
//! of a route, which is the commonest kind, takes 16 bytes and is matched without being visited.

use std::collections::BTreeMap;
use std::hint::black_box;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::FilterId;
use super::guard::{Guard, Need};
use super::label::{Class, Classes, Label};
use super::route::Move;
use super::slab::Slab;
use super::symbols::{Sort, Symbol, Symbols};
use crate::filter::pattern::Way;

/// A fork with more edges than this has them in a hash table too.
pub(super) const FEW_EDGES: usize = 32;

/// How far along a route a guard looks, which keeps an insert linear in a long route.
const MAX_LOOKAHEAD: usize = 32;

pub(super) type ForkId = u32;
pub(super) const START: ForkId = 0;

pub(super) struct Trie {
    pub(super) symbols: Symbols,
    forks: Slab<Fork>,
    /// Where each edge of a large fork is among its edges.
    positions: HashMap<Ending, u32>,
    /// The range edges, by fork, class and bound.
    ranges: BTreeMap<(ForkId, u8, i64), Label>,
    /// The filters that end at an edge, apart from the one that the edge itself holds.
    candidates: HashMap<Ending, HashSet<FilterId>>,
    edges: usize,
}

/// An edge, by its fork and label: how a filter remembers where its route ends. It stays valid while the edge
/// is moved about.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Ending(pub(super) ForkId, pub(super) Label);

#[derive(Default)]
pub(super) struct Fork {
    pub(super) edges: SmallVec<[Edge; 1]>,
    /// The edge that leads here.
    pub(super) entry: Ending,
    /// The classes of its edges, and perhaps of some that have gone.
    pub(super) classes: Classes,
    /// The same for the counts of its edges back, a bit for each.
    pub(super) backs: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub(super) label: Label,
    /// [`START`] if it has none.
    pub(super) fork: ForkId,
    pub(super) guard: Guard,
    /// One more than the filter that matches on getting here, or 0; and the bit [`HAS_CANDIDATES`].
    ends: u32,
}

const HAS_CANDIDATES: u32 = 1 << 31;

impl Edge {
    #[inline]
    pub(super) fn filter(self) -> Option<FilterId> {
        let (id, is_some) = self.filter_or_junk();
        is_some.then_some(id)
    }

    /// The same in a form that needs no branch.
    #[inline]
    pub(super) fn filter_or_junk(self) -> (FilterId, bool) {
        let number = self.ends & !HAS_CANDIDATES;
        (FilterId(number.wrapping_sub(1)), number != 0)
    }

    #[inline]
    pub(super) fn is_ending(self) -> bool {
        self.ends != 0
    }

    #[inline]
    pub(super) fn has_candidates(self) -> bool {
        self.ends & HAS_CANDIDATES != 0
    }
}

impl Default for Trie {
    fn default() -> Self {
        let (symbols, positions, ranges, candidates) = Default::default();
        let mut forks = Slab::default();
        forks.insert(Fork::default());
        Self { symbols, forks, positions, ranges, candidates, edges: 0 }
    }
}

impl Trie {
    pub(super) fn edges(&self) -> usize {
        self.edges
    }

    #[inline]
    pub(super) fn fork(&self, id: ForkId) -> &Fork {
        &self.forks[id]
    }

    #[inline]
    pub(super) fn edge(&self, at: Ending) -> Option<Edge> {
        self.position(at).map(|position| self.forks[at.0].edges[position])
    }

    /// Brings forks and their edges into the cache. Loads that do not wait for each other overlap, so this
    /// takes about as long as two misses, where visiting the forks one by one would take two for each.
    #[inline]
    pub(super) fn preload(&self, ids: impl Iterator<Item = ForkId> + Clone) {
        const EDGES_PER_LINE: usize = 64 / size_of::<Edge>();
        let forks = ids.map(|id| &self.forks[id]);
        let mut sum = forks.clone().fold(0, |sum, fork| sum ^ fork.edges.capacity() as u32 ^ fork.backs);
        for edges in forks.map(|fork| &fork.edges[..]) {
            if let Some(last) = edges.len().checked_sub(1) {
                sum = (0..4).fold(sum, |sum, line| sum ^ edges[last.min(line * EDGES_PER_LINE)].ends);
            }
        }
        black_box(sum);
    }

    pub(super) fn candidates(&self, at: Ending) -> impl Iterator<Item = FilterId> {
        self.candidates.get(&at).into_iter().flatten().copied()
    }

    /// A fork's edges of one range class whose bounds lie from `low` to `high`, with those bounds.
    pub(super) fn ranges(
        &self,
        fork: ForkId,
        class: Class,
        low: f64,
        high: f64,
    ) -> impl Iterator<Item = (f64, Edge)> {
        let labels = self.ranges.range(range_key(fork, class, low)..=range_key(fork, class, high));
        labels.filter_map(move |(_, &label)| {
            Some((self.symbols.number(label.payload()), self.edge(Ending(fork, label))?))
        })
    }

    /// Adds a route of `filter`, unless it has that one already. If `is_decisive`, the filter has no other,
    /// and matches wherever this one can be followed.
    pub(super) fn insert(
        &mut self,
        route: &[Move<'_>],
        filter: FilterId,
        is_decisive: bool,
    ) -> Option<Ending> {
        let labels: SmallVec<[Label; 32]> = route.iter().map(|&next| self.hold(next)).collect();
        let (needs, mut at, mut position) = (Need::of(&labels), Ending::default(), 0);
        for (number, &label) in labels.iter().enumerate() {
            let fork = if number == 0 { START } else { self.fork_after(at, position, &needs[number..]) };
            at = Ending(fork, label);
            position = match self.position(at) {
                Some(position) => {
                    self.release(label);
                    position
                }
                None => self.add_edge(at),
            };
        }
        let edge = &mut self.forks[at.0].edges[position];
        if is_decisive && edge.filter().is_none() {
            edge.ends |= filter.0 + 1;
            return Some(at);
        }
        edge.ends |= HAS_CANDIDATES;
        self.candidates.entry(at).or_default().insert(filter).then_some(at)
    }

    /// Takes `filter` off an edge, and prunes what then leads to no filter.
    pub(super) fn remove(&mut self, mut at: Ending, filter: FilterId) {
        let edge = self.edge_mut(at);
        if edge.filter() == Some(filter) {
            edge.ends &= HAS_CANDIDATES;
        } else if self.candidates.get_mut(&at).is_some_and(|all| all.remove(&filter) && all.is_empty()) {
            self.candidates.remove(&at);
            self.edge_mut(at).ends &= !HAS_CANDIDATES;
        }
        while matches!(self.edge_mut(at), Edge { fork: START, ends: 0, .. }) {
            self.remove_edge(at);
            if !self.forks[at.0].edges.is_empty() {
                break;
            }
            if at.0 == START {
                self.forks[START] = Fork::default();
                break;
            }
            at = self.forks.remove(at.0).entry;
            self.edge_mut(at).fork = START;
        }
    }

    /// The label of a move, with its symbol held.
    fn hold(&mut self, next: Move<'_>) -> Label {
        match next {
            Move::Step(Way::Child, symbol) => Label::new(Class::Child, self.symbols.hold(symbol)),
            Move::Step(Way::Descendant, symbol) => Label::new(Class::Descendant, self.symbols.hold(symbol)),
            Move::Root => Label::ROOT,
            Move::Back(steps) => Label::new(Class::Back, steps),
            Move::Test(symbol) => Label::new(Class::Test, self.symbols.hold(symbol)),
            Move::Gram(gram) => Label::gram(gram),
            Move::Range(comparison, bound) => {
                let class = Class::RANGES.into_iter().find(|class| class.comparison() == Some(comparison));
                let bound = self.symbols.hold(Symbol::numeric(Sort::Bound, "", bound));
                Label::new(class.expect("equality is a test"), bound)
            }
        }
    }

    fn release(&mut self, label: Label) {
        if label.class().has_symbol() {
            self.symbols.release(label.payload());
        }
    }

    /// The fork beyond an edge, for a route that goes on with `rest`.
    fn fork_after(&mut self, at: Ending, position: usize, rest: &[Need]) -> ForkId {
        let mut edge = self.forks[at.0].edges[position];
        if edge.fork == START {
            edge.fork = self.forks.insert(Fork { entry: at, ..Fork::default() });
            edge.guard = Guard::of(&rest[..rest.len().min(MAX_LOOKAHEAD)]);
        } else {
            edge.guard.narrow(&rest[..rest.len().min(MAX_LOOKAHEAD)]);
        }
        self.forks[at.0].edges[position] = edge;
        edge.fork
    }

    #[inline]
    fn position(&self, at: Ending) -> Option<usize> {
        let edges = &self.forks[at.0].edges;
        match edges.len() {
            0..=FEW_EDGES => edges.iter().position(|edge| edge.label == at.1),
            _ => self.positions.get(&at).map(|&position| position as usize),
        }
    }

    fn edge_mut(&mut self, at: Ending) -> &mut Edge {
        let position = self.position(at).expect("an edge stays while a filter lies beyond it");
        &mut self.forks[at.0].edges[position]
    }

    fn add_edge(&mut self, Ending(id, label): Ending) -> usize {
        let (fork, class) = (&mut self.forks[id], label.class());
        let position = fork.edges.len();
        fork.edges.push(Edge { label, fork: START, guard: Guard::default(), ends: 0 });
        fork.classes.add(class);
        if position >= FEW_EDGES {
            let unlisted = if position == FEW_EDGES { 0 } else { position };
            self.positions
                .extend((unlisted..=position).map(|at| (Ending(id, fork.edges[at].label), at as u32)));
        }
        if class == Class::Back {
            fork.backs |= 1 << label.payload();
        } else if class.comparison().is_some() {
            self.ranges.insert(range_key(id, class, self.symbols.number(label.payload())), label);
        }
        self.edges += 1;
        position
    }

    fn remove_edge(&mut self, at @ Ending(id, label): Ending) {
        let Some(position) = self.position(at) else { return };
        let edges = &mut self.forks[id].edges;
        edges.swap_remove(position);
        if edges.len() >= FEW_EDGES {
            self.positions.remove(&at);
        }
        if edges.len() == FEW_EDGES {
            for edge in edges.iter() {
                self.positions.remove(&Ending(id, edge.label));
            }
        } else if let Some(moved) = edges.get(position).filter(|_| edges.len() > FEW_EDGES) {
            self.positions.insert(Ending(id, moved.label), position as u32);
        }
        if label.class().comparison().is_some() {
            self.ranges.remove(&range_key(id, label.class(), self.symbols.number(label.payload())));
        }
        self.release(label);
        self.edges -= 1;
    }
}

/// Sorts as the bounds do.
fn range_key(fork: ForkId, class: Class, bound: f64) -> (ForkId, u8, i64) {
    let magnitude = bound.abs().to_bits() as i64;
    (fork, class as u8, if bound < 0.0 { -magnitude } else { magnitude })
}
