//! `GET /healthz` and `GET /v1/status`.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::openapi::schema::{AnyOfBuilder, Object, Ref};
use xtreenet_topology::RouterStatus;

use super::Api;
use super::guard::Caller;
use crate::api::{Cause, Refusal};
use crate::config::{Right, Role};
use crate::overlay::{OverlayStatus, PoolReport, RoutingReport};

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Status)]
pub(super) struct StatusResponse {
    id: String,
    routers: Vec<String>,
    /// Only for admins.
    #[serde(flatten)]
    #[schema(schema_with = details_or_none)]
    details: Option<StatusDetails>,
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Details)]
pub(super) struct StatusDetails {
    version: &'static str,
    role: Role,
    uptime_seconds: u64,
    /// Routers that have been heard of, and cannot be reached now.
    unreachable: Vec<String>,
    links: Vec<Link>,
    subscriptions: usize,
    descriptors: usize,
    /// Pairs of origin and descriptor for which this edge is not known to be up to date.
    catching_up: usize,
    routing: RoutingReport,
    #[serde(skip_serializing_if = "Option::is_none")]
    pool: Option<PoolReport>,
    counters: CountersJson,
}

#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct Link {
    /// The neighbour's ID, or its address if it has never answered.
    pub peer: String,
    pub up: bool,
    /// The routers chose it themselves, and may replace it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    chosen: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    pub queued_bytes: usize,
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Counters)]
struct CountersJson {
    documents_parsed: u64,
    items_published: u64,
    items_received: u64,
    items_forwarded: u64,
    items_unwanted: u64,
    items_delivered: u64,
    items_deferred: u64,
    items_replayed: u64,
    queries_received: u64,
    /// Times that this router has moved to where it causes fewer unwanted items.
    moves: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pool_states: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pool_steps: Option<u64>,
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Health)]
pub(super) struct HealthResponse {
    status: &'static str,
}

/// Check the router's health
///
/// Anybody may ask, so the answer says what kind of trouble there is and no more.
#[utoipa::path(get, path = "/healthz", tag = "Operating", security(()),
    responses((status = 200, description = "The store works", body = HealthResponse)))]
pub(super) async fn health(State(api): State<Arc<Api>>) -> Result<Json<HealthResponse>, Refusal> {
    match api.shared.store.fault() {
        Some(fault) => Err(Cause::Unavailable.because(fault.kind())),
        None => Ok(Json(HealthResponse { status: "ok" })),
    }
}

/// Show the router's state
///
/// All but `id` and `routers` needs the right `admin`.
#[utoipa::path(get, path = "/v1/status", tag = "Operating",
    responses((status = 200, description = "The state", body = StatusResponse)))]
pub(super) async fn status(
    State(api): State<Arc<Api>>,
    caller: Caller,
) -> Result<Json<StatusResponse>, Refusal> {
    let overlay = &api.shared.overlay;
    let id = api.shared.store.run.id.to_string();
    if !caller.authenticated()?.can(Right::Admin) {
        return Ok(Json(StatusResponse { id, routers: reachable(&overlay.routers()), details: None }));
    }
    let overlay = overlay.status();
    Ok(Json(StatusResponse {
        id,
        routers: reachable(&overlay.routers),
        details: Some(details(&api, &overlay)),
    }))
}

fn details_or_none() -> AnyOfBuilder {
    AnyOfBuilder::new().item(Ref::from_schema_name("Details")).item(Object::new())
}

fn details(api: &Api, overlay: &OverlayStatus) -> StatusDetails {
    let OverlayStatus { counters: node, table_sizes, routing, pool, .. } = overlay;
    let edge = &api.shared.counters;
    StatusDetails {
        version: env!("CARGO_PKG_VERSION"),
        role: if api.edge.is_some() { Role::Edge } else { Role::Interior },
        uptime_seconds: api.shared.now().since(api.shared.store.clock.started()).as_secs(),
        unreachable: unreachable(&overlay.routers),
        links: links(overlay),
        subscriptions: api.subscription_count(),
        descriptors: table_sizes.directory,
        catching_up: table_sizes.catching_up,
        routing: routing.clone(),
        pool: pool.clone(),
        counters: CountersJson {
            documents_parsed: edge.documents_parsed.get(),
            items_published: edge.items_published.get(),
            items_received: node.items_received,
            items_forwarded: node.items_forwarded,
            items_unwanted: routing.items_unwanted,
            items_delivered: edge.items_delivered.get(),
            items_deferred: node.items_deferred,
            items_replayed: node.items_replayed,
            queries_received: node.queries_received,
            moves: node.moves,
            pool_states: pool.as_ref().map(|pool| pool.states),
            pool_steps: pool.as_ref().map(|pool| pool.steps),
        },
    }
}

fn reachable(routers: &[RouterStatus]) -> Vec<String> {
    routers.iter().filter(|router| router.reachable).map(|router| router.id.to_string()).collect()
}

fn unreachable(routers: &[RouterStatus]) -> Vec<String> {
    routers.iter().filter(|router| !router.reachable).map(|router| router.id.to_string()).collect()
}

/// The links that are up, and the configured ones that are not.
pub(super) fn links(overlay: &OverlayStatus) -> Vec<Link> {
    let up = overlay.links.iter().map(|link| Link {
        peer: link.peer.to_string(),
        up: true,
        chosen: link.chosen,
        error: None,
        queued_bytes: link.queued_bytes,
    });
    let down = overlay.down_links.iter().map(|link| Link {
        peer: link.peer.clone(),
        up: false,
        chosen: false,
        error: link.error.clone(),
        queued_bytes: 0,
    });
    up.chain(down).collect()
}
