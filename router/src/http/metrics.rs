//! `GET /metrics`, in Prometheus's text format.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use metrics::{Label, counter, describe_counter, describe_gauge, gauge, with_local_recorder};
use metrics_exporter_prometheus::PrometheusBuilder;

use super::guard::Caller;
use super::{Api, status};
use crate::api::Refusal;
use crate::config::Right;
use crate::overlay::{OverlayStatus, RoutingReport};
use crate::shared::Shared;
use crate::store;
use crate::util::blocking;

/// Any other method is labelled `other`, so that clients cannot create series.
const METHODS: [&str; 5] = ["GET", "HEAD", "POST", "DELETE", "OPTIONS"];

/// Metrics for Prometheus
///
/// Needs the right `admin`.
#[utoipa::path(get, path = "/metrics", tag = "Operating",
    responses((status = 200, description = "The metrics", body = String, content_type = "text/plain")))]
pub(super) async fn metrics(State(api): State<Arc<Api>>, caller: Caller) -> Result<Response, Refusal> {
    caller.require(&[Right::Admin])?;
    let text = blocking::run(move || {
        // A new recorder each time, so that a neighbour that has gone leaves no series behind.
        let recorder = PrometheusBuilder::new().build_recorder();
        with_local_recorder(&recorder, || {
            record_edge(&api);
            record_sources_and_callbacks(&api);
            let overlay = api.shared.overlay.status();
            record_overlay(&overlay);
            record_routing(&overlay.routing);
            record_disk(&api.shared);
        });
        recorder.handle().render() + &api.shared.telemetry.render()
    });
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text.await).into_response())
}

/// Counts and times every request.
pub(super) async fn measure(State(api): State<Arc<Api>>, request: Request, next: Next) -> Response {
    let method = METHODS.into_iter().find(|known| request.method() == known).unwrap_or("other");
    let route = request.extensions().get().map_or("other", MatchedPath::as_str).to_owned();
    let started = Instant::now();
    let response = next.run(request).await;
    api.shared.telemetry.answered(method, route, response.status().as_u16(), started.elapsed());
    response
}

#[rustfmt::skip]
fn record_edge(api: &Api) {
    let Shared { counters, telemetry, store, .. } = &*api.shared;
    let identity = [Label::new("router", store.run.id.to_string()), Label::new("version", env!("CARGO_PKG_VERSION"))];
    let subscriptions = api.subscription_count();
    let uptime = store.clock.now().since(store.clock.started());
    set_gauge("info", &identity, 1.0, "Always 1, with the router's ID and version as labels.");
    set_gauge("uptime_seconds", &[], uptime.as_secs_f64(), "Time since the router started.");
    set_gauge("subscriptions", &[], subscriptions as f64, "Subscriptions at this edge.");
    set_gauge("catch_up_lag_seconds", &[], telemetry.lag().as_secs_f64(), "Time since this edge was last up to date.");
    set_counter("documents_parsed", &[], counters.documents_parsed.get(), "XML documents parsed.");
    set_counter("items_published", &[], counters.items_published.get(), "New items accepted at this edge.");
    set_counter("items_delivered", &[], counters.items_delivered.get(), "Items delivered, once for each subscription.");
}

#[rustfmt::skip]
fn record_sources_and_callbacks(api: &Api) {
    let Some(edge) = &api.edge else { return };
    let Shared { counters, store, .. } = &*api.shared;
    for (state, count) in edge.sources.count_by_state() {
        set_gauge("sources", &[Label::new("state", state)], count as f64, "Polled feeds.");
    }
    for (state, count) in store.read(store::callbacks::count_by_state).into_iter().flatten() {
        set_gauge("callbacks", &[Label::new("state", state)], count as f64, "Webhooks and WebSub subscribers.");
    }
    set_counter("callbacks_given_up", &[], counters.callbacks_given_up.get(), "Callbacks that failed until their time ran out.");
}

#[rustfmt::skip]
fn record_overlay(overlay: &OverlayStatus) {
    let OverlayStatus { counters, table_sizes: sizes, .. } = overlay;
    set_counter("items_received", &[], counters.items_received, "Items that came over links, replays included.");
    set_counter("items_forwarded", &[], counters.items_forwarded, "Items sent over links, once for each link.");
    set_counter("items_deferred", &[], counters.items_deferred, "Items dropped at a full queue, to be fetched again.");
    set_counter("items_replayed", &[], counters.items_replayed, "Items read from the log for edges that missed them.");
    set_counter("queries_received", &[], counters.queries_received, "Queries that came over links.");
    set_gauge("descriptors", &[], sizes.directory as f64, "Announced descriptors in the directory.");
    set_gauge("routes", &[], sizes.routes as f64, "Entries of the forwarding table.");
    set_gauge("catch_up_streams", &[], sizes.catching_up as f64, "Pairs of origin and descriptor not up to date here.");
    set_gauge("edge_queue_bytes", &[], sizes.edge_queue_bytes as f64, "Bytes that wait to be matched and stored.");
    set_gauge("queries_waiting", &[], sizes.queries as f64, "Queries that wait for answers.");

    if let Some(pool) = &overlay.pool {
        let name = [Label::new("pool", pool.name.clone())];
        set_gauge("pool_members", &name, pool.members as f64, "Members of the pool within reach, this one included.");
        set_gauge("pool_states", &name, pool.states as f64, "States of the pool's automaton held here.");
        set_gauge("pool_filters", &name, pool.filters as f64, "Filters kept here, for any member's subscriptions.");
        set_counter("pool_steps", &name, pool.steps, "Requests of the pool expanded here.");
        set_gauge("pool_imbalance", &name, pool.imbalance, "The busiest member's steps over the mean, for this edge's items.");
    }
    for (name, reachable) in [("reachable", true), ("unreachable", false)] {
        let count = overlay.routers.iter().filter(|router| router.reachable == reachable).count();
        set_gauge("routers", &[Label::new("state", name)], count as f64, "Routers heard of, this one included.");
    }
    for link in status::links(overlay) {
        let peer = [Label::new("peer", link.peer)];
        set_gauge("link_up", &peer, link.up.into(), "1 for a link that is up, and 0 for a configured one that is not.");
        set_gauge("link_queue_bytes", &peer, link.queued_bytes as f64, "Bytes that wait for a link.");
    }
    for link in &overlay.links {
        let peer = [Label::new("peer", link.peer.to_string())];
        set_counter("link_sent_items", &peer, link.items_sent, "Items sent since the link came up.");
        set_counter("link_received_items", &peer, link.items_received, "Items received since the link came up.");
        set_counter("link_sent_bytes", &peer, link.bytes_sent, "Bytes sent since the link came up.");
        set_counter("link_received_bytes", &peer, link.bytes_received, "Bytes received since the link came up.");
    }
}

#[rustfmt::skip]
fn record_routing(routing: &RoutingReport) {
    set_counter("items_arrived", &[], routing.items_arrived, "Items that came over links for this edge's subscriptions.");
    set_counter("items_unwanted", &[], routing.items_unwanted, "Items that came over links and matched nothing.");
    for (precision, count) in [("exact", routing.exact), ("coarse", routing.coarse)] {
        set_gauge("anchors", &[Label::new("precision", precision)], count as f64, "Anchors of this edge's subscriptions.");
    }
    set_gauge("definitions", &[], routing.definitions as f64, "Filters of any edge that this router passes on or runs.");
    set_gauge("definitions_unusable", &[], routing.unusable as f64, "Filters that this router treats as their anchors.");
    set_gauge("definitions_sent_bytes", &[], routing.sent_bytes as f64, "What counts toward definitions.send.");
    set_gauge("definitions_held_bytes", &[], routing.held_bytes as f64, "What counts toward definitions.hold.");
}

/// A store that cannot be read is just what an operator needs to hear of, so it does not fail the scrape.
#[rustfmt::skip]
fn record_disk(shared: &Shared) {
    let store = &shared.store;
    let limit = shared.policy().retention.max_size.as_u64();
    let files = std::fs::read_dir(&store.folder).into_iter().flatten().flatten();
    let on_disk: u64 = files.filter_map(|file| Some(file.metadata().ok()?.len())).sum();
    set_gauge("store_disk_bytes", &[], on_disk as f64, "Size of the files in the data folder.");
    set_gauge("store_limit_bytes", &[], limit as f64, "The setting retention.max_size.");
    if let Ok(store::Usage { used, .. }) = store.read(store::usage) {
        set_gauge("store_used_bytes", &[], used as f64, "Bytes in use in the store, without its search index.");
    }
    set_gauge("store_healthy", &[], store.fault().is_none().into(), "0 while the store is full, failing or damaged.");
}

fn set_counter(name: &str, labels: &[Label], value: u64, help: &'static str) {
    let name = format!("xtreenet_{name}_total");
    describe_counter!(name.clone(), help);
    counter!(name, labels.iter()).absolute(value);
}

fn set_gauge(name: &str, labels: &[Label], value: f64, help: &'static str) {
    let name = format!("xtreenet_{name}");
    describe_gauge!(name.clone(), help);
    gauge!(name, labels.iter()).set(value);
}
