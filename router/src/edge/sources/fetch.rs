//! A conditional GET of a feed, through redirects.

use std::time::Duration;

use bytes::Bytes;
use bytesize::ByteSize;
use reqwest::header::{
    ACCEPT, ACCEPT_ENCODING, ETAG, HeaderMap, HeaderValue, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED,
    LOCATION,
};
use reqwest::{Method, Request, Response, StatusCode, Url};
use serde::{Deserialize, Serialize};

use crate::api::Cause;
use crate::outbound::retry::{self, RequestFailure};
use crate::outbound::{self, AddressScope, Outbound, urls};
use crate::policy::Policy;
use crate::util::{blocking, gzip};

const MAX_REDIRECTS: usize = 10;
const FETCH_TIMEOUT: Duration = Duration::from_secs(60);
const FEED_TYPES: &str =
    "application/atom+xml, application/rss+xml, application/xml;q=0.9, text/xml;q=0.9, */*;q=0.1";

/// A feed's `ETag` and `Last-Modified`, which make the next request conditional. They are kept as bytes, because many
/// servers compare them as bytes. They are a part of the source's stored JSON, so the fields' names must not change.
#[derive(Clone, Default, Deserialize, Serialize)]
pub(super) struct Validators {
    etag: Option<Vec<u8>>,
    modified: Option<Vec<u8>>,
}

pub(super) struct FetchedFeed {
    pub body: Bytes,
    pub headers: HeaderMap,
    /// The URL that answered, after any redirects.
    pub url: Url,
    /// Which addresses the router may send to on this feed's word.
    pub scope: AddressScope,
}

impl Validators {
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let value = |name| headers.get(name).map(|value| value.as_bytes().to_vec());
        Self { etag: value(ETAG), modified: value(LAST_MODIFIED) }
    }
}

/// Fetches and unpacks a feed. Returns `None` if it has not changed since it had these `validators`.
pub(super) async fn feed(
    policy: &Policy,
    url: &Url,
    validators: &Validators,
) -> Result<Option<FetchedFeed>, RequestFailure> {
    let request = |url| {
        let mut request = Request::new(Method::GET, url);
        *request.timeout_mut() = Some(FETCH_TIMEOUT);
        let headers = request.headers_mut();
        headers.insert(ACCEPT, HeaderValue::from_static(FEED_TYPES));
        headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
        for (name, value) in [(IF_NONE_MATCH, &validators.etag), (IF_MODIFIED_SINCE, &validators.modified)] {
            if let Some(value) = value
                && let Ok(value) = HeaderValue::from_bytes(value)
            {
                headers.insert(name, value);
            }
        }
        request
    };
    let (response, scope) =
        send_following_redirects(&policy.outbound, url.clone(), AddressScope::Unrestricted, request).await?;
    if response.status() == StatusCode::NOT_MODIFIED {
        return Ok(None);
    }
    let response = retry::successful(response)?;
    let url = response.url().clone();
    let headers = response.headers().clone();
    let limit = policy.limits.body;
    let body = outbound::read(response, limit.as_u64() as usize).await?.ok_or_else(|| too_large(limit))?;
    let check_size = move |size| {
        if size > limit.as_u64() { Err(Cause::TooLarge.because(too_large(limit))) } else { Ok(()) }
    };
    let body = blocking::run(move || gzip::unpacked(body, check_size))
        .await
        .map_err(|refusal| refusal.detail)?
        .into();
    Ok(Some(FetchedFeed { body, headers, url, scope }))
}

/// Sends `request` to `url` and to wherever that redirects. Returns the last response, and the scope for the URLs in
/// it.
///
/// The scope only narrows: once a public or allowed address has answered, no redirect can lead to a private one.
pub(super) async fn send_following_redirects(
    outbound: &Outbound,
    mut url: Url,
    mut scope: AddressScope,
    request: impl Fn(Url) -> Request,
) -> Result<(Response, AddressScope), String> {
    for redirects in 0..=MAX_REDIRECTS {
        let sent = outbound.send(request(url.clone()), scope).await;
        let response =
            sent.map_err(|error| if redirects > 0 { format!("after a redirect: {error}") } else { error })?;
        if scope == AddressScope::Unrestricted {
            scope = outbound.scope_after(&response);
        }
        let is_redirect = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
        let Some(location) = response.headers().get(LOCATION).filter(|_| is_redirect) else {
            return Ok((response, scope));
        };
        let next = url.join(&String::from_utf8_lossy(location.as_bytes())).ok().filter(urls::is_web);
        let mut next = next.ok_or("it redirects to something that is no HTTP URL")?;
        // A password goes only to the host that it was given for, and never from HTTPS to HTTP.
        let is_upgrade = next.scheme() == "https" && (next.host(), next.port()) == (url.host(), url.port());
        if next.origin() == url.origin() || is_upgrade {
            copy_credentials(&url, &mut next);
        }
        url = next;
    }
    Err(format!("it redirects more than the limit of {MAX_REDIRECTS} times"))
}

fn copy_credentials(from: &Url, to: &mut Url) {
    if to.set_username(from.username()).is_ok() {
        to.set_password(from.password()).ok();
    }
}

fn too_large(limit: ByteSize) -> String {
    format!("the feed, as sent or unpacked, is over the limit of {limit} (limits.body)")
}
