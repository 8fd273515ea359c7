//! Moving a subscription to another router.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use super::guard::Caller;
use super::parameters::{Id, Parameters};
use super::subscriptions::{Described, describe_fully, open};
use super::{Api, AtEdge, body};
use crate::api::Refusal;
use crate::config::Right;
use crate::edge::consumer::{Migrated, Ticket};
use crate::util::blocking;

#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Move {
    /// From the router that has the subscription.
    ticket: String,
    /// The cursor up to which the client has read there.
    after: Option<String>,
}

#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct Arrived {
    #[serde(flatten)]
    subscription: Described,
    /// The cursor from which to read on here.
    next: String,
}

/// Get a ticket for moving a subscription
///
/// It lasts ten minutes, and changes nothing until it is used.
#[utoipa::path(post, path = "/v1/subscriptions/{id}/ticket", tag = "Subscribing",
    params(("id" = String, Path, description = "The subscription's ID")),
    responses((status = 200, description = "The ticket", body = Ticket)))]
pub(super) async fn ticket(
    AtEdge(edge): AtEdge,
    caller: Caller,
    Id(id): Id,
) -> Result<Json<Ticket>, Refusal> {
    let subscription = open(&edge, id, caller.credentials(None)).await?;
    blocking::run(move || edge.consumer.ticket(&subscription)).await.map(Json)
}

/// Move a subscription here
///
/// Needs the right `subscribe`, as a client of the same name as at the other router. The subscription comes with its
/// items and its memory for duplicates and top-K, and is deleted there.
#[utoipa::path(post, path = "/v1/moves", tag = "Subscribing", request_body = Move,
    responses((status = 201, description = "The subscription, under its new ID", body = Arrived)))]
pub(super) async fn arrive(
    State(api): State<Arc<Api>>,
    AtEdge(edge): AtEdge,
    caller: Caller,
    parameters: Parameters,
    request: Request,
) -> Result<Response, Refusal> {
    let client = caller.with(&[Right::Subscribe])?;
    parameters.finish()?;
    let Move { ticket, after } = serde_json::from_str(&body::text(&body::read(&api, request).await?)?)
        .map_err(|error| {
            Refusal::invalid(format_args!(r#"{error}; send {{"ticket": ..., "after": ...}}"#))
        })?;
    // A client that hangs up must not leave the move half done.
    let moving = tokio::spawn(edge.consumer.clone().import(ticket, after, client));
    let Migrated { record, cursor, warning } = moving.await.map_err(|_| Refusal::stopping())??;
    let mut subscription = blocking::run(move || describe_fully(&edge.consumer, &record)).await?;
    subscription.warnings.extend(warning);
    let location = format!("/v1/subscriptions/{}", subscription.id);
    Ok((StatusCode::CREATED, [(LOCATION, location)], Json(Arrived { subscription, next: cursor }))
        .into_response())
}
