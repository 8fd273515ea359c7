//! `GET /v1/descriptors` and `GET /v1/topics`: what is announced in the overlay, and by whom.

use std::sync::Arc;

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;
use xtreenet_topology::{CdId, Interface, TreeStatus};

use super::AtEdge;
use super::guard::Caller;
use super::parameters::Parameters;
use crate::api::Refusal;
use crate::config::Right;
use crate::edge::{Edge, query};
use crate::util::blocking;

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

#[derive(Serialize, ToSchema)]
#[schema(as = Directory)]
pub(super) struct DirectoryPage {
    /// In order of name.
    entries: Vec<Descriptor>,
    /// How many fit the search, on all pages.
    total: usize,
    /// The `after` of the next page, if there is one.
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Descriptor {
    /// Such as `element:title` or `topic:/energy`. Among topics, only the path.
    name: String,
    /// Its hash, by which routers forward.
    id: String,
    /// The root of its trees. Null while no publisher is within reach.
    coordinator: Option<String>,
    publishers: Vec<String>,
    /// Whether a subscription at this edge is routed by it.
    subscribed: bool,
    /// In `/v1/topics`: its items among each origin's newest 100,000, without protected ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    items: Option<u64>,
    #[serde(skip)]
    family: CdId,
}

impl Descriptor {
    pub(super) fn new(family: CdId, name: String, tree: TreeStatus) -> Self {
        Self {
            name,
            id: format!("{:016x}", family.0),
            coordinator: tree.coordinator.map(|router| router.to_string()),
            publishers: tree.origins.iter().map(ToString::to_string).collect(),
            subscribed: tree.subscribers.contains(&Interface::Local),
            items: None,
            family,
        }
    }
}

/// List the announced descriptors
///
/// Needs the right `admin`. What only protected content has is left out.
#[utoipa::path(get, path = "/v1/descriptors", tag = "Operating",
    params(
        ("search" = Option<String>, Query, description = "A part of the name, in any case"),
        ("after" = Option<String>, Query, description = "The `next` of the page before"),
        ("limit" = Option<usize>, Query, description = "100 unless given, and at most 1000")),
    responses((status = 200, description = "A page", body = DirectoryPage)))]
pub(super) async fn descriptors(
    AtEdge(edge): AtEdge,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<DirectoryPage>, Refusal> {
    page(edge, &caller, parameters, "").await
}

/// List the published topics
///
/// Needs the right `admin`. What only protected content has is left out.
#[utoipa::path(get, path = "/v1/topics", tag = "Operating",
    params(
        ("search" = Option<String>, Query, description = "A part of the path, in any case"),
        ("after" = Option<String>, Query, description = "The `next` of the page before"),
        ("limit" = Option<usize>, Query, description = "100 unless given, and at most 1000")),
    responses((status = 200, description = "A page", body = DirectoryPage)))]
pub(super) async fn topics(
    AtEdge(edge): AtEdge,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<DirectoryPage>, Refusal> {
    let mut page = page(edge.clone(), &caller, parameters, "topic:").await?;
    let counts =
        query::item_counts(&edge.shared, page.entries.iter().map(|topic| topic.family).collect()).await?;
    for (topic, count) in page.entries.iter_mut().zip(counts) {
        topic.items = Some(count);
    }
    Ok(page)
}

/// A page of the descriptors that start with `prefix`, named without it.
async fn page(
    edge: Arc<Edge>,
    caller: &Caller,
    mut parameters: Parameters,
    prefix: &'static str,
) -> Result<Json<DirectoryPage>, Refusal> {
    caller.require(&[Right::Admin])?;
    let search = parameters.one("search")?.unwrap_or_default().to_lowercase();
    let after = parameters.one("after")?.unwrap_or_default();
    let limit = parameters.number("limit", 1..=MAX_LIMIT)?.unwrap_or(DEFAULT_LIMIT);
    parameters.finish()?;
    let page = blocking::run(move || {
        let overlay = &edge.shared.overlay;
        let mut names = overlay.list_visible(prefix, |name| name.to_lowercase().contains(&search));
        let total = names.len();
        names.retain(|(name, _)| path_segments(name).gt(path_segments(&after)));
        names.sort_unstable_by(|(a, _), (b, _)| path_segments(a).cmp(path_segments(b)));
        let next = (names.len() > limit).then(|| names[limit - 1].0.clone());
        names.truncate(limit);
        let trees = overlay.trees(names.iter().map(|&(_, family)| family));
        let entries = names
            .into_iter()
            .zip(trees)
            .map(|((name, family), tree)| Descriptor::new(family, name, tree))
            .collect();
        DirectoryPage { entries, total, next }
    });
    Ok(Json(page.await))
}

/// Ordering by segments puts `/oil/crude` right after `/oil`, and before `/oil prices`.
fn path_segments(name: &str) -> impl Iterator<Item = &str> {
    name.split('/')
}
