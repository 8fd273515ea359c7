//! `/v1/query` and `GET /v1/items/{id}`.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value};

use super::browser::SANDBOX;
use super::guard::Caller;
use super::parameters::{Id, Parameters};
use super::{Api, AtEdge, body, shapes};
use crate::api::{Cause, Refusal, options};
use crate::config::Right;
use crate::edge::Edge;
use crate::edge::query::{self, QueryParameters};
use crate::policy::access::Client;

const MAX_WAIT: Duration = Duration::from_secs(24 * 3600);

/// Query the overlay
///
/// Needs the right `query`.
#[utoipa::path(post, path = "/v1/query", tag = "Asking",
    params(shapes::ViewParameter),
    request_body = shapes::QueryRequest,
    responses((status = 200, description = "The best matches", body = query::QueryResults)))]
pub(super) async fn by_json(
    State(api): State<Arc<Api>>,
    AtEdge(edge): AtEdge,
    caller: Caller,
    mut parameters: Parameters,
    request: Request,
) -> Result<Response, Refusal> {
    let client = caller.require(&[Right::Query])?;
    let view = parameters.one("view")?;
    parameters.finish()?;
    let mut object: Map<String, Value> = options::from_json(&body::text(&body::read(&api, request).await?)?)?;
    if let Some(view) = view {
        object.insert("view".into(), view.into());
    }
    ask(&edge, &client, object).await
}

/// Query the overlay by URL
///
/// Needs the right `query`.
#[utoipa::path(get, path = "/v1/query", tag = "Asking",
    params(
        shapes::FilterParameters,
        ("timeout" = Option<String>, Query, description = "How long to wait for other routers, such as 5s"),
        ("after" = Option<String>, Query, description = "The `next` of the page before"),
        shapes::ViewParameter),
    responses((status = 200, description = "The best matches", body = query::QueryResults)))]
pub(super) async fn by_parameters(
    AtEdge(edge): AtEdge,
    caller: Caller,
    mut parameters: Parameters,
) -> Result<Response, Refusal> {
    let client = caller.require(&[Right::Query])?;
    let object = parameters.options(&QueryParameters::KEYS)?;
    parameters.finish()?;
    ask(&edge, &client, object).await
}

/// Fetch an item
///
/// Needs the right `query` or `subscribe`.
#[utoipa::path(get, path = "/v1/items/{id}", tag = "Asking",
    params(
        ("id" = String, Path, description = "The item's ID"),
        ("wait" = Option<f64>, Query, description = "Seconds to wait for a router that is away"),
        ("view" = Option<options::ItemFormat>, Query, description = "Makes no difference here")),
    responses((status = 200, description = "Its XML", body = String, content_type = "application/xml")))]
pub(super) async fn item(
    AtEdge(edge): AtEdge,
    caller: Caller,
    Id(id): Id,
    mut parameters: Parameters,
) -> Result<Response, Refusal> {
    let rights = [Right::Query, Right::Subscribe];
    let client = caller.require(&rights)?;
    let wait = parameters.wait(MAX_WAIT)?;
    parameters.view()?;
    parameters.finish()?;
    let id = id.parse().map_err(|error| Cause::NotFound.because(error))?;
    let mut policies = edge.shared.policies.clone();
    policies.mark_unchanged();
    let mut viewer = client.viewer.clone();
    let deadline = std::time::Instant::now() + wait;
    let xml = loop {
        // A request may wait for hours, and must not outlive its client's token or roles.
        tokio::select! {
            xml = query::fetch_item(&edge.shared, id, &viewer, deadline) => break xml?,
            Ok(()) = policies.changed() => viewer = caller.reauthenticated(&policies.borrow()).require(&rights)?.viewer.clone(),
        }
    };
    let headers = [(CONTENT_TYPE, "application/xml; charset=utf-8"), (CONTENT_SECURITY_POLICY, SANDBOX)];
    Ok((headers, xml).into_response())
}

async fn ask(edge: &Edge, client: &Client, mut object: Map<String, Value>) -> Result<Response, Refusal> {
    // The keys that only a query has are parsed apart from the options that it shares with a subscription.
    let mut query_parameters = Map::new();
    for key in QueryParameters::KEYS {
        if let Some((key, value)) = object.remove_entry(key) {
            query_parameters.insert(key, value);
        }
    }
    let options = options::from_object(object)?;
    let query_parameters = options::from_object(query_parameters)?;
    Ok(Json(query::ask(&edge.shared, &options, &query_parameters, &client.viewer).await?).into_response())
}
