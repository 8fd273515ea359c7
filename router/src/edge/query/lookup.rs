//! One item by its ID, from whichever router holds it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use xtreenet_mapper::{Announced, ItemId};
use xtreenet_topology::{Answer, CdId, Hit};

use super::message::{LookupRequest, Request};
use crate::api::{Cause, Refusal};
use crate::policy::access::Viewer;
use crate::shared::Shared;
use crate::store::items::{ItemTable, PackedItem};
use crate::store::{Result, ids};
use crate::util::blocking;

/// A question's answer comes only when every router has answered, or at its timeout. The first try is short, so that a
/// silent router does not hold up an item that another router has.
const FIRST_TIMEOUT: Duration = Duration::from_millis(500);
const RETRY_TIMEOUT: Duration = Duration::from_secs(5);
/// How often a waiting request checks whether a missing router is reachable.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// The item's XML as `viewer` may see it. If a router that may hold it is away, waits for that router until `deadline`.
pub(crate) async fn fetch_item(
    shared: &Arc<Shared>,
    id: ItemId,
    viewer: &Viewer,
    deadline: Instant,
) -> Result<Bytes, Refusal> {
    let find_here = {
        let shared = shared.clone();
        let viewer = viewer.clone();
        move || local_xml(&shared, id, &viewer)
    };
    if let Some(xml) = blocking::run(find_here).await? {
        return Ok(xml);
    }

    let mut timeout = FIRST_TIMEOUT;
    loop {
        let Answer { mut hits, missing, .. } = ask_all_origins(shared, id, viewer, timeout).await?;
        if let Some(hit) = hits.pop() {
            return Ok(hit.body);
        }
        if missing.is_empty() {
            return Err(Cause::NotFound.because("no router holds an item with this ID"));
        }
        // A router that missed the short first try may only be slow, so the second try follows at once.
        if timeout != FIRST_TIMEOUT {
            wait_for_any(shared, &missing, deadline).await?;
        }
        timeout = RETRY_TIMEOUT;
    }
}

/// An origin's answer: one hit with the item's XML, or none.
pub(super) fn answer(shared: &Shared, request: &LookupRequest) -> Result<Answer, Refusal> {
    let id = request.id[..].try_into().map(ItemId::from_bytes).map_err(Refusal::invalid)?;
    let hit = local_xml(shared, id, &request.viewer)?.map(|body| Hit { score: 0.0, key: Bytes::new(), body });
    Ok(Answer { hits: hit.into_iter().collect(), ..Answer::default() })
}

/// An ID does not say where its item is. So this asks every router that has an archive, or any item in its log.
async fn ask_all_origins(
    shared: &Shared,
    id: ItemId,
    viewer: &Viewer,
    timeout: Duration,
) -> Result<Answer, Refusal> {
    let mut families: Vec<CdId> = shared.overlay.archives().into_keys().collect();
    families.push(CdId(Announced::any_item().id.get()));
    let request = Request::Lookup(LookupRequest { id: id.as_bytes().to_vec(), viewer: viewer.clone() });
    shared.overlay.ask(&request.into_question(families, 1, timeout)).await
}

/// Returns once one of the `missing` routers is reachable. Refuses at the deadline, or when this router stops.
async fn wait_for_any(shared: &Shared, missing: &[String], deadline: Instant) -> Result<(), Refusal> {
    let is_missing = |id: &str| missing.iter().any(|name| name == id);
    while Instant::now() < deadline && !shared.stopping.is_cancelled() {
        tokio::time::sleep(POLL_INTERVAL).await;
        if shared.overlay.routers().iter().any(|router| router.reachable && is_missing(router.id.as_str())) {
            return Ok(());
        }
    }
    let away = missing.join(", ");
    let detail =
        format!("the item may be held by a router that did not answer ({away}); wait=SECONDS waits for it");
    Err(Cause::Unavailable.because(detail))
}

/// The item's XML as `viewer` may see it, if the item is in this router's store or its archives' cache.
fn local_xml(shared: &Shared, id: ItemId, viewer: &Viewer) -> Result<Option<Bytes>> {
    let stored = shared.store.read(|db| match ids::find(db, &shared.store.keys, id)? {
        Some(id_row) => ItemTable::new(db).get(id_row.item),
        None => Ok(None),
    })?;
    let Some(packed) = stored.or_else(|| shared.policy().archives.cached_item(id)) else { return Ok(None) };
    let items = PackedItem::unpack_all([&packed])?;
    let view = items.first().and_then(|item| viewer.see(item));
    Ok(view.map(|view| view.xml().into()))
}
