//! A subscription's entries as Atom 1.0, for feed readers and for WebSub subscribers.

mod cost;
mod html;

use std::io;

use jiff::Timestamp;
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use xtreenet_mapper::{Field, Item, is_xml_char};

use crate::api::options::View;
use crate::edge::consumer::{Consumer, Delivered, InboxEntry, Subscription};
use crate::store::DeliveryNo;

pub(crate) const MEDIA_TYPE: &str = "application/atom+xml; charset=utf-8";

type Xml = Writer<Vec<u8>>;

pub(crate) struct Feed<'a> {
    pub consumer: &'a Consumer,
    pub subscription: &'a Subscription,
    pub links: &'a Links,
    pub view: View,
    pub entries: &'a [InboxEntry],
}

/// What a WebSub subscriber discovers. Both are URLs as a parser writes them, and so are safe in a header.
#[derive(Clone)]
pub(crate) struct Links {
    pub topic: String,
    pub hub: String,
}

impl Links {
    pub(crate) fn header(&self) -> String {
        format!(r#"<{}>; rel="hub", <{}>; rel="self""#, self.hub, self.topic)
    }
}

impl Feed<'_> {
    /// Covers the reader's view of each item, so it changes with the reader's roles, and with nothing hidden.
    pub(crate) fn etag(&self) -> String {
        let mut hasher = blake3::Hasher::new();
        let mut add = |text: &str| {
            hasher.update(&text.len().to_be_bytes()).update(text.as_bytes());
        };
        add(&format!("{} {:?} {}", env!("CARGO_PKG_VERSION"), self.view, self.links.header()));
        for entry in self.entries {
            match entry {
                InboxEntry::Item(Delivered { at, item, .. }) => {
                    add(&format!("{at} {} {:?}", item.id(), item.topics()));
                    add(&item.xml());
                }
                InboxEntry::Gap { number, .. } => add(&self.gap_id(*number)),
            }
        }
        format!("\"{}\"", &hasher.finalize().to_hex()[..32])
    }

    pub(crate) fn write(&self) -> Vec<u8> {
        let mut xml = Writer::new(Vec::new());
        let written =
            xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("utf-8"), None))).and_then(|()| {
                let feed =
                    xml.create_element("feed").with_attribute(("xmlns", "http://www.w3.org/2005/Atom"));
                feed.write_inner_content(|xml| self.write_content(xml)).map(drop)
            });
        written.expect("memory can be written to");
        xml.into_inner()
    }

    fn write_content(&self, xml: &mut Xml) -> io::Result<()> {
        let dated = |entry: &InboxEntry| {
            if let InboxEntry::Item(item) = entry { Some((item.number, item.at)) } else { None }
        };
        let mut dates: Vec<(DeliveryNo, Timestamp)> = self.entries.iter().filter_map(dated).collect();
        dates.push((
            DeliveryNo::default(),
            self.consumer.shared.store.clock.date(self.subscription.record.created),
        ));
        dates.sort_unstable();
        // A gap has no date of its own, and must not seem to change, so it takes that of the item before it.
        let date_before =
            |number: DeliveryNo| dates[dates.partition_point(|&(other, _)| other <= number) - 1].1;

        let id = self.consumer.seal.subscription(self.subscription.record.id);
        text(xml, "id", &format!("urn:xtreenet:subscription:{id}"))?;
        text(xml, "title", &self.subscription.title())?;
        text(xml, "updated", &date_before(DeliveryNo::MAX).to_string())?;
        author(xml, "XTreeNet")?;
        empty(
            xml,
            "link",
            &[("rel", "self"), ("type", "application/atom+xml"), ("href", &self.links.topic)],
        )?;
        empty(xml, "link", &[("rel", "hub"), ("href", &self.links.hub)])?;
        for entry in self.entries {
            xml.create_element("entry").write_inner_content(|xml| match entry {
                InboxEntry::Item(delivered) => item(xml, delivered, self.view),
                InboxEntry::Gap { number, reason } => {
                    text(xml, "id", &self.gap_id(*number))?;
                    text(xml, "title", "Some items are missing")?;
                    text(xml, "updated", &date_before(*number).to_string())?;
                    text(xml, "content", reason)
                }
            })?;
        }
        Ok(())
    }

    fn gap_id(&self, number: DeliveryNo) -> String {
        format!("urn:xtreenet:gap:{}", self.consumer.seal.cursor(self.subscription.record.id, number))
    }
}

fn item(xml: &mut Xml, Delivered { item, at, .. }: &Delivered, view: View) -> io::Result<()> {
    let (snippet, document) = (item.snippet(), item.xml());
    let page = snippet.link.as_deref().and_then(html::link);
    text(xml, "id", &format!("urn:xtreenet:item:{}", snippet.id))?;
    text(xml, "title", snippet.title.as_deref().unwrap_or_default())?;
    text(xml, "updated", &at.to_string())?;
    snippet.published.iter().try_for_each(|date| text(xml, "published", &date.to_string()))?;
    snippet.author.iter().chain(&snippet.source).take(1).try_for_each(|name| author(xml, name))?;
    page.iter().try_for_each(|page| empty(xml, "link", &[("href", page.as_str())]))?;
    for enclosure in html::enclosures(&document) {
        let length = enclosure.length.map(|length| length.to_string());
        let mut attributes = vec![("rel", "enclosure"), ("href", enclosure.url.as_str())];
        attributes.extend(enclosure.media_type.as_deref().map(|media_type| ("type", media_type)));
        attributes.extend(length.as_deref().map(|length| ("length", length)));
        empty(xml, "link", &attributes)?;
    }
    snippet.topics.iter().try_for_each(|topic| empty(xml, "category", &[("term", topic.as_str())]))?;
    snippet.summary.iter().try_for_each(|summary| text(xml, "summary", summary))?;
    match html::sanitised(item, page.as_ref()) {
        Some(html) => text_with(xml, "content", &[("type", "html")], &html)?,
        None => text(xml, "content", plain(item))?,
    }
    if view == View::Full {
        text_with(xml, "document", &[("xmlns", "urn:xtreenet")], &document)?;
    }
    Ok(())
}

fn plain(item: &Item) -> &str {
    Some(item.text(Field::Content)).filter(|content| !content.is_empty()).unwrap_or(item.text(Field::Summary))
}

fn author(xml: &mut Xml, name: &str) -> io::Result<()> {
    xml.create_element("author").write_inner_content(|xml| text(xml, "name", name)).map(drop)
}

fn text(xml: &mut Xml, name: &str, content: &str) -> io::Result<()> {
    text_with(xml, name, &[], content)
}

fn text_with(xml: &mut Xml, name: &str, attributes: &[(&str, &str)], content: &str) -> io::Result<()> {
    let element = xml.create_element(name).with_attributes(attributes.iter().copied());
    element.write_text_content(BytesText::new(&legal(content))).map(drop)
}

fn empty(xml: &mut Xml, name: &str, attributes: &[(&str, &str)]) -> io::Result<()> {
    let mut element = xml.create_element(name);
    for &(name, value) in attributes {
        element = element.with_attribute((name, &*legal(value)));
    }
    element.write_empty().map(drop)
}

/// A filter, a parameter or an HTML entity can have characters that XML cannot, not even escaped.
fn legal(text: &str) -> String {
    text.replace(|c| !is_xml_char(c), " ")
}
