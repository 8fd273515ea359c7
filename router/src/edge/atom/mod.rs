//! A subscription's entries as Atom 1.0, for feed readers and for WebSub subscribers.

mod cost;
mod html;

use std::io;

use jiff::Timestamp;
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use xtreenet_mapper::{Field, Item, is_xml_char};

use crate::api::options::ItemFormat;
use crate::edge::consumer::{Consumer, DeliveredItem, InboxEntry, Subscription};
use crate::store::DeliveryNo;

pub(crate) const MEDIA_TYPE: &str = "application/atom+xml; charset=utf-8";

type XmlWriter = Writer<Vec<u8>>;

pub(crate) struct Feed<'a> {
    pub consumer: &'a Consumer,
    pub subscription: &'a Subscription,
    pub links: &'a Links,
    pub view: ItemFormat,
    pub entries: &'a [InboxEntry],
}

/// The feed's `self` and `hub` links, for WebSub's discovery. Both are serialised URLs, and so are safe in a header.
#[derive(Clone)]
pub(crate) struct Links {
    pub topic: String,
    pub hub: String,
}

impl Links {
    /// The value of the `Link` header.
    pub(crate) fn header(&self) -> String {
        format!(r#"<{}>; rel="hub", <{}>; rel="self""#, self.hub, self.topic)
    }
}

impl Feed<'_> {
    /// A hash of each item as this reader sees it. So the tag changes with the reader's roles, and reveals nothing of
    /// the parts that are hidden from the reader.
    pub(crate) fn etag(&self) -> String {
        let mut hasher = blake3::Hasher::new();
        let mut add = |text: &str| {
            hasher.update(&text.len().to_be_bytes()).update(text.as_bytes());
        };
        add(&format!("{} {:?} {}", env!("CARGO_PKG_VERSION"), self.view, self.links.header()));
        for entry in self.entries {
            match entry {
                InboxEntry::Item(DeliveredItem { at, item, .. }) => {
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
        self.write_document(&mut xml).expect("memory can be written to");
        xml.into_inner()
    }

    fn write_document(&self, xml: &mut XmlWriter) -> io::Result<()> {
        xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("utf-8"), None)))?;
        let feed = xml.create_element("feed").with_attribute(("xmlns", "http://www.w3.org/2005/Atom"));
        feed.write_inner_content(|xml| self.write_content(xml))?;
        Ok(())
    }

    /// The date of each item, in order of delivery. The subscription's creation comes first, as delivery 0.
    fn delivery_dates(&self) -> Vec<(DeliveryNo, Timestamp)> {
        let created = self.consumer.shared.store.clock.date(self.subscription.row.created);
        let mut dates = vec![(DeliveryNo::default(), created)];
        for entry in self.entries {
            if let InboxEntry::Item(item) = entry {
                dates.push((item.number, item.at));
            }
        }
        dates.sort_unstable();
        dates
    }

    fn write_content(&self, xml: &mut XmlWriter) -> io::Result<()> {
        let dates = self.delivery_dates();
        // A gap has no date of its own, and must not seem to change, so it takes the date of the item before it.
        let date_before =
            |number: DeliveryNo| dates[dates.partition_point(|&(other, _)| other <= number) - 1].1;

        let id = self.consumer.seal.subscription(self.subscription.row.id);
        write_text(xml, "id", &format!("urn:xtreenet:subscription:{id}"))?;
        write_text(xml, "title", &self.subscription.title())?;
        write_text(xml, "updated", &date_before(DeliveryNo::MAX).to_string())?;
        write_author(xml, "XTreeNet")?;
        write_empty_element(
            xml,
            "link",
            &[("rel", "self"), ("type", "application/atom+xml"), ("href", &self.links.topic)],
        )?;
        write_empty_element(xml, "link", &[("rel", "hub"), ("href", &self.links.hub)])?;
        for entry in self.entries {
            xml.create_element("entry").write_inner_content(|xml| match entry {
                InboxEntry::Item(delivered) => write_item(xml, delivered, self.view),
                InboxEntry::Gap { number, reason } => {
                    write_text(xml, "id", &self.gap_id(*number))?;
                    write_text(xml, "title", "Some items are missing")?;
                    write_text(xml, "updated", &date_before(*number).to_string())?;
                    write_text(xml, "content", reason)
                }
            })?;
        }
        Ok(())
    }

    fn gap_id(&self, number: DeliveryNo) -> String {
        format!("urn:xtreenet:gap:{}", self.consumer.seal.cursor(self.subscription.row.id, number))
    }
}

fn write_item(
    xml: &mut XmlWriter,
    DeliveredItem { item, at, .. }: &DeliveredItem,
    view: ItemFormat,
) -> io::Result<()> {
    let snippet = item.snippet();
    let document = item.xml();
    let page = snippet.link.as_deref().and_then(html::safe_link);
    write_text(xml, "id", &format!("urn:xtreenet:item:{}", snippet.id))?;
    write_text(xml, "title", snippet.title.as_deref().unwrap_or_default())?;
    write_text(xml, "updated", &at.to_string())?;
    if let Some(date) = &snippet.published {
        write_text(xml, "published", &date.to_string())?;
    }
    if let Some(name) = snippet.author.as_ref().or(snippet.source.as_ref()) {
        write_author(xml, name)?;
    }
    if let Some(page) = &page {
        write_empty_element(xml, "link", &[("href", page.as_str())])?;
    }
    for enclosure in html::enclosures(&document) {
        write_enclosure(xml, &enclosure)?;
    }
    for topic in &snippet.topics {
        write_empty_element(xml, "category", &[("term", topic.as_str())])?;
    }
    if let Some(summary) = &snippet.summary {
        write_text(xml, "summary", summary)?;
    }
    match html::sanitised(item, page.as_ref()) {
        Some(html) => write_text_with_attributes(xml, "content", &[("type", "html")], &html)?,
        None => write_text(xml, "content", plain_text(item))?,
    }
    if view == ItemFormat::Full {
        write_text_with_attributes(xml, "document", &[("xmlns", "urn:xtreenet")], &document)?;
    }
    Ok(())
}

fn write_enclosure(xml: &mut XmlWriter, enclosure: &html::Enclosure) -> io::Result<()> {
    let length = enclosure.length.map(|length| length.to_string());
    let mut attributes = vec![("rel", "enclosure"), ("href", enclosure.url.as_str())];
    if let Some(media_type) = &enclosure.media_type {
        attributes.push(("type", media_type));
    }
    if let Some(length) = &length {
        attributes.push(("length", length));
    }
    write_empty_element(xml, "link", &attributes)
}

/// The item's content as text, or its summary if it has no content.
fn plain_text(item: &Item) -> &str {
    let content = item.text(Field::Content);
    if content.is_empty() { item.text(Field::Summary) } else { content }
}

fn write_author(xml: &mut XmlWriter, name: &str) -> io::Result<()> {
    xml.create_element("author").write_inner_content(|xml| write_text(xml, "name", name))?;
    Ok(())
}

fn write_text(xml: &mut XmlWriter, name: &str, content: &str) -> io::Result<()> {
    write_text_with_attributes(xml, name, &[], content)
}

fn write_text_with_attributes(
    xml: &mut XmlWriter,
    name: &str,
    attributes: &[(&str, &str)],
    content: &str,
) -> io::Result<()> {
    let element = xml.create_element(name).with_attributes(attributes.iter().copied());
    element.write_text_content(BytesText::new(&replace_illegal_chars(content)))?;
    Ok(())
}

fn write_empty_element(xml: &mut XmlWriter, name: &str, attributes: &[(&str, &str)]) -> io::Result<()> {
    let mut element = xml.create_element(name);
    for &(name, value) in attributes {
        element = element.with_attribute((name, &*replace_illegal_chars(value)));
    }
    element.write_empty()?;
    Ok(())
}

/// A filter, a parameter or an HTML entity can have characters that XML cannot, not even escaped.
fn replace_illegal_chars(text: &str) -> String {
    text.replace(|c| !is_xml_char(c), " ")
}
