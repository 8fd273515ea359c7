//! Letters that wait for the driver. Those to this member itself take the same form, so there is one way for all.

use std::collections::VecDeque;

use bytes::Bytes;
use prost::Message;
use xtreenet_topology::RouterId;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::Member;
use crate::wire::{Body, Letter};

pub(crate) struct Post {
    pub me: Member,
    pub outgoing: VecDeque<(RouterId, Bytes)>,
    pub own: VecDeque<Bytes>,
    last_token: u64,
}

impl Post {
    pub(crate) fn new(me: Member) -> Self {
        let last_token = xxh3_64(me.name.as_str().as_bytes());
        Self { me, outgoing: VecDeque::new(), own: VecDeque::new(), last_token }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.outgoing.is_empty() && self.own.is_empty()
    }

    /// About this member's own filters or items.
    pub(crate) fn send(&mut self, to: &RouterId, body: Body) {
        self.send_for(&self.me.clone(), to, body);
    }

    pub(crate) fn send_for(&mut self, home: &Member, to: &RouterId, body: Body) {
        let letter = Letter { home: home.name.to_string(), epoch: home.epoch.0, body: Some(body) };
        let message = letter.encode_to_vec().into();
        if *to == self.me.name {
            self.own.push_back(message);
        } else {
            self.outgoing.push_back((to.clone(), message));
        }
    }

    /// As good as random, and yet the same in each run of a simulation.
    pub(crate) fn token(&mut self) -> u64 {
        self.last_token = xxh3_64_with_seed(&self.last_token.to_le_bytes(), self.me.epoch.0);
        self.last_token
    }
}
