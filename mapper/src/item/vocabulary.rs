//! The namespaces of feeds, and finding their elements.

use crate::xml::Node;

/// A namespace is written once but examined for each element, so a longer one is taken to be unknown.
const MAX_NAMESPACE_BYTES: usize = 256;

/// Namespaces without their scheme, `www.` and final `/` or `#`, all of which feeds get wrong.
const NAMESPACES: [(&str, Vocabulary); 15] = [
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

/// A set of feed elements. One vocabulary may have several namespaces, for its versions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Vocabulary {
    Rss,
    Atom,
    DublinCore,
    /// RSS's content module, which has `content:encoded`.
    Content,
    Media,
    Itunes,
    Xhtml,
}

/// An element's vocabulary and local name.
pub(super) type ElementName = (Vocabulary, &'static str);

impl Vocabulary {
    /// The vocabulary of the element's namespace, if that is a known one.
    pub(crate) fn of(element: Node<'_>) -> Option<Self> {
        let namespace = short_namespace(element)?.trim().split_once("//")?.1;
        let namespace = namespace.trim_start_matches("www.").trim_end_matches(['/', '#']);
        NAMESPACES
            .iter()
            .find(|(spelling, _)| spelling.eq_ignore_ascii_case(namespace))
            .map(|&(_, vocabulary)| vocabulary)
    }

    /// Like [`of`](Self::of), for an element inside a feed. One with no namespace, or with the same unknown
    /// namespace as its parent, is taken to be Atom below an `entry` or `feed`, and else RSS.
    pub(super) fn in_feed(element: Node<'_>) -> Option<Self> {
        Self::of(element).or_else(|| {
            let is_feeds_own =
                !element.has_namespace() || short_namespace(element)? == element.parent()?.namespace();
            let in_atom =
                element.ancestors().any(|above| is_named(above, "entry") || is_named(above, "feed"));
            is_feeds_own.then_some(if in_atom { Self::Atom } else { Self::Rss })
        })
    }
}

/// Compares local names, ignoring case: feeds write `pubdate` as well as `pubDate`.
pub(crate) fn is_named(element: Node<'_>, local_name: &str) -> bool {
    element.local_name().eq_ignore_ascii_case(local_name)
}

/// The children of `parent` that have the first name, then those that have the second, and so on. Media RSS
/// may wrap its elements in a group, which is looked into.
pub(super) fn children_named<'a>(
    parent: Node<'a>,
    names: &'static [ElementName],
) -> impl Iterator<Item = Node<'a>> {
    // Each element that has one of the names, with the index of that name.
    let mut found = smallvec::SmallVec::<[(usize, Node<'a>); 4]>::new();
    let mut consider = |element: Node<'a>, local_name: &str| {
        let has_name = |&(vocabulary, name): &ElementName| {
            local_name.eq_ignore_ascii_case(name) && Vocabulary::in_feed(element) == Some(vocabulary)
        };
        if let Some(rank) = names.iter().position(has_name) {
            found.push((rank, element));
        }
    };
    for child in parent.elements() {
        match child.local_name() {
            "group" if Vocabulary::of(child) == Some(Vocabulary::Media) => {
                for inner in child.elements() {
                    consider(inner, inner.local_name());
                }
            }
            local_name => consider(child, local_name),
        }
    }
    found.sort_by_key(|(rank, _)| *rank);
    found.into_iter().map(|(_, element)| element)
}

/// The element's namespace, unless it is over [`MAX_NAMESPACE_BYTES`].
fn short_namespace(element: Node<'_>) -> Option<&str> {
    Some(element.namespace()).filter(|namespace| namespace.len() <= MAX_NAMESPACE_BYTES)
}
