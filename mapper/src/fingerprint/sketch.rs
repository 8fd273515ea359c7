//! Near duplicates, by MinHash with locality-sensitive hashing.
//!
//! A text is taken as the set of its *shingles*, the runs of three words: `oil prices rose again` has
//! `oil prices rose` and `prices rose again`. For each of 128 hash functions, the sketch keeps the least hash
//! of any shingle. Two texts agree in one such minimum with a probability equal to their Jaccard similarity:
//! the shingles that they share, as a fraction of all their shingles. Texts that share half therefore agree
//! in about 64 minima.
//!
//! Similar text is not enough, since two notices from one template differ in little but a name or a figure.
//! So a sketch also has Bloom filters of such words, and two items stay apart if each has one that the other
//! lacks.
//!
//! # Stored form
//!
//! | Bytes | Content |
//! |---|---|
//! | 1 | The version, 1 |
//! | 1 | `is_notice`, as 0 or 1 |
//! | 128 | `minima` |
//! | 32 | `key_words` |
//! | 8 | `title_figures` |

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::body_texts;
use crate::{Field, Item, words};

/// How many minima a sketch has. The estimate of similarity has a standard deviation of at most 0.045.
const MINIMA: usize = 128;
/// A band is a run of minima. A look-up finds two texts if all the minima in any one band agree.
const BANDS: usize = 16;
const MINIMA_IN_BAND: usize = 3;
/// The fewest minima that agree if one text is a rewrite of the other: about half their shingles are shared.
const MIN_AGREEING_MINIMA: usize = 68;
/// A text with fewer words has no sketch.
const MIN_WORDS: usize = 25;
/// A text with fewer words may be a notice from a template, which differs from the next in one name or
/// figure.
const NOTICE_WORDS: usize = 100;
const SKETCH_VERSION: u8 = 1;

/// A short summary of an item's text, alike for light rewrites: a MinHash of its word triples.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sketch {
    /// An 8-bit hash of each minimum (Li and König's b-bit MinHash).
    minima: [u8; MINIMA],
    /// The title's words, and the text's names and figures. They are compared only if either text is a
    /// notice.
    key_words: WordBloomFilter<32>,
    /// The title's figures, which tell episode 74 from episode 75 however much of their text is the same.
    title_figures: WordBloomFilter<8>,
    /// The text has fewer than [`NOTICE_WORDS`] words.
    is_notice: bool,
}

/// A Bloom filter in which each word sets two bits.
#[derive(Debug, Clone, PartialEq, Eq)]
struct WordBloomFilter<const BYTES: usize>([u8; BYTES]);

impl Item {
    /// What near duplicates nearly share. `None` if the text is too short to judge.
    pub fn sketch(&self) -> Option<Sketch> {
        // Only the longer text is used: where there is a full text, each site writes its own summary.
        let text = body_texts(self).into_iter().max_by_key(|text| text.len())?;
        let mut word_hashes = Vec::with_capacity(text.len() / 5);
        let mut half_words = 0;
        words::split(text, |word| {
            word_hashes.push(xxh3_64(word.as_bytes()));
            half_words += if is_one_wide_character(word) { 1 } else { 2 };
        });
        let word_count = half_words / 2;
        if word_count < MIN_WORDS {
            return None;
        }

        let mut key_words = WordBloomFilter::EMPTY;
        let mut title_figures = WordBloomFilter::EMPTY;
        words::split(self.text(Field::Title), |word| {
            key_words.insert(word);
            if word.contains(char::is_numeric) {
                title_figures.insert(word);
            }
        });
        for token in text.split(' ').filter(|token| may_be_name_or_figure(token)) {
            words::split(token, |word| key_words.insert(word));
        }
        let is_notice = word_count < NOTICE_WORDS;
        Some(Sketch { minima: min_hash(&word_hashes), key_words, title_figures, is_notice })
    }
}

impl Sketch {
    /// Keys for a look-up table. Sketches that resemble each other almost always share one.
    pub fn bands(&self) -> impl Iterator<Item = u64> + use<> {
        let minima = self.minima;
        (0..BANDS).map(move |band| {
            let in_band = &minima[band * MINIMA_IN_BAND..][..MINIMA_IN_BAND];
            xxh3_64_with_seed(in_band, band as u64)
        })
    }

    /// Whether one text is a light rewrite of the other.
    pub fn resembles(&self, other: &Self) -> bool {
        let agreeing = self.minima.iter().zip(&other.minima).filter(|(ours, theirs)| ours == theirs).count();
        let is_notice = self.is_notice || other.is_notice;
        let is_another_story = self.title_figures.conflicts_with(&other.title_figures)
            || (is_notice && self.key_words.conflicts_with(&other.key_words));
        agreeing >= MIN_AGREEING_MINIMA && !is_another_story
    }

    /// The form to store: 170 bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let header = [SKETCH_VERSION, self.is_notice.into()];
        [&header[..], &self.minima, &self.key_words.0, &self.title_figures.0].concat()
    }

    /// `None` unless [`to_bytes`](Self::to_bytes) of this version gave the bytes.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let [SKETCH_VERSION, is_notice @ (0 | 1), rest @ ..] = bytes else { return None };
        let (&minima, rest) = rest.split_first_chunk()?;
        let (&key_words, title_figures) = rest.split_first_chunk()?;
        Some(Self {
            minima,
            key_words: WordBloomFilter(key_words),
            title_figures: WordBloomFilter(title_figures.try_into().ok()?),
            is_notice: *is_notice == 1,
        })
    }
}

impl<const BYTES: usize> WordBloomFilter<BYTES> {
    const EMPTY: Self = Self([0; BYTES]);

    fn insert(&mut self, word: &str) {
        // Each of the hash's two lowest bytes is the number of a bit.
        for bit in &xxh3_64(word.as_bytes()).to_le_bytes()[..2] {
            self.0[usize::from(bit / 8) % BYTES] |= 1 << (bit % 8);
        }
    }

    /// True only if each has a word that the other lacks. Filling in a template swaps words, and so
    /// conflicts. Trimming a text or adding to it does not.
    fn conflicts_with(&self, other: &Self) -> bool {
        !self.is_subset_of(other) && !other.is_subset_of(self)
    }

    fn is_subset_of(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(ours, theirs)| ours & !theirs == 0)
    }
}

/// Whether `word` is a single character of three bytes in UTF-8. In Chinese or Thai every character is split
/// off so, and it takes about two of them to make a word.
fn is_one_wide_character(word: &str) -> bool {
    word.len() == 3 && word.as_bytes()[0] >= 0xE0
}

/// Whether `token` has a capital or a digit. In a script that has no case, any token may be a name.
fn may_be_name_or_figure(token: &str) -> bool {
    token.chars().any(|c| c.is_alphanumeric() && !c.is_lowercase())
}

/// The minima of the text whose words have these hashes.
fn min_hash(word_hashes: &[u64]) -> [u8; MINIMA] {
    /// One for each hash function. To multiply by an odd number permutes the 32-bit numbers.
    const MULTIPLIERS: [u32; MINIMA] = {
        let mut multipliers = [0; MINIMA];
        let mut at = 0;
        while at < MINIMA {
            multipliers[at] = mix(at as u64 + 1) as u32 | 1;
            at += 1;
        }
        multipliers
    };
    let mut minima = [u32::MAX; MINIMA];
    for shingle in word_hashes.windows(3) {
        // The rotations make the order of the words count.
        let hash = mix(shingle[0] ^ shingle[1].rotate_left(21) ^ shingle[2].rotate_left(42)) as u32;
        for (minimum, multiplier) in minima.iter_mut().zip(&MULTIPLIERS) {
            *minimum = hash.wrapping_mul(*multiplier).min(*minimum);
        }
    }
    minima.map(|minimum| mix(minimum.into()) as u8)
}

/// The finaliser of SplitMix64.
const fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ (x >> 31)
}
