//! Items: what is routed, stored, matched and delivered.
//!
//! An [`Item`] copies nothing out of its document. It points to an element of a [`SharedDocument`], and works
//! out each field when it is first asked for. A field's value comes from the origin's rules if they gave one,
//! and else from the XML.
//!
//! | File | Content |
//! |---|---|
//! | `data`, `document`, `rule_output` | What an item is made of. Start here |
//! | `feed_element`, `channel` | Which elements of a feed give which field |
//! | `vocabulary`, `element_text`, `link`, `date` | Reading those elements: names, text, addresses and dates |
//! | `identity`, `id` | What an item's ID is a hash of |
//! | `pack` | The bytes that are stored and sent |
//! | `marks`, `views` | Which parts are protected, and the item as a client with certain roles sees it |
//! | `field`, `topic`, `snippet` | The public types of an item's fields |

mod channel;
mod data;
mod date;
mod document;
mod element_text;
mod feed_element;
mod field;
mod id;
pub(crate) mod identity;
mod link;
pub(crate) mod marks;
mod pack;
mod rule_output;
mod snippet;
mod topic;
mod views;
pub(crate) mod vocabulary;

use std::fmt;
use std::sync::{Arc, OnceLock};

pub(crate) use data::{ItemData, PublishParams};
pub(crate) use document::SharedDocument;
pub use field::Field;
pub use id::{ItemId, ParseItemIdError};
use jiff::Timestamp;
pub(crate) use rule_output::{RuleField, RuleOutput};
pub use snippet::Snippet;
pub use topic::Topic;

use self::channel::Channel;
use self::feed_element::FeedElement;
use crate::xml::TreeView;

/// One item of a feed, one part of a package, or a whole document.
///
/// A clone is cheap. The items of one reading share one tree, which lives as long as any of them, and each
/// field is worked out when it is first asked for.
#[derive(Clone)]
pub struct Item(Arc<Inner>);

/// An item's data, and caches of what is derived from it.
struct Inner {
    data: ItemData,
    id: OnceLock<ItemId>,
    /// The fields as the XML has them, indexed by `Field as usize`.
    texts: [OnceLock<Box<str>>; 4],
    topics: OnceLock<Box<[Topic]>>,
    /// The guid as the XML has it.
    guid: OnceLock<Option<Box<str>>>,
    xml_hash: OnceLock<blake3::Hash>,
}

impl Item {
    /// The same on every router, unless the item is protected. A revision has a new one.
    pub fn id(&self) -> ItemId {
        *self.0.id.get_or_init(|| self.content_id())
    }

    /// The publisher's own name for the item, which need not be unique.
    pub fn guid(&self) -> Option<&str> {
        let in_xml = || self.0.guid.get_or_init(|| self.feed_element()?.guid().map(Into::into)).as_deref();
        self.rule_value(RuleField::Guid).or_else(in_xml)
    }

    /// The source that the publisher gave. Failing that, for a feed: its own address, the address that it was
    /// fetched from, its site's address, its title or its ID.
    pub fn source(&self) -> Option<&str> {
        let from_params = self.params().and_then(|params| params.source.as_deref());
        from_params.or_else(|| self.channel()?.source(self.base()))
    }

    /// The address of the item's page, as the publisher wrote it: it may have any scheme.
    pub fn link(&self) -> Option<String> {
        let address = match self.rule_value(RuleField::Link) {
            Some(address) => address.to_owned(),
            None => self.feed_element()?.link()?,
        };
        let base = self.base().or_else(|| self.channel()?.fallback_base());
        Some(link::resolve(address, base))
    }

    /// When the publisher says that it first appeared, or failing that, was last updated.
    pub fn published(&self) -> Option<Timestamp> {
        self.rule_value(RuleField::Published)
            .and_then(date::parse)
            .or_else(|| self.feed_element()?.published())
    }

    /// The topics from the XML, from the publisher and from rules, in that order and without repeats.
    pub fn topics(&self) -> &[Topic] {
        self.0.topics.get_or_init(|| {
            let mut topics: Vec<Topic> = self.0.data.topics_in_xml().collect();
            if let Some(params) = self.params() {
                topics.extend_from_slice(&params.topics);
            }
            if let Some(output) = &self.0.data.rule_output {
                topics.extend(output.topics.iter().filter_map(|topic| Topic::new(topic)));
            }
            if topics.len() > 1 {
                let mut seen = foldhash::HashSet::default();
                topics.retain(|topic| seen.insert(topic.clone()));
            }
            topics.into()
        })
    }

    /// A field as plain text with single spaces. Empty if the item lacks it.
    pub fn text(&self, field: Field) -> &str {
        let from_rules = match field {
            Field::Title => self.rule_value(RuleField::Title),
            Field::Summary => self.rule_value(RuleField::Summary),
            Field::Author => self.rule_value(RuleField::Author),
            Field::Content => None,
        };
        from_rules.unwrap_or_else(|| self.text_in_xml(field))
    }

    /// A feed item's content, or else its summary, as HTML. It is the publisher's and is not sanitised.
    pub fn html(&self) -> Option<String> {
        self.feed_element()?.html()
    }

    /// The item's document: for a feed, all of it but the other items. It is well-formed, and has no XML
    /// declaration, which means UTF-8.
    pub fn xml(&self) -> String {
        let ItemData { document, element: Some(element), .. } = &self.0.data else {
            return self.own_xml().to_owned();
        };
        let part = document.part(*element);
        let (before, after) = document.envelope().split_at(part.envelope_offset);
        [&String::from_utf8_lossy(before), part.xml, &String::from_utf8_lossy(after)].concat()
    }

    /// An item whose ID is worked out from its content when it is first asked for.
    pub(crate) fn new(data: ItemData) -> Self {
        Self::with_id_cell(data, OnceLock::new())
    }

    /// An item whose ID is known already: one that is unpacked, or a view.
    fn with_id(data: ItemData, id: ItemId) -> Self {
        Self::with_id_cell(data, id.into())
    }

    fn with_id_cell(data: ItemData, id: OnceLock<ItemId>) -> Self {
        Self(Arc::new(Inner {
            data,
            id,
            texts: Default::default(),
            topics: OnceLock::new(),
            guid: OnceLock::new(),
            xml_hash: OnceLock::new(),
        }))
    }

    /// The item's document, as filters see it.
    pub(crate) fn tree(&self) -> TreeView<'_> {
        self.0.data.tree()
    }

    /// Whether this is an item of an RSS or Atom feed.
    pub(crate) fn is_feed(&self) -> bool {
        self.0.data.is_feed
    }

    pub(crate) fn has_unreadable_date(&self) -> bool {
        self.feed_element().is_some_and(FeedElement::has_unreadable_date)
    }

    /// A field as the XML has it, whatever rules say. An Atom entry with no author has its feed's.
    fn text_in_xml(&self, field: Field) -> &str {
        let own = self.0.texts[field as usize].get_or_init(|| {
            let text = match (self.feed_element(), field) {
                (Some(element), Field::Title) => element.title(),
                (Some(element), Field::Summary) => element.summary(),
                (Some(element), Field::Content) => element.content(),
                (Some(element), Field::Author) => element.authors(),
                (None, Field::Content) => element_text::all_text(self.tree().item_element()),
                (None, _) => String::new(),
            };
            text.into()
        });
        if field == Field::Author
            && own.is_empty()
            && let Some(channel) = self.channel()
        {
            return &channel.authors;
        }
        own
    }

    /// The XML that is not in the envelope: the item's element and its tail, or all of a whole document.
    fn own_xml(&self) -> &str {
        let ItemData { document, element, .. } = &self.0.data;
        match element {
            Some(element) => document.part(*element).xml,
            None => document.body(),
        }
    }

    fn feed_element(&self) -> Option<FeedElement<'_>> {
        self.0.data.feed_element()
    }

    /// `None` unless the item is in a feed.
    fn channel(&self) -> Option<&Channel> {
        self.is_feed().then(|| self.0.data.document.channel())
    }

    fn params(&self) -> Option<&PublishParams> {
        self.0.data.params.as_deref()
    }

    /// The address that the document was fetched from.
    fn base(&self) -> Option<&str> {
        self.params()?.base.as_deref()
    }

    fn rule_value(&self, field: RuleField) -> Option<&str> {
        self.0.data.rule_output.as_deref()?.get(field)
    }
}

/// Shows no content, since that may be protected.
impl fmt::Debug for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Item({})", self.id())
    }
}
