//! One item by its ID, from whichever router holds it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use xtreenet_mapper::{Announced, ItemId};
use xtreenet_topology::{Answer, CdId, Hit};

use super::message::{Kind, Lookup};
use crate::api::{Cause, Refusal};
use crate::policy::access::Viewer;
use crate::shared::Shared;
use crate::store::items::{ItemTable, PackedItem};
use crate::store::{Result, ids};
use crate::util::blocking;

/// Answers come only once every router has given one, so a first, short try keeps a silent one from holding them up.
const FIRST_PATIENCE: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(5);
/// While a request waits, this is how often it looks whether a missing router is back.
const WATCH_EVERY: Duration = Duration::from_millis(200);

/// The item's XML as `viewer` may see it. If a router that may hold it is away, waits for it until `give_up`.
pub(crate) async fn fetch_item(
    shared: &Arc<Shared>,
    id: ItemId,
    viewer: &Viewer,
    give_up: Instant,
) -> Result<Bytes, Refusal> {
    let (here, seeing) = (shared.clone(), viewer.clone());
    if let Some(xml) = blocking::run(move || held(&here, id, &seeing)).await? {
        return Ok(xml);
    }
    let mut patience = FIRST_PATIENCE;
    loop {
        let archives = shared.overlay.archives().into_keys();
        let everybody = archives.chain([CdId(Announced::any_item().id.get())]).collect();
        let lookup = Lookup { id: id.as_bytes().to_vec(), viewer: viewer.clone() };
        let question = Kind::Lookup(lookup).question(everybody, 1, patience);
        let Answer { mut hits, missing, .. } = shared.overlay.ask(&question).await?;
        if let Some(hit) = hits.pop() {
            return Ok(hit.body);
        }
        if missing.is_empty() {
            return Err(Cause::NotFound.because("no router holds an item with this ID"));
        }
        if std::mem::replace(&mut patience, PATIENCE) == FIRST_PATIENCE {
            continue;
        }
        loop {
            if Instant::now() >= give_up || shared.stopping.is_cancelled() {
                let away = missing.join(", ");
                let detail = format!(
                    "the item may be held by a router that did not answer ({away}); wait=SECONDS waits for it"
                );
                return Err(Cause::Unavailable.because(detail));
            }
            tokio::time::sleep(WATCH_EVERY).await;
            let is_missing = |name: &str| missing.iter().any(|missing| missing == name);
            if shared
                .overlay
                .routers()
                .iter()
                .any(|router| router.reachable && is_missing(router.id.as_str()))
            {
                break;
            }
        }
    }
}

pub(super) fn answer(shared: &Shared, lookup: &Lookup) -> Result<Answer, Refusal> {
    let id = lookup.id[..].try_into().map(ItemId::from_bytes).map_err(Refusal::invalid)?;
    let hit = held(shared, id, &lookup.viewer)?.map(|body| Hit { score: 0.0, key: Bytes::new(), body });
    Ok(Answer { hits: hit.into_iter().collect(), ..Answer::default() })
}

fn held(shared: &Shared, id: ItemId, viewer: &Viewer) -> Result<Option<Bytes>> {
    let packed = shared.store.read(|db| {
        ids::find(db, &shared.store.keys, id)?.map_or(Ok(None), |known| ItemTable::new(db).get(known.item))
    })?;
    let packed = packed.or_else(|| shared.policy().archives.recall(id));
    Ok(PackedItem::unpack_all(&packed)?
        .first()
        .and_then(|item| viewer.see(item))
        .map(|view| view.xml().into()))
}
