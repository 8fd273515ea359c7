//! The hashes that a required path and an outline have in common. They are part of the pool's wire format.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::filter::pattern::StepAxis;

/// Seeds that keep a word, a topic's level and an element of the same name apart.
const WORD_SEED: u64 = 1;
const TOPIC_LEVEL_SEED: u64 = 2;

/// In place of an attribute's name, for the value of an element or a text node.
pub(super) const NO_ATTRIBUTE: &str = "";

/// The label of one step: a name or `*`, as child or descendant; or a word, or a level of a topic.
///
/// The lowest bit is set for a step to a descendant. The other 31 are a hash, which is 0 for `*`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StepLabel(pub u32);

/// A value's bit in the Bloom filter of an [`Outline`](crate::Outline).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValueBit(pub u16);

/// The hash of an element's local name. Namespaces are left to the check of the whole filter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct NameHash(u32);

impl NameHash {
    /// `*`.
    pub(super) const WILDCARD: Self = Self(0);

    pub(super) fn of(local_name: &str) -> Self {
        Self(xxh3_64(local_name.as_bytes()) as u32)
    }
}

impl StepLabel {
    pub(super) fn element(axis: StepAxis, name: NameHash) -> Self {
        Self::new(axis, name.0)
    }

    pub(super) fn word(word: &str) -> Self {
        Self::new(StepAxis::Child, xxh3_64_with_seed(word.as_bytes(), WORD_SEED) as u32)
    }

    pub(super) fn topic_level(level: &str) -> Self {
        Self::new(StepAxis::Child, xxh3_64_with_seed(level.as_bytes(), TOPIC_LEVEL_SEED) as u32)
    }

    pub(super) fn is_wildcard(self) -> bool {
        self.0 >> 1 == NameHash::WILDCARD.0
    }

    fn new(axis: StepAxis, hash: u32) -> Self {
        Self(hash << 1 | u32::from(axis == StepAxis::Descendant))
    }
}

impl ValueBit {
    /// `attribute` is the local name of the attribute that has the value, or [`NO_ATTRIBUTE`].
    pub(super) fn of_text(attribute: &str, text: &str) -> Self {
        Self::of_bytes(attribute, text.as_bytes())
    }

    /// The same for a value as a number.
    pub(super) fn of_number(attribute: &str, number: f64) -> Self {
        // Adding zero turns -0 into 0. The two are equal, so they must hash alike.
        Self::of_bytes(attribute, &(number + 0.0).to_le_bytes())
    }

    #[inline]
    fn of_bytes(attribute: &str, value: &[u8]) -> Self {
        Self(xxh3_64_with_seed(value, xxh3_64(attribute.as_bytes())) as u16)
    }
}
