//! `GET /v1/network`: the routers in the link-state database, each with its own report on its links and trees.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use super::AtEdge;
use super::directory::Descriptor;
use super::guard::Caller;
use super::parameters::Parameters;
use crate::api::{Cause, Refusal};
use crate::config::{Right, Role};
use crate::overlay::RouterReport;

#[derive(Serialize, ToSchema)]
pub(super) struct Network {
    /// The router that answers.
    id: String,
    routers: Vec<RouterJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    descriptor: Option<Descriptor>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Station)]
struct RouterJson {
    id: String,
    role: Role,
    reachable: bool,
    /// As it last told the overlay.
    neighbours: Vec<String>,
    /// Null if it did not answer within two seconds.
    report: Option<RouterReport>,
}

/// Map the overlay
///
/// Asks every router for its links' counters. Needs the right `admin`.
#[utoipa::path(get, path = "/v1/network", tag = "Operating",
    params(("descriptor" = Option<String>, Query,
        description = "A name from /v1/descriptors, to get its coordinator and both trees too")),
    responses((status = 200, description = "The overlay", body = Network)))]
pub(super) async fn network(
    AtEdge(edge): AtEdge,
    caller: Caller,
    mut parameters: Parameters,
) -> Result<Json<Network>, Refusal> {
    caller.require(&[Right::Admin])?;
    let name = parameters.one("descriptor")?;
    let overlay = &edge.shared.overlay;
    parameters.finish()?;
    let find = |name: &String| {
        overlay.find_visible(name).ok_or_else(|| {
            Cause::NotFound
                .because(format_args!("no router announces {name:?}; /v1/descriptors lists those that are"))
        })
    };
    let family = name.as_ref().map(find).transpose()?;
    let mut reports = overlay.survey(family).await?;
    let mut routers = Vec::new();
    for router in overlay.routers() {
        let report = reports.remove(router.id.as_str());
        routers.push(RouterJson {
            id: router.id.to_string(),
            role: if router.edge { Role::Edge } else { Role::Interior },
            reachable: router.reachable,
            neighbours: router.neighbours.iter().map(ToString::to_string).collect(),
            report,
        });
    }
    Ok(Json(Network {
        id: edge.shared.store.run.id.to_string(),
        routers,
        descriptor: family
            .zip(name)
            .map(|(family, name)| Descriptor::new(family, name, overlay.tree(family))),
    }))
}
