//! `GET /v1/subscriptions/{id}/feed`: the newest items as Atom 1.0.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG, HOST, IF_NONE_MATCH, LINK,
};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};

use super::browser::SANDBOX;
use super::guard::Caller;
use super::parameters::{Id, Parameters};
use super::{Api, AtEdge, shapes, subscriptions};
use crate::api::Refusal;
use crate::api::options::ItemFormat;
use crate::config::PublicUrl;
use crate::edge::atom::{self, Feed, Links};
use crate::util::blocking;

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

/// Where the client reaches this router: `public_url`, or else the host that it asked for.
pub(super) struct BaseUrl(pub PublicUrl);

/// Read the newest items as Atom
#[utoipa::path(get, path = "/v1/subscriptions/{id}/feed", tag = "Reading",
    params(
        ("id" = String, Path, description = "The subscription's ID"),
        ("limit" = Option<usize>, Query, description = "100 unless given, and at most 1000"),
        ("token" = Option<String>, Query, description = "The URL token, in place of the maker's own"),
        shapes::ViewParameter),
    responses(
        (status = 200, description = "The feed", body = String, content_type = "application/atom+xml"),
        (status = 304, description = "If-None-Match has its ETag")))]
pub(super) async fn feed(
    AtEdge(edge): AtEdge,
    caller: Caller,
    Id(id): Id,
    BaseUrl(base): BaseUrl,
    headers: HeaderMap,
    mut parameters: Parameters,
) -> Result<Response, Refusal> {
    let limit = parameters.number("limit", 1..=MAX_LIMIT)?;
    let token = parameters.one("token")?;
    let view = parameters.view()?;
    parameters.finish()?;
    let subscription = subscriptions::open(&edge, id.clone(), caller.credentials(token.clone())).await?;

    let mut topic = base.join(&format!("v1/subscriptions/{id}/feed"));
    if let Some(token) = &token {
        topic.query_pairs_mut().append_pair("token", token);
    }
    if view == ItemFormat::Full {
        topic.query_pairs_mut().append_pair("view", "full");
    }
    if let Some(limit) = limit {
        topic.query_pairs_mut().append_pair("limit", &limit.to_string());
    }
    let links = Links { topic: topic.into(), hub: base.hub().into() };
    blocking::run(move || {
        let consumer = &*edge.consumer;
        let entries = consumer.newest_entries(&subscription, limit.unwrap_or(DEFAULT_LIMIT))?;
        let feed = Feed { consumer, subscription: &subscription, links: &links, view, entries: &entries };
        let etag = feed.etag();
        let is_unchanged = matches_if_none_match(&headers, &etag);
        let validator_headers =
            [(ETAG, etag), (LINK, links.header()), (CACHE_CONTROL, "private, no-cache".into())];
        if is_unchanged {
            return Ok((StatusCode::NOT_MODIFIED, validator_headers).into_response());
        }
        let content_headers = [(CONTENT_TYPE, atom::MEDIA_TYPE), (CONTENT_SECURITY_POLICY, SANDBOX)];
        Ok((validator_headers, content_headers, feed.write()).into_response())
    })
    .await
}

/// A proxy that compresses makes the tag weak, and `If-None-Match` compares weakly (RFC 9110, 13.1.2).
fn matches_if_none_match(headers: &HeaderMap, etag: &str) -> bool {
    let lists = headers.get_all(IF_NONE_MATCH).into_iter().filter_map(|list| list.to_str().ok());
    lists
        .flat_map(|list| list.split(','))
        .any(|tag| ["*", etag].contains(&tag.trim().trim_start_matches("W/")))
}

impl FromRequestParts<Arc<Api>> for BaseUrl {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, Refusal> {
        let policy = api.shared.policy();
        let scheme = if policy.tls.http.is_some() { "https" } else { "http" };
        let from_host_header =
            || format!("{scheme}://{}", parts.headers.get(HOST)?.to_str().ok()?).try_into().ok();
        let no_host = || Refusal::invalid("send a Host header, from which the feed's links are made");
        policy.public_url.clone().or_else(from_host_header).map(Self).ok_or_else(no_host)
    }
}
