//! `POST /v1/websub`: requests to the router's hub (WebSub, section 5.1).

use std::num::IntErrorKind;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::StatusCode;

use super::atom::BaseUrl;
use super::guard::Caller;
use super::parameters::Parameters;
use super::{Api, AtEdge, body, shapes, subscriptions};
use crate::api::Refusal;
use crate::edge::atom::Links;
use crate::edge::push::{HubIntent, HubMode};
use crate::outbound::urls;
use crate::policy::callback_checks;

/// The form is read before the client is known, since the token can be in the form. So it must be small.
const MAX_FORM_BYTES: usize = 64 << 10;

/// Subscribe or unsubscribe at the hub
///
/// Parameters that are not known are ignored, as the Recommendation demands.
#[utoipa::path(post, path = "/v1/websub", tag = "WebSub",
    request_body(content = shapes::HubRequest, content_type = "application/x-www-form-urlencoded"),
    responses((status = 202, description = "The hub will verify the callback")))]
pub(super) async fn hub(
    State(api): State<Arc<Api>>,
    AtEdge(edge): AtEdge,
    caller: Caller,
    BaseUrl(base): BaseUrl,
    request: Request,
) -> Result<StatusCode, Refusal> {
    let mut form = Parameters::parse(&body::read_small(&api, request, MAX_FORM_BYTES).await?);
    let mode = match &*required(&mut form, "hub.mode")? {
        "subscribe" => HubMode::Subscribe { lease: lease(&mut form)?, secret: secret(&mut form)? },
        "unsubscribe" => HubMode::Unsubscribe,
        _ => return Err(Refusal::invalid("hub.mode must be subscribe or unsubscribe")),
    };
    let topic = required(&mut form, "hub.topic")?;
    let callback = required(&mut form, "hub.callback")?;

    let feed = urls::parse(&urls::decode_unreserved(&topic))
        .map_err(|error| Refusal::invalid(error).at("hub.topic"))?;
    let id = feed.path().rsplit_once("/v1/subscriptions/").and_then(|(_, rest)| rest.strip_suffix("/feed"));
    let id =
        id.ok_or_else(|| Refusal::invalid("hub.topic must be the `self` link of a subscription's feed"))?;
    let mut parameters = Parameters::parse(feed.query().unwrap_or_default().as_bytes());
    let credentials = caller.credentials(parameters.one("token")?);
    let view = parameters.view()?;
    let subscription = subscriptions::open(&edge, id.to_owned(), credentials.clone()).await?;

    let callback =
        callback_checks::parse_url(&urls::decode_unreserved(&callback), &edge.shared.policy().outbound)
            .map_err(|refusal| refusal.at("hub.callback"))?;
    let links = Links { topic: feed.into(), hub: base.hub().into() };
    edge.dispatcher.verify(HubIntent { mode, subscription, credentials, callback, topic, links, view })?;
    Ok(StatusCode::ACCEPTED)
}

fn required(form: &mut Parameters, name: &'static str) -> Result<String, Refusal> {
    form.one(name)?.ok_or_else(|| {
        Refusal::invalid(format_args!(
            "{name} is missing; send it in the body, as application/x-www-form-urlencoded"
        ))
    })
}

fn lease(form: &mut Parameters) -> Result<Option<Duration>, Refusal> {
    match form.one("hub.lease_seconds")?.map(|seconds| seconds.parse::<u64>()) {
        None => Ok(None),
        Some(Ok(seconds @ 1..)) => Ok(Some(Duration::from_secs(seconds))),
        Some(Err(error)) if *error.kind() == IntErrorKind::PosOverflow => Ok(Some(Duration::MAX)),
        Some(_) => Err(Refusal::invalid("hub.lease_seconds must be a whole number over zero")),
    }
}

fn secret(form: &mut Parameters) -> Result<Option<String>, Refusal> {
    let secret = form.one("hub.secret")?;
    callback_checks::check_secret(secret.as_deref()).map_err(|refusal| refusal.at("hub.secret"))?;
    Ok(secret)
}
