//! Reorganisation (CoDD, section 3.3).
//!
//! 1. A router that receives too many unwanted items *urges* the neighbours that cause most of them to move.
//! 2. Such a neighbour sends a *probe* through the tree, with a sample of the items that it receives. Each router on the
//!    way adds what the move would save or cost it, and one with room makes an *offer* if the sum is worth it.
//! 3. The mover links to the best, and only then drops its old link.
//!
//! An unwanted item that a router passes to k neighbours is reckoned at 1 + 1/2 + ... + 1/k. So each of several
//! neighbours that share the blame gains by going, and since every move lowers the sum of that over all routers, moves
//! cannot go round in a circle while the traffic stays the same. A spare link is no move, though, and can undo one. The
//! link matters more than the saving, so it stays and the mover backs off.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Node;
use super::catch_up::routed_frame;
use super::dialling::{Aim, Wish};
use crate::membership::placement::{HOP_COST, Prospect};
use crate::membership::{Passage, Recent, Stage, item_key};
use crate::ports::{Port, Ports};
use crate::wire::bundle::Bundle;
use crate::wire::message::{Probe, Routed};
use crate::wire::{self, Frame, Kind, Malformed};
use crate::{Reorganisation, RouterId, Time};

/// Fewer items than this say too little, and cost too little to move for.
const LEAST_SAMPLE: usize = 8;
const MAX_SAMPLE: usize = 128;
/// How often within the rate limit a router looks at its share of unwanted items.
const RECKONINGS: u32 = 4;
/// A gain must be this many times its standard error. Routers try again and again, so a rare fluke would come.
const CERTAINTY: f64 = 4.0;
const OFFER_TIME: Duration = Duration::from_millis(400);
const MAX_OFFERS: usize = 128;
/// The old link stays this long beside the new one, so that everybody has heard of that first.
const OVERLAP_TIME: Duration = Duration::from_millis(200);
/// A router does not go back to the parent that it left for this many rate limits, whatever chance does to a sample.
const NO_RETURN: u32 = 16;
/// One undone move may be chance. Each further one in a row makes the wait for the next this many times as long.
const BACK_OFF: u32 = 4;
/// An offer's gain is sent in thousandths.
const GAIN_UNITS: f64 = 1000.0;

#[derive(Default)]
pub(super) struct Moving {
    pub recent: Recent,
    /// Set by an unwanted item, so an idle router has no timer.
    reckoning_due: Option<Time>,
    rests_until: Time,
    last: Option<Move>,
    step: Option<(Time, Step)>,
}

/// A move that has been made.
struct Move {
    at: Time,
    root: RouterId,
    /// The parents before and after, in the tree of `root`.
    left: Option<RouterId>,
    host: RouterId,
    /// How many routers were within reach.
    routers: usize,
    /// How many moves in a row had been undone before it.
    undone_before: u32,
}

enum Step {
    Asking { number: u64, root: RouterId, sample: usize, least: f64, offers: Vec<(RouterId, f64)> },
    Overlapping(Vec<RouterId>),
}

impl Moving {
    pub(super) fn deadline(&self) -> Option<Time> {
        self.reckoning_due.into_iter().chain(self.step.as_ref().map(|&(until, _)| until)).min()
    }

    pub(super) fn is_under_way(&self) -> bool {
        self.step.is_some()
    }

    /// The last move, unless it was more than so many rate limits ago.
    fn last_within(&self, limits: u32, rules: Reorganisation, now: Time) -> Option<&Move> {
        self.last.as_ref().filter(|last| now < last.at + rules.every.saturating_mul(limits))
    }
}

impl Node {
    /// Notes where a bundle's items go.
    pub(super) fn observe(&mut self, from: Port, bundle: &Bundle) -> Result<(), Malformed> {
        let Some(rules) = self.config.membership.reorganisation else { return Ok(()) };
        self.moving.recent.age(rules.every, self.now);
        let origin = bundle.origin()?;
        for entry in bundle.entries() {
            let key = item_key(origin.as_str(), entry.seq);
            let Some(first) = entry.descriptors().next().filter(|_| self.moving.recent.takes(key)) else {
                continue;
            };
            let to = entry.descriptors().fold(Ports::NONE, |ports, it| ports | self.trees.subscribers(it));
            let passage = Passage { at: self.now, from, to: to - from, descriptor: first };
            self.moving.recent.record(key, passage);
            if !passage.is_welcome() && self.moving.reckoning_due.is_none() {
                // Routers that saw the same item must not all act at once.
                let delay = (rules.every / RECKONINGS).mul_f64(0.75 + self.member.rng.f64() / 2.0);
                self.moving.reckoning_due = Some(self.now + delay);
            }
        }
        Ok(())
    }

    pub(super) fn tend_moving(&mut self) {
        let (Some(rules), now) = (self.config.membership.reorganisation, self.now) else { return };
        if self.moving.reckoning_due.take_if(|due| *due <= now).is_some() {
            self.reckon(rules);
        }
        let Some((_, step)) = self.moving.step.take_if(|(until, _)| *until <= now) else { return };
        self.survey_now();
        match step {
            Step::Asking { root, sample, least, offers, .. } => {
                self.choose(rules, &root, sample, least, offers)
            }
            Step::Overlapping(old) => old.iter().for_each(|neighbour| self.drop_if_bypassed(neighbour)),
        }
        self.review_soon(true);
    }

    /// A neighbour finds that this router costs it too much.
    pub(super) fn on_urge(&mut self, from: Port) {
        let Some(rules) = self.config.membership.reorganisation else { return };
        let is_free =
            self.links.get(from).is_some_and(|link| link.chosen) && self.leaving.stage == Stage::Staying;
        if !is_free
            || self.now < self.moving.rests_until
            || self.moving.is_under_way()
            || self.backs_off(rules)
        {
            return;
        }
        let number = self.member.rng.u64(..);
        let mut sample: Vec<_> = self.lately(rules).filter(|(_, passage)| passage.from == from).collect();
        sample.sort_unstable_by_key(|&(key, _)| key);
        sample.truncate(MAX_SAMPLE);
        // The tree that brought most of them, among those in which the neighbour is this router's parent.
        let mut roots: BTreeMap<&RouterId, usize> = BTreeMap::new();
        for root in
            sample.iter().filter_map(|(_, it)| self.directory.coordinator(it.descriptor.family, &self.map))
        {
            *roots.entry(root).or_default() += 1;
        }
        roots.retain(|root, _| self.port_toward(root) == Some(from));
        let Some((root, _)) =
            roots.into_iter().max_by_key(|&(_, count)| count).filter(|it| it.1 >= LEAST_SAMPLE)
        else {
            return;
        };
        let size = sample.len();
        let least = rules.delta * size as f64;
        let probe = Probe {
            path: vec![self.config.id.to_string()],
            number,
            root: root.to_string(),
            items: sample.iter().map(|&(key, _)| key).collect(),
            freed: vec![true; size],
            gains: vec![0.0; size],
            least,
        };
        self.links.control(from, Frame::with_hops(Kind::Probe, self.map.hop_limit(), &probe));
        let asking = Step::Asking { number, root: root.clone(), sample: size, least, offers: Vec::new() };
        self.moving.step = Some((self.now + OFFER_TIME, asking));
        self.moving.rests_until = self.now + rules.every;
    }

    /// Figure 6 of the paper, run by the routers that it visits.
    pub(super) fn on_probe(&mut self, from: Port, frame: &Frame) -> Result<(), Malformed> {
        let mut probe: Probe = frame.decode()?;
        if probe.items.len() > MAX_SAMPLE || [probe.freed.len(), probe.gains.len()] != [probe.items.len(); 2]
        {
            return Err(Malformed("a probe's sample is too large or uneven"));
        }
        let (root, me) = (wire::router(&probe.root)?, self.config.id.to_string());
        if probe.path.contains(&me)
            || !self.member.is_active
            || self.config.membership.reorganisation.is_none()
        {
            return Ok(());
        }
        probe.path.push(me);

        let here = self.appraise(probe.clone(), from, None);
        let gain = here.gain();
        let is_open = self.leaving.stage == Stage::Staying && self.config.membership.address.is_some();
        if gain >= probe.least.max(CERTAINTY * here.error()) && is_open && self.has_room() {
            let path = probe.path.iter().rev().cloned().collect();
            let offer = Routed {
                path,
                request: probe.number,
                items: (gain * GAIN_UNITS) as u64,
                ..Routed::default()
            };
            self.pass_on(&routed_frame(Kind::Offer, &offer))?;
        }
        let onward = self.map.children(&root).into_iter().chain(self.map.next_hop(&root));
        let onward: Vec<Port> = onward.filter_map(|neighbour| self.links.port_to(neighbour)).collect();
        for to in onward.into_iter().filter(|&to| to != from && frame.hops() > 0) {
            let next = self.appraise(probe.clone(), from, Some(to));
            // Once nothing more can be saved, the gain only falls.
            if next.gain() >= next.least || next.freed.contains(&true) {
                self.links.control(to, Frame::with_hops(Kind::Probe, frame.hops(), &next));
            }
        }
        Ok(())
    }

    pub(super) fn on_offer(&mut self, frame: &Frame) -> Result<(), Malformed> {
        if let Some(offer) = self.pass_on(frame)?
            && let Some((_, Step::Asking { number, offers, .. })) = &mut self.moving.step
            && offer.request == *number
            && offers.len() < MAX_OFFERS
        {
            offers.push((wire::router(&offer.path[0])?, offer.items as f64 / GAIN_UNITS));
        }
        Ok(())
    }

    /// The new link has been accepted. Returns whether it takes the place of another at once, for lack of room.
    pub(super) fn moved(&mut self, root: &RouterId, old: &[RouterId], host: &RouterId) -> bool {
        self.counters.moves += 1;
        self.moving.last = Some(Move {
            at: self.now,
            root: root.clone(),
            left: old.first().cloned(),
            host: host.clone(),
            routers: self.map.reachable(),
            undone_before: self.moves_undone(),
        });
        self.moving.step = Some((self.now + OVERLAP_TIME, Step::Overlapping(old.to_vec())));
        let is_full = !self.has_room() && self.links.port_to(host).is_none();
        old.last().filter(|_| is_full).map(|neighbour| self.drop_chosen(neighbour)).is_some()
    }

    /// How many of the latest moves in a row have not lasted. With more or fewer routers, other spare links are chosen,
    /// so the count starts again.
    fn moves_undone(&self) -> u32 {
        let is_undone = |last: &&Move| {
            last.routers == self.map.reachable() && self.map.next_hop(&last.root) != Some(&last.host)
        };
        self.moving.last.as_ref().filter(is_undone).map_or(0, |last| last.undone_before + 1)
    }

    fn backs_off(&self, rules: Reorganisation) -> bool {
        let undone = self.moves_undone();
        undone > 1 && self.moving.last_within(BACK_OFF.saturating_pow(undone - 1), rules, self.now).is_some()
    }

    /// The items received of late, but for those of a kind that nobody here or beyond wants any more.
    fn lately(&self, rules: Reorganisation) -> impl Iterator<Item = (u64, &Passage)> {
        let received = self.moving.recent.received_since(self.now.minus(rules.every / 2));
        received.filter(|(_, it)| !(self.trees.subscribers(it.descriptor) - it.from).is_empty())
    }

    /// Urges the top c of the neighbours for whose sake unwanted items come here.
    fn reckon(&mut self, rules: Reorganisation) {
        let (mut received, mut unwanted, mut blame) = (0, 0, BTreeMap::<Port, f64>::new());
        for (_, passage) in self.lately(rules) {
            received += 1;
            if !passage.is_welcome() {
                unwanted += 1;
                let share = 1.0 / f64::from(passage.to.len());
                passage.to.iter().for_each(|port| *blame.entry(port).or_default() += share);
            }
        }
        if received >= LEAST_SAMPLE && f64::from(unwanted) > rules.threshold * received as f64 {
            blame.retain(|&port, _| {
                self.links.get(port).is_some_and(|link| link.chosen && link.peer.is_some())
            });
            let mut blame = Vec::from_iter(blame);
            blame.sort_by(|a, b| b.1.total_cmp(&a.1));
            blame
                .iter()
                .take(rules.top)
                .for_each(|&(port, _)| self.links.control(port, Frame::new(Kind::Urge, &())));
        }
    }

    /// The probe with this router's part added, if the mover goes somewhere beyond `to`, or with `None` comes here.
    fn appraise(&self, mut probe: Probe, from: Port, to: Option<Port>) -> Probe {
        let burden = |links: u32| (1..=links).map(|link| 1.0 / link as f32).sum::<f32>();
        let recent = &self.moving.recent;
        for ((&key, is_freed), gain) in probe.items.iter().zip(&mut probe.freed).zip(&mut probe.gains) {
            let Some(passage) = recent.get(key) else {
                *gain -= f32::from(recent.would_know(key));
                *is_freed = false;
                continue;
            };
            let kept = if *is_freed { passage.to - from } else { passage.to };
            let is_served = to.is_some_and(|to| to == passage.from || kept.contains(to));
            let links = kept.len() + u32::from(!is_served);
            if !passage.is_welcome() {
                *gain += burden(passage.to.len()) - burden(links);
            }
            *is_freed = links == 0;
        }
        probe
    }

    /// Takes the best offer that is still worth it, and that leaves everybody else's place in the tree as it is.
    fn choose(
        &mut self,
        rules: Reorganisation,
        root: &RouterId,
        sample: usize,
        least: f64,
        offers: Vec<(RouterId, f64)>,
    ) {
        if offers.is_empty() || self.leaving.stage != Stage::Staying || self.dialling.is_rearranging() {
            return;
        }
        let prospect = Prospect::new(self.map.shape(), Some(root));
        let shape = &prospect.shape;
        let barred = self.moving.last_within(NO_RETURN, rules, self.now).and_then(|last| last.left.as_ref());
        let worth = |(host, gain): (RouterId, f64)| {
            let is_barred = barred == Some(&host) || self.dialling.shunned.contains_key(&host);
            let place = shape.place(&host).filter(|_| !is_barred)?;
            let deeper = f64::from(prospect.depth(place) + 1) - f64::from(prospect.depth(shape.me));
            let net = gain - HOP_COST * deeper * sample as f64;
            (net >= least).then_some((place, net))
        };
        let mut hosts: Vec<_> = offers.into_iter().filter_map(worth).collect();
        hosts.sort_by(|a, b| b.1.total_cmp(&a.1));
        let wish = hosts.into_iter().find_map(|(host, _)| {
            let mut old = prospect.move_under(host)?;
            old.sort_by_key(|&neighbour| prospect.ancestors(shape.me).nth(1) != Some(neighbour));
            let old: Vec<RouterId> = old.into_iter().map(|place| shape.routers[place].0.clone()).collect();
            let (router, record) =
                Some(shape.routers[host]).filter(|_| old.iter().all(|it| self.is_chosen(it)))?;
            let address = record.standing.address.clone()?;
            let aim = Aim::Move { root: root.clone(), old };
            Some(Wish { address, router: Some(router.clone()), aim, insists: false })
        });
        match wish {
            // The spare link leads there already.
            Some(Wish { router: Some(host), aim: Aim::Move { old, .. }, .. })
                if self.links.port_to(&host).is_some() =>
            {
                self.moved(root, &old, &host);
            }
            Some(wish) => self.call(wish),
            None => {}
        }
    }

    /// Others may have moved meanwhile, and have come to rely on the old link.
    fn drop_if_bypassed(&mut self, neighbour: &RouterId) {
        self.survey_now();
        let mut shape = self.map.shape();
        let Some(place) = shape.place(neighbour) else { return };
        shape.set_link(shape.me, place, false);
        if shape.tree(shape.me)[place].is_some() {
            self.drop_chosen(neighbour);
        }
    }
}

impl Probe {
    fn gain(&self) -> f64 {
        self.gains.iter().copied().map(f64::from).sum()
    }

    /// The standard error of the gain: another sample would have given another.
    fn error(&self) -> f64 {
        let mean = self.gain() / self.gains.len() as f64;
        self.gains.iter().map(|&gain| (f64::from(gain) - mean).powi(2)).sum::<f64>().sqrt()
    }
}
