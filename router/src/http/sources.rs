//! `GET /v1/sources`, and the callbacks that the sources' hubs call. A callback's ID is its only credential.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use serde::Serialize;

use super::guard::Caller;
use super::parameters::{Id, Parameters};
use super::{Api, AtEdge, body};
use crate::api::{Cause, Refusal};
use crate::config::Right;
use crate::edge::sources::Status;
use crate::util::blocking;

#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct Sources {
    sources: Vec<Status>,
}

/// List the polled feeds
///
/// Needs the right `admin`.
#[utoipa::path(get, path = "/v1/sources", tag = "Operating",
    responses((status = 200, description = "Each with its state", body = Sources)))]
pub(super) async fn list(
    AtEdge(edge): AtEdge,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<Sources>, Refusal> {
    caller.with(&[Right::Admin])?;
    parameters.finish()?;
    Ok(blocking::run(move || Json(Sources { sources: edge.sources.statuses() })).await)
}

/// Answer a source's hub
///
/// A verification of intent, or a denial.
#[utoipa::path(get, path = "/v1/websub/{id}", tag = "WebSub", security(()),
    params(
        ("id" = String, Path, description = "The callback's ID, which is its credential"),
        ("hub.mode" = Option<String>, Query, description = "subscribe or denied"),
        ("hub.topic" = Option<String>, Query, description = "The feed's address"),
        ("hub.challenge" = Option<String>, Query, description = "To be echoed"),
        ("hub.lease_seconds" = Option<u64>, Query, description = "How long the hub will push"),
        ("hub.reason" = Option<String>, Query, description = "Why it denies")),
    responses((status = 200, description = "The challenge", body = String, content_type = "text/plain")))]
pub(super) async fn verify(
    AtEdge(edge): AtEdge,
    Id(id): Id,
    mut parameters: Parameters,
) -> Result<String, Refusal> {
    let unwanted = || Cause::NotFound.because("this router has not asked for that");
    let callback = edge.sources.callback(&id).ok_or_else(unwanted)?;
    let topic = parameters.one("hub.topic")?.ok_or_else(unwanted)?;
    let answer = match (parameters.one("hub.mode")?.as_deref(), parameters.one("hub.challenge")?) {
        (Some("subscribe"), Some(challenge)) => {
            let seconds = parameters.number("hub.lease_seconds", 0..=u64::MAX)?;
            callback.confirm(&topic, seconds.map_or(Duration::MAX, Duration::from_secs)).then_some(challenge)
        }
        (Some("denied"), _) => callback.denied(&topic, parameters.one("hub.reason")?).then(String::new),
        _ => None,
    };
    answer.ok_or_else(unwanted)
}

/// Take a feed from a source's hub
#[utoipa::path(post, path = "/v1/websub/{id}", tag = "WebSub", security(()),
    params(
        ("id" = String, Path, description = "The callback's ID, which is its credential"),
        ("X-Hub-Signature" = String, Header, description = "The HMAC of the body")),
    request_body(content = String, content_type = "application/xml"),
    responses((status = 202, description = "It has been received")))]
pub(super) async fn receive(
    State(api): State<Arc<Api>>,
    AtEdge(edge): AtEdge,
    Id(id): Id,
    request: Request,
) -> Result<StatusCode, Refusal> {
    let gone = || Cause::Gone.because("this router no longer follows that feed at that hub");
    let (callback, headers) = (edge.sources.callback(&id).ok_or_else(gone)?, request.headers().clone());
    callback.receive(&headers, body::read(&api, request).await?).await.map(|()| StatusCode::ACCEPTED)
}
