//! Migrating a subscription to another router, which the API calls a move.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use super::guard::Caller;
use super::parameters::{Id, Parameters};
use super::subscriptions::{SubscriptionJson, describe_with_counts, open};
use super::{Api, AtEdge, body};
use crate::api::Refusal;
use crate::config::Right;
use crate::edge::consumer::{Migrated, Ticket};
use crate::util::blocking;

// The body of a request to migrate. Clients see this type's name in the errors for malformed JSON.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Move {
    /// From the router that has the subscription.
    ticket: String,
    /// The cursor up to which the client has read there.
    after: Option<String>,
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Arrived)]
pub(super) struct MigrationResponse {
    #[serde(flatten)]
    subscription: SubscriptionJson,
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
    responses((status = 201, description = "The subscription, under its new ID", body = MigrationResponse)))]
pub(super) async fn arrive(
    State(api): State<Arc<Api>>,
    AtEdge(edge): AtEdge,
    caller: Caller,
    parameters: Parameters,
    request: Request,
) -> Result<Response, Refusal> {
    let client = caller.require(&[Right::Subscribe])?;
    parameters.finish()?;
    let body = body::read(&api, request).await?;
    let Move { ticket, after } = serde_json::from_str(&body::text(&body)?).map_err(|error| {
        Refusal::invalid(format_args!(r#"{error}; send {{"ticket": ..., "after": ...}}"#))
    })?;
    // The body counts against the budget while it lives, and the import may take long.
    drop(body);
    // The import has its own task, so that a client that hangs up cannot leave the migration half done.
    let import = tokio::spawn(edge.consumer.clone().import(ticket, after, client));
    let Migrated { row, cursor, warning } = import.await.map_err(|_| Refusal::stopping())??;
    let mut subscription = blocking::run(move || describe_with_counts(&edge.consumer, &row)).await?;
    if let Some(warning) = warning {
        subscription.warnings.push(warning);
    }
    let location = format!("/v1/subscriptions/{}", subscription.id);
    Ok((StatusCode::CREATED, [(LOCATION, location)], Json(MigrationResponse { subscription, next: cursor }))
        .into_response())
}
