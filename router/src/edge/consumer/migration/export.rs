//! The old router's part in a migration: it gives the ticket, and answers the new router.

use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use prost::Message;
use rusqlite::Connection;
use serde::Serialize;
use xtreenet_topology::{Answer, Hit, Time};

use super::messages::{
    Definition, ExportPage, ExportRequest, ExportedDelivery, ExportedScore, Reply, ReplyBody,
};
use crate::api::{Cause, Refusal};
use crate::edge::consumer::Consumer;
use crate::edge::consumer::access::{Credentials, Subscription};
use crate::edge::consumer::filter_plan::FilterPlan;
use crate::store::deliveries::{self, Content, Outcome};
use crate::store::items::ItemTable;
use crate::store::subscriptions::SubscriptionRow;
use crate::store::{DeliveryNo, Result, SubscriptionId, callbacks, postings, ranks};

const TICKET_LIFETIME: Duration = Duration::from_secs(600);
/// A page ends once it has this many bytes.
const PAGE_BYTES: usize = 2 << 20;
/// A page also ends once this many deliveries have been looked at, of any subscription.
const PAGE_DELIVERIES: usize = 4096;
/// The catch-up starts this long before this edge was last up to date. A live item can wait in the queues of slow links
/// without any router counting itself behind.
const CATCH_UP_MARGIN: Duration = Duration::from_secs(300);
/// How often, and for how long each time, to wait for the pipeline to store what the node has handed over.
const PIPELINE_WAITS: usize = 50;
const PIPELINE_WAIT: Duration = Duration::from_millis(10);

#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct Ticket {
    /// For `POST /v1/moves` at the other router. It is of use only to a client of the same name.
    ticket: String,
    #[schema(value_type = String, format = DateTime)]
    expires: Timestamp,
}

impl Consumer {
    /// A ticket is `router:subscription:proof`. The proof seals the time of expiry, so nothing is stored for a ticket.
    pub(crate) fn ticket(&self, subscription: &Subscription) -> Result<Ticket, Refusal> {
        let row = &subscription.row;
        self.check_can_migrate(row)?;
        let store = &self.shared.store;
        let expires = self.shared.now() + TICKET_LIFETIME;
        let id = self.seal.subscription(row.id);
        let proof = self.seal.ticket(row.id, expires);
        Ok(Ticket { ticket: format!("{}:{id}:{proof}", store.run.id), expires: store.clock.date(expires) })
    }

    /// Answers another router that has been shown a ticket. `None` if the request cannot be decoded.
    pub(crate) fn export(&self, request: Bytes) -> Option<Answer> {
        let request = ExportRequest::decode(request).ok()?;
        let reply = match self.serve_request(&request) {
            Ok(page) => ReplyBody::Page(page),
            Err(Refusal { cause: Cause::Unavailable | Cause::DiskFull, detail }) => ReplyBody::Failed(detail),
            Err(Refusal { detail, .. }) => ReplyBody::Refused(detail),
        };
        // The reply travels as the only hit of a query's answer.
        let body = Reply { body: Some(reply) }.encode_to_vec().into();
        Some(Answer { hits: vec![Hit { score: 0.0, key: Bytes::new(), body }], ..Answer::default() })
    }

    fn serve_request(&self, request: &ExportRequest) -> Result<ExportPage, Refusal> {
        let subscription = self.open_by_ticket(request)?;
        let row = &subscription.row;
        if request.is_done {
            self.unsubscribe(&[row.id])?;
            return Ok(ExportPage::default());
        }
        self.check_can_migrate(row)?;
        let read_upto = self.position(&subscription, request.cursor.as_deref())?.last;
        // The start of the catch-up is fixed before the deliveries are read, so that they include all that came before
        // it.
        let definition = if request.after == 0 { Some(self.definition(row)?) } else { None };
        let after = DeliveryNo(request.after);
        let page = self.shared.store.read(|db| read_page(db, row.id, after, read_upto, self.shared.now()))?;
        Ok(ExportPage { definition, ..page })
    }

    /// The refusal is the same whatever is wrong with the ticket, so that its finder learns nothing from trying it.
    fn open_by_ticket(&self, request: &ExportRequest) -> Result<Subscription, Refusal> {
        let invalid = || {
            Refusal::invalid(
                "the ticket is wrong, used or expired, or was given to a client of another name; get a new one",
            )
        };
        let fields: Vec<&str> = request.ticket.split(':').collect();
        let [_router, id, proof] = fields[..] else { return Err(invalid()) };
        let subscription_id = self.seal.open_subscription(id).ok_or_else(invalid)?;
        let expires = self.seal.open_ticket(subscription_id, proof).ok_or_else(invalid)?;
        let subscription = match self.open_subscription(id, &Credentials::Owner) {
            Ok(subscription) => subscription,
            Err(refusal) if refusal.cause == Cause::Unavailable => return Err(refusal),
            Err(_) => return Err(invalid()),
        };
        let owner = &subscription.row.owner;
        let is_for_this_client = owner.is_none() || *owner == request.client;
        if is_for_this_client && self.shared.now() < expires { Ok(subscription) } else { Err(invalid()) }
    }

    /// A subscription with a callback cannot migrate. Both routers would send to the callback for a while, and only
    /// this one has checked that its address is allowed.
    fn check_can_migrate(&self, row: &SubscriptionRow) -> Result<(), Refusal> {
        if self.shared.store.read(|db| callbacks::of_subscription(db, row.id))?.is_empty() {
            return Ok(());
        }
        Err(Refusal::invalid(
            "a subscription with a webhook or WebSub subscribers cannot move; make a new one there, with `since`",
        ))
    }

    fn definition(&self, row: &SubscriptionRow) -> Result<Definition> {
        let safe_start = self.last_up_to_date().unwrap_or_default().minus(CATCH_UP_MARGIN);
        // If the subscription was made after that, it may lack any item that it wants, back to its `since`.
        let catch_up_from = if safe_start > row.created { safe_start } else { row.since };
        let catch_up_ms = self.shared.now().since(catch_up_from).as_millis() as u64;
        Ok(Definition { spec: row.spec.clone(), weights: FilterPlan::from_row(row)?.weights, catch_up_ms })
    }

    /// When this edge was last up to date with every origin. The node cannot tell while batches wait to be stored, so
    /// this blocks for a while. `None` if the pipeline stays busy.
    fn last_up_to_date(&self) -> Option<Time> {
        for _ in 0..PIPELINE_WAITS {
            if let Some(time) = self.shared.overlay.complete_until() {
                return Some(time);
            }
            std::thread::sleep(PIPELINE_WAIT);
        }
        self.shared.overlay.complete_until()
    }
}

/// A page of a subscription's deliveries after `after`. The client has read those up to `read_upto`.
///
/// The postings list only what the reader sees, so this scans the deliveries of all subscriptions.
fn read_page(
    db: &Connection,
    subscription_id: SubscriptionId,
    after: DeliveryNo,
    read_upto: DeliveryNo,
    now: Time,
) -> Result<ExportPage> {
    let mut page = ExportPage::default();
    if postings::trimmed_upto(db, subscription_id)? > read_upto.max(after) {
        let gap = Some("retention took items that had not been read before the move".into());
        page.deliveries.push(ExportedDelivery { outcome: Outcome::Gap as u32, gap, ..Default::default() });
    }

    let mut items = ItemTable::new(db);
    let mut previous_envelope = None;
    let mut bytes = 0;
    for (delivery, looked_at) in deliveries::after(db, after, PAGE_DELIVERIES)?.into_iter().zip(1..) {
        if let Some(outcome) = delivery.outcomes.of(subscription_id) {
            let is_read = delivery.number <= read_upto;
            let mut exported = ExportedDelivery { outcome: outcome as u32, is_read, ..Default::default() };
            match delivery.content {
                Content::Gap(reason) => exported.gap = Some(reason),
                Content::Item(key) => {
                    let packed = items.get_referenced(key)?;
                    if previous_envelope.as_ref() != Some(&packed.envelope) {
                        exported.envelope = Some(packed.envelope.clone());
                    }
                    previous_envelope = Some(packed.envelope);
                    exported.body = packed.body;
                }
            }
            bytes += exported.encoded_len();
            page.deliveries.push(exported);
        }
        if bytes >= PAGE_BYTES || looked_at == PAGE_DELIVERIES {
            page.next = Some(delivery.number.0);
            return Ok(page);
        }
    }

    for ranks::WindowScore { at, score } in ranks::window(db, subscription_id)? {
        page.scores.push(ExportedScore { age_ms: now.since(at).as_millis() as u64, score });
    }
    Ok(page)
}
