//! The walk of one item through the trie.

use std::fmt;

use super::guard::Present;
use super::label::{Class, Label};
use super::rows::{Input, RowId, Rows};
use super::sets::{SetId, Sets};
use super::trie::{Edge, Ending, FEW_EDGES, ForkId, START, Trie};
use super::{FilterId, Index};
use crate::Item;
use crate::descriptor::every_gram;
use crate::words::ItemWords;
use crate::xpath::number_of;

/// How many forks are fetched from memory together.
const BATCH: usize = 64;
/// About how many edges can be scanned in the time that it takes to look one up.
const SCANS_PER_PROBE: usize = 8;
/// Up to this many edges, evaluating a fork's `contains()` filters is cheaper than hashing the text's grams.
const FEW_GRAMS: usize = 32;
/// The scratch of an item with more rows than this is freed, so that one huge item is not paid for for ever.
const MAX_KEPT_ROWS: usize = 1 << 16;

/// One thread's scratch memory for matching. It may be used with any index, and holds nothing of it between runs.
#[derive(Default)]
pub struct Matcher {
    rows: Rows,
    sets: Sets,
    frames: Vec<Frame>,
    batch: Vec<Visit>,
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
    /// Taken from the end, so that few sets are needed at a time.
    pending: Vec<Visit>,
}

#[derive(Clone, Copy)]
struct Visit {
    fork: ForkId,
    /// After a listed move, the set that it leads to. After any other, the set that it starts from.
    set: SetId,
    /// The visit that led to this one.
    from: FrameId,
}

/// What a visit leaves behind for the moves that go back.
#[derive(Clone, Copy)]
struct Frame {
    set: SetId,
    /// The visit from which the last step not yet undone was made.
    origin: FrameId,
    /// What kind of step that was.
    step: Class,
}

type FrameId = u32;

impl Matcher {
    /// Finds the filters in `index` that match `item`.
    pub fn run(&mut self, index: &Index, item: &Item) -> &Matches {
        let trie = &index.trie;
        let input = Input { item, view: item.tree(), words: ItemWords::new(item), symbols: &trie.symbols };
        self.found.matches.matched.clear();
        self.found.matches.over_budget.clear();
        self.rows.load(&input);
        self.sets.clear(self.rows.len());
        self.walk(trie, &input);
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

    fn walk(&mut self, trie: &Trie, input: &Input<'_>) {
        let root = self.sets.add([0]);
        self.frames.clear();
        self.frames.push(Frame { set: root, origin: 0, step: Class::Root });
        self.found.pending.push(Visit { fork: START, set: root, from: 0 });
        while !self.found.pending.is_empty() {
            let pending = &mut self.found.pending;
            self.batch.extend(pending.drain(pending.len().saturating_sub(BATCH)..));
            trie.preload(self.batch.iter().map(|visit| visit.fork));
            while let Some(visit) = self.batch.pop() {
                self.visit(visit, trie, input);
                if self.sets.is_full() {
                    self.forget_unused_sets();
                }
            }
        }
    }

    #[cold]
    fn forget_unused_sets(&mut self) {
        let Self { sets, frames, batch, found, .. } = self;
        let mut is_used = vec![false; frames.len()];
        for mut id in batch.iter().chain(&found.pending).map(|visit| visit.from).chain([0]) {
            while !std::mem::replace(&mut is_used[id as usize], true) {
                id = frames[id as usize].origin;
            }
        }
        let used =
            frames.iter_mut().zip(is_used).filter_map(|(frame, is_used)| is_used.then_some(&mut frame.set));
        sets.keep_only(used.chain(batch.iter_mut().chain(&mut found.pending).map(|visit| &mut visit.set)));
    }

    #[inline]
    fn visit(&mut self, visit: Visit, trie: &Trie, input: &Input<'_>) {
        let fork = trie.fork(visit.fork);
        let frame = self.arrive(fork.entry.1, visit, input);
        let at = Visit { fork: visit.fork, set: frame.set, from: self.frames.len() as FrameId };
        self.frames.push(frame);

        self.take_listed(at, trie);
        let present = &self.rows.present;
        let mut backs = fork.backs;
        while backs != 0 {
            self.found.follow(Label::new(Class::Back, backs.trailing_zeros()), at, trie, present);
            backs &= backs - 1;
        }
        if fork.classes.has(Class::Root) {
            self.found.follow(Label::ROOT, at, trie, present);
        }
        if fork.classes.meets(&Class::RANGES) {
            self.take_ranges(at, trie, input);
        }
        if fork.classes.has(Class::Gram) {
            self.take_grams(at, trie, input);
        }
    }

    #[inline]
    fn take_listed(&mut self, at: Visit, trie: &Trie) {
        let (fork, present) = (trie.fork(at.fork), &self.rows.present);
        let moves = self.sets.moves(at.set, fork.classes, &self.rows);
        if fork.edges.len() > FEW_EDGES.max(SCANS_PER_PROBE * moves.table.len()) {
            for &(label, set) in moves.table.iter().filter(|(label, _)| fork.classes.has(label.class())) {
                self.found.follow(label, Visit { set, ..at }, trie, present);
            }
            return;
        }
        // Which edges are worth taking is a coin toss to the processor, so they are sifted without a branch.
        for edges in fork.edges.chunks(u64::BITS as usize) {
            let mut worthwhile = edges.iter().rev().fold(0, |bits, edge| {
                bits << 1
                    | u64::from(
                        moves.signature.may_have(edge.label)
                            & (edge.is_ending() | present.passes(edge.guard)),
                    )
            });
            while worthwhile != 0 {
                let edge = edges[worthwhile.trailing_zeros() as usize];
                worthwhile &= worthwhile - 1;
                if let Some(set) = moves.get(edge.label) {
                    self.found.take(edge, Visit { set, ..at }, trie, present);
                }
            }
        }
    }

    /// Finishes the move that led to a visit. Those that are not listed are put off until now, since they are
    /// known to leave some row, and most lead to no fork.
    #[inline]
    fn arrive(&mut self, label: Label, Visit { set, from, .. }: Visit, input: &Input<'_>) -> Frame {
        let (class, before) = (label.class(), self.frames[from as usize]);
        match class {
            Class::Child | Class::Descendant => Frame { set, origin: from, step: class },
            Class::Root => Frame { set: self.frames[0].set, origin: from, step: class },
            Class::Test | Class::Gram => Frame { set, ..before },
            Class::Back => (0..label.payload()).fold(before, |below, _| {
                let above = self.frames[below.origin as usize];
                Frame { set: self.back(below.step, above.set, below.set), ..above }
            }),
            Class::Less | Class::AtMost | Class::Greater | Class::AtLeast => {
                let Self { rows, sets, kept, .. } = self;
                let bound = input.symbols.number(label.payload());
                kept.extend(
                    sets.members(set)
                        .iter()
                        .filter(|&&row| class.holds(number_of(rows.node(row, input)), bound)),
                );
                Frame { set: sets.add(kept.drain(..)), ..before }
            }
        }
    }

    /// The rows of `above` from which a step led to some of `below`.
    fn back(&mut self, step: Class, above: SetId, below: SetId) -> SetId {
        let Self { rows, sets, kept, .. } = self;
        let below = sets.members(below);
        if step == Class::Root || sets.members(above).len() == 1 {
            return above;
        } else if step == Class::Child {
            kept.extend(below.iter().map(|&row| rows.row(row).parent));
            kept.sort_unstable();
            kept.dedup();
        } else {
            let next_below = |row| below.get(below.partition_point(|&other| other <= row));
            kept.extend(
                sets.members(above)
                    .iter()
                    .filter(|&&row| next_below(row).is_some_and(|&next| next < rows.row(row).end)),
            );
        }
        sets.add(kept.drain(..))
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
                if class.holds(value, bound) {
                    self.found.take(edge, at, trie, &self.rows.present);
                }
            }
        }
    }

    fn take_grams(&mut self, at: Visit, trie: &Trie, input: &Input<'_>) {
        let edges = &trie.fork(at.fork).edges;
        if edges.len() <= FEW_GRAMS {
            let grams = edges.iter().filter(|edge| edge.label.class() == Class::Gram);
            return grams.for_each(|&edge| self.found.take(edge, at, trie, &self.rows.present));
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
                    self.found.take(edge, at, trie, &self.rows.present);
                }
            }
        }
    }
}

impl Found {
    #[inline]
    fn follow(&mut self, label: Label, from: Visit, trie: &Trie, present: &Present) {
        if let Some(edge) = trie.edge(Ending(from.fork, label)) {
            self.take(edge, from, trie, present);
        }
    }

    #[inline(always)]
    fn take(&mut self, edge: Edge, from: Visit, trie: &Trie, present: &Present) {
        let (filter, has_filter) = edge.filter_or_junk();
        push_if(&mut self.matches.matched, filter, has_filter);
        let visit = Visit { fork: edge.fork, ..from };
        push_if(&mut self.pending, visit, (edge.fork != START) & present.passes(edge.guard));
        if edge.has_candidates() {
            self.candidates.extend(trie.candidates(Ending(from.fork, edge.label)));
        }
    }
}

/// Takes no branch on `condition`.
#[inline(always)]
fn push_if<T: Copy>(list: &mut Vec<T>, value: T, condition: bool) {
    list.push(value);
    list.truncate(list.len() - usize::from(!condition));
}

impl fmt::Debug for Matcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Matcher").finish_non_exhaustive()
    }
}
