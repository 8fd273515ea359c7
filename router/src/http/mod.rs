//! The HTTP API. Handlers translate, and do nothing else.
//!
//! ```text
//! server (connections, TLS) -> metrics::measure -> guard (limits, browsers, token) -> a handler -> edge
//! ```
//!
//! A typical handler asks its `Caller` for the rights that it needs, takes its `Parameters`, reads its `body`, and
//! calls the edge, on a blocking thread if that touches the disk. `problem` turns a [`Refusal`] into the error
//! response.
//!
//! Users read the doc comments of handlers and of types that derive `ToSchema`, in `/openapi.json`. A note for
//! developers on such an item is therefore a `//` comment.

mod atom;
mod body;
mod browser;
mod console;
mod directory;
mod events;
mod explain;
mod guard;
mod metrics;
mod migration;
mod network;
mod openapi;
mod pages;
mod parameters;
mod problem;
mod publish;
mod query;
mod server;
mod shapes;
mod sources;
mod status;
mod subscriptions;
mod websub;

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{Method, Uri};
use axum::{Router, middleware};
use tokio::net::TcpListener;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::body::BodyBudget;
use crate::api::{Cause, Refusal};
use crate::edge::Edge;
use crate::policy::access::Rates;
use crate::shared::Shared;

/// What every handler can reach.
struct Api {
    shared: Arc<Shared>,
    /// An interior router has none.
    edge: Option<Arc<Edge>>,
    rates: Rates,
    bodies: BodyBudget,
    /// Whether the API listens on a loopback address.
    on_loopback: bool,
}

/// The edge, for handlers that need one.
struct AtEdge(Arc<Edge>);

/// Serves until the router stops, and then until the requests under way are answered.
pub(crate) async fn serve(listener: TcpListener, shared: Arc<Shared>, edge: Option<Arc<Edge>>) {
    let on_loopback = listener.local_addr().is_ok_and(|address| crate::util::net::is_loopback(address.ip()));
    let api = Api {
        shared: shared.clone(),
        edge,
        rates: Rates::default(),
        bodies: BodyBudget::default(),
        on_loopback,
    };
    server::run(listener, routes(Arc::new(api)), shared).await;
}

/// A handler's `#[utoipa::path]` gives its method and path, so there is no route that `/openapi.json` lacks.
fn described_routes() -> OpenApiRouter<Arc<Api>> {
    OpenApiRouter::new()
        .routes(routes!(status::health))
        .routes(routes!(metrics::metrics))
        .routes(routes!(openapi::description))
        .routes(routes!(console::page))
        .routes(routes!(console::file))
        .routes(routes!(status::status))
        .routes(routes!(network::network))
        .routes(routes!(directory::descriptors))
        .routes(routes!(directory::topics))
        .routes(routes!(publish::publish))
        .routes(routes!(subscriptions::create, subscriptions::list))
        .routes(routes!(subscriptions::show, subscriptions::delete))
        .routes(routes!(subscriptions::renew_token, subscriptions::revoke_token))
        .routes(routes!(migration::ticket))
        .routes(routes!(migration::arrive))
        .routes(routes!(pages::items))
        .routes(routes!(events::of_subscription))
        .routes(routes!(atom::feed))
        .routes(routes!(websub::hub))
        .routes(routes!(sources::verify, sources::receive))
        .routes(routes!(sources::list))
        .routes(routes!(events::of_filter))
        .routes(routes!(query::by_json, query::by_parameters))
        .routes(routes!(query::item))
        .routes(routes!(explain::explain))
}

fn routes(api: Arc<Api>) -> Router {
    Router::from(described_routes())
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

impl Api {
    fn subscription_count(&self) -> usize {
        self.edge.as_ref().map_or(0, |edge| edge.consumer.subscription_count())
    }
}

impl FromRequestParts<Arc<Api>> for AtEdge {
    type Rejection = Refusal;

    async fn from_request_parts(_: &mut Parts, api: &Arc<Api>) -> Result<Self, Refusal> {
        let interior =
            || Cause::NotFound.because("this is an interior router, which only forwards; use an edge");
        api.edge.clone().map(Self).ok_or_else(interior)
    }
}
