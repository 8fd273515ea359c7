//! A router's wanted descriptors in 256 bits, by which a newcomer is placed before it has seen any item.

use super::recent::mix;
use crate::Descriptor;

const WORDS: usize = 4;

/// A Bloom filter with one hash. A full one belongs to a router that wants nearly everything, and suits anybody.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Sketch([u64; WORDS]);

/// This router's own sketch, kept up to date as wants come and go.
pub(crate) struct Interests {
    wants: [u32; WORDS * 64],
    pub sketch: Sketch,
}

impl Sketch {
    pub(crate) fn read(words: &[u64]) -> Self {
        Self(words.try_into().unwrap_or_default())
    }

    pub(crate) fn words(self) -> Vec<u64> {
        if self == Self::default() { Vec::new() } else { self.0.to_vec() }
    }

    /// The share of this sketch that `other` lacks.
    pub(crate) fn beyond(self, other: Self) -> f64 {
        let own: u32 = self.0.iter().map(|word| word.count_ones()).sum();
        let lacking: u32 = self.0.iter().zip(other.0).map(|(own, other)| (own & !other).count_ones()).sum();
        f64::from(lacking) / f64::from(own.max(1))
    }
}

impl Interests {
    pub(crate) fn new() -> Self {
        Self { wants: [0; WORDS * 64], sketch: Sketch::default() }
    }

    /// Counts a want in or out.
    pub(crate) fn count(&mut self, descriptor: Descriptor, change: i32) {
        let bit = mix(mix(descriptor.family.0) ^ descriptor.id.0) as usize % self.wants.len();
        self.wants[bit] = self.wants[bit].saturating_add_signed(change);
        let word = &mut self.sketch.0[bit / 64];
        *word = *word & !(1 << (bit % 64)) | u64::from(self.wants[bit] > 0) << (bit % 64);
    }
}
