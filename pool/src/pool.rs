//! [`Pool`], the driver's interface. It hands each call and each message to the [`Home`] or to the [`Share`].

use std::collections::BTreeMap;

use bytes::Bytes;
use prost::Message as _;
use xtreenet_mapper::Item;
use xtreenet_topology::{RouterId, Time};

use crate::home::{Home, Outcome, PreparedFilter};
use crate::ids::SubscriptionId;
use crate::member::{MAX_MEMBERS, Member};
use crate::outbox::Outbox;
use crate::settings::Settings;
use crate::share::{Load, Share};
use crate::wire::{Body, Message};

/// One edge's part in a pool.
///
/// After any call, the driver must [`poll`](Self::poll) until that returns `None`, supply the
/// [wanted page](Self::wanted_page) of filters if there is one, and poll again at the [`deadline`](Self::deadline).
pub struct Pool {
    home: Home,
    share: Share,
    outbox: Outbox,
    /// The members that are within reach, this one included.
    members: BTreeMap<RouterId, Member>,
}

/// Something for the driver to do.
#[derive(Debug)]
#[non_exhaustive]
pub enum Action {
    /// Send this message to another member. It may be lost or overtaken, but must not arrive twice.
    Send(RouterId, Bytes),
    /// The outcome for each item that was [submitted](Pool::submit), in order.
    Matched(Vec<Outcome>),
}

impl Pool {
    /// A pool whose only member is `me`.
    ///
    /// `last_stored` is the highest subscription ID in the driver's store, or 0 if the store is empty.
    pub fn new(me: Member, settings: Settings, last_stored: u64, now: Time) -> Self {
        let mut pool = Self {
            home: Home::new(settings, SubscriptionId(last_stored), now),
            share: Share::default(),
            outbox: Outbox::new(me),
            members: BTreeMap::new(),
        };
        pool.set_members([], now);
        pool
    }

    /// Says which members are within reach. This edge is always one of them, whether it is listed or not.
    pub fn set_members(&mut self, members: impl IntoIterator<Item = Member>, now: Time) {
        let me = self.outbox.me();
        let mut members: BTreeMap<RouterId, Member> =
            members.into_iter().map(|member| (member.name.clone(), member)).collect();
        members.insert(me.name.clone(), me.clone());
        if members == self.members {
            return;
        }

        // A home must be in its own layout, even in an oversized pool, since it holds the filters without a path.
        let others = members.values().filter(|&member| member != me);
        let mut in_layout: Vec<&Member> = others.take(MAX_MEMBERS - 1).collect();
        in_layout.push(me);

        self.home.set_members(&in_layout, now);
        self.share.end_sessions_of_absent_homes(&members);
        self.members = members;
    }

    /// Changes the settings for this home's filters, and rebalances the filters to suit them.
    pub fn set_settings(&mut self, settings: Settings, now: Time) {
        self.home.set_settings(settings, now);
    }

    /// Says that the driver has stored the filters up to this subscription ID. Items that are submitted from now on
    /// are matched against all of them.
    ///
    /// Subscription IDs start at 1, rise, and are never used again.
    pub fn set_last_stored(&mut self, last_stored: u64) {
        self.home.set_last_stored(SubscriptionId(last_stored));
    }

    /// If the pool is ready for a page of the stored filters, the subscription ID after which that page starts.
    pub fn wanted_page(&self) -> Option<u64> {
        self.home.wanted_page().map(|after| after.0)
    }

    /// Answers [`Self::wanted_page`] with the next stored filters, in order of ID. The driver chooses how many. An
    /// empty page says that there are no more.
    pub fn supply_page(&mut self, page: &[PreparedFilter]) {
        self.home.supply_page(page, &self.outbox.me().name);
    }

    /// Whether the members keep up with the changes to their shares. While they do not, put off [`Self::remove`].
    pub fn has_room(&self) -> bool {
        self.home.has_room()
    }

    /// Takes filters that were deleted from the store out of the pool.
    ///
    /// Pass each filter once, and before supplying any page that was read after the filter was deleted.
    pub fn remove(&mut self, filters: &[PreparedFilter]) {
        self.home.remove(filters, &self.outbox.me().name);
    }

    /// Starts to match a batch of items. It replaces an earlier batch that is not [matched](Action::Matched) yet.
    ///
    /// Members are sent the whole of each item, so submit views. Together the items must fit in one message.
    pub fn submit(&mut self, items: &[Item]) {
        self.home.submit(items);
    }

    /// Handles a message from another member. One that is malformed or out of date is dropped.
    pub fn receive(&mut self, from: &RouterId, message: Bytes, now: Time) {
        let Ok(Message { home, home_epoch, body: Some(body) }) = Message::decode(message) else { return };
        let Ok(home) = home.parse::<RouterId>() else { return };
        let Some(home) = self.members.get(&home) else { return };
        if home.epoch.0 != home_epoch {
            // The message is about another run of that home.
            return;
        }
        let is_own_home = home == self.outbox.me();
        match body {
            Body::Change(change) => self.share.on_change(home, &change, &mut self.outbox),
            Body::MatchRequest(request) => self.share.on_match_request(home, request, now),
            Body::Ack(ack) if is_own_home => self.home.on_ack(&ack, now),
            Body::DocumentRequest(request) if is_own_home => self.home.on_document_request(from, &request),
            Body::Report(report) if is_own_home => self.home.on_report(from, report, now),
            Body::Ack(_) | Body::DocumentRequest(_) | Body::Report(_) => {}
        }
    }

    /// Does the pending work, which may take long, and returns the next thing for the driver to do.
    ///
    /// Requests that were received together are answered together, in fewer messages. So pass everything that has
    /// arrived to [`Self::receive`] first.
    pub fn poll(&mut self, now: Time) -> Option<Action> {
        // The share's work is the slow part and comes last, so that other members have their requests by then and
        // work in parallel with this one.
        loop {
            if let Some((to, message)) = self.outbox.pop_remote() {
                return Some(Action::Send(to, message));
            }
            if let Some(message) = self.outbox.pop_loopback() {
                let me = self.outbox.me().name.clone();
                self.receive(&me, message, now);
                continue;
            }
            if let Some(outcomes) = self.home.advance(&mut self.outbox, now) {
                return Some(Action::Matched(outcomes));
            }
            if !self.outbox.is_empty() {
                continue;
            }
            self.share.advance(&mut self.outbox, now);
            if self.outbox.is_empty() {
                return None;
            }
        }
    }

    /// When to poll again if nothing else happens.
    pub fn deadline(&self) -> Option<Time> {
        [self.home.deadline(), self.share.deadline()].into_iter().flatten().min()
    }

    /// How many members are within reach, this one included.
    pub fn member_count(&self) -> usize {
        self.members.len()
    }

    /// This member's part of the work.
    pub fn load(&self) -> Load {
        self.share.load()
    }

    /// The steps of the busiest member divided by the mean, for this home's recent items. An even load gives 1.
    pub fn imbalance(&self) -> f64 {
        self.home.imbalance()
    }
}
