//! A move in 32 bits: its class, and a symbol, a hash or a count.

use crate::xpath::ast::Comparison;

/// What kind of move an edge makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Child,
    Descendant,
    Test,
    Gram,
    Root,
    /// The payload says how many steps it undoes.
    Back,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Label(u32);

/// A set of classes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Classes(u16);

const PAYLOAD_BITS: u32 = 28;

impl Class {
    /// Those whose moves from a set of nodes can be listed.
    pub(super) const LISTED: [Self; 3] = [Self::Child, Self::Descendant, Self::Test];
    pub(super) const RANGES: [Self; 4] = [Self::Less, Self::AtMost, Self::Greater, Self::AtLeast];

    pub(super) fn comparison(self) -> Option<Comparison> {
        match self {
            Self::Less => Some(Comparison::Less),
            Self::AtMost => Some(Comparison::AtMost),
            Self::Greater => Some(Comparison::Greater),
            Self::AtLeast => Some(Comparison::AtLeast),
            _ => None,
        }
    }

    /// Whether `value` is in the range of this class and `bound`.
    pub(super) fn holds(self, value: f64, bound: f64) -> bool {
        self.comparison().is_some_and(|comparison| comparison.holds(value, bound))
    }

    pub(super) fn has_symbol(self) -> bool {
        Self::LISTED.contains(&self) || self.comparison().is_some()
    }
}

impl Label {
    pub(super) const ROOT: Self = Self::new(Class::Root, 0);

    pub(super) const fn new(class: Class, payload: u32) -> Self {
        Self((class as u32) << PAYLOAD_BITS | payload)
    }

    pub(super) fn gram(gram: &str) -> Self {
        Self::new(Class::Gram, (xxhash_rust::xxh3::xxh3_64(gram.as_bytes()) >> (64 - PAYLOAD_BITS)) as u32)
    }

    pub(super) fn class(self) -> Class {
        use Class::*;
        const ALL: [Class; 10] = [Child, Descendant, Test, Gram, Root, Back, Less, AtMost, Greater, AtLeast];
        ALL[(self.0 >> PAYLOAD_BITS) as usize]
    }

    pub(super) fn payload(self) -> u32 {
        self.0 & ((1 << PAYLOAD_BITS) - 1)
    }

    /// Symbols are numbered in sequence, so one multiplication spreads them.
    pub(super) fn spread(self) -> u64 {
        let product = u64::from(self.0).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        product ^ (product >> 32)
    }
}

impl Classes {
    #[inline]
    pub(super) fn of(classes: &[Class]) -> Self {
        Self(classes.iter().fold(0, |bits, &class| bits | 1 << class as u16))
    }

    pub(super) fn add(&mut self, class: Class) {
        self.0 |= 1 << class as u16;
    }

    #[inline]
    pub(super) fn has(self, class: Class) -> bool {
        self.meets(&[class])
    }

    #[inline]
    pub(super) fn meets(self, classes: &[Class]) -> bool {
        self.0 & Self::of(classes).0 != 0
    }

    pub(super) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
