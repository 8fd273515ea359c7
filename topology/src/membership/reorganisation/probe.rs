//! A probe at a router that it visits (CoDD, Figure 6).
//!
//! A probe starts at the mover's parent, and spreads through the tree. For each item of the sample it carries two
//! things: the *gain*, which is the cost of unwanted transfers that the move would save at the routers passed so far,
//! and whether the last of those routers is *freed* of the item: it would no longer need the item from this router.
//!
//! For example, `m` gets an item through `p`, which does not want it and passes it to no other neighbour. If `m` moved
//! further up the tree, `p` would gain 1 and be freed. A host that gets the item already and wants it adds 0, so it
//! offers 1. A host that does not get the item adds -1, so nothing is gained.

use super::history::{ItemHistory, ItemKey};
use crate::id::RouterId;
use crate::interface::Port;
use crate::link::source_route;
use crate::membership::neighbourhood::Neighbourhood;
use crate::membership::own_info::OwnInfo;
use crate::routing::LeaveStage;
use crate::wire::message::{Probe, SourceRouted};
use crate::wire::{self, Frame, Kind, Malformed};

/// The most items in a probe.
pub(super) const MAX_SAMPLE: usize = 128;
/// An offer's gain is sent in thousandths.
pub(super) const GAIN_UNITS: f64 = 1000.0;
/// A gain must be this many times its standard error. The bar is high because routers probe again and again, so a
/// sampling error that is merely unlikely would cause a move sooner or later.
const MIN_STANDARD_ERRORS: f64 = 4.0;

/// A probe that has been checked: its three lists have the same length.
pub(in crate::membership) struct ReceivedProbe {
    probe: Probe,
    root: RouterId,
    from: Port,
    hop_limit: u8,
}

/// The case for which gains are worked out: this router becomes the mover's parent, or one beyond this port does.
#[derive(Clone, Copy)]
enum NewParent {
    ThisRouter,
    Beyond(Port),
}

impl ReceivedProbe {
    pub(in crate::membership) fn read(from: Port, frame: &Frame) -> Result<Self, Malformed> {
        let probe: Probe = frame.decode()?;
        let size = probe.items.len();
        if size > MAX_SAMPLE || probe.freed.len() != size || probe.gains.len() != size {
            return Err(Malformed("a probe's sample is too large or uneven"));
        }
        Ok(Self { root: wire::parse_router(&probe.root)?, probe, from, hop_limit: frame.hops() })
    }

    /// Makes an offer if this router is a good parent, and sends the probe on.
    pub(in crate::membership) fn handle(
        mut self,
        history: &ItemHistory,
        own_info: &OwnInfo,
        neighbourhood: &mut Neighbourhood,
    ) -> Result<(), Malformed> {
        let me = neighbourhood.routing.me().to_string();
        if self.probe.path.contains(&me) {
            return Ok(());
        }
        self.probe.path.push(me);
        if neighbourhood.stage == LeaveStage::Staying && own_info.has_address() && neighbourhood.has_room() {
            self.offer_if_worthwhile(history, neighbourhood)?;
        }
        if self.hop_limit > 0 {
            self.send_on(history, neighbourhood);
        }
        Ok(())
    }

    fn offer_if_worthwhile(
        &self,
        history: &ItemHistory,
        neighbourhood: &mut Neighbourhood,
    ) -> Result<(), Malformed> {
        let gains = self.with_own_gains(NewParent::ThisRouter, history).gains;
        let gain = total(&gains);
        if gain >= self.probe.min_gain.max(MIN_STANDARD_ERRORS * standard_error(&gains)) {
            let offer = SourceRouted {
                path: self.probe.path.iter().rev().cloned().collect(),
                request: self.probe.number,
                items: (gain * GAIN_UNITS) as u64,
                ..SourceRouted::default()
            };
            source_route::relay(
                &source_route::frame(Kind::Offer, &offer),
                neighbourhood.routing.me(),
                neighbourhood.links,
            )?;
        }
        Ok(())
    }

    /// Sends the probe to this router's other neighbours in the tree, wherever an offer may still be worth it.
    fn send_on(&self, history: &ItemHistory, neighbourhood: &mut Neighbourhood) {
        let db = &neighbourhood.routing.db;
        for neighbour in db.children(&self.root).into_iter().chain(db.next_hop(&self.root)) {
            let Some(port) = neighbourhood.links.port_to(neighbour).filter(|&port| port != self.from) else {
                continue;
            };
            let onward = self.with_own_gains(NewParent::Beyond(port), history);
            // Once no item is freed, nothing more can be saved and the gain only falls.
            if total(&onward.gains) >= onward.min_gain || onward.freed.contains(&true) {
                neighbourhood
                    .links
                    .send_control(port, Frame::with_hops(Kind::Probe, self.hop_limit, &onward));
            }
        }
    }

    /// The probe with this router's gain or loss on each item added.
    fn with_own_gains(&self, new_parent: NewParent, history: &ItemHistory) -> Probe {
        let mut probe = self.probe.clone();
        for ((&key, is_freed), gain) in probe.items.iter().zip(&mut probe.freed).zip(&mut probe.gains) {
            let key = ItemKey(key);
            let Some(route) = history.get(key) else {
                // If the item surely did not come here, the move would bring it here as an unwanted one.
                if history.covers(key) {
                    *gain -= 1.0;
                }
                *is_freed = false;
                continue;
            };
            let still_to = if *is_freed { route.to - self.from } else { route.to };
            let needs_another_copy = match new_parent {
                NewParent::ThisRouter => true,
                NewParent::Beyond(port) => port != route.from && !still_to.contains(port),
            };
            let copies_after = still_to.len() + u32::from(needs_another_copy);
            if route.is_unwanted() {
                *gain += cost_of_unwanted(route.to.len()) - cost_of_unwanted(copies_after);
            }
            *is_freed = copies_after == 0;
        }
        probe
    }
}

/// The cost of an unwanted item of which this router sends so many copies: the harmonic number.
fn cost_of_unwanted(copies: u32) -> f32 {
    (1..=copies).map(|copy| 1.0 / copy as f32).sum()
}

fn total(gains: &[f32]) -> f64 {
    gains.iter().copied().map(f64::from).sum()
}

/// The standard error of the [`total`], which another sample of the same traffic would have given differently.
fn standard_error(gains: &[f32]) -> f64 {
    let mean = total(gains) / gains.len() as f64;
    gains.iter().map(|&gain| (f64::from(gain) - mean).powi(2)).sum::<f64>().sqrt()
}
