//! `GET /v1/network`: the overlay's map, with each router's own word on its links and trees.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use super::AtEdge;
use super::directory::Descriptor;
use super::guard::Caller;
use super::parameters::Parameters;
use crate::access::{self, Right};
use crate::config::Role;
use crate::overlay::Report;
use crate::refusal::{Cause, Refusal};

#[derive(Serialize, ToSchema)]
pub(super) struct Network {
    /// The router that answers.
    id: String,
    routers: Vec<Station>,
    #[serde(skip_serializing_if = "Option::is_none")]
    descriptor: Option<Descriptor>,
}

#[derive(Serialize, ToSchema)]
struct Station {
    id: String,
    role: Role,
    reachable: bool,
    /// As it last told the overlay.
    neighbours: Vec<String>,
    /// Null if it did not answer within two seconds.
    report: Option<Report>,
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
    caller.with(&[Right::Admin])?;
    let (name, overlay) = (parameters.one("descriptor")?, &edge.shared.overlay);
    parameters.finish()?;
    let find = |name: &String| {
        let found = overlay.with(|state| {
            let (family, _) = state.directory.labels().find(|(_, label)| label == name)?;
            access::is_listed(state, family).then_some(family)
        });
        found.ok_or_else(|| {
            Cause::NotFound
                .because(format_args!("no router announces {name:?}; /v1/descriptors lists those that are"))
        })
    };
    let family = name.as_ref().map(find).transpose()?;
    let mut reports = overlay.survey(family).await?;
    Ok(Json(overlay.with(|state| {
        let routers = state.node.routers().map(|router| Station {
            report: reports.remove(router.id.as_str()),
            id: router.id.to_string(),
            role: if router.edge { Role::Edge } else { Role::Interior },
            reachable: router.reachable,
            neighbours: router.neighbours.iter().map(ToString::to_string).collect(),
        });
        Network {
            id: state.node.id().to_string(),
            routers: routers.collect(),
            descriptor: family.zip(name).map(|(family, name)| Descriptor::new(&state.node, family, name)),
        }
    })))
}
