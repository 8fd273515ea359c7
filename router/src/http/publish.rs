//! `POST /v1/publish`.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use xtreenet_mapper::Hints;

use super::guard::Caller;
use super::parameters::Parameters;
use super::{Api, AtEdge, body};
use crate::access::Right;
use crate::producer::Receipt;
use crate::refusal::Refusal;

pub(super) async fn publish(
    State(api): State<Arc<Api>>,
    AtEdge(edge): AtEdge,
    caller: Caller,
    mut parameters: Parameters,
    request: Request,
) -> Result<Json<Receipt>, Refusal> {
    let client = caller.with(&[Right::Publish])?;
    let (_, charset) = body::content_type(request.headers());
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
