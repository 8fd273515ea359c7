//! Fingerprints that tell when two items are the same story. They are stored, so golden tests pin them.

use xxhash_rust::xxh3::xxh3_64;

use crate::item::identity::Digest;
use crate::{Field, Item, words};

/// How many minima a sketch has. The estimate of resemblance has a standard deviation of at most 0.045.
const MINIMA: usize = 128;
/// A look-up finds two texts if all the minima in any one band agree.
const BANDS: usize = 16;
const MINIMA_IN_BAND: usize = 3;
/// How many minima two texts share if one is a rewrite of the other: about half their word triples.
const AGREEING_MINIMA: usize = 68;
/// A text with fewer words is not judged at all.
const FEWEST_WORDS: usize = 25;
/// A text with fewer words may be a notice from a template, which one name or figure tells from the next.
const NOTICE_WORDS: usize = 100;
const PARTICULARS_BYTES: usize = 32;
const SKETCH_VERSION: u8 = 1;

/// Equal for items that say the same, word for word, whatever their source.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Fingerprint([u8; 16]);

/// A short summary of an item's text, alike for light rewrites: a MinHash of its word triples.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sketch {
    /// Eight bits of each minimum (Li and König's b-bit MinHash).
    minima: [u8; MINIMA],
    /// A Bloom filter of the title's words and the text's names and figures.
    particulars: [u8; PARTICULARS_BYTES],
    is_notice: bool,
}

impl Fingerprint {
    /// A cryptographic hash of the title's and the text's words. For an item with no text it covers the link
    /// too, and for a document that is no feed, the XML instead.
    pub fn exact(&self) -> [u8; 16] {
        self.0
    }
}

impl Item {
    /// What exact duplicates share.
    pub fn fingerprint(&self) -> Fingerprint {
        if !self.is_feed() {
            return Fingerprint(Digest::new("xtreenet same xml 1").add(self.xml_hash().as_bytes()).finish());
        }
        let text = spelled_out(self.passages());
        let mut digest = Digest::new("xtreenet same words 1");
        digest.add(spelled_out([self.text(Field::Title), ""])).add(&text);
        if text.is_empty() {
            match self.link() {
                Some(link) => digest.add(link),
                // A title alone never makes a duplicate.
                None => digest.add(self.source().unwrap_or_default()).add(self.guid().unwrap_or_default()),
            };
        }
        Fingerprint(digest.finish())
    }

    /// What near duplicates nearly share. `None` if the text is too short to judge.
    pub fn sketch(&self) -> Option<Sketch> {
        // Where there is a full text, each site writes its own summary.
        let text = self.passages().into_iter().max_by_key(|text| text.len())?;
        let mut hashes = Vec::with_capacity(text.len() / 5);
        words::split(text, |word| hashes.push(xxh3_64(word.as_bytes())));
        (hashes.len() >= FEWEST_WORDS).then(|| Sketch {
            minima: minima(&hashes),
            particulars: particulars(self.text(Field::Title), text),
            is_notice: hashes.len() < NOTICE_WORDS,
        })
    }

    /// The summary and the content. Some feeds put the same text in both.
    fn passages(&self) -> [&str; 2] {
        let (summary, content) = (self.text(Field::Summary), self.text(Field::Content));
        [if summary == content { "" } else { summary }, content]
    }
}

impl Sketch {
    /// Keys for a look-up table. Sketches that resemble each other almost always share one.
    pub fn bands(&self) -> impl Iterator<Item = u64> + use<> {
        let minima = self.minima;
        (0..BANDS).map(move |band| {
            let rows = &minima[band * MINIMA_IN_BAND..][..MINIMA_IN_BAND];
            xxhash_rust::xxh3::xxh3_64_with_seed(rows, band as u64)
        })
    }

    /// Whether one text is a light rewrite of the other.
    pub fn resembles(&self, other: &Self) -> bool {
        let agreeing = self.minima.iter().zip(&other.minima).filter(|(ours, theirs)| ours == theirs).count();
        // Notices from one template each have a name or figure that the other lacks.
        let lacks = |a: &Self, b: &Self| a.particulars.iter().zip(&b.particulars).any(|(a, b)| b & !a != 0);
        let is_sibling = (self.is_notice || other.is_notice) && lacks(self, other) && lacks(other, self);
        agreeing >= AGREEING_MINIMA && !is_sibling
    }

    /// The form to store: 162 bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        [&[SKETCH_VERSION, self.is_notice.into()][..], &self.minima, &self.particulars].concat()
    }

    /// `None` unless [`to_bytes`](Self::to_bytes) of this version gave the bytes.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let [SKETCH_VERSION, is_notice @ (0 | 1), rest @ ..] = bytes else { return None };
        let (minima, particulars) = rest.split_first_chunk()?;
        Some(Self { minima: *minima, particulars: particulars.try_into().ok()?, is_notice: *is_notice == 1 })
    }
}

/// The words, each followed by a space.
fn spelled_out(texts: [&str; 2]) -> String {
    let mut spelled = String::with_capacity(texts[0].len() + texts[1].len() + 2);
    for text in texts {
        words::split(text, |word| spelled.extend([word, " "]));
    }
    spelled
}

fn minima(words: &[u64]) -> [u8; MINIMA] {
    /// Odd multipliers, each of which shuffles the 32-bit numbers in its own way.
    const SHUFFLES: [u32; MINIMA] = {
        let (mut shuffles, mut at) = ([0; MINIMA], 0);
        while at < MINIMA {
            shuffles[at] = mix(at as u64 + 1) as u32 | 1;
            at += 1;
        }
        shuffles
    };
    let mut least = [u32::MAX; MINIMA];
    for triple in words.windows(3) {
        let hash = mix(triple[0] ^ triple[1].rotate_left(21) ^ triple[2].rotate_left(42)) as u32;
        for (least, shuffle) in least.iter_mut().zip(&SHUFFLES) {
            *least = hash.wrapping_mul(*shuffle).min(*least);
        }
    }
    least.map(|least| mix(least.into()) as u8)
}

fn particulars(title: &str, text: &str) -> [u8; PARTICULARS_BYTES] {
    let mut filter = [0; PARTICULARS_BYTES];
    let mut add = |word: &str| {
        for bit in &xxh3_64(word.as_bytes()).to_le_bytes()[..2] {
            filter[usize::from(bit / 8)] |= 1 << (bit % 8);
        }
    };
    words::split(title, &mut add);
    // In a script with no capitals, any word may be a name.
    let is_particular = |token: &&str| token.chars().any(|c| c.is_alphanumeric() && !c.is_lowercase());
    text.split(' ').filter(is_particular).for_each(|token| words::split(token, &mut add));
    filter
}

/// The finaliser of SplitMix64.
const fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ (x >> 31)
}
