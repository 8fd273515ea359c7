//! The request that carries some entries to a callback.

use reqwest::header::{CONTENT_TYPE, HeaderName, HeaderValue, LINK};
use reqwest::{Method, Request};
use serde_json::json;

use crate::api::Refusal;
use crate::api::options::View;
use crate::edge::atom::{self, Feed, Links};
use crate::edge::consumer::{Consumer, InboxEntry, Subscription};
use crate::outbound::{signature, urls};
use crate::store::SubscriptionId;
use crate::store::callbacks::Callback;

/// A WebSub subscriber gets the feed with only these entries (section 7), and a webhook gets them as JSON.
pub(super) fn request(
    consumer: &Consumer,
    subscription: &Subscription,
    push: &Callback,
    entries: &[InboxEntry],
) -> Result<Request, Refusal> {
    let view = if push.whole { View::Full } else { View::Snippet };
    let (body, mut headers) = match &push.lease {
        Some(lease) => {
            let links = Links { topic: lease.topic.clone(), hub: lease.hub.clone() };
            let body = Feed { consumer, subscription, links: &links, view, entries }.write();
            (body, vec![(CONTENT_TYPE, atom::MEDIA_TYPE.to_owned()), (LINK, links.header())])
        }
        None => (
            page(consumer, push.subscription_id, entries, view),
            vec![(CONTENT_TYPE, "application/json".to_owned())],
        ),
    };
    let signed = |secret| (HeaderName::from_static(signature::HEADER), signature::sign(secret, &body));
    headers.extend(push.secret.as_deref().map(signed));

    let mut request = Request::new(Method::POST, urls::parse(&push.callback).map_err(Refusal::invalid)?);
    for (name, value) in headers {
        request.headers_mut().insert(name, HeaderValue::try_from(value).map_err(Refusal::invalid)?);
    }
    *request.body_mut() = Some(body.into());
    Ok(request)
}

fn page(consumer: &Consumer, subscription_id: SubscriptionId, entries: &[InboxEntry], view: View) -> Vec<u8> {
    let (mut items, mut gaps) = (Vec::new(), Vec::new());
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
