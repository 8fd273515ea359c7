//! `GET /v1/subscriptions/{id}/feed`: the newest items as Atom 1.0.

use std::io;

use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};

use super::guard::Caller;
use super::parameters::{Id, Parameters};
use super::{AtEdge, subscriptions};
use crate::blocking;
use crate::consumer::{Delivered, Entry};
use crate::refusal::Refusal;

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

type Xml = Writer<Vec<u8>>;

pub(super) async fn feed(
    AtEdge(edge): AtEdge,
    caller: Caller,
    Id(id): Id,
    mut parameters: Parameters,
) -> Result<Response, Refusal> {
    let limit = parameters.number("limit", 1..=MAX_LIMIT)?.unwrap_or(DEFAULT_LIMIT);
    let credentials = caller.credentials(parameters.one("token")?);
    parameters.view()?;
    parameters.finish()?;
    let subscription = subscriptions::open(&edge, id.clone(), credentials).await?;
    blocking::run(move || {
        let entries = edge.consumer.newest(&subscription, limit)?;
        let items: Vec<&Delivered> = entries
            .iter()
            .filter_map(|entry| if let Entry::Item(item) = entry { Some(item) } else { None })
            .collect();
        let updated = items
            .first()
            .map_or(edge.shared.store.clock.date(subscription.record.created), |newest| newest.at);
        let atom = write(&id, &subscription.title(), updated, &items).expect("memory can be written to");
        Ok(([(CONTENT_TYPE, "application/atom+xml; charset=utf-8")], atom).into_response())
    })
    .await
}

fn write(id: &str, title: &str, updated: Timestamp, items: &[&Delivered]) -> io::Result<Vec<u8>> {
    let mut xml = Writer::new(Vec::new());
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("utf-8"), None)))?;
    xml.create_element("feed").with_attribute(("xmlns", "http://www.w3.org/2005/Atom")).write_inner_content(
        |xml| {
            text(xml, "id", &format!("urn:xtreenet:subscription:{id}"))?;
            text(xml, "title", title)?;
            text(xml, "updated", &updated.to_string())?;
            author(xml, "XTreeNet")?;
            items.iter().try_for_each(|item| {
                xml.create_element("entry").write_inner_content(|xml| entry(xml, item)).map(drop)
            })
        },
    )?;
    Ok(xml.into_inner())
}

fn entry(xml: &mut Xml, delivered: &Delivered) -> io::Result<()> {
    let item = delivered.item.snippet();
    text(xml, "id", &format!("urn:xtreenet:item:{}", item.id))?;
    text(xml, "title", item.title.as_deref().unwrap_or_default())?;
    text(xml, "updated", &delivered.at.to_string())?;
    item.published.iter().try_for_each(|date| text(xml, "published", &date.to_string()))?;
    item.author.or(item.source).iter().try_for_each(|name| author(xml, name))?;
    if let Some(link) = &item.link {
        xml.create_element("link").with_attribute(("href", &*legal(link))).write_empty()?;
    }
    for topic in &item.topics {
        xml.create_element("category").with_attribute(("term", &*legal(topic.as_str()))).write_empty()?;
    }
    text(xml, "content", item.summary.as_deref().unwrap_or_default())
}

fn author(xml: &mut Xml, name: &str) -> io::Result<()> {
    xml.create_element("author").write_inner_content(|xml| text(xml, "name", name)).map(drop)
}

fn text(xml: &mut Xml, name: &str, content: &str) -> io::Result<()> {
    xml.create_element(name).write_text_content(BytesText::new(&legal(content))).map(drop)
}

/// A filter or a parameter can have characters that XML cannot, not even escaped.
fn legal(text: &str) -> String {
    text.replace(|c: char| (c < ' ' && !"\t\n\r".contains(c)) || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}
