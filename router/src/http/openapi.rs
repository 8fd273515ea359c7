//! `GET /openapi.json`: the handlers' own annotations, and what holds for all of them.

use std::sync::LazyLock;

use axum::Json;
use serde_json::{Value, json};
use utoipa::OpenApi;

use super::problem::Problem;
use super::status::StatusDetails;
use super::{AtEdge, described_routes};
use crate::api::options::{Dedup, ItemFormat};

#[derive(OpenApi)]
#[openapi(
    info(title = "XTreeNet", description = "A content router for RSS, Atom and any XML."),
    components(schemas(Dedup, StatusDetails, Problem, ItemFormat))
)]
struct BaseDocument;

static DESCRIPTION: LazyLock<Value> = LazyLock::new(|| {
    let mut api = json!(BaseDocument::openapi().merge_from(described_routes().into_openapi()));
    // A router that lists no clients needs no token.
    api["security"] = json!([{ "token": [] }, {}]);
    api["components"]["securitySchemes"] = json!({ "token": { "type": "http", "scheme": "bearer" } });
    // `Options` is flattened into other schemas, so it must not forbid their keys.
    if let Some(options) = api["components"]["schemas"]["Options"].as_object_mut() {
        options.shift_remove("additionalProperties");
    }

    let problem =
        json!({ "application/problem+json": { "schema": { "$ref": "#/components/schemas/Problem" } } });
    for operation in values(&mut api["paths"]).flat_map(values) {
        operation["responses"]["default"] =
            json!({ "description": "A refusal (RFC 9457)", "content": problem });
        // The operation's ID is made from its summary, since handlers' names are unique only within their modules.
        let summary = operation["summary"].as_str().unwrap_or_default();
        operation["operationId"] = summary.to_lowercase().replace('\'', "").replace(' ', "_").into();
    }
    api
});

/// Describe this API
#[utoipa::path(get, path = "/openapi.json", tag = "Operating", security(()),
    responses((status = 200, description = "An OpenAPI 3.1 document", body = Object)))]
pub(super) async fn description(_: AtEdge) -> Json<&'static Value> {
    Json(&DESCRIPTION)
}

fn values(object: &mut Value) -> impl Iterator<Item = &mut Value> {
    object.as_object_mut().into_iter().flat_map(|object| object.values_mut())
}
