//! Reads a document, and waits until its items are safely in the log.

use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;
use tokio::sync::oneshot;
use xtreenet_mapper::{Hints, Item, ItemId, Reading};
use xtreenet_topology::MAX_ITEM_BYTES;

use super::append::{Append, Prepared};
use super::concealment::Concealed;
use super::{Producer, descriptors};
use crate::api::{Cause, Refusal};
use crate::policy::access::Viewer;
use crate::store::items::PackedItem;
use crate::util::blocking;

/// The answer to a publish.
#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Receipt)]
pub(crate) struct PublishReceipt {
    pub accepted: usize,
    pub duplicates: usize,
    pub items: Vec<Listed>,
    pub warnings: Vec<String>,
    /// What a feed says of itself, for whoever has fetched it.
    #[serde(skip)]
    pub self_link: Option<String>,
    #[serde(skip)]
    pub hubs: Vec<String>,
}

#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct Listed {
    #[schema(value_type = String)]
    id: ItemId,
    guid: Option<String>,
}

impl Producer {
    /// Publishes a document for a client with `publisher`'s confines. `Ok` means that it is synced to disk.
    pub(crate) async fn publish(
        self: &Arc<Self>,
        document: Bytes,
        hints: Hints,
        publisher: Viewer,
    ) -> Result<PublishReceipt, Refusal> {
        let producer = self.clone();
        let (items, Reading { warnings, self_link, hubs, .. }) =
            blocking::run_in_turn(&self.readers, move || producer.read(&document, hints, &publisher)).await?;

        let list = |prepared: &Prepared| Listed {
            id: prepared.item.id(),
            guid: prepared.item.guid().map(str::to_owned),
        };
        let listed: Vec<Listed> = items.iter().map(list).collect();
        let (done, committed) = oneshot::channel();
        self.appends.send(Append { items, done }).await.map_err(|_| Refusal::stopping())?;
        let added = committed.await.map_err(|_| Refusal::stopping())??;
        let accepted = added.len();
        self.keep_pace(added).await;
        Ok(PublishReceipt {
            accepted,
            duplicates: listed.len() - accepted,
            items: listed,
            warnings,
            self_link,
            hubs,
        })
    }

    fn read(
        &self,
        document: &[u8],
        mut hints: Hints,
        publisher: &Viewer,
    ) -> Result<(Vec<Prepared>, Reading), Refusal> {
        if let [only] = &publisher.sources[..] {
            hints.source.get_or_insert_with(|| only.clone());
        }
        self.shared.counters.documents_parsed.add(1);
        let mut reading = self.shared.policy().reader.read(document, &hints).map_err(|error| {
            if error.is_limit() { Cause::TooLarge.because(error) } else { Refusal::invalid(error) }
        })?;
        let prepare = |(item, position): (Item, usize)| {
            self.prepare(item, publisher).map_err(|refusal| refusal.at(format_args!("item {position}")))
        };
        let items = reading.items.drain(..).zip(1..).map(prepare).collect::<Result<_, _>>()?;
        Ok((items, reading))
    }

    fn prepare(&self, item: Item, publisher: &Viewer) -> Result<Prepared, Refusal> {
        publisher.may_publish(&item)?;
        let packed = PackedItem::of(&item);
        if packed.envelope.len() + packed.body.len() > MAX_ITEM_BYTES {
            return Err(Cause::TooLarge
                .because(format_args!("as UTF-8 it is over the limit of {} MiB", MAX_ITEM_BYTES >> 20)));
        }
        self.shared.observe(&item);
        let dated = item.published().filter(|_| !item.is_protected()).map(|date| date.as_millisecond());
        let families = descriptors::announced(&item);
        let concealed = Concealed::of(&item, &packed, &families);
        Ok(Prepared { families, concealed, packed, dated, item })
    }
}
