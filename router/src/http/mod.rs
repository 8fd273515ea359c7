//! The HTTP API. Handlers translate, and do nothing else.

mod atom;
mod body;
mod browser;
mod console;
mod directory;
mod events;
mod explain;
mod guard;
mod metrics;
mod network;
mod pages;
mod parameters;
mod problem;
mod publish;
mod query;
mod server;
mod sources;
mod status;
mod subscriptions;
mod websub;

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{Method, Uri};
use axum::routing::{get, post};
use axum::{Router, middleware};
use tokio::net::TcpListener;

use self::body::Budget;
pub(crate) use self::body::content_type;
use crate::access::Rates;
use crate::edge::Edge;
use crate::refusal::{Cause, Refusal};
use crate::shared::Shared;

/// What every handler can reach.
struct Api {
    shared: Arc<Shared>,
    /// An interior router has none.
    edge: Option<Arc<Edge>>,
    rates: Rates,
    bodies: Budget,
    on_loopback: bool,
}

/// The edge, for handlers that need one.
struct AtEdge(Arc<Edge>);

/// Serves until the router stops, and then until the requests under way are answered.
pub(crate) async fn serve(listener: TcpListener, shared: Arc<Shared>, edge: Option<Arc<Edge>>) {
    let on_loopback = listener.local_addr().is_ok_and(|address| crate::net::is_loopback(address.ip()));
    let api =
        Api { shared: shared.clone(), edge, rates: Rates::default(), bodies: Budget::default(), on_loopback };
    server::run(listener, routes(Arc::new(api)), shared).await;
}

fn routes(api: Arc<Api>) -> Router {
    Router::new()
        .route("/healthz", get(status::health))
        .route("/metrics", get(metrics::metrics))
        .route("/", get(console::page))
        .route("/console/{file}", get(console::file))
        .route("/v1/status", get(status::status))
        .route("/v1/network", get(network::network))
        .route("/v1/descriptors", get(directory::descriptors))
        .route("/v1/topics", get(directory::topics))
        .route("/v1/publish", post(publish::publish))
        .route("/v1/subscriptions", post(subscriptions::create).get(subscriptions::list))
        .route("/v1/subscriptions/{id}", get(subscriptions::show).delete(subscriptions::delete))
        .route(
            "/v1/subscriptions/{id}/token",
            post(subscriptions::renew_token).delete(subscriptions::revoke_token),
        )
        .route("/v1/subscriptions/{id}/items", get(pages::items))
        .route("/v1/subscriptions/{id}/events", get(events::of_subscription))
        .route("/v1/subscriptions/{id}/feed", get(atom::feed))
        .route("/v1/websub", post(websub::hub))
        .route("/v1/websub/{id}", get(sources::verify).post(sources::receive))
        .route("/v1/sources", get(sources::list))
        .route("/v1/events", get(events::of_filter))
        .route("/v1/query", post(query::by_json).get(query::by_parameters))
        .route("/v1/items/{id}", get(query::item))
        .route("/v1/explain", post(explain::explain))
        .fallback(async |uri: Uri| {
            Cause::NotFound.because(format_args!("there is nothing at {}", uri.path()))
        })
        .method_not_allowed_fallback(async |method: Method, uri: Uri| {
            Cause::WrongMethod
                .because(format_args!("{} does not take {method}; see the Allow header", uri.path()))
        })
        .layer(middleware::from_fn_with_state(api.clone(), guard::guard))
        .layer(middleware::from_fn_with_state(api.clone(), metrics::measure))
        .with_state(api)
}

impl FromRequestParts<Arc<Api>> for AtEdge {
    type Rejection = Refusal;

    async fn from_request_parts(_: &mut Parts, api: &Arc<Api>) -> Result<Self, Refusal> {
        let interior =
            || Cause::NotFound.because("this is an interior router, which only forwards; use an edge");
        api.edge.clone().map(Self).ok_or_else(interior)
    }
}
