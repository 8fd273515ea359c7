//! A Bloom filter with one hash function: it has false positives and no false negatives.

/// `64 * WORDS` bits. A key sets the bit whose number is the key's hash, modulo that size.
pub(super) struct BloomFilter<const WORDS: usize>([u64; WORDS]);

impl<const WORDS: usize> BloomFilter<WORDS> {
    pub(super) fn insert(&mut self, hash: usize) {
        self.0[hash / 64 % WORDS] |= 1 << (hash % 64);
    }

    #[inline]
    pub(super) fn may_contain(&self, hash: usize) -> bool {
        self.0[hash / 64 % WORDS] >> (hash % 64) & 1 != 0
    }

    pub(super) fn clear(&mut self) {
        self.0.fill(0);
    }
}

impl<const WORDS: usize> Default for BloomFilter<WORDS> {
    fn default() -> Self {
        Self([0; WORDS])
    }
}
