//! The fields of an RSS item or an Atom entry. Where several elements could give one, the first name wins.

use jiff::Timestamp;

use super::body::Body;
use super::vocabulary::Vocabulary::{Atom, Content, DublinCore, Itunes, Media, Rss, Xhtml};
use super::vocabulary::{Name, find, is_named};
use super::{Topic, date, link};
use crate::xml::{Node, RDF};

const TITLE: &[Name] =
    &[(Rss, "title"), (Atom, "title"), (DublinCore, "title"), (Media, "title"), (Itunes, "title")];
const SUMMARY: &[Name] = &[
    (Rss, "description"),
    (Atom, "summary"),
    (Rss, "summary"),
    (DublinCore, "description"),
    (Media, "description"),
    (Itunes, "summary"),
    (Itunes, "subtitle"),
];
const CONTENT: &[Name] =
    &[(Content, "encoded"), (Atom, "content"), (Xhtml, "body"), (Rss, "fullitem"), (Rss, "content")];
const AUTHOR: &[Name] =
    &[(Atom, "author"), (DublinCore, "creator"), (Rss, "author"), (DublinCore, "author"), (Itunes, "author")];
const GUID: &[Name] = &[(Rss, "guid"), (Atom, "id")];
const LINK: &[Name] = &[(Rss, "link"), (Atom, "link")];
const CATEGORY: &[Name] = &[(Rss, "category"), (Atom, "category"), (DublinCore, "subject")];
const PUBLISHED: &[Name] = &[
    (Rss, "pubDate"),
    (Atom, "published"),
    (Atom, "issued"),
    (DublinCore, "issued"),
    (DublinCore, "date"),
    (Atom, "created"),
    (DublinCore, "created"),
    (Rss, "date"),
];
const UPDATED: &[Name] = &[(Atom, "updated"), (Atom, "modified"), (DublinCore, "modified"), (Rss, "updated")];

/// An item's element. A channel names its title, link and authors in the same way.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a>(pub Node<'a>);

impl<'a> Entry<'a> {
    pub(super) fn title(self) -> String {
        first_text(find(self.0, TITLE).map(Body::line))
    }

    pub(super) fn summary(self) -> String {
        first_text(find(self.0, SUMMARY).map(Body::passage))
    }

    pub(super) fn content(self) -> String {
        first_text(find(self.0, CONTENT).map(Body::passage))
    }

    pub(super) fn html(self) -> Option<String> {
        let bodies = find(self.0, CONTENT).chain(find(self.0, SUMMARY));
        bodies.map(|element| Body::passage(element).html()).find(|html| !html.is_empty())
    }

    /// The names, with commas between. An entry that was copied from another feed may name them there.
    pub(super) fn authors(self) -> String {
        let sources = std::iter::once(self.0).chain(find(self.0, &[(Atom, "source")]));
        let names = sources.map(|parent| {
            let mut people = find(parent, AUTHOR).map(|element| (element.name(), person(element)));
            let mut people = people.by_ref().filter(|(_, name)| !name.is_empty()).peekable();
            // A feed often says the same in two vocabularies, so only the first one counts.
            let tag = people.peek().map(|first| first.0);
            people
                .take_while(|person| Some(person.0) == tag)
                .map(|person| person.1)
                .collect::<Vec<_>>()
                .join(", ")
        });
        names.into_iter().find(|names| !names.is_empty()).unwrap_or_default()
    }

    pub(super) fn guid(self) -> Option<String> {
        let named = |names| find(self.0, names).find_map(|element| trimmed(&element.text()));
        named(GUID).or_else(|| trimmed(self.0.attribute_in(RDF, "about")?))
    }

    pub(super) fn link(self) -> Option<String> {
        let is_page =
            |element: &Node<'_>| element.attribute("type").is_none_or(|media| media.contains("html"));
        let alternates = || find(self.0, LINK).filter(|element| relation(*element) == "alternate");
        let permalink = || {
            let denies = |guid: Node<'_>| {
                guid.attributes()
                    .any(|flag| is_named(flag, "isPermaLink") && flag.value().eq_ignore_ascii_case("false"))
            };
            self.guid().filter(|guid| link::is_web_address(guid) && !find(self.0, GUID).any(denies))
        };
        alternates().filter(is_page).chain(alternates()).find_map(target).or_else(permalink)
    }

    /// The links that have this relation.
    pub(super) fn related(self, name: &'static str) -> impl Iterator<Item = String> {
        find(self.0, LINK).filter(move |element| relation(*element) == name).filter_map(target)
    }

    /// The addresses of attached files, as written.
    pub(super) fn enclosures(self) -> impl Iterator<Item = &'a str> {
        let media = find(self.0, &[(Rss, "enclosure"), (Media, "content")]);
        let linked = find(self.0, LINK).filter(|element| relation(*element) == "enclosure");
        media
            .chain(linked)
            .filter_map(|element| element.attribute("url").or(element.attribute("href")))
            .map(str::trim)
    }

    pub(super) fn topics(self) -> impl Iterator<Item = Topic> {
        let categories = find(self.0, CATEGORY).flat_map(|category| {
            // RSS 1.0 may list several in an `rdf:Bag`.
            let mut listed =
                category.elements().flat_map(Node::elements).filter(|node| node.is(RDF, "li")).peekable();
            listed.peek().is_none().then_some(category).into_iter().chain(listed)
        });
        categories.filter_map(|category| match category.attribute("term") {
            Some(term) => Topic::new(term),
            None => Topic::new(&Body::line(category).text()),
        })
    }

    /// When it was first published, or failing that, last updated.
    pub(super) fn published(self) -> Option<Timestamp> {
        self.dates().find_map(|element| date::parse(&element.text()))
    }

    pub(super) fn has_unreadable_date(self) -> bool {
        self.dates().any(|element| !element.text().trim().is_empty()) && self.published().is_none()
    }

    /// The declared time of the last update, in one spelling if it can be read.
    pub(super) fn updated(self) -> Option<String> {
        let written = find(self.0, UPDATED).find_map(|element| trimmed(&element.text()))?;
        Some(date::parse(&written).map_or(written, |time| time.to_string()))
    }

    fn dates(self) -> impl Iterator<Item = Node<'a>> {
        [PUBLISHED, UPDATED].into_iter().flat_map(move |names| find(self.0, names))
    }
}

fn first_text<'a>(bodies: impl Iterator<Item = Body<'a>>) -> String {
    bodies.map(|body| body.text()).find(|text| !text.is_empty()).unwrap_or_default()
}

fn trimmed(text: &str) -> Option<String> {
    Some(text.trim()).filter(|text| !text.is_empty()).map(String::from)
}

fn relation(link: Node<'_>) -> &str {
    let name = link.attribute("rel").map(str::trim).filter(|name| !name.is_empty());
    name.map_or("alternate", |name| name.trim_start_matches("http://www.iana.org/assignments/relation/"))
}

fn target(element: Node<'_>) -> Option<String> {
    link::at(element, &element.attribute("href").map_or_else(|| element.text(), Into::into))
}

/// A person's name. Only where there is none, their address.
fn person(element: Node<'_>) -> String {
    let part = |name| element.elements().filter(move |part| is_named(*part, name)).map(Body::line);
    let text = match first_text(part("name").chain(part("email"))) {
        text if text.is_empty() && element.elements().all(|part| !is_named(part, "uri")) => {
            Body::line(element).text()
        }
        text => text,
    };
    // "jo@example.org (Jo Doe)", "Jo Doe (jo@example.org)" and "Jo Doe <jo@example.org>".
    let is_address = |text: &str| text.contains('@') && !text.contains(' ');
    let bracketed = text.strip_suffix([')', '>']).and_then(|text| text.split_once(['(', '<']));
    match bracketed.map(|(outside, inside)| (outside.trim(), inside.trim())) {
        Some((address, name) | (name, address)) if is_address(address) && !name.is_empty() => name.to_owned(),
        _ => text,
    }
}
