//! Watching the items that pass this router, and asking the neighbours that cause too many unwanted ones to move.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::history::{ItemHistory, ItemKey, ItemRoute};
use crate::api::Reorganisation;
use crate::id::Time;
use crate::interface::{Port, PortSet};
use crate::link::Links;
use crate::trees::Trees;
use crate::wire::bundle::Bundle;
use crate::wire::{Frame, Kind, Malformed};

/// Fewer items than this say too little, and cost too little to move for.
pub(super) const MIN_SAMPLE: usize = 8;
/// About how often within the rate limit a router looks at its share of unwanted items.
const CHECKS_PER_RATE_LIMIT: u32 = 4;

pub(in crate::membership) struct TrafficMonitor {
    rules: Reorganisation,
    history: ItemHistory,
    /// Set by an unwanted item, so an idle router has no timer.
    check_due: Option<Time>,
}

impl TrafficMonitor {
    pub(super) fn new(rules: Reorganisation) -> Self {
        Self { rules, history: ItemHistory::default(), check_due: None }
    }

    pub(in crate::membership) fn history(&self) -> &ItemHistory {
        &self.history
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.check_due
    }

    /// Records where a bundle's items go.
    pub(in crate::membership) fn observe(
        &mut self,
        from: Port,
        bundle: &Bundle,
        trees: &Trees,
        rng: &mut Rng,
        now: Time,
    ) -> Result<(), Malformed> {
        self.history.rotate(self.rules.every, now);
        let origin = bundle.origin()?;
        for item in bundle.items() {
            let key = ItemKey::new(&origin, item.seq);
            let Some(descriptor) = item.descriptors().next() else { continue };
            if !self.history.would_keep(key) {
                continue;
            }
            let subscribers =
                item.descriptors().fold(PortSet::NONE, |ports, other| ports | trees.subscribers(other));
            let route = ItemRoute { at: now, from, to: subscribers - from, descriptor };
            self.history.record(key, route);
            if route.is_unwanted() && self.check_due.is_none() {
                // The jitter keeps the routers that saw the same item from all acting at once.
                let jitter = 0.75 + rng.f64() / 2.0;
                self.check_due = Some(now + (self.rules.every / CHECKS_PER_RATE_LIMIT).mul_f64(jitter));
            }
        }
        Ok(())
    }

    pub(in crate::membership) fn on_link_down(&mut self, port: Port) {
        self.history.remove_port(port);
    }

    /// The items received within the rate limit, but for those whose descriptor no other interface wants any more.
    pub(super) fn recent_items(
        &self,
        trees: &Trees,
        now: Time,
    ) -> impl Iterator<Item = (ItemKey, &ItemRoute)> {
        let received = self.history.received_since(now.minus(self.rules.every));
        received.filter(|(_, route)| !(trees.subscribers(route.descriptor) - route.from).is_empty())
    }

    /// If the check is due, sends the move requests that it calls for.
    pub(in crate::membership) fn tick(&mut self, trees: &Trees, links: &mut Links, now: Time) {
        if self.check_due.is_none_or(|due| due > now) {
            return;
        }
        self.check_due = None;
        let mut causes = self.causes_of_overhead(trees, now);
        causes.retain(|&(port, _)| links.is_up(port) && links.is_chosen(port));
        for (port, _) in causes.into_iter().take(self.rules.top) {
            links.send_control(port, Frame::new(Kind::MoveRequest, &()));
        }
    }

    /// The ports for whose sake unwanted items come here, each with its share of them, the largest first. Empty unless
    /// there are enough items, and more of them are unwanted than the threshold allows.
    fn causes_of_overhead(&self, trees: &Trees, now: Time) -> Vec<(Port, f64)> {
        let mut received = 0;
        let mut unwanted = 0;
        let mut shares: BTreeMap<Port, f64> = BTreeMap::new();
        for (_, route) in self.recent_items(trees, now) {
            received += 1;
            if route.is_unwanted() {
                unwanted += 1;
                for port in route.to.iter() {
                    *shares.entry(port).or_default() += 1.0 / f64::from(route.to.len());
                }
            }
        }
        let is_too_much =
            received >= MIN_SAMPLE && f64::from(unwanted) > self.rules.threshold * received as f64;
        if !is_too_much {
            return Vec::new();
        }
        let mut causes = Vec::from_iter(shares);
        causes.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        causes
    }
}
