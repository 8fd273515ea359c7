//! Finds a feed's hub and topic (WebSub, section 4).

use reqwest::Url;
use reqwest::header::LINK;
use serde::{Deserialize, Serialize};

use super::credentials;
use super::fetch::Fetched;
use crate::edge::producer::PublishReceipt;
use crate::outbound::{Reach, urls};

#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub(super) struct Hub {
    pub url: String,
    pub topic: String,
    /// The feed that names it is on the operator's own network, so it may be too.
    pub may_be_private: bool,
}

/// `Link` headers come first, and then the document's links.
pub(super) fn hub(source: &Url, fetched: &Fetched, receipt: &PublishReceipt) -> Option<Hub> {
    let linked = |relation| {
        let mut headers = fetched.headers.get_all(LINK).into_iter().filter_map(|header| header.to_str().ok());
        Some(fetched.url.join(headers.find_map(|header| target(header, relation))?).ok()?.into())
    };
    let written = |link: Option<&String>| link.map(|link| credentials::reveal(source, link.clone()));
    let url: String = linked("hub").or_else(|| written(receipt.hubs.first()))?;
    let topic = linked("self").or_else(|| written(receipt.self_link.as_ref()))?;
    urls::parse(&url).and(urls::parse(&topic)).ok()?;
    Some(Hub { url, topic, may_be_private: fetched.reach == Reach::Anywhere })
}

/// The first link of a `Link` header (RFC 8288) that has this relation.
fn target<'a>(header: &'a str, relation: &str) -> Option<&'a str> {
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
        let found = ["hub", "self", "up"].map(|relation| target(header, relation));
        assert_eq!(found, [Some("https://hub.example/a,b;c"), Some("/feed"), None]);
    }
}
