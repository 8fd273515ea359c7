//! `POST /v1/explain`: how a filter is routed, and why a document does or does not match it.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use serde::Serialize;
use serde_json::{Map, Value};
use xtreenet_mapper::{Explanation, Hints, Item, Snippet, Verdict};

use super::guard::Caller;
use super::parameters::Parameters;
use super::{Api, AtEdge, body, shapes};
use crate::api::Refusal;
use crate::api::options::{self, Options};
use crate::config::Right;
use crate::overlay::{FilterRequest, FilterRouting};
use crate::util::blocking;

/// Only this many items are explained, since each may use up a filter's whole work budget.
const MAX_ITEMS: usize = 200;

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Explained)]
pub(super) struct ExplainResponse {
    #[serde(flatten)]
    #[schema(value_type = shapes::Explanation)]
    explanation: Explanation,
    /// How a subscription that the caller made here now would be routed.
    routing: FilterRouting,
    #[serde(skip_serializing_if = "Option::is_none")]
    items: Option<Vec<ItemVerdict>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Judged)]
struct ItemVerdict {
    guid: Option<String>,
    title: Option<String>,
    #[serde(flatten)]
    #[schema(value_type = shapes::Verdict)]
    verdict: Verdict,
}

/// Explain a filter
///
/// Needs the right `subscribe` or `query` or `admin`.
#[utoipa::path(post, path = "/v1/explain", tag = "Asking",
    request_body = shapes::ExplainRequest,
    responses(
        (status = 200, description = "Its anchors and routing, and a verdict on each item", body = ExplainResponse)))]
pub(super) async fn explain(
    State(api): State<Arc<Api>>,
    AtEdge(edge): AtEdge,
    caller: Caller,
    parameters: Parameters,
    request: Request,
) -> Result<Json<ExplainResponse>, Refusal> {
    let client = caller.require(&[Right::Subscribe, Right::Query, Right::Admin])?;
    parameters.finish()?;
    let body = body::read(&api, request).await?;
    blocking::run(move || {
        let mut object: Map<String, Value> = options::from_json(&body::text(&body)?)?;
        let document = object.remove("document").filter(|document| !document.is_null());
        let options: Options = options::from_object(object)?;
        let filter = options.filter()?;
        let request = FilterRequest::new(options.spec(), edge.shared.anchors(&filter), &client.viewer.roles);
        let mut response = ExplainResponse {
            explanation: filter.explain(&edge.shared.frequencies.read()),
            routing: edge.shared.overlay.routing_of(&request, None),
            items: None,
            warnings: Vec::new(),
        };
        let Some(document) = document else { return Ok(Json(response)) };

        let document =
            document.as_str().ok_or_else(|| Refusal::invalid("document: give the XML as a string"))?;
        let hints = Hints { charset: Some("utf-8".into()), ..Hints::default() };
        let reading = edge.shared.policy().reader.read(document.as_bytes(), &hints);
        let reading = reading.map_err(|error| Refusal::invalid(error).at("document"))?;
        let verdict_on = |view: Item| {
            let Snippet { guid, title, .. } = view.snippet();
            ItemVerdict { guid, title, verdict: filter.explain_item(&view) }
        };
        let mut views = reading.items.iter().filter_map(|item| item.view(&client.viewer.roles));
        response.items = Some(views.by_ref().take(MAX_ITEMS).map(verdict_on).collect());
        response.warnings = reading.warnings;
        if views.next().is_some() {
            response.warnings.push(format!("only the first {MAX_ITEMS} items are explained"));
        }
        Ok(Json(response))
    })
    .await
}
