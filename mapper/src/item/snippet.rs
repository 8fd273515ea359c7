//! The short form of an item, as clients get it.

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use super::{Field, Item, ItemId, Topic};

/// A summary is cut at the last word that ends within this many characters.
const SUMMARY_CHARACTERS: usize = 500;
/// How far back from that limit the end of a word is looked for.
const MAX_WORD_BYTES: usize = 80;

/// An item's fields, in plain text. It serialises to the item's JSON.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Snippet {
    /// See [`Item::id`].
    pub id: ItemId,
    /// See [`Item::guid`].
    pub guid: Option<String>,
    /// See [`Item::source`].
    pub source: Option<String>,
    /// The headline.
    pub title: Option<String>,
    /// See [`Item::link`].
    pub link: Option<String>,
    /// The start of the summary, or if there is none, of the content.
    pub summary: Option<String>,
    /// The authors' names, with commas between.
    pub author: Option<String>,
    /// See [`Item::published`].
    #[serde(serialize_with = "rfc_3339")]
    pub published: Option<Timestamp>,
    /// See [`Item::topics`].
    pub topics: Vec<Topic>,
}

impl Item {
    /// The item's fields.
    pub fn snippet(&self) -> Snippet {
        let text = |field| Some(self.text(field)).filter(|text| !text.is_empty());
        Snippet {
            id: self.id(),
            guid: self.guid().map(String::from),
            source: self.source().map(String::from),
            title: text(Field::Title).map(String::from),
            link: self.link(),
            summary: text(Field::Summary).or_else(|| text(Field::Content)).map(shorten),
            author: text(Field::Author).map(String::from),
            published: self.published(),
            topics: self.topics().to_vec(),
        }
    }
}

fn shorten(text: &str) -> String {
    let Some((end, _)) = text.char_indices().nth(SUMMARY_CHARACTERS) else { return text.to_owned() };
    // Some scripts have no spaces between words. If the last space is far back, cut between two characters
    // instead.
    let space = text[..end].rfind(' ').filter(|&space| end - space < MAX_WORD_BYTES);
    format!("{}…", &text[..space.unwrap_or_else(|| text.floor_char_boundary(end - 1))])
}

fn rfc_3339<S: Serializer>(time: &Option<Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
    time.map(|time| time.to_string()).serialize(serializer)
}
