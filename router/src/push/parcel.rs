//! The request that carries some entries to a callback.

use reqwest::header::{CONTENT_TYPE, HeaderName, HeaderValue, LINK};
use reqwest::{Method, Request};
use serde_json::json;

use crate::access::Purpose;
use crate::atom::{self, Feed, Links};
use crate::consumer::{Consumer, Entry, Subscription};
use crate::options::View;
use crate::outbound::{signature, urls};
use crate::refusal::Refusal;
use crate::store::pushes::Push;

/// A WebSub subscriber gets the feed with only these entries (section 7), and a webhook gets them as JSON.
pub(super) fn request(
    consumer: &Consumer,
    subscription: &Subscription,
    push: &Push,
    entries: &[Entry],
) -> Result<Request, Refusal> {
    let view = if push.whole { View::Full } else { View::Snippet };
    let (body, mut headers) = match &push.lease {
        Some(lease) => {
            let links = Links { topic: lease.topic.clone(), hub: lease.hub.clone() };
            let body = Feed { consumer, subscription, links: &links, view, entries }.write();
            (body, vec![(CONTENT_TYPE, atom::MEDIA_TYPE.to_owned()), (LINK, links.header())])
        }
        None => {
            (page(consumer, push.serial, entries, view), vec![(CONTENT_TYPE, "application/json".to_owned())])
        }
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

fn page(consumer: &Consumer, serial: u64, entries: &[Entry], view: View) -> Vec<u8> {
    let (mut items, mut gaps) = (Vec::new(), Vec::new());
    for entry in entries {
        match entry {
            Entry::Item(delivered) => items.push(delivered.shown(view)),
            Entry::Gap { reason, .. } => gaps.push(json!({ "reason": reason })),
        }
    }
    let id = consumer.seal.close(Purpose::Subscription, serial);
    let next = entries.last().map(|last| consumer.seal.close(Purpose::Cursor(serial), last.number()));
    json!({ "subscription": id, "items": items, "gaps": gaps, "next": next }).to_string().into_bytes()
}
