//! The addresses that a router knows, and when to try those of routers that it cannot reach.
//!
//! Every router of a part misses the same others. So each waits as many times longer as its part has routers, and the
//! part as a whole calls a lost router about as often as one router alone would.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::{Membership, Stage};
use crate::map::Map;
use crate::{RouterId, Time};

/// The pause between calls is an eighth of the time for which a router has been lost, within these bounds.
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// For a router that has no neighbour at all.
const LONGEST_PAUSE_ALONE: Duration = Duration::from_secs(2);
/// Addresses kept over a restart.
const MAX_REMEMBERED: usize = 256;

pub(crate) struct Contacts {
    by_address: BTreeMap<String, Contact>,
    first_due: Option<Time>,
    /// The routers within reach at the last update.
    part: usize,
}

#[derive(Default)]
struct Contact {
    /// Who advertises the address, or last answered there.
    router: Option<RouterId>,
    is_seed: bool,
    lost: Option<Lost>,
}

#[derive(Clone, Copy)]
struct Lost {
    since: Time,
    due: Time,
}

impl Contacts {
    pub(crate) fn new(membership: &Membership, now: Time) -> Self {
        let contact = |address: &String, is_seed| {
            (address.clone(), Contact { router: None, is_seed, lost: Some(Lost { since: now, due: now }) })
        };
        let remembered = membership.remembered.iter().map(|address| contact(address, false));
        let by_address: BTreeMap<_, _> =
            remembered.chain(membership.seeds.iter().map(|address| contact(address, true))).collect();
        Self { first_due: (!by_address.is_empty()).then_some(now), by_address, part: 1 }
    }

    pub(crate) fn first_due(&self) -> Option<Time> {
        self.first_due
    }

    pub(crate) fn answered(&mut self, address: &str, router: &RouterId) {
        if let Some(contact) = self.by_address.get_mut(address) {
            contact.router = Some(router.clone());
        }
    }

    /// Takes up the map's addresses. One that the map does not explain is dropped once it has been lost for `patience`.
    pub(crate) fn update(&mut self, map: &Map, patience: Duration, rng: &mut Rng, now: Time) {
        let mut old = std::mem::take(&mut self.by_address);
        for (id, record) in map.records() {
            let has_left = record.standing.stage == Stage::Parting && !map.is_reachable(id);
            let Some(address) = record.standing.address.as_ref().filter(|_| !has_left) else { continue };
            let (address, contact) =
                old.remove_entry(address).unwrap_or_else(|| (address.clone(), Contact::default()));
            // A dead router's address may have gone to another.
            let contact = self.by_address.entry(address).or_insert(contact);
            if !contact.is_reachable(map) {
                contact.router = Some(id.clone());
            }
        }
        let part = map.reachable();
        self.by_address.extend(old.into_iter().filter(|(_, contact)| {
            let is_hopeless = part > 1 && contact.lost.is_some_and(|lost| now.since(lost.since) >= patience);
            contact.is_seed || !contact.is_on(map) && !is_hopeless
        }));

        let has_shrunk = part < std::mem::replace(&mut self.part, part);
        for contact in self.by_address.values_mut() {
            if contact.is_reachable(map) {
                contact.lost = None;
            } else if contact.lost.is_none() || has_shrunk {
                let planned = contact.plan(map, rng, now);
                contact.lost = contact.lost.filter(|lost| lost.due < planned.due).or(Some(planned));
            }
        }
        self.find_first_due();
    }

    /// The next address to call, if one is due.
    pub(crate) fn take_due(&mut self, map: &Map, rng: &mut Rng, now: Time) -> Option<String> {
        self.first_due.filter(|&due| due <= now)?;
        self.by_address.values_mut().filter(|it| it.is_reachable(map)).for_each(|it| it.lost = None);
        let due = self.by_address.iter_mut().filter(|(_, it)| it.lost.is_some_and(|lost| lost.due <= now));
        let first = due.min_by_key(|(_, it)| (it.lost.map(|lost| lost.due), !it.is_seed));
        let address = first.map(|(address, contact)| {
            contact.lost = Some(contact.plan(map, rng, now));
            address.clone()
        });
        self.find_first_due();
        address
    }

    /// What to keep over a restart, in order of address. Those within reach have the first claim.
    pub(crate) fn to_remember(&self, own: Option<&String>) -> Vec<String> {
        let mut others: Vec<_> =
            self.by_address.iter().filter(|(address, _)| Some(*address) != own).collect();
        others.sort_by_key(|(_, contact)| contact.lost.is_some());
        let mut kept: Vec<_> =
            others.iter().take(MAX_REMEMBERED).map(|&(address, _)| address.clone()).collect();
        kept.sort_unstable();
        kept
    }

    fn find_first_due(&mut self) {
        self.first_due = self.by_address.values().filter_map(|contact| Some(contact.lost?.due)).min();
    }
}

impl Contact {
    fn is_reachable(&self, map: &Map) -> bool {
        self.router.as_ref().is_some_and(|router| map.is_reachable(router))
    }

    fn is_on(&self, map: &Map) -> bool {
        self.router.as_ref().is_some_and(|router| map.records().contains_key(router))
    }

    fn plan(&self, map: &Map, rng: &mut Rng, now: Time) -> Lost {
        let since = self.lost.map_or(now, |lost| lost.since);
        let longest = if map.reachable() == 1 { LONGEST_PAUSE_ALONE } else { LONGEST_PAUSE };
        let pause = (now.since(since) / 8).clamp(SHORTEST_PAUSE, longest);
        let callers = if self.is_on(map) { map.reachable() } else { 1 };
        Lost { since, due: now + pause.mul_f64(0.25 + 1.5 * rng.f64() * callers as f64) }
    }
}
