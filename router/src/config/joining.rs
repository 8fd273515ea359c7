//! The settings of an overlay that builds itself.

use std::net::SocketAddr;

use anyhow::{Result, ensure};
use serde::Deserialize;
use xtreenet_topology::{MAX_ADDRESS_BYTES, Membership, Reorganisation};

use super::{Config, Period};

/// The highest `max_links`. A router has 127 slots for links, and some must stay free for configured links and for
/// newcomers that it refers to other routers.
const MAX_LINKS_LIMIT: usize = 100;

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Reorganise {
    enabled: bool,
    every: Period,
    threshold: f64,
    top: usize,
    delta: f64,
}

impl Default for Reorganise {
    fn default() -> Self {
        let Reorganisation { every, threshold, top, delta, .. } = Reorganisation::default();
        Self { enabled: true, every: Period(every), threshold, top, delta }
    }
}

impl Config {
    /// Finds the mistakes in the settings for links.
    pub(crate) fn check_links(&self) -> Result<()> {
        let peers = self.peers.iter().map(|address| ("--peer", address));
        let seeds = self.join.iter().map(|address| ("--join", address));
        let own = self.advertise.iter().map(|address| ("--advertise", address));
        for (flag, address) in peers.chain(seeds).chain(own) {
            let has_port = address
                .rsplit_once(':')
                .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
            let whose = if flag == "--advertise" { "others reach this router's" } else { "the neighbour's" };
            ensure!(
                has_port && !address.contains('/') && address.len() <= MAX_ADDRESS_BYTES,
                "{flag} {address:?} is not an address; write HOST:PORT, as {whose} --listen"
            );
        }
        ensure!(
            (2..=MAX_LINKS_LIMIT).contains(&self.max_links),
            "--max-links {} is out of range; give a number from 2 to {MAX_LINKS_LIMIT}",
            self.max_links
        );
        let Reorganise { threshold, top, delta, .. } = self.reorganise;
        ensure!(
            (0.0..1.0).contains(&threshold),
            "reorganise.threshold is a share; give at least 0 and under 1"
        );
        ensure!(top > 0, "reorganise.top must be at least 1; `enabled: false` turns moving off");
        ensure!(delta > 0.0, "reorganise.delta must be over 0, or routers would move for nothing");
        Ok(())
    }

    /// `listen` is the address that was bound. It is advertised unless it is unspecified, such as `0.0.0.0`.
    pub(crate) fn membership(&self, listen: SocketAddr, remembered: Vec<String>) -> Membership {
        let Reorganise { enabled, every, threshold, top, delta } = self.reorganise;
        let mut rules = Reorganisation::default();
        rules.every = every.0;
        rules.threshold = threshold;
        rules.top = top;
        rules.delta = delta;

        let mut membership = Membership::default();
        membership.reorganisation = enabled.then_some(rules);
        membership.address =
            self.advertise.clone().or_else(|| (!listen.ip().is_unspecified()).then(|| listen.to_string()));
        membership.seeds.clone_from(&self.join);
        membership.remembered = remembered;
        membership.max_links = self.max_links;
        membership
    }
}
