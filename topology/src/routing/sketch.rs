//! A router's wanted descriptors in 256 bits, by which a newcomer is placed before it has seen any item.

use crate::id::{Descriptor, split_mix};

const WORDS: usize = 4;
const BITS: usize = WORDS * 64;

/// A Bloom filter of descriptors, with one hash function. A router that wants very many descriptors has every bit set,
/// and so suits any newcomer.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Sketch([u64; WORDS]);

/// This router's own sketch, as a counting Bloom filter so that interests can be removed again.
pub(crate) struct CountingSketch {
    /// How many interests hash to each bit. A bit of `sketch` is set exactly if its count is not zero.
    counts: [u32; BITS],
    sketch: Sketch,
}

impl Sketch {
    /// Any other number of words than four gives the empty sketch.
    pub(crate) fn from_wire(words: &[u64]) -> Self {
        Self(words.try_into().unwrap_or_default())
    }

    pub(crate) fn to_wire(self) -> Vec<u64> {
        if self == Self::default() { Vec::new() } else { self.0.to_vec() }
    }

    /// The fraction of this sketch's bits that `other` lacks, from 0 to 1.
    pub(crate) fn fraction_missing_from(self, other: Self) -> f64 {
        let own: u32 = self.0.iter().map(|word| word.count_ones()).sum();
        let missing: u32 = self.0.iter().zip(other.0).map(|(own, other)| (own & !other).count_ones()).sum();
        f64::from(missing) / f64::from(own.max(1))
    }
}

impl CountingSketch {
    pub(crate) fn new() -> Self {
        Self { counts: [0; BITS], sketch: Sketch::default() }
    }

    pub(crate) fn sketch(&self) -> Sketch {
        self.sketch
    }

    pub(crate) fn add(&mut self, descriptor: Descriptor) {
        let bit = bit_of(descriptor);
        self.counts[bit] = self.counts[bit].saturating_add(1);
        self.sketch.0[bit / 64] |= 1 << (bit % 64);
    }

    pub(crate) fn remove(&mut self, descriptor: Descriptor) {
        let bit = bit_of(descriptor);
        self.counts[bit] = self.counts[bit].saturating_sub(1);
        if self.counts[bit] == 0 {
            self.sketch.0[bit / 64] &= !(1 << (bit % 64));
        }
    }
}

fn bit_of(descriptor: Descriptor) -> usize {
    split_mix(split_mix(descriptor.family.0) ^ descriptor.id.0) as usize % BITS
}
