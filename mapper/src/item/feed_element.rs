//! The fields of an RSS item or an Atom entry.
//!
//! Each field has a list of the elements that can give it, in order of preference. Most of these fields go
//! into the item's ID, so a change to a list redelivers items.

use jiff::Timestamp;

use super::element_text::ElementText;
use super::vocabulary::Vocabulary::{Atom, Content, DublinCore, Itunes, Media, Rss, Xhtml};
use super::vocabulary::{ElementName, children_named, is_named};
use super::{Topic, date, link};
use crate::xml::{Node, RDF};

const TITLE: &[ElementName] =
    &[(Rss, "title"), (Atom, "title"), (DublinCore, "title"), (Media, "title"), (Itunes, "title")];
const SUMMARY: &[ElementName] = &[
    (Rss, "description"),
    (Atom, "summary"),
    (Rss, "summary"),
    (DublinCore, "description"),
    (Media, "description"),
    (Itunes, "summary"),
    (Itunes, "subtitle"),
];
const CONTENT: &[ElementName] =
    &[(Content, "encoded"), (Atom, "content"), (Xhtml, "body"), (Rss, "fullitem"), (Rss, "content")];
const AUTHOR: &[ElementName] =
    &[(Atom, "author"), (DublinCore, "creator"), (Rss, "author"), (DublinCore, "author"), (Itunes, "author")];
const GUID: &[ElementName] = &[(Rss, "guid"), (Atom, "id")];
const LINK: &[ElementName] = &[(Rss, "link"), (Atom, "link")];
const CATEGORY: &[ElementName] = &[(Rss, "category"), (Atom, "category"), (DublinCore, "subject")];
const PUBLISHED: &[ElementName] = &[
    (Rss, "pubDate"),
    (Atom, "published"),
    (Atom, "issued"),
    (DublinCore, "issued"),
    (DublinCore, "date"),
    (Atom, "created"),
    (DublinCore, "created"),
    (Rss, "date"),
];
const UPDATED: &[ElementName] =
    &[(Atom, "updated"), (Atom, "modified"), (DublinCore, "modified"), (Rss, "updated")];

/// An RSS `item` or an Atom `entry`. It also serves for a `channel` or `feed`, which names its title, link
/// and authors in the same way.
#[derive(Clone, Copy)]
pub(super) struct FeedElement<'a>(pub Node<'a>);

impl<'a> FeedElement<'a> {
    pub(super) fn title(self) -> String {
        first_text(children_named(self.0, TITLE).map(ElementText::of_title))
    }

    pub(super) fn summary(self) -> String {
        first_text(children_named(self.0, SUMMARY).map(ElementText::of_body))
    }

    pub(super) fn content(self) -> String {
        first_text(children_named(self.0, CONTENT).map(ElementText::of_body))
    }

    /// The content, or else the summary, as HTML.
    pub(super) fn html(self) -> Option<String> {
        let bodies = children_named(self.0, CONTENT).chain(children_named(self.0, SUMMARY));
        bodies.map(|element| ElementText::of_body(element).to_html()).find(|html| !html.is_empty())
    }

    /// The authors' names, with commas between. An Atom entry that was copied from another feed may name them
    /// only in its `source` element.
    pub(super) fn authors(self) -> String {
        let parents = std::iter::once(self.0).chain(children_named(self.0, &[(Atom, "source")]));
        parents.map(author_names).find(|names| !names.is_empty()).unwrap_or_default()
    }

    pub(super) fn guid(self) -> Option<String> {
        let from_element = children_named(self.0, GUID).find_map(|element| trimmed(&element.text()));
        from_element.or_else(|| trimmed(self.0.attribute_in(RDF, "about")?))
    }

    /// The address of the page: an alternate link to HTML, else any alternate link, else a guid that is a
    /// permalink.
    pub(super) fn link(self) -> Option<String> {
        let is_page =
            |element: &Node<'_>| element.attribute("type").is_none_or(|media| media.contains("html"));
        let alternates = || children_named(self.0, LINK).filter(|element| relation(*element) == "alternate");
        alternates().filter(is_page).chain(alternates()).find_map(link_target).or_else(|| self.permalink())
    }

    /// The addresses of the links whose `rel` is `name`.
    pub(super) fn links_with_relation(self, name: &'static str) -> impl Iterator<Item = String> {
        children_named(self.0, LINK).filter(move |element| relation(*element) == name).filter_map(link_target)
    }

    /// The addresses of attached files, as written.
    pub(super) fn enclosures(self) -> impl Iterator<Item = &'a str> {
        let media = children_named(self.0, &[(Rss, "enclosure"), (Media, "content")]);
        let linked = children_named(self.0, LINK).filter(|element| relation(*element) == "enclosure");
        media
            .chain(linked)
            .filter_map(|element| element.attribute("url").or(element.attribute("href")))
            .map(str::trim)
    }

    pub(super) fn topics(self) -> impl Iterator<Item = Topic> {
        let categories = children_named(self.0, CATEGORY).flat_map(|category| {
            // RSS 1.0 may list several in an `rdf:Bag`. Then each `rdf:li` is a category, and the outer
            // element is not.
            let mut listed =
                category.elements().flat_map(Node::elements).filter(|node| node.is(RDF, "li")).peekable();
            let single = if listed.peek().is_none() { Some(category) } else { None };
            single.into_iter().chain(listed)
        });
        categories.filter_map(|category| match category.attribute("term") {
            Some(term) => Topic::new(term),
            None => Topic::new(&ElementText::of_title(category).to_plain()),
        })
    }

    /// When it was first published, or failing that, last updated.
    pub(super) fn published(self) -> Option<Timestamp> {
        self.dates().find_map(|element| date::parse(&element.text()))
    }

    /// Whether a date is given, but none can be read.
    pub(super) fn has_unreadable_date(self) -> bool {
        self.dates().any(|element| !element.text().trim().is_empty()) && self.published().is_none()
    }

    /// The declared time of the last update, in RFC 3339 if it can be read, and else as written.
    pub(super) fn updated(self) -> Option<String> {
        let written = children_named(self.0, UPDATED).find_map(|element| trimmed(&element.text()))?;
        Some(date::parse(&written).map_or(written, |time| time.to_string()))
    }

    /// The guid, if it is a web address and not marked `isPermaLink="false"`.
    fn permalink(self) -> Option<String> {
        let is_denial = |attribute: Node<'_>| {
            is_named(attribute, "isPermaLink") && attribute.value().eq_ignore_ascii_case("false")
        };
        let is_denied = || children_named(self.0, GUID).any(|guid| guid.attributes().any(is_denial));
        self.guid().filter(|guid| link::is_web_address(guid) && !is_denied())
    }

    fn dates(self) -> impl Iterator<Item = Node<'a>> {
        [PUBLISHED, UPDATED].into_iter().flat_map(move |names| children_named(self.0, names))
    }
}

/// The first of `texts` that is not empty as plain text.
fn first_text<'a>(texts: impl Iterator<Item = ElementText<'a>>) -> String {
    texts.map(|text| text.to_plain()).find(|text| !text.is_empty()).unwrap_or_default()
}

fn trimmed(text: &str) -> Option<String> {
    Some(text.trim()).filter(|text| !text.is_empty()).map(String::from)
}

/// A link's `rel`, in its short form. The default is `alternate` (RFC 4287, section 4.2.7.2).
fn relation(link: Node<'_>) -> &str {
    let name = link.attribute("rel").map(str::trim).filter(|name| !name.is_empty());
    name.map_or("alternate", |name| name.trim_start_matches("http://www.iana.org/assignments/relation/"))
}

/// A link's address: Atom writes it in `href`, and RSS as the text.
fn link_target(element: Node<'_>) -> Option<String> {
    link::with_xml_base(element, &element.attribute("href").map_or_else(|| element.text(), Into::into))
}

/// The names of the authors among the children of `parent`, with commas between.
///
/// A feed often says the same in two vocabularies, such as `dc:creator` and `author`. So only elements with
/// the same name as the first count.
fn author_names(parent: Node<'_>) -> String {
    let mut names = String::new();
    let mut first_tag = None;
    for element in children_named(parent, AUTHOR) {
        let name = person_name(element);
        if name.is_empty() {
            continue;
        }
        match first_tag {
            None => first_tag = Some(element.name()),
            Some(tag) if tag == element.name() => names.push_str(", "),
            Some(_) => break,
        }
        names.push_str(&name);
    }
    names
}

/// A person's name, or if there is none, their email address.
fn person_name(element: Node<'_>) -> String {
    // Atom has child elements for these. RSS has only text.
    let child_texts =
        |name| element.elements().filter(move |child| is_named(*child, name)).map(ElementText::of_title);
    let mut text = first_text(child_texts("name").chain(child_texts("email")));
    if text.is_empty() && !element.elements().any(|child| is_named(child, "uri")) {
        text = ElementText::of_title(element).to_plain();
    }
    match name_beside_address(&text) {
        Some(name) => name.to_owned(),
        None => text,
    }
}

/// The name in `jo@example.org (Jo Doe)`, `Jo Doe (jo@example.org)` or `Jo Doe <jo@example.org>`.
fn name_beside_address(text: &str) -> Option<&str> {
    let is_address = |text: &str| text.contains('@') && !text.contains(' ');
    let (outside, inside) = text.strip_suffix([')', '>'])?.split_once(['(', '<'])?;
    match (outside.trim(), inside.trim()) {
        (address, name) | (name, address) if is_address(address) && !name.is_empty() => Some(name),
        _ => None,
    }
}
