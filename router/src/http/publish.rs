//! `POST /v1/publish`.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use xtreenet_mapper::Hints;

use super::guard::Caller;
use super::parameters::Parameters;
use super::{Api, AtEdge, body};
use crate::api::Refusal;
use crate::config::Right;
use crate::edge::producer::PublishReceipt;
use crate::util::content_type;

/// Publish a feed or other XML
///
/// Needs the right `publish`. The body may be gzip.
#[utoipa::path(post, path = "/v1/publish", tag = "Publishing",
    params(
        ("topic" = Option<Vec<String>>, Query, description = "Topics to give every item"),
        ("source" = Option<String>, Query, description = "In place of the feed's address or title")),
    request_body(content = String, content_type = "application/xml"),
    responses((status = 200, description = "Its items are on disk", body = PublishReceipt)))]
pub(super) async fn publish(
    State(api): State<Arc<Api>>,
    AtEdge(edge): AtEdge,
    caller: Caller,
    mut parameters: Parameters,
    request: Request,
) -> Result<Json<PublishReceipt>, Refusal> {
    let client = caller.require(&[Right::Publish])?;
    let charset = content_type::charset(request.headers());
    let hints = Hints {
        topics: parameters.all("topic"),
        source: parameters.one("source")?,
        charset,
        ..Hints::default()
    };
    parameters.finish()?;
    let document = body::read(&api, request).await?;
    edge.producer.publish(document, hints, client.viewer.clone()).await.map(Json)
}
