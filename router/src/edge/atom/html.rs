//! Makes a publisher's HTML and links safe to hand to a feed reader.

use ammonia::{Builder, UrlRelative};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use reqwest::Url;
use xtreenet_mapper::Item;

use super::cost;
use crate::outbound::urls;

const MAX_SANITISED_BYTES: usize = 512 << 10;
/// Sanitising resolves each relative link against the item's link, so a long one would be repeated many times.
const MAX_LINK_BYTES: usize = 4096;
const MAX_ENCLOSURES: usize = 16;

pub(super) struct Enclosure {
    pub url: Url,
    pub media_type: Option<String>,
    pub length: Option<u64>,
}

/// Accepts only HTTP and HTTPS URLs, since a feed reader would run a `javascript:` one.
pub(super) fn safe_link(address: &str) -> Option<Url> {
    Url::parse(address).ok().filter(|url| urls::is_web(url) && url.as_str().len() <= MAX_LINK_BYTES)
}

/// The item's HTML without scripts, styles, forms and frames. Relative links start from `page`.
/// `None` if it has no HTML, or HTML that would cost too much.
pub(super) fn sanitised(item: &Item, page: Option<&Url>) -> Option<String> {
    let html = item.html().filter(|html| cost::is_affordable(html))?;
    let relative = page.cloned().map_or(UrlRelative::Deny, UrlRelative::RewriteWithBase);
    Some(Builder::default().url_relative(relative).clean(&html).to_string())
        .filter(|clean| clean.len() <= MAX_SANITISED_BYTES)
}

/// The RSS and Atom enclosures in an item's document.
pub(super) fn enclosures(xml: &str) -> Vec<Enclosure> {
    let mut found = Vec::new();
    if !xml.contains("enclosure") {
        return found;
    }
    let mut reader = Reader::from_str(xml);
    while found.len() < MAX_ENCLOSURES {
        match reader.read_event() {
            Ok(Event::Start(element) | Event::Empty(element)) => {
                if let Some(enclosure) = enclosure(&element) {
                    found.push(enclosure);
                }
            }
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
    Some(Enclosure { url: safe_link(&address)?, media_type: attribute("type"), length })
}
