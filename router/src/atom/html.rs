//! What of a publisher's HTML and links is safe to hand to a feed reader.

use ammonia::{Builder, UrlRelative};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use reqwest::Url;
use xtreenet_mapper::Item;

use crate::outbound::urls;

/// An HTML parser takes quadratic time on deep nesting and on many attributes, so larger content goes as plain text.
const MAX_HTML_BYTES: usize = 128 << 10;
const MAX_TAGS: usize = 2048;
const MAX_ENCLOSURES: usize = 16;

pub(super) struct Enclosure {
    pub url: Url,
    pub media_type: Option<String>,
    pub length: Option<u64>,
}

/// Only a web address, since a reader would run a `javascript:` one.
pub(super) fn link(address: &str) -> Option<Url> {
    Url::parse(address).ok().filter(urls::is_web)
}

/// The item's HTML without scripts, styles, forms and frames. Relative links start from `page`.
pub(super) fn sanitised(item: &Item, page: Option<&Url>) -> Option<String> {
    let html = item.html().filter(|html| html.len() <= MAX_HTML_BYTES)?;
    let tags = html.split('<').skip(1).filter(|rest| !rest.starts_with('/')).count();
    let relative = page.cloned().map_or(UrlRelative::Deny, UrlRelative::RewriteWithBase);
    (tags <= MAX_TAGS).then(|| Builder::default().url_relative(relative).clean(&html).to_string())
}

/// The RSS and Atom enclosures in an item's document.
pub(super) fn enclosures(xml: &str) -> Vec<Enclosure> {
    let (mut reader, mut found) = (Reader::from_str(xml), Vec::new());
    let has_any = xml.contains("enclosure");
    while has_any && found.len() < MAX_ENCLOSURES {
        match reader.read_event() {
            Ok(Event::Start(element) | Event::Empty(element)) => found.extend(enclosure(&element)),
            Ok(Event::Eof) | Err(_) => break,
            Ok(_) => {}
        }
    }
    found
}

fn enclosure(element: &BytesStart) -> Option<Enclosure> {
    let attribute = |name: &str| {
        let value = element.try_get_attribute(name).ok()??.normalized_value(XmlVersion::Implicit1_0);
        Some(value.ok()?.trim().to_owned())
    };
    let address = match element.local_name().as_ref() {
        "enclosure" => attribute("url")?,
        "link" if attribute("rel")? == "enclosure" => attribute("href")?,
        _ => return None,
    };
    let length = attribute("length").and_then(|length| length.parse().ok());
    Some(Enclosure { url: link(&address)?, media_type: attribute("type"), length })
}
