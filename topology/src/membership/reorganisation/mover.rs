//! A router's own move, from a neighbour's move request to the dropping of the old link.
//!
//! ```text
//!        move request:             400 ms: dial the            welcome               200 ms: drop
//!        send a probe              best offer, if any                                the old links
//! idle ----------------> Probing -------------------> dialling -------> Overlapping ---------------> idle
//! ```
//!
//! While it dials, the mover has no phase: the dialler holds the [`MovePlan`]. If there is a link to the new parent
//! already, that step is skipped.
//!
//! Three rules keep a router from moving back and forth. It probes at most once in the rate limit. It does not soon
//! return to the parent that it left. And it backs off if its moves keep being undone.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::history::{ItemKey, ItemRoute};
use super::probe::{GAIN_UNITS, MAX_SAMPLE};
use super::traffic::{MIN_SAMPLE, TrafficMonitor};
use crate::api::Reorganisation;
use crate::id::{RouterId, Time};
use crate::interface::Port;
use crate::membership::dialling::{Dialler, MovePlan};
use crate::membership::neighbourhood::Neighbourhood;
use crate::membership::placement::Placement;
use crate::routing::{LeaveStage, LinkStateDb, RouterIndex};
use crate::trees::Trees;
use crate::wire::message::{Probe, SourceRouted};
use crate::wire::{self, Frame, Kind, Malformed};

/// How long offers are collected.
const PROBING_TIME: Duration = Duration::from_millis(400);
const MAX_OFFERS: usize = 128;
/// What a move must save, in transfers for each item, to make up for one more hop from the root. This keeps the trees
/// shallow. It is half of what a newcomer is charged, since a mover's gain is measured and a newcomer's is a guess.
const HOP_COST: f64 = 0.05;
/// The old link stays this long beside the new one, so that every router has heard of the new one first.
const OVERLAP_TIME: Duration = Duration::from_millis(200);
/// A router does not go back to the parent that it left for this many rate limits, so that sampling noise cannot make
/// it swing between two parents.
const NO_RETURN_RATE_LIMITS: u32 = 16;
/// One undone move may be chance. Each further one in a row makes the wait for the next this many times as long.
const BACK_OFF_FACTOR: u32 = 4;

pub(in crate::membership) struct Mover {
    rules: Reorganisation,
    /// The present phase, and when it ends.
    phase: Option<(MovePhase, Time)>,
    /// The end of the rate limit.
    next_probe: Time,
    last_move: Option<CompletedMove>,
    moves: u64,
}

pub(in crate::membership) enum MovePhase {
    Probing(Probing),
    /// The new link is there, and so are the old ones.
    Overlapping {
        old_neighbours: Vec<RouterId>,
    },
}

/// A probe has been sent, and offers are coming in.
pub(in crate::membership) struct Probing {
    id: ProbeId,
    /// The root of the tree that the probe follows.
    root: RouterId,
    sample_size: usize,
    /// The least gain over the whole sample that is worth a move.
    min_gain: f64,
    offers: Vec<Offer>,
}

/// Pairs an offer with its probe. It is random.
#[derive(Clone, Copy, PartialEq, Eq)]
struct ProbeId(u64);

struct Offer {
    host: RouterId,
    gain: f64,
}

/// The offer that the mover takes.
pub(in crate::membership) struct ChosenParent {
    pub parent: RouterId,
    pub address: String,
    pub plan: MovePlan,
}

struct CompletedMove {
    at: Time,
    root: RouterId,
    old_parent: Option<RouterId>,
    new_parent: RouterId,
    /// How many routers were reachable.
    reachable_count: usize,
    /// How many moves in a row had been undone before this one.
    undone_before: u32,
}

impl Mover {
    pub(super) fn new(rules: Reorganisation) -> Self {
        Self { rules, phase: None, next_probe: Time(0), last_move: None, moves: 0 }
    }

    pub(in crate::membership) fn moves(&self) -> u64 {
        self.moves
    }

    pub(in crate::membership) fn is_under_way(&self) -> bool {
        self.phase.is_some()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.phase.as_ref().map(|&(_, end)| end)
    }

    /// Takes the present phase, if its time is up.
    pub(in crate::membership) fn take_ended_phase(&mut self, now: Time) -> Option<MovePhase> {
        let (phase, _) = self.phase.take_if(|(_, end)| *end <= now)?;
        Some(phase)
    }
}

/// Probing.
impl Mover {
    /// The neighbour on `from` finds that this router causes it too many unwanted items. Sends it a probe, if this
    /// router may move and has enough items from there to judge by.
    pub(in crate::membership) fn on_move_request(
        &mut self,
        from: Port,
        traffic: &TrafficMonitor,
        trees: &Trees,
        neighbourhood: &mut Neighbourhood,
        rng: &mut Rng,
    ) {
        if !self.may_move_away_from(from, neighbourhood) {
            return;
        }
        let now = neighbourhood.now;
        let id = ProbeId(rng.u64(..));
        // The smallest keys are those that other routers are most likely to have kept too.
        let mut sample: Vec<_> =
            traffic.recent_items(trees, now).filter(|(_, route)| route.from == from).collect();
        sample.sort_unstable_by_key(|&(key, _)| key);
        sample.truncate(MAX_SAMPLE);
        let Some(root) = busiest_root(&sample, from, neighbourhood) else { return };

        let sample_size = sample.len();
        let min_gain = self.rules.delta * sample_size as f64;
        let probe = Probe {
            path: vec![neighbourhood.routing.me().to_string()],
            number: id.0,
            root: root.to_string(),
            items: sample.iter().map(|(key, _)| key.0).collect(),
            freed: vec![true; sample_size],
            gains: vec![0.0; sample_size],
            min_gain,
        };
        let hop_limit = neighbourhood.routing.db.hop_limit();
        neighbourhood.links.send_control(from, Frame::with_hops(Kind::Probe, hop_limit, &probe));
        let probing = Probing { id, root, sample_size, min_gain, offers: Vec::new() };
        self.phase = Some((MovePhase::Probing(probing), now + PROBING_TIME));
        self.next_probe = now + self.rules.every;
    }

    /// An offer has come to the end of its path.
    pub(in crate::membership) fn on_offer(&mut self, offer: &SourceRouted) -> Result<(), Malformed> {
        if let Some((MovePhase::Probing(probing), _)) = &mut self.phase
            && ProbeId(offer.request) == probing.id
            && probing.offers.len() < MAX_OFFERS
        {
            let host = wire::parse_router(&offer.path[0])?;
            probing.offers.push(Offer { host, gain: offer.items as f64 / GAIN_UNITS });
        }
        Ok(())
    }

    fn may_move_away_from(&self, port: Port, neighbourhood: &Neighbourhood) -> bool {
        neighbourhood.links.is_chosen(port)
            && neighbourhood.stage == LeaveStage::Staying
            && neighbourhood.now >= self.next_probe
            && !self.is_under_way()
            && !self.is_backing_off(&neighbourhood.routing.db, neighbourhood.now)
    }
}

/// Choosing among the offers.
impl Mover {
    /// The best offer that is still worth it, and that leaves every other router's parent as it is. The paths must be
    /// up to date.
    pub(in crate::membership) fn choose_parent(
        &self,
        mut probing: Probing,
        dialler: &Dialler,
        neighbourhood: &Neighbourhood,
    ) -> Option<ChosenParent> {
        let last_move = self.last_move_within(NO_RETURN_RATE_LIMITS, neighbourhood.now);
        let old_parent = last_move.and_then(|last| last.old_parent.as_ref());
        probing.offers.retain(|offer| old_parent != Some(&offer.host) && !dialler.avoids(&offer.host));
        if probing.offers.is_empty() {
            return None;
        }
        let placement = Placement::new(&neighbourhood.routing.db, Some(&probing.root));
        let hosts = probing.worthwhile_hosts(&placement);
        hosts.into_iter().find_map(|host| plan_move(host, &probing.root, &placement, neighbourhood))
    }
}

impl Probing {
    /// The hosts whose gain is still enough once the change of this router's depth is counted, best first.
    fn worthwhile_hosts(&self, placement: &Placement) -> Vec<RouterIndex> {
        let own_depth = placement.tree().depth(placement.graph().me());
        let mut net_gains = Vec::new();
        for offer in &self.offers {
            let Some(host) = placement.graph().index_of(&offer.host) else { continue };
            let added_hops = f64::from(placement.tree().depth(host) + 1) - f64::from(own_depth);
            let net_gain = offer.gain - HOP_COST * added_hops * self.sample_size as f64;
            if net_gain >= self.min_gain {
                net_gains.push((host, net_gain));
            }
        }
        net_gains.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        net_gains.into_iter().map(|(host, _)| host).collect()
    }
}

/// After a move.
impl Mover {
    /// The link to the new parent has been granted, or was there already.
    pub(in crate::membership) fn on_moved(
        &mut self,
        plan: &MovePlan,
        new_parent: &RouterId,
        neighbourhood: &Neighbourhood,
    ) {
        let db = &neighbourhood.routing.db;
        self.moves += 1;
        self.last_move = Some(CompletedMove {
            at: neighbourhood.now,
            root: plan.root.clone(),
            old_parent: plan.old_neighbours.first().cloned(),
            new_parent: new_parent.clone(),
            reachable_count: db.reachable_count(),
            undone_before: self.moves_undone(db),
        });
        let overlapping = MovePhase::Overlapping { old_neighbours: plan.old_neighbours.clone() };
        self.phase = Some((overlapping, neighbourhood.now + OVERLAP_TIME));
    }

    /// How many of the latest moves in a row have not lasted. The count starts again when the number of reachable
    /// routers changes, since repair may then choose a spare link that leaves the move alone.
    fn moves_undone(&self, db: &LinkStateDb) -> u32 {
        let Some(last) = &self.last_move else { return 0 };
        let is_undone = db.next_hop(&last.root) != Some(&last.new_parent);
        if is_undone && last.reachable_count == db.reachable_count() { last.undone_before + 1 } else { 0 }
    }

    fn is_backing_off(&self, db: &LinkStateDb, now: Time) -> bool {
        let undone = self.moves_undone(db);
        undone > 1 && self.last_move_within(BACK_OFF_FACTOR.saturating_pow(undone - 1), now).is_some()
    }

    /// The last move, unless it was more than so many rate limits ago.
    fn last_move_within(&self, rate_limits: u32, now: Time) -> Option<&CompletedMove> {
        self.last_move.as_ref().filter(|last| now < last.at + self.rules.every.saturating_mul(rate_limits))
    }
}

/// The root of the tree that brought most of the sample, among the trees in which this router's parent is on `parent`.
/// `None` if that tree brought too few items.
fn busiest_root(
    sample: &[(ItemKey, &ItemRoute)],
    parent: Port,
    neighbourhood: &Neighbourhood,
) -> Option<RouterId> {
    let routing = neighbourhood.routing;
    let mut counts: BTreeMap<&RouterId, usize> = BTreeMap::new();
    for (_, route) in sample {
        if let Some(root) = routing.coordinator(route.descriptor.family) {
            *counts.entry(root).or_default() += 1;
        }
    }
    counts.retain(|root, _| routing.port_toward(root, neighbourhood.links) == Some(parent));
    let (root, count) = counts.into_iter().max_by_key(|&(_, count)| count)?;
    (count >= MIN_SAMPLE).then(|| root.clone())
}

/// The move under `host`. `None` if it would change another router's parent or drop a configured link, or if the host
/// has no address.
fn plan_move(
    host: RouterIndex,
    root: &RouterId,
    placement: &Placement,
    neighbourhood: &Neighbourhood,
) -> Option<ChosenParent> {
    let graph = placement.graph();
    let mut dropped = placement.links_to_drop_for_move(host)?;
    let old_parent = placement.tree().parent(graph.me());
    // The old parent goes first, since `false` sorts before `true`.
    dropped.sort_by_key(|&neighbour| Some(neighbour) != old_parent);
    let old_neighbours: Vec<RouterId> =
        dropped.into_iter().map(|neighbour| graph.name(neighbour).clone()).collect();
    if !old_neighbours.iter().all(|neighbour| neighbourhood.links.chosen_port_to(neighbour).is_some()) {
        return None;
    }
    Some(ChosenParent {
        parent: graph.name(host).clone(),
        address: graph.membership(host).address.clone()?,
        plan: MovePlan { root: root.clone(), old_neighbours },
    })
}
