//! The walk of one item through the trie.

use std::fmt;

use super::label::{Class, Label};
use super::rows::{Input, RowId, Rows};
use super::sets::{SetId, Sets};
use super::trie::{Edge, Ending, FEW_EDGES, ForkId, START, Trie};
use super::{FilterId, Index};
use crate::Item;
use crate::descriptor::every_gram;
use crate::words::ItemWords;
use crate::xpath::number_of;

/// Up to this many edges, evaluating a fork's `contains()` filters is cheaper than hashing the text's grams.
const FEW_GRAMS: usize = 32;
/// The scratch of an item with more rows than this is freed, so that one huge item is not paid for for ever.
const MAX_KEPT_ROWS: usize = 1 << 16;

/// One thread's scratch memory for matching. It may be used with any index, and holds nothing of it between runs.
#[derive(Default)]
pub struct Matcher {
    rows: Rows,
    sets: Sets,
    /// The set at each state from the start to the one in hand.
    trail: Vec<SetId>,
    kept: Vec<RowId>,
    found: Found,
}

/// The outcome of one run.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Matches {
    /// The filters that match, each once, in no order.
    pub matched: Vec<FilterId>,
    /// The filters that could not be decided within their work budget.
    pub over_budget: Vec<FilterId>,
}

#[derive(Default)]
struct Found {
    matches: Matches,
    /// With repeats.
    candidates: Vec<FilterId>,
    /// Taken last in, first out, which is what keeps the trail right.
    pending: Vec<Visit>,
}

#[derive(Clone, Copy)]
struct Visit {
    fork: ForkId,
    /// After a listed move, the set that it leads to. After any other, the set that it starts from.
    set: SetId,
    depth: u32,
}

impl Matcher {
    /// Finds the filters in `index` that match `item`.
    pub fn run(&mut self, index: &Index, item: &Item) -> &Matches {
        let trie = &index.trie;
        let input = Input { item, view: item.tree(), words: ItemWords::new(item), symbols: &trie.symbols };
        self.found.matches.matched.clear();
        self.found.matches.over_budget.clear();
        self.rows.load(&input);
        self.sets.clear(self.rows.len());
        self.found.pending.push(Visit { fork: START, set: self.sets.add([0]), depth: 0 });
        while let Some(visit) = self.found.pending.pop() {
            self.visit(visit, trie, &input);
            if self.sets.is_full() {
                self.sets.keep_only(
                    self.trail.iter_mut().chain(self.found.pending.iter_mut().map(|visit| &mut visit.set)),
                );
            }
        }
        if self.rows.len() > MAX_KEPT_ROWS {
            (self.rows, self.sets, self.kept) = Default::default();
        }

        let Found { matches, candidates, .. } = &mut self.found;
        candidates.sort_unstable();
        candidates.dedup();
        for id in candidates.drain(..) {
            match index.confirm(id, item, &input.words) {
                Ok(true) => matches.matched.push(id),
                Ok(false) => {}
                Err(_) => matches.over_budget.push(id),
            }
        }
        matches
    }

    #[inline]
    fn visit(&mut self, mut at: Visit, trie: &Trie, input: &Input<'_>) {
        let fork = trie.fork(at.fork);
        self.trail.truncate(at.depth as usize);
        if !Class::LISTED.contains(&fork.entry.1.class()) {
            at.set = self.arrive(fork.entry.1, at.set, input);
        }
        self.trail.push(at.set);

        let moves = self.sets.moves(at.set, fork.classes, &mut self.rows, input);
        if fork.edges.len() <= FEW_EDGES.max(2 * moves.len()) {
            for &edge in &fork.edges {
                if let Some(&(_, set)) = moves.find(edge.label.spread(), |&(label, _)| label == edge.label) {
                    self.found.take(edge, Visit { set, ..at }, trie);
                }
            }
        } else {
            for &(label, set) in moves.iter().filter(|(label, _)| fork.classes.has(label.class())) {
                self.found.follow(label, Visit { set, ..at }, trie);
            }
        }
        if fork.classes.meets(&Class::BACK) {
            self.found.follow(fork.back, at, trie);
        }
        if fork.classes.has(Class::Root) {
            self.found.follow(Label::ROOT, at, trie);
        }
        if fork.classes.meets(&Class::RANGES) {
            self.take_ranges(at, trie, input);
        }
        if fork.classes.has(Class::Gram) {
            self.take_grams(at, trie, input);
        }
    }

    /// Makes a move that is known to leave some row. It is put off until now, since most lead to no fork.
    fn arrive(&mut self, label: Label, from: SetId, input: &Input<'_>) -> SetId {
        let Self { rows, sets, trail, kept, .. } = self;
        let (class, members) = (label.class(), sets.members(from));
        kept.clear();
        if let Some(comparison) = class.comparison() {
            let bound = input.symbols.number(label.payload());
            kept.extend(
                members.iter().filter(|&&row| comparison.holds(number_of(rows.node(row, input)), bound)),
            );
        } else if Class::BACK.contains(&class) {
            let origin = trail[trail.len() - 1 - label.payload() as usize];
            match (class, sets.members(origin)) {
                (Class::BackFromRoot, _) | (_, [_]) => return origin,
                (Class::BackFromChild, _) => {
                    kept.extend(members.iter().map(|&row| rows.row(row).parent));
                    kept.sort_unstable();
                    kept.dedup();
                }
                (_, above) => kept.extend(above.iter().filter(|&&row| {
                    members
                        .get(members.partition_point(|&below| below <= row))
                        .is_some_and(|&below| below < rows.row(row).end)
                })),
            }
        } else {
            return if class == Class::Root { trail[0] } else { from };
        }
        sets.add(kept.iter().copied())
    }

    /// Some value passes a bound if the least or the greatest does, so only the edges that pass are looked at.
    fn take_ranges(&mut self, at: Visit, trie: &Trie, input: &Input<'_>) {
        let numbers = self.sets.members(at.set).iter().map(|&row| number_of(self.rows.node(row, input)));
        let (least, most) =
            numbers.fold((f64::NAN, f64::NAN), |(least, most), number| (least.min(number), most.max(number)));
        for class in Class::RANGES.into_iter().filter(|_| !least.is_nan()) {
            let (value, low, high) = match class {
                Class::Less | Class::AtMost => (least, least, f64::INFINITY),
                _ => (most, f64::NEG_INFINITY, most),
            };
            for (bound, edge) in trie.ranges(at.fork, class, low, high) {
                if class.comparison().is_some_and(|comparison| comparison.holds(value, bound)) {
                    self.found.take(edge, at, trie);
                }
            }
        }
    }

    fn take_grams(&mut self, at: Visit, trie: &Trie, input: &Input<'_>) {
        let edges = &trie.fork(at.fork).edges;
        if edges.len() <= FEW_GRAMS {
            let grams = edges.iter().filter(|edge| edge.label.class() == Class::Gram);
            return grams.for_each(|&edge| self.found.take(edge, at, trie));
        }
        let (mut taken, mut covered) = (foldhash::HashSet::default(), 0);
        for &row in self.sets.members(at.set) {
            // An element's value holds those of the elements within it.
            if row < covered {
                continue;
            }
            covered = self.rows.row(row).end;
            for label in every_gram(&self.rows.node(row, input).text()).map(Label::gram) {
                if let Some(edge) = trie.edge(Ending(at.fork, label)).filter(|_| taken.insert(label)) {
                    self.found.take(edge, at, trie);
                }
            }
        }
    }
}

impl Found {
    #[inline]
    fn follow(&mut self, label: Label, from: Visit, trie: &Trie) {
        if let Some(edge) = trie.edge(Ending(from.fork, label)) {
            self.take(edge, from, trie);
        }
    }

    #[inline]
    fn take(&mut self, edge: Edge, from: Visit, trie: &Trie) {
        self.matches.matched.extend(edge.filter());
        if edge.has_candidates() {
            self.candidates.extend(trie.candidates(Ending(from.fork, edge.label)));
        }
        if edge.fork != START {
            self.pending.push(Visit { fork: edge.fork, set: from.set, depth: from.depth + 1 });
        }
    }
}

impl fmt::Debug for Matcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Matcher").finish_non_exhaustive()
    }
}
