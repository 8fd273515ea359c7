//! Reads a document, and waits until its items are safely in the log.

use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;
use xtreenet_mapper::{Hints, ItemId, Reading};

use super::Producer;
use super::prepared::PreparedItem;
use crate::api::{Cause, Refusal};
use crate::policy::access::Viewer;
use crate::util::blocking;

/// The answer to a publish.
#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Receipt)]
pub(crate) struct PublishReceipt {
    pub accepted: usize,
    pub duplicates: usize,
    pub items: Vec<ReceiptItem>,
    pub warnings: Vec<String>,
    /// The feed's own address and its WebSub hubs, for the poller that fetched it.
    #[serde(skip)]
    pub self_link: Option<String>,
    #[serde(skip)]
    pub hubs: Vec<String>,
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Listed)]
pub(crate) struct ReceiptItem {
    #[schema(value_type = String)]
    id: ItemId,
    guid: Option<String>,
}

impl ReceiptItem {
    fn of(prepared: &PreparedItem) -> Self {
        Self { id: prepared.item.id(), guid: prepared.item.guid().map(str::to_owned) }
    }
}

impl Producer {
    /// Publishes a document, if `publisher` may publish all its items. `Ok` means that they are synced to disk.
    pub(crate) async fn publish(
        self: &Arc<Self>,
        document: Bytes,
        hints: Hints,
        publisher: Viewer,
    ) -> Result<PublishReceipt, Refusal> {
        let producer = self.clone();
        let parse = move || producer.parse(&document, hints, &publisher);
        let (prepared, Reading { warnings, self_link, hubs, .. }) =
            blocking::run_with_permit(&self.parse_permits, parse).await?;

        let items: Vec<ReceiptItem> = prepared.iter().map(ReceiptItem::of).collect();
        let appended = self.append(prepared).await?;
        let accepted = appended.len();
        self.apply_backpressure(appended).await;
        Ok(PublishReceipt { accepted, duplicates: items.len() - accepted, items, warnings, self_link, hubs })
    }

    /// Returns the document's items, ready for the log, and the rest of its [`Reading`].
    fn parse(
        &self,
        document: &[u8],
        mut hints: Hints,
        publisher: &Viewer,
    ) -> Result<(Vec<PreparedItem>, Reading), Refusal> {
        // A publisher that is limited to one source need not name it.
        if let [only] = &publisher.sources[..] {
            hints.source.get_or_insert_with(|| only.clone());
        }
        self.shared.counters.documents_parsed.add(1);
        let mut reading = self.shared.policy().reader.read(document, &hints).map_err(|error| {
            if error.is_limit() { Cause::TooLarge.because(error) } else { Refusal::invalid(error) }
        })?;
        let mut items = Vec::with_capacity(reading.items.len());
        for (item, position) in reading.items.drain(..).zip(1_usize..) {
            let prepared = PreparedItem::new(item, publisher, &self.shared)
                .map_err(|refusal| refusal.at(format_args!("item {position}")))?;
            items.push(prepared);
        }
        Ok((items, reading))
    }
}
