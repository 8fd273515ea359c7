//! `GET /v1/subscriptions/{id}/items`: pages, with long polling.

use std::time::Duration;

use axum::Json;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tokio::time::{Instant, timeout_at};

use super::guard::Caller;
use super::parameters::{Id, Parameters};
use super::subscriptions::budget_warnings;
use super::{AtEdge, shapes};
use crate::api::{ItemJson, Refusal};
use crate::edge::consumer::{Follower, InboxEntry};
use crate::util::blocking;

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 10_000;
const MAX_WAIT: Duration = Duration::from_secs(300);

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Page)]
struct ItemPage {
    items: Vec<ItemJson>,
    next: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    gaps: Vec<Gap>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct Gap {
    pub reason: String,
}

/// Read a page of items
///
/// Oldest first. Reading removes nothing.
#[utoipa::path(get, path = "/v1/subscriptions/{id}/items", tag = "Reading",
    params(
        ("id" = String, Path, description = "The subscription's ID"),
        ("after" = Option<String>, Query, description = "A cursor. Without one, the oldest item held"),
        ("limit" = Option<usize>, Query, description = "100 unless given, and at most 10000"),
        ("wait" = Option<f64>, Query, description = "Seconds to wait for an item, at most 300"),
        ("token" = Option<String>, Query, description = "The URL token, in place of the maker's own"),
        shapes::ViewParameter),
    responses((status = 200, description = "A page", body = ItemPage)))]
pub(super) async fn items(
    AtEdge(edge): AtEdge,
    caller: Caller,
    Id(id): Id,
    mut parameters: Parameters,
) -> Result<Response, Refusal> {
    let after = parameters.one("after")?;
    let view = parameters.view()?;
    let limit = parameters.number("limit", 1..=MAX_LIMIT)?.unwrap_or(DEFAULT_LIMIT);
    let deadline = Instant::now() + parameters.wait(MAX_WAIT)?;
    let credentials = caller.credentials(parameters.one("token")?);
    let consumer = edge.consumer.clone();
    parameters.finish()?;

    let mut follower = blocking::run(move || Follower::new(&consumer, id, credentials, after.as_deref()))
        .await?
        .with_view(view);
    let mut entries = follower.read(limit).await?;
    while entries.is_empty() && Instant::now() < deadline {
        // Anything else means that the time is up, or that the router is stopping.
        let Ok(true) = timeout_at(deadline, follower.wait()).await else { break };
        entries = follower.read(limit).await?;
    }
    blocking::run(move || {
        let warnings = budget_warnings(edge.consumer.outcome_counts(follower.subscription_id())?);
        let mut page = ItemPage { items: Vec::new(), next: follower.cursor(), gaps: Vec::new(), warnings };
        for entry in entries {
            match entry {
                InboxEntry::Item(delivered) => page.items.push(delivered.to_json(view)),
                InboxEntry::Gap { reason, .. } => page.gaps.push(Gap { reason }),
            }
        }
        Ok(Json(page).into_response())
    })
    .await
}
