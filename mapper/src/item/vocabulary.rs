//! The namespaces of feeds, and finding their elements.

use crate::xml::Node;

/// Namespaces without their scheme, `www.` and final `/` or `#`, all of which feeds get wrong.
const SPELLINGS: [(&str, Vocabulary); 15] = [
    ("w3.org/2005/atom", Vocabulary::Atom),
    ("purl.org/dc/elements/1.1", Vocabulary::DublinCore),
    ("purl.org/rss/1.0/modules/content", Vocabulary::Content),
    ("purl.org/rss/1.0", Vocabulary::Rss),
    ("search.yahoo.com/mrss", Vocabulary::Media),
    ("itunes.com/dtds/podcast-1.0.dtd", Vocabulary::Itunes),
    ("purl.org/atom/ns", Vocabulary::Atom),
    ("purl.org/dc/elements/1.0", Vocabulary::DublinCore),
    ("purl.org/dc/terms", Vocabulary::DublinCore),
    ("my.netscape.com/rdf/simple/0.9", Vocabulary::Rss),
    ("channel.netscape.com/rdf/simple/0.9", Vocabulary::Rss),
    ("backend.userland.com/rss2", Vocabulary::Rss),
    ("backend.userland.com/rss", Vocabulary::Rss),
    ("video.search.yahoo.com/mrss", Vocabulary::Media),
    ("w3.org/1999/xhtml", Vocabulary::Xhtml),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Vocabulary {
    Rss,
    Atom,
    DublinCore,
    Content,
    Media,
    Itunes,
    Xhtml,
}

/// An element's name.
pub(super) type Name = (Vocabulary, &'static str);

impl Vocabulary {
    pub(crate) fn of(element: Node<'_>) -> Option<Self> {
        let namespace = short_namespace(element)?.trim().split_once("//")?.1;
        let namespace = namespace.trim_start_matches("www.").trim_end_matches(['/', '#']);
        SPELLINGS.iter().find(|(spelling, _)| spelling.eq_ignore_ascii_case(namespace)).map(|found| found.1)
    }

    /// With no namespace, or its parent's unknown one, an element is taken to be what its feed is.
    pub(super) fn in_feed(element: Node<'_>) -> Option<Self> {
        Self::of(element).or_else(|| {
            let is_plain =
                !element.has_namespace() || short_namespace(element)? == element.parent()?.namespace();
            let in_atom =
                element.ancestors().any(|above| is_named(above, "entry") || is_named(above, "feed"));
            is_plain.then_some(if in_atom { Self::Atom } else { Self::Rss })
        })
    }
}

/// Feeds write `pubdate` as well as `pubDate`.
pub(crate) fn is_named(element: Node<'_>, local_name: &str) -> bool {
    element.local_name().eq_ignore_ascii_case(local_name)
}

/// The children of `parent` that have the first name, then those that have the second, and so on. Media RSS
/// may wrap its elements in a group, which is looked into.
pub(super) fn find<'a>(parent: Node<'a>, names: &'static [Name]) -> impl Iterator<Item = Node<'a>> {
    let mut found = smallvec::SmallVec::<[(usize, Node<'a>); 4]>::new();
    let mut consider = |element: Node<'a>, local_name: &str| {
        let is = |name: &Name| {
            local_name.eq_ignore_ascii_case(name.1) && Vocabulary::in_feed(element) == Some(name.0)
        };
        if let Some(rank) = names.iter().position(is) {
            found.push((rank, element));
        }
    };
    for child in parent.elements() {
        match child.local_name() {
            "group" if Vocabulary::of(child) == Some(Vocabulary::Media) => {
                child.elements().for_each(|inner| consider(inner, inner.local_name()));
            }
            local_name => consider(child, local_name),
        }
    }
    found.sort_by_key(|(rank, _)| *rank);
    found.into_iter().map(|(_, element)| element)
}

/// A namespace is written once but looked at for each element, so a long one is not looked at.
fn short_namespace(element: Node<'_>) -> Option<&str> {
    Some(element.namespace()).filter(|namespace| namespace.len() <= 256)
}
