//! The new router's part in a migration: it fetches the subscription, stores it, and tells the old router to delete it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use prost::Message;
use xtreenet_mapper::Filter;
use xtreenet_topology::{Question, RouterId, Time};

use super::messages::{
    Definition, ExportPage, ExportRequest, ExportedDelivery, ExportedScore, Reply, ReplyBody,
};
use crate::api::options::{self, Dedup, Options};
use crate::api::{Cause, Refusal};
use crate::edge::consumer::Consumer;
use crate::edge::consumer::admission::Admission;
use crate::edge::consumer::matching::{Candidate, MatchKind, MatchedItem, ViewMatch};
use crate::policy::access::Client;
use crate::store::deliveries::Outcome;
use crate::store::items::PackedItem;
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{DeliveryNo, Result, SubscriptionId, ranks};
use crate::util::blocking;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
/// A subscription is stored in one transaction, so all of it is in memory first. Only one migrates here at a time.
const MAX_IMPORT_BYTES: usize = 256 << 20;

/// A subscription that has migrated here.
pub(crate) struct Migrated {
    pub row: SubscriptionRow,
    /// Takes the place of the cursor that the client gave.
    pub cursor: String,
    /// Present if the old router may not have deleted its subscription.
    pub warning: Option<String>,
}

/// The subscription for which the old router's deliveries are admitted.
struct Recipient<'a> {
    subscription_id: SubscriptionId,
    client: &'a Client,
    filter: &'a Filter,
    dedup: Dedup,
}

impl Consumer {
    /// Takes over the subscription that a ticket stands for. If this fails, the old router still has the subscription.
    pub(crate) async fn import(
        self: Arc<Self>,
        ticket: String,
        cursor: Option<String>,
        client: Arc<Client>,
    ) -> Result<Migrated, Refusal> {
        let old = ticket.split_once(':').and_then(|(router, _)| router.parse::<RouterId>().ok());
        let old = old.ok_or_else(|| {
            Refusal::invalid("ticket: this is not what POST /v1/subscriptions/{id}/ticket gives")
        })?;
        let mut request =
            ExportRequest { ticket, client: client.name.clone(), cursor, after: 0, is_done: false };
        let _importing = self.importing.lock().await;
        let asked_at = self.shared.now();
        let exported = self.fetch_all_pages(&old, &request).await?;

        let consumer = self.clone();
        let (row, read_upto) =
            blocking::run(move || consumer.make_imported(exported, asked_at, &client)).await?;

        request.is_done = true;
        let confirmation = self.ask_old_router(&old, &request).await;
        let warning = confirmation.err().map(|refusal| {
            format!("the router {old} may still have the old subscription, so delete it there: {refusal}")
        });
        Ok(Migrated { cursor: self.seal.cursor(row.id, read_upto), row, warning })
    }

    /// Returns the pages joined into one: the first one's definition, all the deliveries, and the last one's scores.
    async fn fetch_all_pages(
        &self,
        old: &RouterId,
        first_request: &ExportRequest,
    ) -> Result<ExportPage, Refusal> {
        let mut joined = self.ask_old_router(old, first_request).await?;
        let mut bytes = joined.encoded_len();
        while let Some(after) = joined.next {
            let mut page =
                self.ask_old_router(old, &ExportRequest { after, ..first_request.clone() }).await?;
            bytes += page.encoded_len();
            if bytes > MAX_IMPORT_BYTES {
                return Err(Cause::TooLarge.because(format_args!(
                    "the subscription holds over {} MiB, and cannot move; make a new one here, with `since`",
                    MAX_IMPORT_BYTES >> 20
                )));
            }
            joined.deliveries.append(&mut page.deliveries);
            joined.next = page.next;
            joined.scores = page.scores;
        }
        Ok(joined)
    }

    async fn ask_old_router(&self, old: &RouterId, request: &ExportRequest) -> Result<ExportPage, Refusal> {
        let body = request.encode_to_vec().into();
        let question = Question { families: Vec::new(), limit: 1, patience: REQUEST_TIMEOUT, body };
        let hit = self.shared.overlay.ask_router(old, &question).await?.hits.pop();
        match hit.and_then(|hit| Reply::decode(hit.body).ok()?.body) {
            Some(ReplyBody::Page(page)) => Ok(page),
            Some(ReplyBody::Refused(detail)) => Err(Refusal::invalid(detail)),
            Some(ReplyBody::Failed(detail)) => Err(Cause::Unavailable.because(detail).at(old)),
            None => Err(Cause::Unavailable.because(format_args!(
                "the router {old}, which has the subscription, did not answer; try again once it is within reach"
            ))),
        }
    }

    /// Makes the subscription. Returns its row, and the new number of the last delivery that the client has read.
    fn make_imported(
        &self,
        mut exported: ExportPage,
        asked_at: Time,
        client: &Client,
    ) -> Result<(SubscriptionRow, DeliveryNo), Refusal> {
        let Definition { spec, weights, catch_up_ms } = exported.definition.take().unwrap_or_default();
        let options: Options = options::from_json(&spec)?;
        // The old router measured the age after it was asked, so counting back from `asked_at` errs toward too early.
        let since = asked_at.minus(Duration::from_millis(catch_up_ms));
        self.subscribe_migrated(&options, weights, since, client.name.as_deref(), |row| {
            self.store_imported(row, &options, client, exported)
        })
    }

    /// Gives `row` its ID, and stores it with the deliveries and the top-K window, in one transaction. Returns the new
    /// number of the last delivery that the client has read.
    fn store_imported(
        &self,
        row: &mut SubscriptionRow,
        options: &Options,
        client: &Client,
        exported: ExportPage,
    ) -> Result<DeliveryNo, Refusal> {
        let store = &self.shared.store;
        let filter = options.filter()?;
        let mut writer = self.inbox.writer();
        let (new_deliveries, read_upto) = store.write(|db| {
            let now = self.shared.now();
            row.id = subscriptions::allocate_ids(db, 1)?;
            subscriptions::insert(db, row)?;

            let recipient =
                Recipient { subscription_id: row.id, client, filter: &filter, dedup: options.dedup };
            let mut admission = Admission::new(db, &store.keys, now)?;
            let read_upto = recipient.admit_all(exported.deliveries, &mut admission)?;
            for ExportedScore { age_ms, score } in exported.scores {
                ranks::insert(db, row.id, now.minus(Duration::from_millis(age_ms)), score)?;
            }
            Ok((admission.finish()?, read_upto))
        })?;
        // The deliveries hold no parsed items, so they keep no memory alive.
        writer.append(new_deliveries, 0, store);
        Ok(read_upto)
    }
}

impl Recipient<'_> {
    /// Admits the deliveries in order, and returns the new number of the last one that the client has read.
    fn admit_all(
        &self,
        deliveries: Vec<ExportedDelivery>,
        admission: &mut Admission<'_>,
    ) -> Result<DeliveryNo> {
        let mut current_envelope = Bytes::new();
        let mut read_upto = DeliveryNo::default();
        for ExportedDelivery { outcome, is_read, gap, envelope, body } in deliveries {
            if let Some(envelope) = envelope {
                current_envelope = envelope;
            }
            if let Some(reason) = gap {
                admission.add_gap(reason, &[self.subscription_id])?;
            } else {
                // If the outcome is unknown to this version, the client had better get the item.
                let outcome = Outcome::from_stored(outcome.into()).unwrap_or(Outcome::Delivered);
                let packed = PackedItem { envelope: current_envelope.clone(), body };
                if let Some(matched) = self.as_match(packed, outcome)? {
                    admission.add_item(&matched)?;
                    // Parsed items would take many times the memory of their bytes.
                    admission.drop_last_parsed_item();
                }
            }
            if is_read {
                read_upto = admission.last_number();
            }
        }
        Ok(read_upto)
    }

    /// The item with the subscription as its only candidate. `None` if it is hidden from the client.
    ///
    /// The client may have fewer rights here than at the old router. It must then neither see what is hidden here, nor
    /// learn that a hidden part matched.
    fn as_match(&self, packed: PackedItem, outcome: Outcome) -> Result<Option<MatchedItem>> {
        let Some(item) = PackedItem::unpack_all([&packed])?.pop() else { return Ok(None) };
        let Some(view) = self.client.viewer.see(&item) else { return Ok(None) };
        if item.is_protected() && self.filter.matches(&view) != Ok(true) {
            return Ok(None);
        }
        let kind = MatchKind::Migrated(outcome);
        let candidate = Candidate { subscription_id: self.subscription_id, dedup: self.dedup, kind };
        let view_match = ViewMatch::new(&view, vec![candidate]);
        Ok(view_match.map(|view_match| MatchedItem { item, packed, views: vec![view_match] }))
    }
}
