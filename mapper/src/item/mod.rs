//! Items: what is routed, stored, matched and delivered.

mod body;
mod channel;
pub(crate) mod date;
mod draft;
mod entry;
mod field;
mod id;
pub(crate) mod identity;
mod link;
pub(crate) mod marks;
mod pack;
mod parsed;
mod snippet;
mod topic;
pub(crate) mod vocabulary;

use std::fmt;
use std::sync::{Arc, OnceLock};

pub(crate) use draft::{Draft, Given, Labels};
pub use field::Field;
pub use id::{ItemId, ParseItemIdError};
use jiff::Timestamp;
pub(crate) use parsed::Parsed;
pub use snippet::Snippet;
pub use topic::Topic;

use self::entry::Entry;
use crate::xml::View;

/// One item of a feed, one part of a package, or a whole document.
///
/// A clone is cheap. The items of one reading share one tree, which lives as long as any of them, and each field
/// is worked out when it is first asked for.
#[derive(Clone)]
pub struct Item(Arc<Inner>);

struct Inner {
    draft: Draft,
    id: OnceLock<ItemId>,
    /// As written in the XML, by [`Field`].
    texts: [OnceLock<Box<str>>; 4],
    topics: OnceLock<Box<[Topic]>>,
    guid: OnceLock<Option<Box<str>>>,
    xml_hash: OnceLock<blake3::Hash>,
}

impl Item {
    /// The same on every router, unless the item is protected. A revision has a new one.
    pub fn id(&self) -> ItemId {
        *self.0.id.get_or_init(|| self.public_id())
    }

    /// The publisher's own name for the item, which need not be unique.
    pub fn guid(&self) -> Option<&str> {
        let written = || self.0.guid.get_or_init(|| self.entry()?.guid().map(Into::into)).as_deref();
        self.label(|labels| &labels.guid).or_else(written)
    }

    /// The source that the publisher gave, else the feed's own address, else its title.
    pub fn source(&self) -> Option<&str> {
        let of_feed = || self.is_feed().then(|| self.0.draft.parsed.channel().source(self.base()))?;
        self.given().and_then(|given| given.source.as_deref()).or_else(of_feed)
    }

    /// The address of the item's page, as the publisher wrote it: it may have any scheme.
    pub fn link(&self) -> Option<String> {
        let address = self.label(|labels| &labels.link).map(String::from).or_else(|| self.entry()?.link())?;
        let of_feed = || self.is_feed().then(|| self.0.draft.parsed.channel().address())?;
        Some(link::resolve(address, self.base().or_else(of_feed)))
    }

    /// When the publisher says that it first appeared, or failing that, was last updated.
    pub fn published(&self) -> Option<Timestamp> {
        self.label(|labels| &labels.published).and_then(date::parse).or_else(|| self.entry()?.published())
    }

    /// The topics from the XML, from the publisher and from rules, in that order and without repeats.
    pub fn topics(&self) -> &[Topic] {
        self.0.topics.get_or_init(|| {
            let mut topics: Vec<Topic> = self.0.draft.written_topics().collect();
            topics.extend(self.given().iter().flat_map(|given| &given.topics).cloned());
            let labelled = self.0.draft.labels.iter().flat_map(|labels| &labels.topics);
            topics.extend(labelled.filter_map(|topic| Topic::new(topic)));
            if topics.len() > 1 {
                let mut seen = foldhash::HashSet::default();
                topics.retain(|topic| seen.insert(topic.clone()));
            }
            topics.into()
        })
    }

    /// A field as plain text with single spaces. Empty if the item lacks it.
    pub fn text(&self, field: Field) -> &str {
        let labelled = match field {
            Field::Title => self.label(|labels| &labels.title),
            Field::Summary => self.label(|labels| &labels.summary),
            Field::Author => self.label(|labels| &labels.author),
            Field::Content => None,
        };
        labelled.unwrap_or_else(|| self.written(field))
    }

    /// A feed item's content, or else its summary, as HTML. It is the publisher's and is not sanitised.
    pub fn html(&self) -> Option<String> {
        self.entry()?.html()
    }

    /// The item's document: for a feed, all of it but the other items. It is well-formed, and has no XML
    /// declaration, which means UTF-8.
    pub fn xml(&self) -> String {
        let Draft { parsed, element: Some(element), .. } = &self.0.draft else {
            return self.own_xml().to_owned();
        };
        let (own, place) = parsed.part(*element);
        let (before, after) = parsed.envelope().split_at(place);
        [&String::from_utf8_lossy(before), own, &String::from_utf8_lossy(after)].concat()
    }

    /// The item's document, as filters see it.
    pub(crate) fn tree(&self) -> View<'_> {
        self.0.draft.tree()
    }

    pub(crate) fn is_feed(&self) -> bool {
        self.0.draft.is_feed
    }

    pub(crate) fn has_unreadable_date(&self) -> bool {
        self.entry().is_some_and(Entry::has_unreadable_date)
    }

    /// A field as the XML has it, whatever rules say.
    fn written(&self, field: Field) -> &str {
        let own = self.0.texts[field as usize].get_or_init(|| {
            let text = match (self.entry(), field) {
                (Some(entry), Field::Title) => entry.title(),
                (Some(entry), Field::Summary) => entry.summary(),
                (Some(entry), Field::Content) => entry.content(),
                (Some(entry), Field::Author) => entry.authors(),
                (None, Field::Content) => body::all_text(self.tree().item_element()),
                (None, _) => String::new(),
            };
            text.into()
        });
        let inherits = field == Field::Author && own.is_empty() && self.is_feed();
        if inherits { &self.0.draft.parsed.channel().authors } else { own }
    }

    fn own_xml(&self) -> &str {
        let Draft { parsed, element, .. } = &self.0.draft;
        element.map_or_else(|| parsed.body(), |element| parsed.part(element).0)
    }

    fn entry(&self) -> Option<Entry<'_>> {
        self.0.draft.entry()
    }

    fn given(&self) -> Option<&Given> {
        self.0.draft.given.as_deref()
    }

    fn base(&self) -> Option<&str> {
        self.given()?.base.as_deref()
    }

    fn label(&self, pick: fn(&Labels) -> &Option<String>) -> Option<&str> {
        pick(self.0.draft.labels.as_deref()?).as_deref()
    }
}

/// Shows no content, since that may be protected.
impl fmt::Debug for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Item({})", self.id())
    }
}
