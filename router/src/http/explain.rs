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
use crate::util::blocking;

/// Each item may take a whole work budget.
const MAX_ITEMS: usize = 200;

#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct Explained {
    #[serde(flatten)]
    #[schema(value_type = shapes::Explanation)]
    explanation: Explanation,
    #[serde(skip_serializing_if = "Option::is_none")]
    items: Option<Vec<Judged>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

#[derive(Serialize, utoipa::ToSchema)]
struct Judged {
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
    request_body = shapes::Trial,
    responses(
        (status = 200, description = "Its descriptors, and a verdict on each item", body = Explained)))]
pub(super) async fn explain(
    State(api): State<Arc<Api>>,
    AtEdge(edge): AtEdge,
    caller: Caller,
    parameters: Parameters,
    request: Request,
) -> Result<Json<Explained>, Refusal> {
    let client = caller.with(&[Right::Subscribe, Right::Query, Right::Admin])?;
    parameters.finish()?;
    let body = body::read(&api, request).await?;
    blocking::run(move || {
        let mut object: Map<String, Value> = options::from_json(&body::text(&body)?)?;
        let document = object.remove("document").filter(|document| !document.is_null());
        let filter = options::from_object::<Options>(object)?.filter()?;
        let mut explained = Explained {
            explanation: filter.explain(&edge.shared.frequencies.read()),
            items: None,
            warnings: Vec::new(),
        };
        let Some(document) = document else { return Ok(Json(explained)) };

        let document =
            document.as_str().ok_or_else(|| Refusal::invalid("document: give the XML as a string"))?;
        let hints = Hints { charset: Some("utf-8".into()), ..Hints::default() };
        let reading = edge.shared.policy().reader.read(document.as_bytes(), &hints);
        let reading = reading.map_err(|error| Refusal::invalid(error).at("document"))?;
        let judge = |view: Item| {
            let Snippet { guid, title, .. } = view.snippet();
            Judged { guid, title, verdict: filter.explain_item(&view) }
        };
        let mut views = reading.items.iter().filter_map(|item| item.view(&client.viewer.roles));
        explained.items = Some(views.by_ref().take(MAX_ITEMS).map(judge).collect());
        explained.warnings = reading.warnings;
        explained
            .warnings
            .extend(views.next().map(|_| format!("only the first {MAX_ITEMS} items are explained")));
        Ok(Json(explained))
    })
    .await
}
