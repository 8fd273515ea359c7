//! Encoded messages that wait to be sent.
//!
//! A home is also one of its own members. Messages between its two roles are encoded like any others and go through a
//! loopback queue, so neither role has a special case for the local edge.

use std::collections::VecDeque;

use bytes::Bytes;
use prost::Message as _;
use xtreenet_topology::RouterId;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::ids::Token;
use crate::member::Member;
use crate::wire::{Body, Message};

pub(crate) struct Outbox {
    me: Member,
    /// Messages for other members, each with its receiver.
    remote: VecDeque<(RouterId, Bytes)>,
    /// Messages from this member to itself.
    loopback: VecDeque<Bytes>,
    /// The state of the generator of tokens.
    last_token: u64,
}

impl Outbox {
    pub(crate) fn new(me: Member) -> Self {
        let last_token = xxh3_64(me.name.as_str().as_bytes());
        Self { me, remote: VecDeque::new(), loopback: VecDeque::new(), last_token }
    }

    /// The member that sends these messages.
    pub(crate) fn me(&self) -> &Member {
        &self.me
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.remote.is_empty() && self.loopback.is_empty()
    }

    /// Queues a message about this edge's own filters or items.
    pub(crate) fn send_as_home(&mut self, to: &RouterId, body: Body) {
        self.push(to, encode(&self.me, body));
    }

    /// Queues a message to `home` about that home's filters or items.
    pub(crate) fn send_to_home(&mut self, home: &Member, body: Body) {
        self.push(&home.name, encode(home, body));
    }

    /// Queues a message to any member about the items of `home`.
    pub(crate) fn send_on_behalf_of(&mut self, home: &Member, to: &RouterId, body: Body) {
        self.push(to, encode(home, body));
    }

    pub(crate) fn pop_remote(&mut self) -> Option<(RouterId, Bytes)> {
        self.remote.pop_front()
    }

    pub(crate) fn pop_loopback(&mut self) -> Option<Bytes> {
        self.loopback.pop_front()
    }

    /// A token for a new match request. Tokens are a hash chain seeded with the member's name and epoch, so they differ
    /// between members and runs, and yet a simulation repeats exactly.
    pub(crate) fn new_token(&mut self) -> Token {
        self.last_token = xxh3_64_with_seed(&self.last_token.to_le_bytes(), self.me.epoch.0);
        Token(self.last_token)
    }

    fn push(&mut self, to: &RouterId, message: Bytes) {
        if *to == self.me.name {
            self.loopback.push_back(message);
        } else {
            self.remote.push_back((to.clone(), message));
        }
    }
}

fn encode(home: &Member, body: Body) -> Bytes {
    let message = Message { home: home.name.to_string(), home_epoch: home.epoch.0, body: Some(body) };
    message.encode_to_vec().into()
}
