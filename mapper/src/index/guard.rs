//! Cheap tests that spare the walk a visit or a look-up. They may pass in vain, but never fail wrongly.

use super::label::{Class, Label};
use super::symbols::SymbolId;

/// Up to two symbols that every route beyond an edge needs, by their low bits.
///
/// Most states lie on the tail of a single filter, and most tails name something that the item has nowhere.
/// Each visit to one would be a cache miss.
#[derive(Clone, Copy, Default)]
pub(super) struct Guard([u16; 2]);

/// The symbols that are true of some row of the item.
#[derive(Default)]
pub(super) struct Present(Box<Bits<1024>>);

/// The labels of a set's moves.
#[derive(Default)]
pub(super) struct Signature(Bits<8>);

struct Bits<const WORDS: usize>([u64; WORDS]);

/// Stands for no symbol, and is always present.
const NONE: u16 = 0;

impl Guard {
    /// The rest of a route is likeliest to fail at a test, and then at its last step.
    pub(super) fn of(rest: &[Label]) -> Self {
        let is_test = |label: &Label| label.class() == Class::Test;
        let listed = || rest.iter().rev().copied().filter(|label| Class::LISTED.contains(&label.class()));
        let mut likeliest = listed().filter(is_test).chain(listed().filter(|label| !is_test(label)));
        Self([(); 2].map(|()| likeliest.next().map_or(NONE, |label| short(label.payload()))))
    }

    /// Keeps only what the rest of another route needs too.
    pub(super) fn narrow(&mut self, rest: &[Label]) {
        for symbol in self.0.iter_mut().filter(|symbol| **symbol != NONE) {
            if !rest
                .iter()
                .any(|label| Class::LISTED.contains(&label.class()) && short(label.payload()) == *symbol)
            {
                *symbol = NONE;
            }
        }
    }
}

impl Present {
    pub(super) fn load(&mut self, symbols: &[SymbolId]) {
        self.0.0.fill(0);
        symbols
            .iter()
            .map(|&symbol| short(symbol))
            .chain([NONE])
            .for_each(|symbol| self.0.set(symbol.into()));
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

fn short(symbol: SymbolId) -> u16 {
    (symbol as u16).wrapping_add(1)
}
