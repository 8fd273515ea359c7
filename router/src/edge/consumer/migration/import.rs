//! The new router's part in a move.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use prost::Message;
use xtreenet_topology::{Question, RouterId};

use super::{Entry, Heading, Page, Reply, Request, Score, Verdict};
use crate::api::options::{self, Options};
use crate::api::{Cause, Refusal};
use crate::edge::consumer::Consumer;
use crate::edge::consumer::admission::Admission;
use crate::edge::consumer::matching::{Arrival, Candidate, Standing, ViewMatch};
use crate::policy::access::Client;
use crate::store::deliveries::{self, Outcome};
use crate::store::items::PackedItem;
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{DeliveryNo, Result, ranks};
use crate::util::blocking;

const PATIENCE: Duration = Duration::from_secs(20);
/// A subscription arrives in one transaction, so all of it is in memory first. One is moved at a time.
const MAX_MOVED_BYTES: usize = 256 << 20;

/// A subscription that has arrived.
pub(crate) struct Migrated {
    pub record: SubscriptionRow,
    /// Takes the place of the cursor that the client gave.
    pub cursor: String,
    pub warning: Option<String>,
}

impl Consumer {
    /// Takes over the subscription that a ticket stands for. If this fails, the old router still has it.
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
        let mut request = Request { ticket, client: client.name.clone(), cursor, after: 0, is_done: false };
        let _turn = self.importing.lock().await;
        let asked = self.shared.now();
        let mut whole = self.fetch(&old, &request).await?;
        let mut bytes = whole.encoded_len();
        while let Some(after) = whole.next {
            let mut page = self.fetch(&old, &Request { after, ..request.clone() }).await?;
            bytes += page.encoded_len();
            if bytes > MAX_MOVED_BYTES {
                return Err(Cause::TooLarge.because(format_args!(
                    "the subscription holds over {} MiB, and cannot move; make a new one here, with `since`",
                    MAX_MOVED_BYTES >> 20
                )));
            }
            whole.entries.append(&mut page.entries);
            (whole.next, whole.scores) = (page.next, page.scores);
        }

        let consumer = self.clone();
        let (record, read) = blocking::run(move || {
            let Heading { spec, weights, doubt_ms } = whole.heading.take().unwrap_or_default();
            let (options, since) = (options::from_json(&spec)?, asked.minus(Duration::from_millis(doubt_ms)));
            consumer.adopt(&options, weights, since, client.name.as_deref(), |record| {
                consumer.store_moved(record, &options, &client, whole)
            })
        })
        .await?;
        request.is_done = true;
        let warning = self.fetch(&old, &request).await.err().map(|refusal| {
            format!("the router {old} may still have the old subscription, so delete it there: {refusal}")
        });
        Ok(Migrated { cursor: self.seal.cursor(record.id, read), record, warning })
    }

    async fn fetch(&self, old: &RouterId, request: &Request) -> Result<Page, Refusal> {
        let body = request.encode_to_vec().into();
        let question = Question { families: Vec::new(), limit: 1, patience: PATIENCE, body };
        let hit = self.shared.overlay.ask_router(old, &question).await?.hits.pop();
        match hit.and_then(|hit| Reply::decode(hit.body).ok()?.verdict) {
            Some(Verdict::Page(page)) => Ok(page),
            Some(Verdict::Refused(detail)) => Err(Refusal::invalid(detail)),
            Some(Verdict::Failed(detail)) => Err(Cause::Unavailable.because(detail).at(old)),
            None => Err(Cause::Unavailable.because(format_args!(
                "the router {old}, which has the subscription, did not answer; try again once it is within reach"
            ))),
        }
    }

    /// Stores a subscription with all its past, and gives the last delivery that the client has read.
    fn store_moved(
        &self,
        record: &mut SubscriptionRow,
        options: &Options,
        client: &Client,
        Page { entries, scores, .. }: Page,
    ) -> Result<DeliveryNo, Refusal> {
        let (filter, mut writer) = (options.filter()?, self.inbox.writer());
        // What the client could see there, it may not be allowed to here, nor to learn that it matched.
        let arrival = |packed: PackedItem, outcome, subscription_id| -> Result<Option<Arrival>> {
            let Some(item) = PackedItem::unpack_all([&packed])?.pop() else { return Ok(None) };
            let view =
                client.viewer.see(&item).filter(|it| !item.is_protected() || filter.matches(it) == Ok(true));
            let candidate =
                Candidate { subscription_id, dedup: options.dedup, standing: Standing::Migrated(outcome) };
            let view = view.and_then(|view| ViewMatch::new(&view, vec![candidate]));
            Ok(view.map(|view| Arrival { item, packed, views: vec![view] }))
        };
        let (made, read) = self.shared.store.write(|db| {
            let (now, subscription_id) = (self.shared.now(), subscriptions::allocate_ids(db, 1)?);
            record.id = subscription_id;
            subscriptions::insert(db, record)?;
            let (mut admission, mut shared, mut read) =
                (Admission::new(db, &self.shared.store.keys, now)?, Bytes::new(), DeliveryNo::default());
            for Entry { outcome, is_read, gap, envelope, body } in entries {
                shared = envelope.unwrap_or(shared);
                let outcome = Outcome::ALL.get(outcome as usize).copied().unwrap_or(Outcome::Delivered);
                if let Some(reason) = gap {
                    admission.note_gap(reason, &[subscription_id])?;
                } else if let Some(arrival) =
                    arrival(PackedItem { envelope: shared.clone(), body }, outcome, subscription_id)?
                {
                    admission.item(&arrival)?;
                }
                // Parsed items would take many times the memory of their bytes.
                admission.made.last_mut().into_iter().for_each(|(_, item)| *item = None);
                read = if is_read { admission.last } else { read };
            }
            for Score { age_ms, score } in scores {
                ranks::insert(db, subscription_id, now.minus(Duration::from_millis(age_ms)), score)?;
            }
            deliveries::set_last(db, admission.last)?;
            Ok((admission.made, read))
        })?;
        writer.post(made, 0, &self.shared.store);
        Ok(read)
    }
}
