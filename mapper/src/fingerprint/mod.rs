//! Fingerprints that tell when two items are the same story. They are stored, so golden tests pin them.
//!
//! A [`Fingerprint`] is equal for exact duplicates, and a [`Sketch`] is alike for light rewrites. For a
//! feed's item, both are made from its words, and not from its markup.

mod sketch;

pub use sketch::Sketch;

use crate::item::identity::FramedHasher;
use crate::{Field, Item, words};

/// Equal for items that say the same, word for word, whatever their source.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Fingerprint([u8; 16]);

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
            return Fingerprint(
                FramedHasher::new("xtreenet same xml 1").add(self.xml_hash().as_bytes()).finish(),
            );
        }
        let title = normalised_words(&[self.text(Field::Title)]);
        let text = normalised_words(&body_texts(self));
        let mut digest = FramedHasher::new("xtreenet same words 1");
        digest.add(title).add(&text);
        if text.is_empty() {
            // A title alone never makes a duplicate.
            match self.link() {
                Some(link) => digest.add(link),
                None => digest.add(self.source().unwrap_or_default()).add(self.guid().unwrap_or_default()),
            };
        }
        Fingerprint(digest.finish())
    }
}

/// The item's texts below its title, in reading order: the summary and the content. Some feeds put the same
/// text in both, and then the summary is left empty.
fn body_texts(item: &Item) -> [&str; 2] {
    let summary = item.text(Field::Summary);
    let content = item.text(Field::Content);
    [if summary == content { "" } else { summary }, content]
}

/// The words of `texts`, each followed by a space.
fn normalised_words(texts: &[&str]) -> String {
    let mut joined = String::with_capacity(texts.iter().map(|text| text.len() + 1).sum());
    for text in texts {
        words::split(text, |word| {
            joined.push_str(word);
            joined.push(' ');
        });
    }
    joined
}
