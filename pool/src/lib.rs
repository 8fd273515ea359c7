//! FoXtrot's distributed automaton, as a state machine with no I/O.
//!
//! A [`Pool`] is one edge's part in a pool. It has two jobs. As the **home** of its own subscriptions, it spreads
//! their filters over the members and has its items matched there. As a member, it holds a **share** of the one
//! automaton that all homes' filters make. Each home tells the members what it needs of them, so matching stays exact
//! while they disagree on who is in the pool.
//!
//! | Module | Idea |
//! |---|---|
//! | `layout` | the ring, states' keys, and who holds what (sections 3.1 and 6.1) |
//! | `transition` | a step of the automaton, with its summary for pruning (section 4) |
//! | `home` | indexing in bulk, moving shares, and knowing when an item is done (section 3.2) |
//! | `share` | fragments, recursive execution, and the check of whole filters (section 3.3.2) |
//! | `wire`, `post` | messages, any of which may be lost or overtaken |

mod home;
mod layout;
mod post;
mod settings;
mod share;
mod transition;
mod wire;

use std::collections::BTreeMap;

use bytes::Bytes;
use prost::Message;
use xtreenet_mapper::Item;
use xtreenet_topology::{RouterId, Time};

use self::home::Home;
pub use self::home::{Entry, Outcome};
use self::post::Post;
pub use self::settings::{InvalidReplicas, Member, Replicas, Settings};
use self::share::Share;
use self::wire::{Body, Letter};

/// Members beyond this many, in order of name, are given no share.
pub const MAX_MEMBERS: usize = 1024;

/// One edge's part in a pool.
///
/// After any call, [`poll`](Self::poll) until it gives nothing, supply what is [`wanted`](Self::wanted), and poll
/// again at the [`deadline`](Self::deadline).
pub struct Pool {
    home: Home,
    share: Share,
    post: Post,
    members: BTreeMap<RouterId, Member>,
}

/// Something for the driver to do.
#[derive(Debug)]
#[non_exhaustive]
pub enum Action {
    /// Send this to another member. It may be lost or overtaken, but must not arrive twice.
    Send(RouterId, Bytes),
    /// The outcome for each item that was [submitted](Pool::submit), in order.
    Matched(Vec<Outcome>),
}

/// What a member holds now for all homes, and what it has done since its start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Load {
    /// States of the distributed automaton, copies of other members' included. One that several homes use counts once.
    pub states: u64,
    /// Subscriptions whose filters it keeps.
    pub filters: u64,
    /// Requests that it has expanded: one for each item and state, and one for each check of an item.
    pub steps: u64,
    /// Items that it has been sent.
    pub documents: u64,
}

impl Pool {
    /// A pool of one. `stored` is the highest serial number among the filters that the driver has kept, or 0.
    pub fn new(me: Member, settings: Settings, stored: u64, now: Time) -> Self {
        let (home, share) = (Home::new(settings, stored, now), Share::default());
        let mut pool = Self { home, share, post: Post::new(me), members: BTreeMap::new() };
        pool.set_members([], now);
        pool
    }

    /// Says who is in the pool and within reach.
    pub fn set_members(&mut self, members: impl IntoIterator<Item = Member>, now: Time) {
        let named = |member: Member| (member.name.clone(), member);
        let mut members: BTreeMap<_, _> = members.into_iter().map(named).collect();
        members.extend([named(self.post.me.clone())]);
        if members != self.members {
            let others = members.values().filter(|&member| *member != self.post.me);
            let seated: Vec<_> = others.take(MAX_MEMBERS - 1).chain([&self.post.me]).collect();
            self.home.set_members(&seated, now);
            self.share.keep_only(&members);
            self.members = members;
        }
    }

    /// Places this home's filters anew.
    pub fn set_settings(&mut self, settings: Settings, now: Time) {
        self.home.set_settings(settings, now);
    }

    /// The driver has stored filters up to this serial number, and items submitted from now on must meet them.
    /// Serial numbers start at 1, rise, and are never used again.
    pub fn stored(&mut self, upto: u64) {
        self.home.stored(upto);
    }

    /// If the pool is ready for a page of the stored filters, the serial number after which it starts.
    pub fn wanted(&self) -> Option<u64> {
        self.home.wanted()
    }

    /// Answers [`Self::wanted`] with the next filters in order, which are none only if there are no more.
    pub fn supply(&mut self, page: &[Entry]) {
        self.home.supply(page, &self.post.me);
    }

    /// Whether the members keep up. While they do not, put off [`Self::remove`].
    pub fn has_room(&self) -> bool {
        self.home.has_room()
    }

    /// Takes out filters that have left the store. Call it once for each, and before supplying a page that was read
    /// after it left.
    pub fn remove(&mut self, entries: &[Entry]) {
        self.home.remove(entries, &self.post.me);
    }

    /// Starts to match items, in place of any that are not [matched](Action::Matched) yet. Members are sent all of
    /// each item, so give views. Together they must fit in one message.
    pub fn submit(&mut self, items: &[Item]) {
        self.home.submit(items);
    }

    /// Handles what another member sent. What makes no sense is dropped.
    pub fn receive(&mut self, from: &RouterId, message: Bytes, now: Time) {
        let Ok(Letter { home, epoch, body: Some(body) }) = Letter::decode(message) else { return };
        let home = home.parse().ok().and_then(|name: RouterId| self.members.get(&name));
        let Some(home) = home.filter(|home| home.epoch.0 == epoch) else { return };
        match body {
            Body::Change(change) => self.share.on_change(home, change, &mut self.post),
            Body::Request(request) => self.share.on_request(home, request, now),
            _ if *home != self.post.me => {}
            Body::Receipt(receipt) => self.home.on_receipt(&receipt, now),
            Body::Want(want) => self.home.on_want(from, want),
            Body::Report(report) => self.home.on_report(from, report, now),
        }
    }

    /// Does the work that has gathered, which may take long. Requests that were received together are answered
    /// together, so hand over all that has arrived first.
    pub fn poll(&mut self, now: Time) -> Option<Action> {
        loop {
            // Others get their work before this member turns to its own.
            if let Some((to, message)) = self.post.outgoing.pop_front() {
                return Some(Action::Send(to, message));
            } else if let Some(message) = self.post.own.pop_front() {
                self.receive(&self.post.me.name.clone(), message, now);
            } else if let Some(outcomes) = self.home.advance(&mut self.post, now) {
                return Some(Action::Matched(outcomes));
            } else if self.post.is_empty() {
                self.share.work(&mut self.post, now);
                if self.post.is_empty() {
                    return None;
                }
            }
        }
    }

    /// When to poll again if nothing else happens.
    pub fn deadline(&self) -> Option<Time> {
        self.home.deadline().into_iter().chain(self.share.deadline()).min()
    }

    /// How many members are within reach, this one included.
    pub fn members(&self) -> usize {
        self.members.len()
    }

    /// This member's part of the work.
    pub fn load(&self) -> Load {
        self.share.load()
    }

    /// The steps of the busiest member over the mean, for this home's recent items. 1 is even.
    pub fn imbalance(&self) -> f64 {
        self.home.imbalance()
    }
}
