//! What an item's ID covers. A change here would redeliver everybody's history, so golden tests pin it.
//!
//! Nothing that a router's rules add is covered: the same item has the same ID on every router.

use super::{Field, Item, ItemId, Topic};

/// A hash of a sequence of texts, in which no two sequences are spelled alike.
pub(crate) struct Digest(Vec<u8>);

impl Digest {
    pub(crate) fn new(purpose: &str) -> Self {
        let mut digest = Self(Vec::with_capacity(256));
        digest.add(purpose);
        digest
    }

    pub(crate) fn add(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend((text.as_ref().len() as u64).to_le_bytes());
        self.0.extend(text.as_ref());
        self
    }

    /// Adds texts whose order and repetition do not matter.
    pub(crate) fn add_set<T: AsRef<str> + Ord>(&mut self, texts: impl Iterator<Item = T>) -> &mut Self {
        let mut texts: Vec<T> = texts.collect();
        texts.sort_unstable();
        texts.dedup();
        self.0.extend((texts.len() as u64).to_le_bytes());
        texts.iter().fold(self, |digest, text| digest.add(text.as_ref()))
    }

    pub(crate) fn finish(&self) -> [u8; 16] {
        first_half(&blake3::hash(&self.0))
    }
}

impl Item {
    /// The ID of an item that is not protected.
    pub(super) fn public_id(&self) -> ItemId {
        let given = self.given().map_or(&[][..], |given| &given.topics).iter().cloned();
        let mut digest =
            Digest::new(if self.is_feed() { "xtreenet feed item 1" } else { "xtreenet document 1" });
        digest.add(self.source().unwrap_or_default());
        let Some(entry) = self.entry() else {
            digest.add_set::<Topic>(given).add(self.xml_hash().as_bytes());
            return ItemId::from_bytes(digest.finish());
        };
        let texts = [Field::Title, Field::Summary, Field::Content].map(|field| self.written(field));
        let (guid, link) = (entry.guid(), entry.link());
        digest.add_set(entry.topics().chain(given)).add(guid.as_deref().unwrap_or_default());
        texts.iter().fold(&mut digest, |digest, text| digest.add(text));
        digest.add(link.as_deref().unwrap_or_default()).add_set(entry.enclosures());
        digest.add(entry.updated().unwrap_or_default());
        if guid.is_none() {
            // With no guid, only these tell today's "Backup finished" from yesterday's, or one picture from another.
            digest
                .add(entry.published().map(|time| time.to_string()).unwrap_or_default())
                .add(entry.authors());
            if texts[1..].iter().all(|text| text.is_empty()) {
                let has_nothing_else = texts[0].is_empty() && link.is_none();
                digest.add(if has_nothing_else {
                    self.own_xml().trim().to_owned()
                } else {
                    entry.html().unwrap_or_default()
                });
            }
        }
        ItemId::from_bytes(digest.finish())
    }

    /// Covers the item's whole document, and costs only as much as the item's own part of it.
    pub(crate) fn xml_hash(&self) -> &blake3::Hash {
        self.0.xml_hash.get_or_init(|| {
            let mut hasher = blake3::Hasher::new();
            let Some(element) = self.0.draft.element else {
                hash_lines(&mut hasher, self.own_xml().as_bytes());
                return hasher.finalize();
            };
            // The same part means something else in another place, as an address does under "from" and "to".
            let parsed = &self.0.draft.parsed;
            let place = parsed.part(element).1 as u64;
            hasher.update(b"\0").update(parsed.envelope_hash().as_bytes()).update(&place.to_le_bytes());
            hash_lines(&mut hasher, self.own_xml().trim_end().as_bytes());
            hasher.finalize()
        })
    }
}

/// Hides an ID from anybody who would guess hidden values against it.
pub(super) fn keyed(id: ItemId, secret: &[u8; 32]) -> ItemId {
    ItemId::from_bytes(first_half(&blake3::keyed_hash(secret, id.as_bytes())))
}

/// Hashes text with every line end as a line feed, as XML reads it.
pub(super) fn hash_lines(hasher: &mut blake3::Hasher, text: &[u8]) {
    if memchr::memchr(b'\r', text).is_none() {
        hasher.update(text);
        return;
    }
    let is_kept = |at: &usize| text[*at] != b'\r' || text.get(at + 1) != Some(&b'\n');
    let bytes = (0..text.len()).filter(is_kept).map(|at| if text[at] == b'\r' { b'\n' } else { text[at] });
    hasher.update(&bytes.collect::<Vec<u8>>());
}

fn first_half(hash: &blake3::Hash) -> [u8; 16] {
    std::array::from_fn(|at| hash.as_bytes()[at])
}
