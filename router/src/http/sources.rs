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
use crate::edge::sources::SourceReport;
use crate::util::blocking;

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Sources)]
pub(super) struct SourceListing {
    sources: Vec<SourceReport>,
}

/// List the polled feeds
///
/// Needs the right `admin`.
#[utoipa::path(get, path = "/v1/sources", tag = "Operating",
    responses((status = 200, description = "Each with its state", body = SourceListing)))]
pub(super) async fn list(
    AtEdge(edge): AtEdge,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<SourceListing>, Refusal> {
    caller.require(&[Right::Admin])?;
    parameters.finish()?;
    Ok(blocking::run(move || Json(SourceListing { sources: edge.sources.reports() })).await)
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
    let mode = parameters.one("hub.mode")?;
    let challenge = parameters.one("hub.challenge")?;
    match (mode.as_deref(), challenge) {
        (Some("subscribe"), Some(challenge)) => {
            let seconds = parameters.number("hub.lease_seconds", 0..=u64::MAX)?;
            let is_wanted = callback.confirm(&topic, seconds.map_or(Duration::MAX, Duration::from_secs));
            if is_wanted { Ok(challenge) } else { Err(unwanted()) }
        }
        (Some("denied"), _) => {
            let is_recorded = callback.record_denial(&topic, parameters.one("hub.reason")?);
            if is_recorded { Ok(String::new()) } else { Err(unwanted()) }
        }
        _ => Err(unwanted()),
    }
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
    let callback = edge.sources.callback(&id).ok_or_else(gone)?;
    let headers = request.headers().clone();
    callback.receive(&headers, body::read(&api, request).await?).await?;
    Ok(StatusCode::ACCEPTED)
}
