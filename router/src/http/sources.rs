//! `GET /v1/sources`, and the callbacks that the sources' hubs call. A callback's ID is its only credential.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use serde_json::{Value, json};

use super::guard::Caller;
use super::parameters::{Id, Parameters};
use super::{Api, AtEdge, body};
use crate::access::Right;
use crate::blocking;
use crate::refusal::{Cause, Refusal};

pub(super) async fn list(
    AtEdge(edge): AtEdge,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<Value>, Refusal> {
    caller.with(&[Right::Admin])?;
    parameters.finish()?;
    Ok(blocking::run(move || Json(json!({ "sources": edge.sources.statuses() }))).await)
}

/// A verification of intent, or a denial.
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
