//! What an item's ID is a hash of. A change here would redeliver everybody's history, so golden tests pin it.
//!
//! An ID is the first 16 bytes of the BLAKE3 hash of a sequence of values, which [`FramedHasher`] frames. A value
//! that is absent is hashed as an empty text. Nothing that a router's rules add is covered, so the same item
//! has the same ID on every router.
//!
//! # An item of a feed
//!
//! The ID covers what a person would notice, and not the XML. So a new comment count, a tracking image or a
//! change to another item makes no revision. In order:
//!
//! 1. `xtreenet feed item 1`
//! 2. [`Item::source`]
//! 3. the set of topics, from its categories and from the publisher's parameters
//! 4. the guid
//! 5. the title, the summary and the content, each as plain text
//! 6. the link, resolved against `xml:base` only
//! 7. the set of the addresses of its enclosures
//! 8. the time of its last update
//!
//! An item with no guid needs more to tell today's "Backup finished" from yesterday's:
//!
//! 9. the time of publication, and then its own authors, without those that it inherits from the feed
//! 10. only if summary and content are both empty as plain text: its HTML, which may be just a picture. If it
//!     has no title and no link either, then its own XML instead, trimmed
//!
//! # Any other item
//!
//! 1. `xtreenet document 1`
//! 2. the publisher's `source`
//! 3. the set of the publisher's topics
//! 4. the 32 bytes of [`Item::xml_hash`]
//!
//! For `<a>text</a>` with no parameters, these bytes are hashed, where each number is 8 bytes, little-endian:
//!
//! ```text
//! 19 "xtreenet document 1"    0    0    32 blake3("<a>text</a>")
//! ```
//!
//! # A protected item
//!
//! A client that may see only part of an item could guess the hidden values and test each guess against the
//! ID. So the ID above is hashed once more, keyed with the origin's secret. All views of the item have that
//! same ID.

use super::document::hash_normalizing_line_ends;
use super::feed_element::FeedElement;
use super::{Field, Item, ItemData, ItemId, Topic};

/// A hash of a sequence of texts. Each text is preceded by its length and each set by its size, as 8 bytes,
/// little-endian, so that `"ab", "c"` does not hash as `"a", "bc"` does.
pub(crate) struct FramedHasher {
    /// The bytes to hash. They are collected and then hashed in one call.
    input: Vec<u8>,
}

impl FramedHasher {
    /// `purpose` is the first text. It separates the domains of different kinds of hash.
    pub(crate) fn new(purpose: &str) -> Self {
        let mut digest = Self { input: Vec::with_capacity(256) };
        digest.add(purpose);
        digest
    }

    pub(crate) fn add(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.input.extend((text.as_ref().len() as u64).to_le_bytes());
        self.input.extend(text.as_ref());
        self
    }

    /// Adds texts whose order and repetition do not matter.
    fn add_set<T: AsRef<str> + Ord>(&mut self, texts: impl Iterator<Item = T>) {
        let mut texts: Vec<T> = texts.collect();
        texts.sort_unstable();
        texts.dedup();
        self.input.extend((texts.len() as u64).to_le_bytes());
        for text in &texts {
            self.add(text.as_ref());
        }
    }

    pub(crate) fn finish(&self) -> [u8; 16] {
        first_16_bytes(&blake3::hash(&self.input))
    }
}

impl Item {
    /// The ID that the item's content gives. It is the item's ID unless the item is protected.
    pub(super) fn content_id(&self) -> ItemId {
        let digest = match self.feed_element() {
            Some(element) => self.feed_item_digest(element),
            None => self.document_digest(),
        };
        ItemId::from_bytes(digest.finish())
    }

    /// A protected item: one whose ID only the holder of `secret` can work out from its content.
    pub(crate) fn with_keyed_id(data: ItemData, secret: &[u8; 32]) -> Self {
        let item = Self::new(data);
        let hash = blake3::keyed_hash(secret, item.content_id().as_bytes());
        item.0.id.set(ItemId::from_bytes(first_16_bytes(&hash))).expect("`content_id` does not set the ID");
        item
    }

    /// A hash of the item's whole document. Line ends are hashed as line feeds.
    ///
    /// For an item that was split off, it is the hash of a zero byte (with which no whole document starts),
    /// the envelope's hash, the item's byte offset in the envelope, and its own XML without trailing white
    /// space. So the envelope is hashed only once for all the items. The offset counts the envelope as
    /// written, with any CRs.
    pub(crate) fn xml_hash(&self) -> &blake3::Hash {
        self.0.xml_hash.get_or_init(|| {
            let document = &self.0.data.document;
            let mut hasher = blake3::Hasher::new();
            let Some(element) = self.0.data.element else {
                hash_normalizing_line_ends(&mut hasher, document.body().as_bytes());
                return hasher.finalize();
            };
            let part = document.part(element);
            hasher.update(b"\0");
            hasher.update(document.envelope_hash().as_bytes());
            // The same part means something else in another place, as an address does under "from" and "to".
            hasher.update(&(part.envelope_offset as u64).to_le_bytes());
            hash_normalizing_line_ends(&mut hasher, part.xml.trim_end().as_bytes());
            hasher.finalize()
        })
    }

    fn feed_item_digest(&self, element: FeedElement<'_>) -> FramedHasher {
        let guid = element.guid();
        let title = self.text_in_xml(Field::Title);
        let summary = self.text_in_xml(Field::Summary);
        let content = self.text_in_xml(Field::Content);
        let link = element.link();

        let mut digest = FramedHasher::new("xtreenet feed item 1");
        digest.add(self.source().unwrap_or_default());
        digest.add_set(element.topics().chain(self.publishers_topics().iter().cloned()));
        digest.add(guid.as_deref().unwrap_or_default());
        digest.add(title).add(summary).add(content);
        digest.add(link.as_deref().unwrap_or_default());
        digest.add_set(element.enclosures());
        digest.add(element.updated().unwrap_or_default());
        if guid.is_some() {
            return digest;
        }

        digest.add(element.published().map(|time| time.to_string()).unwrap_or_default());
        digest.add(element.authors());
        if summary.is_empty() && content.is_empty() {
            if title.is_empty() && link.is_none() {
                digest.add(self.own_xml().trim());
            } else {
                digest.add(element.html().unwrap_or_default());
            }
        }
        digest
    }

    fn document_digest(&self) -> FramedHasher {
        let mut digest = FramedHasher::new("xtreenet document 1");
        digest.add(self.source().unwrap_or_default());
        digest.add_set(self.publishers_topics().iter());
        digest.add(self.xml_hash().as_bytes());
        digest
    }

    fn publishers_topics(&self) -> &[Topic] {
        self.params().map_or(&[], |params| &params.topics)
    }
}

fn first_16_bytes(hash: &blake3::Hash) -> [u8; 16] {
    std::array::from_fn(|at| hash.as_bytes()[at])
}
