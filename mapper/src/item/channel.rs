//! What a feed says of itself, worked out once for all its items.

use super::entry::Entry;
use super::link;
use super::vocabulary::is_named;
use crate::xml::{Node, RDF};

/// Every item repeats these values, so a longer one is cut.
const MAX_SHARED_BYTES: usize = 2048;
/// Further hubs are passed over.
const MAX_HUBS: usize = 16;

#[derive(Debug)]
pub(crate) struct Channel {
    self_link: Option<String>,
    hubs: Vec<String>,
    /// The site's address, else the feed's title, else its ID.
    name: Option<String>,
    /// The authors of every Atom entry that names none (RFC 4287, section 4.2.1).
    pub(super) authors: String,
}

impl Channel {
    pub(super) fn new(root: Node<'_>) -> Self {
        let element = root.elements().find(|child| is_named(*child, "channel")).unwrap_or(root);
        let channel = Entry(element);
        let about = || element.attribute_in(RDF, "about").filter(|about| link::is_web_address(about));
        let title = || Some(channel.title()).filter(|title| !title.is_empty());
        Self {
            self_link: channel.related("self").next().or_else(|| about().map(String::from)).map(cut),
            hubs: channel.related("hub").take(MAX_HUBS).collect(),
            name: channel.link().or_else(title).or_else(|| channel.guid()).map(cut),
            authors: if is_named(root, "feed") { cut(channel.authors()) } else { String::new() },
        }
    }

    pub(crate) fn self_link(&self, base: Option<&str>) -> Option<String> {
        self.self_link.clone().map(|address| link::resolve(address, base))
    }

    pub(crate) fn hubs(&self, base: Option<&str>) -> Vec<String> {
        self.hubs.iter().map(|address| link::resolve(address.clone(), base)).collect()
    }

    /// The source of the items of a feed that was fetched from `base`, if it was.
    pub(super) fn source<'a>(&'a self, base: Option<&'a str>) -> Option<&'a str> {
        let own = self.self_link.as_deref();
        own.filter(|own| link::is_absolute(own)).or(base).or(self.name.as_deref()).or(own)
    }

    /// The base of last resort for the items' relative links.
    pub(super) fn address(&self) -> Option<&str> {
        [&self.self_link, &self.name]
            .into_iter()
            .flatten()
            .map(String::as_str)
            .find(|text| link::is_web_address(text))
    }
}

fn cut(mut text: String) -> String {
    text.truncate(text.floor_char_boundary(MAX_SHARED_BYTES));
    text
}
