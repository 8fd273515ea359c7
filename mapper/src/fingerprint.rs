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
const SKETCH_VERSION: u8 = 1;

/// Equal for items that say the same, word for word, whatever their source.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Fingerprint([u8; 16]);

/// A short summary of an item's text, alike for light rewrites: a MinHash of its word triples.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sketch {
    /// Eight bits of each minimum (Li and König's b-bit MinHash).
    minima: [u8; MINIMA],
    /// The title's words, and the text's names and figures.
    particulars: WordSet<32>,
    /// The title's figures, which tell episode 74 from episode 75 however much of their text is the same.
    figures: WordSet<8>,
    is_notice: bool,
}

/// A Bloom filter of words.
#[derive(Debug, Clone, PartialEq, Eq)]
struct WordSet<const BYTES: usize>([u8; BYTES]);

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
        let (mut hashes, mut halves) = (Vec::with_capacity(text.len() / 5), 0);
        words::split(text, |word| {
            hashes.push(xxh3_64(word.as_bytes()));
            // In Chinese or Thai every character is split off, and it takes about two to make a word.
            halves += if word.len() == 3 && word.as_bytes()[0] >= 0xE0 { 1 } else { 2 };
        });
        if halves / 2 < FEWEST_WORDS {
            return None;
        }
        let (mut particulars, mut figures) = (WordSet([0; _]), WordSet([0; _]));
        words::split(self.text(Field::Title), |word| {
            particulars.add(word);
            if word.contains(char::is_numeric) {
                figures.add(word);
            }
        });
        // In a script with no capitals, any word may be a name.
        let is_particular = |token: &&str| token.chars().any(|c| c.is_alphanumeric() && !c.is_lowercase());
        text.split(' ')
            .filter(is_particular)
            .for_each(|token| words::split(token, |word| particulars.add(word)));
        Some(Sketch { minima: minima(&hashes), particulars, figures, is_notice: halves / 2 < NOTICE_WORDS })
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
        let is_notice = self.is_notice || other.is_notice;
        let is_sibling = self.figures.departs_from(&other.figures)
            || (is_notice && self.particulars.departs_from(&other.particulars));
        agreeing >= AGREEING_MINIMA && !is_sibling
    }

    /// The form to store: 170 bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        [&[SKETCH_VERSION, self.is_notice.into()][..], &self.minima, &self.particulars.0, &self.figures.0]
            .concat()
    }

    /// `None` unless [`to_bytes`](Self::to_bytes) of this version gave the bytes.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let [SKETCH_VERSION, is_notice @ (0 | 1), rest @ ..] = bytes else { return None };
        let (&minima, rest) = rest.split_first_chunk()?;
        let (&particulars, figures) = rest.split_first_chunk()?;
        let (particulars, figures) = (WordSet(particulars), WordSet(figures.try_into().ok()?));
        Some(Self { minima, particulars, figures, is_notice: *is_notice == 1 })
    }
}

impl<const BYTES: usize> WordSet<BYTES> {
    fn add(&mut self, word: &str) {
        for bit in &xxh3_64(word.as_bytes()).to_le_bytes()[..2] {
            self.0[usize::from(bit / 8) % BYTES] |= 1 << (bit % 8);
        }
    }

    /// Whether each has a word that the other lacks. Filling in a template swaps words; trimming a text or adding
    /// to it does not.
    fn departs_from(&self, other: &Self) -> bool {
        let lacks = |a: &Self, b: &Self| a.0.iter().zip(&b.0).any(|(a, b)| b & !a != 0);
        lacks(self, other) && lacks(other, self)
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

/// The finaliser of SplitMix64.
const fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ (x >> 31)
}
