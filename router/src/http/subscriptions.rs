//! Making, showing and deleting subscriptions.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, LOCATION};
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use serde::Serialize;

use super::guard::Caller;
use super::parameters::{Id, Parameters};
use super::{Api, AtEdge, body, shapes};
use crate::api::Refusal;
use crate::api::options::{self, Options};
use crate::config::Right;
use crate::edge::Edge;
use crate::edge::consumer::{Consumer, Credentials, Lifetime, Subscription};
use crate::edge::push::{self, CallbackReport};
use crate::overlay::FilterRouting;
use crate::store::SubscriptionId;
use crate::store::deliveries::Outcome;
use crate::store::postings::OutcomeCounts;
use crate::store::subscriptions::{self, Ownerless, SubscriptionRow};
use crate::util::{blocking, content_type};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;
const NDJSON: &str = "application/x-ndjson";

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Subscription)]
pub(super) struct SubscriptionJson {
    pub id: String,
    #[serde(flatten)]
    options: Options,
    #[schema(value_type = String, format = DateTime)]
    created: Timestamp,
    /// Lets a client that cannot set headers read the subscription, as `?token=`.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    counts: Option<Counts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    routing: Option<FilterRouting>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// Its webhook and WebSub subscribers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    callbacks: Vec<CallbackReport>,
}

#[derive(Serialize, utoipa::ToSchema)]
struct Counts {
    delivered: u64,
    duplicates: u64,
    near_duplicates: u64,
    outranked: u64,
    over_budget: u64,
    gaps: u64,
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Listing)]
pub(super) struct SubscriptionListing {
    subscriptions: Vec<SubscriptionJson>,
    /// The `after` of the next page, if there may be one.
    next: Option<String>,
}

/// Make subscriptions
///
/// Needs the right `subscribe`. With NDJSON, each line makes one, and all or none are made.
#[utoipa::path(post, path = "/v1/subscriptions", tag = "Subscribing",
    request_body(content((shapes::NewSubscription = "application/json"), (String = "application/x-ndjson"))),
    responses(
        (status = 201, description = "What was made",
            content((SubscriptionJson = "application/json"), (String = "application/x-ndjson")))))]
pub(super) async fn create(
    State(api): State<Arc<Api>>,
    AtEdge(edge): AtEdge,
    caller: Caller,
    parameters: Parameters,
    request: Request,
) -> Result<Response, Refusal> {
    let client = caller.require(&[Right::Subscribe])?;
    parameters.finish()?;
    let in_bulk = [NDJSON, "application/ndjson", "application/jsonl"]
        .contains(&&*content_type::media_type(request.headers()));
    let body = body::read(&api, request).await?;
    blocking::run(move || {
        let text = body::text(&body)?;
        let owner = client.name.as_deref();
        if in_bulk { create_many(&edge, &text, owner) } else { create_one(&edge, &text, owner) }
    })
    .await
}

fn create_one(edge: &Edge, json: &str, owner: Option<&str>) -> Result<Response, Refusal> {
    let request = (None, options::from_json(json));
    let made = edge.consumer.subscribe([request].into_iter(), owner, Lifetime::Durable)?;
    edge.dispatcher.look_for_new();
    let subscription = describe(&edge.consumer, &made[0])?;
    let location = format!("/v1/subscriptions/{}", subscription.id);
    Ok((StatusCode::CREATED, [(LOCATION, location)], Json(subscription)).into_response())
}

/// Makes a subscription for each line that is not blank, and answers with a line for each.
fn create_many(edge: &Edge, ndjson: &str, owner: Option<&str>) -> Result<Response, Refusal> {
    let lines = ndjson.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty());
    let requests = lines.map(|(line, number)| (Some(number), options::from_json(line)));
    let made = edge.consumer.subscribe(requests, owner, Lifetime::Durable)?;
    edge.dispatcher.look_for_new();
    let mut answer = Vec::new();
    for row in made {
        serde_json::to_writer(&mut answer, &describe(&edge.consumer, &row)?)
            .expect("a subscription is plain data");
        answer.push(b'\n');
    }
    Ok((StatusCode::CREATED, [(CONTENT_TYPE, NDJSON)], answer).into_response())
}

/// List the client's subscriptions
///
/// Needs the right `subscribe` or `admin`.
#[utoipa::path(get, path = "/v1/subscriptions", tag = "Subscribing",
    params(
        ("after" = Option<String>, Query, description = "The `next` of the page before"),
        ("limit" = Option<usize>, Query, description = "100 unless given, and at most 1000")),
    responses((status = 200, description = "A page", body = SubscriptionListing)))]
pub(super) async fn list(
    AtEdge(edge): AtEdge,
    caller: Caller,
    mut parameters: Parameters,
) -> Result<Json<SubscriptionListing>, Refusal> {
    let client = caller.require(&[Right::Subscribe, Right::Admin])?;
    let subscription_id = |id: String| {
        let subscription_id = edge.consumer.seal.open_subscription(&id);
        subscription_id.ok_or_else(|| Refusal::invalid("after: this is not a subscription's ID"))
    };
    let after = parameters.one("after")?.map_or(Ok(SubscriptionId::default()), subscription_id)?;
    let limit = parameters.number("limit", 1..=MAX_LIMIT)?.unwrap_or(DEFAULT_LIMIT);
    parameters.finish()?;
    blocking::run(move || {
        let ownerless = if client.owns(None) { Ownerless::Include } else { Ownerless::Exclude };
        let read = |db: &_| subscriptions::owned(db, client.name.as_deref(), ownerless, after, limit);
        let rows = edge.shared.store.read(read)?;
        let page: Vec<SubscriptionJson> =
            rows.iter().map(|row| describe_with_counts(&edge.consumer, row)).collect::<Result<_, _>>()?;
        Ok(Json(SubscriptionListing {
            next: page.get(limit - 1).map(|last| last.id.clone()),
            subscriptions: page,
        }))
    })
    .await
}

/// Show a subscription
#[utoipa::path(get, path = "/v1/subscriptions/{id}", tag = "Subscribing",
    params(("id" = String, Path, description = "The subscription's ID")),
    responses((status = 200, description = "Its filter, options and counts", body = SubscriptionJson)))]
pub(super) async fn show(
    AtEdge(edge): AtEdge,
    caller: Caller,
    Id(id): Id,
) -> Result<Json<SubscriptionJson>, Refusal> {
    let subscription = open(&edge, id, caller.credentials(None)).await?;
    blocking::run(move || describe_with_counts(&edge.consumer, &subscription.row)).await.map(Json)
}

/// Delete a subscription
#[utoipa::path(delete, path = "/v1/subscriptions/{id}", tag = "Subscribing",
    params(("id" = String, Path, description = "The subscription's ID")),
    responses((status = 204, description = "It is gone")))]
pub(super) async fn delete(AtEdge(edge): AtEdge, caller: Caller, Id(id): Id) -> Result<StatusCode, Refusal> {
    let subscription_id = open(&edge, id, caller.credentials(None)).await?.row.id;
    blocking::run(move || edge.consumer.unsubscribe(&[subscription_id])).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Replace a URL token
#[utoipa::path(post, path = "/v1/subscriptions/{id}/token", tag = "Subscribing",
    params(("id" = String, Path, description = "The subscription's ID")),
    responses((status = 200, description = "The subscription, with its new token", body = SubscriptionJson)))]
pub(super) async fn renew_token(
    AtEdge(edge): AtEdge,
    caller: Caller,
    Id(id): Id,
) -> Result<Json<SubscriptionJson>, Refusal> {
    let subscription = open(&edge, id.clone(), caller.credentials(None)).await?;
    let consumer = edge.consumer.clone();
    blocking::run(move || consumer.rotate_url_token(subscription.row.id)).await?;
    show(AtEdge(edge), caller, Id(id)).await
}

/// Revoke a URL token
#[utoipa::path(delete, path = "/v1/subscriptions/{id}/token", tag = "Subscribing",
    params(("id" = String, Path, description = "The subscription's ID")),
    responses((status = 204, description = "It no longer works")))]
pub(super) async fn revoke_token(
    AtEdge(edge): AtEdge,
    caller: Caller,
    Id(id): Id,
) -> Result<StatusCode, Refusal> {
    let subscription = open(&edge, id, caller.credentials(None)).await?;
    blocking::run(move || edge.consumer.revoke_url_token(subscription.row.id)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The subscription with this ID, if `credentials` give the right to read it.
pub(super) async fn open(
    edge: &Arc<Edge>,
    id: String,
    credentials: Credentials,
) -> Result<Arc<Subscription>, Refusal> {
    let consumer = edge.consumer.clone();
    blocking::run(move || consumer.open_subscription(&id, &credentials)).await.map(Arc::new)
}

/// Leaves out the counts, the routing, the warnings and the callbacks, which need the store or the overlay.
fn describe(consumer: &Consumer, row: &SubscriptionRow) -> Result<SubscriptionJson, Refusal> {
    Ok(SubscriptionJson {
        id: consumer.seal.subscription(row.id),
        options: options::from_json(&row.spec)?,
        created: consumer.shared.store.clock.date(row.created),
        token: consumer.url_token(row),
        counts: None,
        routing: None,
        warnings: Vec::new(),
        callbacks: Vec::new(),
    })
}

pub(super) fn describe_with_counts(
    consumer: &Consumer,
    row: &SubscriptionRow,
) -> Result<SubscriptionJson, Refusal> {
    let outcomes = consumer.outcome_counts(row.id)?;
    let counts = Counts {
        delivered: outcomes.of(Outcome::Delivered),
        duplicates: outcomes.of(Outcome::Duplicate),
        near_duplicates: outcomes.of(Outcome::NearDuplicate),
        outranked: outcomes.of(Outcome::Outranked),
        over_budget: outcomes.of(Outcome::OverBudget),
        gaps: outcomes.of(Outcome::Gap),
    };
    let warnings = budget_warnings(outcomes);
    let callbacks = push::reports(&consumer.shared.store, row.id)?;
    let routing = Some(consumer.routing_of(row)?);
    Ok(SubscriptionJson { counts: Some(counts), routing, warnings, callbacks, ..describe(consumer, row)? })
}

/// A warning if the subscription's filter has gone over its work budget on any item.
pub(super) fn budget_warnings(outcomes: OutcomeCounts) -> Vec<String> {
    let skipped = outcomes.of(Outcome::OverBudget);
    if skipped == 0 {
        return Vec::new();
    }
    vec![format!(
        "{skipped} items were skipped because the filter went over its work budget on them; simplify it"
    )]
}
