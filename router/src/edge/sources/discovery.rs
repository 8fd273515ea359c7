//! Finds a feed's hub and topic (WebSub, section 4).

use reqwest::Url;
use reqwest::header::LINK;
use serde::{Deserialize, Serialize};

use super::credentials;
use super::fetch::FetchedFeed;
use crate::edge::producer::PublishReceipt;
use crate::outbound::{AddressScope, urls};

/// A feed's hub. It is a part of the source's stored JSON, so the fields' names must not change.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub(super) struct Hub {
    pub url: String,
    /// The feed's `self` link, by which the hub knows it.
    pub topic: String,
    /// The feed came from a private address, so its hub may have one too.
    pub may_be_private: bool,
}

/// The feed's hub, if it names both a hub and itself with web URLs. `Link` headers take precedence over the document.
pub(super) fn find_hub(source: &Url, fetched: &FetchedFeed, receipt: &PublishReceipt) -> Option<Hub> {
    let from_headers = |relation| {
        let mut headers = fetched.headers.get_all(LINK).into_iter().filter_map(|header| header.to_str().ok());
        Some(fetched.url.join(headers.find_map(|header| link_target(header, relation))?).ok()?.into())
    };
    let from_document = |link: Option<&String>| link.map(|link| credentials::unmask(source, link.clone()));
    let url: String = from_headers("hub").or_else(|| from_document(receipt.hubs.first()))?;
    let topic = from_headers("self").or_else(|| from_document(receipt.self_link.as_ref()))?;
    urls::parse(&url).and(urls::parse(&topic)).ok()?;
    Some(Hub { url, topic, may_be_private: fetched.scope == AddressScope::Unrestricted })
}

/// The first link of a `Link` header (RFC 8288) that has this relation.
fn link_target<'a>(header: &'a str, relation: &str) -> Option<&'a str> {
    header.split('<').filter_map(|link| link.split_once('>')).find_map(|(target, parameters)| {
        let mut parameters = parameters.split([';', ',']).filter_map(|parameter| parameter.split_once('='));
        let (_, relations) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("rel"))?;
        relations.split([' ', '"']).any(|other| other.eq_ignore_ascii_case(relation)).then_some(target)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_is_found_by_any_of_its_relations() {
        let header = r#"</next>; rel=next, <https://hub.example/a,b;c>;REL=Hub, </feed>; type="a/b"; rel="canonical self""#;
        let found = ["hub", "self", "up"].map(|relation| link_target(header, relation));
        assert_eq!(found, [Some("https://hub.example/a,b;c"), Some("/feed"), None]);
    }
}
