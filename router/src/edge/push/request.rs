//! The request that carries some entries to a callback.

use reqwest::header::{CONTENT_TYPE, HeaderName, HeaderValue, LINK};
use reqwest::{Method, Request};
use serde_json::json;

use crate::api::Refusal;
use crate::api::options::ItemFormat;
use crate::edge::atom::{self, Feed, Links};
use crate::edge::consumer::{Consumer, InboxEntry, Subscription};
use crate::outbound::{signature, urls};
use crate::store::SubscriptionId;
use crate::store::callbacks::Callback;

/// A WebSub subscriber gets the feed with only these entries (WebSub, section 7), and a webhook gets them as JSON.
pub(super) fn build(
    consumer: &Consumer,
    subscription: &Subscription,
    callback: &Callback,
    entries: &[InboxEntry],
) -> Result<Request, Refusal> {
    let view = if callback.with_xml { ItemFormat::Full } else { ItemFormat::Snippet };
    let (body, mut headers) = match &callback.lease {
        Some(lease) => {
            let links = Links { topic: lease.topic.clone(), hub: lease.hub.clone() };
            let body = Feed { consumer, subscription, links: &links, view, entries }.write();
            (body, vec![(CONTENT_TYPE, atom::MEDIA_TYPE.to_owned()), (LINK, links.header())])
        }
        None => {
            let body = webhook_body(consumer, callback.subscription_id, entries, view);
            (body, vec![(CONTENT_TYPE, "application/json".to_owned())])
        }
    };
    if let Some(secret) = &callback.secret {
        headers.push((HeaderName::from_static(signature::HEADER), signature::sign(secret, &body)));
    }

    let mut request = Request::new(Method::POST, urls::parse(&callback.url).map_err(Refusal::invalid)?);
    for (name, value) in headers {
        request.headers_mut().insert(name, HeaderValue::try_from(value).map_err(Refusal::invalid)?);
    }
    *request.body_mut() = Some(body.into());
    Ok(request)
}

fn webhook_body(
    consumer: &Consumer,
    subscription_id: SubscriptionId,
    entries: &[InboxEntry],
    view: ItemFormat,
) -> Vec<u8> {
    let mut items = Vec::new();
    let mut gaps = Vec::new();
    for entry in entries {
        match entry {
            InboxEntry::Item(delivered) => items.push(delivered.to_json(view)),
            InboxEntry::Gap { reason, .. } => gaps.push(json!({ "reason": reason })),
        }
    }
    let id = consumer.seal.subscription(subscription_id);
    let next = entries.last().map(|last| consumer.seal.cursor(subscription_id, last.number()));
    json!({ "subscription": id, "items": items, "gaps": gaps, "next": next }).to_string().into_bytes()
}
