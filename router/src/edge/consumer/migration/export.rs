//! The old router's part in a move: it gives the ticket, and answers the new router.

use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use prost::Message;
use rusqlite::Connection;
use serde::Serialize;
use xtreenet_topology::{Answer, Hit, Time};

use super::{Entry, Heading, Page, Reply, Request, Score, Verdict};
use crate::api::{Cause, Refusal};
use crate::edge::consumer::plan::Plan;
use crate::edge::consumer::{Consumer, Credentials, Subscription};
use crate::store::deliveries::{self, Content, Outcome};
use crate::store::items::ItemTable;
use crate::store::subscriptions::SubscriptionRow;
use crate::store::{DeliveryNo, Result, SubscriptionId, callbacks, postings, ranks};

const TICKET_LIFE: Duration = Duration::from_secs(600);
/// A page ends at this many bytes of items, or this many deliveries looked at.
const PAGE_BYTES: usize = 2 << 20;
const PAGE_DELIVERIES: usize = 4096;
/// A live item can wait in the queues of slow links without any router counting itself behind.
const TRANSIT_TIME: Duration = Duration::from_secs(300);
/// How often, and how long each time, to wait for what the node has handed over to be stored.
const STORE_WAITS: (usize, Duration) = (50, Duration::from_millis(10));

#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct Ticket {
    /// For `POST /v1/moves` at the other router. It is of use only to a client of the same name.
    ticket: String,
    #[schema(value_type = String, format = DateTime)]
    expires: Timestamp,
}

impl Consumer {
    pub(crate) fn ticket(&self, Subscription { record, .. }: &Subscription) -> Result<Ticket, Refusal> {
        self.check_movable(record)?;
        let (store, until) = (&self.shared.store, self.shared.now() + TICKET_LIFE);
        let id = self.seal.subscription(record.id);
        let proof = self.seal.ticket(record.id, until);
        Ok(Ticket { ticket: format!("{}:{id}:{proof}", store.run.id), expires: store.clock.date(until) })
    }

    /// Answers another router that has been shown a ticket.
    pub(crate) fn export(&self, request: Bytes) -> Option<Answer> {
        let verdict = match self.serve(&Request::decode(request).ok()?) {
            Ok(page) => Verdict::Page(page),
            Err(Refusal { cause: Cause::Unavailable | Cause::DiskFull, detail }) => Verdict::Failed(detail),
            Err(Refusal { detail, .. }) => Verdict::Refused(detail),
        };
        let body = Reply { verdict: Some(verdict) }.encode_to_vec().into();
        Some(Answer { hits: vec![Hit { score: 0.0, key: Bytes::new(), body }], ..Answer::default() })
    }

    fn serve(&self, request: &Request) -> Result<Page, Refusal> {
        let subscription = self.redeem(request)?;
        let (record, subscription_id) = (&subscription.record, subscription.record.id);
        if request.is_done {
            self.unsubscribe(&[subscription_id])?;
            return Ok(Page::default());
        }
        self.check_movable(record)?;
        let read = self.position(&subscription, request.cursor.as_deref())?.last;
        // The doubt is taken first, so that all that came before it is among the deliveries.
        let heading = (request.after == 0).then(|| self.heading(record)).transpose()?;
        let page = self
            .shared
            .store
            .read(|db| page(db, subscription_id, DeliveryNo(request.after), read, self.shared.now()))?;
        Ok(Page { heading, ..page })
    }

    /// Says the same whatever is wrong, so that a ticket that has gone astray tells nothing.
    fn redeem(&self, request: &Request) -> Result<Subscription, Refusal> {
        let void = || {
            Refusal::invalid(
                "the ticket is wrong, used or expired, or was given to a client of another name; get a new one",
            )
        };
        let [_, id, proof] = request.ticket.split(':').collect::<Vec<_>>()[..] else { return Err(void()) };
        let subscription_id = self.seal.open_subscription(id).ok_or_else(void)?;
        let until = self.seal.open_ticket(subscription_id, proof).ok_or_else(void)?;
        let opened = self.open_subscription(id, &Credentials::Owner);
        let subscription = opened.map_err(|it| if it.cause == Cause::Unavailable { it } else { void() })?;
        let is_theirs = subscription.record.owner.is_none() || subscription.record.owner == request.client;
        if is_theirs && self.shared.now() < until { Ok(subscription) } else { Err(void()) }
    }

    /// Two routers would send to a callback at once, and its address has been allowed only at this one.
    fn check_movable(&self, record: &SubscriptionRow) -> Result<(), Refusal> {
        if self.shared.store.read(|db| callbacks::of_subscription(db, record.id))?.is_empty() {
            return Ok(());
        }
        Err(Refusal::invalid(
            "a subscription with a webhook or WebSub subscribers cannot move; make a new one there, with `since`",
        ))
    }

    fn heading(&self, record: &SubscriptionRow) -> Result<Heading> {
        let ask = || self.shared.overlay.complete_until();
        let retries = (0..STORE_WAITS.0).map(|_| std::thread::sleep(STORE_WAITS.1));
        let complete = [()].into_iter().chain(retries).find_map(|()| ask()).unwrap_or_default();
        let start = Some(complete.minus(TRANSIT_TIME)).filter(|&start| start > record.created);
        let doubt_ms = self.shared.now().since(start.unwrap_or(record.since)).as_millis() as u64;
        Ok(Heading { spec: record.spec.clone(), weights: Plan::of(record)?.weights, doubt_ms })
    }
}

/// A subscription's deliveries after `after`, of which the client has had those up to `read`.
fn page(
    db: &Connection,
    subscription_id: SubscriptionId,
    after: DeliveryNo,
    read: DeliveryNo,
    now: Time,
) -> Result<Page> {
    let (mut page, mut items, mut bytes, mut envelope) = (Page::default(), ItemTable::new(db), 0, None);
    if postings::outcome_counts(db, subscription_id)?.1 > read.max(after) {
        let gap = Some("retention took items that had not been read before the move".into());
        page.entries.push(Entry { outcome: Outcome::Gap as u32, gap, ..Entry::default() });
    }
    for (delivery, count) in deliveries::after(db, after, PAGE_DELIVERIES)?.into_iter().zip(1..) {
        if let Some(outcome) = delivery.outcomes.of(subscription_id) {
            let mut entry =
                Entry { outcome: outcome as u32, is_read: delivery.number <= read, ..Entry::default() };
            match delivery.content {
                Content::Gap(reason) => entry.gap = Some(reason),
                Content::Item(key) => {
                    let packed = items.expect(key)?;
                    let is_new = envelope.replace(packed.envelope.clone()).as_ref() != Some(&packed.envelope);
                    (entry.envelope, entry.body) = (is_new.then_some(packed.envelope), packed.body);
                }
            }
            bytes += entry.encoded_len();
            page.entries.push(entry);
        }
        if bytes >= PAGE_BYTES || count == PAGE_DELIVERIES {
            return Ok(Page { next: Some(delivery.number.0), ..page });
        }
    }
    let score = |(at, score)| Score { age_ms: now.since(at).as_millis() as u64, score };
    Ok(Page { scores: ranks::of(db, subscription_id)?.into_iter().map(score).collect(), ..page })
}
