//! A Bloom filter with one hash function: it has false positives and no false negatives.

/// `64 * U64S` bits. A key sets the bit whose number is the key's hash, modulo that size.
pub(super) struct BloomFilter<const U64S: usize>([u64; U64S]);

impl<const U64S: usize> BloomFilter<U64S> {
    pub(super) fn insert(&mut self, hash: usize) {
        self.0[hash / 64 % U64S] |= 1 << (hash % 64);
    }

    #[inline]
    pub(super) fn may_contain(&self, hash: usize) -> bool {
        self.0[hash / 64 % U64S] >> (hash % 64) & 1 != 0
    }

    pub(super) fn clear(&mut self) {
        self.0.fill(0);
    }
}

impl<const U64S: usize> Default for BloomFilter<U64S> {
    fn default() -> Self {
        Self([0; U64S])
    }
}
