//! What a feed says of itself, worked out once for all its items.

use super::feed_element::FeedElement;
use super::link;
use super::vocabulary::is_named;
use crate::xml::{Node, RDF};

/// Every item repeats the channel's values, so a longer one is truncated.
const MAX_SHARED_BYTES: usize = 2048;
/// Further WebSub hubs are ignored.
const MAX_HUBS: usize = 16;

/// An RSS `channel` or an Atom `feed`.
#[derive(Debug)]
pub(crate) struct Channel {
    /// The address that the feed gives as its own. It may be relative.
    self_link: Option<String>,
    hubs: Vec<String>,
    /// The site's address, else the feed's title, else its ID.
    name: Option<String>,
    /// The authors of every Atom entry that names none (RFC 4287, section 4.2.1).
    pub(super) authors: String,
}

impl Channel {
    pub(super) fn new(root: Node<'_>) -> Self {
        // RSS has a `channel` element. In Atom, the root itself holds the feed's fields.
        let element = root.elements().find(|child| is_named(*child, "channel")).unwrap_or(root);
        let channel = FeedElement(element);
        // RSS 1.0 gives the feed's own address as the channel's `rdf:about`.
        let about = || element.attribute_in(RDF, "about").filter(|about| link::is_web_address(about));
        let self_link = channel.links_with_relation("self").next().or_else(|| about().map(String::from));
        let title = || Some(channel.title()).filter(|title| !title.is_empty());
        Self {
            self_link: self_link.map(truncated),
            hubs: channel.links_with_relation("hub").take(MAX_HUBS).collect(),
            name: channel.link().or_else(title).or_else(|| channel.guid()).map(truncated),
            authors: if is_named(root, "feed") { truncated(channel.authors()) } else { String::new() },
        }
    }

    pub(crate) fn self_link(&self, base: Option<&str>) -> Option<String> {
        self.self_link.clone().map(|address| link::resolve(address, base))
    }

    pub(crate) fn hubs(&self, base: Option<&str>) -> Vec<String> {
        self.hubs.iter().map(|address| link::resolve(address.clone(), base)).collect()
    }

    /// The source of the feed's items. `base` is the address that the feed was fetched from. The source is
    /// part of every item's ID, so this order must not change.
    pub(super) fn source<'a>(&'a self, base: Option<&'a str>) -> Option<&'a str> {
        let self_link = self.self_link.as_deref();
        let absolute_self_link = self_link.filter(|address| link::is_absolute(address));
        absolute_self_link.or(base).or(self.name.as_deref()).or(self_link)
    }

    /// What the items' relative links are resolved against if it is unknown where the feed was fetched from.
    pub(super) fn fallback_base(&self) -> Option<&str> {
        [&self.self_link, &self.name]
            .into_iter()
            .flatten()
            .map(String::as_str)
            .find(|text| link::is_web_address(text))
    }
}

fn truncated(mut text: String) -> String {
    text.truncate(text.floor_char_boundary(MAX_SHARED_BYTES));
    text
}
