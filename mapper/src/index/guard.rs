//! Cheap tests that spare the walk a visit or a look-up. They may pass in vain, but never fail wrongly.

use smallvec::SmallVec;

use super::label::{Class, Label};
use super::symbols::SymbolId;

/// Up to two marks that every route beyond an edge needs.
///
/// Most states lie on the tail of a single filter, and most tails name something that the item has nowhere.
/// Each visit to one would be a cache miss.
#[derive(Clone, Copy, Default)]
pub(super) struct Guard([u16; 2]);

/// What a move needs the item to have somewhere: a mark, which is the hash of its symbol. For a test or a step to a
/// child, the mark covers the name of the row that it starts from too, since the two together are much rarer.
#[derive(Clone, Copy)]
pub(super) struct Need {
    mark: u16,
    is_test: bool,
}

/// The marks that the item has.
#[derive(Default)]
pub(super) struct Present(Box<Bits<1024>>);

/// The labels of a set's moves.
#[derive(Default)]
pub(super) struct Signature(Bits<8>);

struct Bits<const WORDS: usize>([u64; WORDS]);

/// Stands for no mark, and is always present.
const NONE: u16 = 0;

impl Need {
    /// One for each move of a route.
    pub(super) fn of(route: &[Label]) -> SmallVec<[Self; 32]> {
        // The name by which each step that is not yet undone was made.
        let mut names: SmallVec<[Option<SymbolId>; 32]> = SmallVec::new();
        let need = |label: &Label| {
            let (class, symbol, from) = (label.class(), label.payload(), names.last().copied().flatten());
            match class {
                Class::Child | Class::Descendant => names.push(Some(symbol)),
                Class::Root => names.push(None),
                Class::Back => names.truncate(names.len().saturating_sub(symbol as usize)),
                _ => {}
            }
            let mark = match class {
                Class::Child | Class::Test => mark(from, symbol),
                Class::Descendant => mark(None, symbol),
                _ => NONE,
            };
            Self { mark, is_test: class == Class::Test }
        };
        route.iter().map(need).collect()
    }
}

impl Guard {
    /// The rest of a route is likeliest to fail at a test, and then at its last step.
    pub(super) fn of(rest: &[Need]) -> Self {
        let needs = || rest.iter().rev().filter(|need| need.mark != NONE);
        let mut likeliest = needs().filter(|need| need.is_test).chain(needs().filter(|need| !need.is_test));
        Self([(); 2].map(|()| likeliest.next().map_or(NONE, |need| need.mark)))
    }

    /// Keeps only what the rest of another route needs too.
    pub(super) fn narrow(&mut self, rest: &[Need]) {
        for mark in &mut self.0 {
            if *mark != NONE && rest.iter().all(|need| need.mark != *mark) {
                *mark = NONE;
            }
        }
    }
}

impl Present {
    pub(super) fn clear(&mut self) {
        self.0.0.fill(0);
        self.0.set(NONE.into());
    }

    /// Notes a row's tests with its own `names`, or its names with its parent's.
    #[inline]
    pub(super) fn add(&mut self, names: &[SymbolId], symbols: &[SymbolId]) {
        for &symbol in symbols {
            self.0.set(mark(None, symbol).into());
            names.iter().for_each(|&name| self.0.set(mark(Some(name), symbol).into()));
        }
    }

    #[inline]
    pub(super) fn passes(&self, Guard([first, second]): Guard) -> bool {
        self.0.has(first.into()) & self.0.has(second.into())
    }
}

impl Signature {
    pub(super) fn add(&mut self, label: Label) {
        self.0.set(label.spread() as usize);
    }

    #[inline]
    pub(super) fn may_have(&self, label: Label) -> bool {
        self.0.has(label.spread() as usize)
    }
}

impl<const WORDS: usize> Bits<WORDS> {
    fn set(&mut self, bit: usize) {
        self.0[bit / 64 % WORDS] |= 1 << (bit % 64);
    }

    #[inline]
    fn has(&self, bit: usize) -> bool {
        self.0[bit / 64 % WORDS] >> (bit % 64) & 1 != 0
    }
}

impl<const WORDS: usize> Default for Bits<WORDS> {
    fn default() -> Self {
        Self([0; WORDS])
    }
}

/// Symbols are numbered in sequence, so those that go with one name do not collide until there are many.
#[inline]
fn mark(name: Option<SymbolId>, symbol: SymbolId) -> u16 {
    let offset = name.map_or(1, |name| name.wrapping_add(1).wrapping_mul(0x9e37_79b9) >> 16);
    symbol.wrapping_add(offset) as u16
}
