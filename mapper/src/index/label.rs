//! The label of a transition: an [operation](super::path::Op) packed into 32 bits.
//!
//! The top 4 bits are the [`OpKind`], and the other 28 are its operand.
//!
//! | Kind | Operand |
//! |---|---|
//! | `Child`, `Descendant` | The symbol of a name |
//! | `Test` | The symbol of a test |
//! | `Less`, `AtMost`, `Greater`, `AtLeast` | The symbol of the bound |
//! | `Gram` | A hash of the n-gram. A collision only costs a residual check |
//! | `Back` | How many steps to undo |
//! | `Root` | 0 |
//!
//! # Invariants
//!
//! - Symbols are interned, so two labels are equal exactly if their operations are, apart from n-grams whose
//!   hashes collide.
//! - A label with a symbol has its meaning only for as long as that symbol is in the table.
//! - There are at most 16 kinds, for the 4 bits here and the 16 of [`OpKinds`].
//! - There are at most 2^28 symbols. Nothing checks this.

use xxhash_rust::xxh3::xxh3_64;

use super::symbols::SymbolId;
use crate::xpath::ast::Comparison;

const OPERAND_BITS: u32 = 28;

/// The default reads as a step to a child. It is a placeholder, and its symbol means nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Label(u32);

/// An operation without its operand. A step has a kind for each axis, and a range for each comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum OpKind {
    Child,
    Descendant,
    Test,
    Gram,
    Root,
    Back,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

/// A set of [`OpKind`]s, with one bit for each.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct OpKinds(u16);

impl Label {
    pub(super) const ROOT: Self = Self::new(OpKind::Root, 0);

    pub(super) fn with_symbol(kind: OpKind, symbol: SymbolId) -> Self {
        Self::new(kind, symbol.0)
    }

    pub(super) fn back(steps: u32) -> Self {
        Self::new(OpKind::Back, steps)
    }

    pub(super) fn gram(gram: &str) -> Self {
        Self::new(OpKind::Gram, (xxh3_64(gram.as_bytes()) >> (u64::BITS - OPERAND_BITS)) as u32)
    }

    pub(super) fn kind(self) -> OpKind {
        use OpKind::*;
        // The inverse of `kind as u32`, so it must list every kind in the order of declaration.
        const ALL: [OpKind; 10] = [Child, Descendant, Test, Gram, Root, Back, Less, AtMost, Greater, AtLeast];
        ALL[(self.0 >> OPERAND_BITS) as usize]
    }

    /// The operand, where the kind [has a symbol](OpKind::has_symbol).
    pub(super) fn symbol(self) -> SymbolId {
        SymbolId(self.operand())
    }

    /// The operand of a `Back`.
    pub(super) fn steps_back(self) -> u32 {
        self.operand()
    }

    /// A multiplicative (Fibonacci) hash: the factor is 2^64 divided by the golden ratio. It needs no secret
    /// key against forged collisions, since symbol IDs are chosen by the index and not by a subscriber.
    pub(super) fn fast_hash(self) -> u64 {
        let product = u64::from(self.0).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        // The high bits of a product are the well-mixed ones, but tables choose a bucket by the low bits.
        product ^ (product >> 32)
    }

    const fn new(kind: OpKind, operand: u32) -> Self {
        Self((kind as u32) << OPERAND_BITS | operand)
    }

    fn operand(self) -> u32 {
        self.0 & ((1 << OPERAND_BITS) - 1)
    }
}

impl OpKind {
    /// The kinds whose operand is a symbol that nodes have, so that every label that succeeds from a set of
    /// nodes can be listed from the node table. [`node_sets`](super::node_sets) memoises their results.
    pub(super) const MEMOISED: [Self; 3] = [Self::Child, Self::Descendant, Self::Test];
    pub(super) const RANGES: [Self; 4] = [Self::Less, Self::AtMost, Self::Greater, Self::AtLeast];

    /// The kind of a range operation with this comparison.
    pub(super) fn of_range(comparison: Comparison) -> Self {
        let kind = Self::RANGES.into_iter().find(|kind| kind.comparison() == Some(comparison));
        kind.expect("a range is never = or !=")
    }

    pub(super) fn is_range(self) -> bool {
        self.comparison().is_some()
    }

    /// Whether this is a range, and `value <comparison> bound` holds.
    pub(super) fn is_in_range(self, value: f64, bound: f64) -> bool {
        self.comparison().is_some_and(|comparison| comparison.holds(value, bound))
    }

    /// Whether the operand is a symbol. The trie gives up a reference to the symbol only if this is true.
    pub(super) fn has_symbol(self) -> bool {
        Self::MEMOISED.contains(&self) || self.is_range()
    }

    fn comparison(self) -> Option<Comparison> {
        match self {
            Self::Less => Some(Comparison::Less),
            Self::AtMost => Some(Comparison::AtMost),
            Self::Greater => Some(Comparison::Greater),
            Self::AtLeast => Some(Comparison::AtLeast),
            _ => None,
        }
    }
}

impl OpKinds {
    pub(super) fn insert(&mut self, kind: OpKind) {
        self.0 |= 1 << kind as u16;
    }

    #[inline]
    pub(super) fn contains(self, kind: OpKind) -> bool {
        self.contains_any(&[kind])
    }

    #[inline]
    pub(super) fn contains_any(self, kinds: &[OpKind]) -> bool {
        let mask = kinds.iter().fold(0, |mask, &kind| mask | 1 << kind as u16);
        self.0 & mask != 0
    }

    pub(super) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
