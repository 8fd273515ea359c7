//! The *contacts*, which are the addresses that a router knows, and when to dial those of routers that it cannot reach.
//!
//! Addresses come from the seeds, from earlier runs, and from link states. One whose router is not reachable is *lost*,
//! and is dialled again and again, with a pause that grows with the time for which it has been lost.
//!
//! After a split, all routers of one component have lost the same addresses. So each router stretches its pause by the
//! size of its component, and the component as a whole dials a lost router about as often as one router alone would.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use crate::api::Membership;
use crate::id::{RouterId, Time};
use crate::routing::{LinkStateDb, RosterVersion};

/// The pause between attempts is an eighth of the time for which an address has been lost, within these bounds.
const MIN_PAUSE: Duration = Duration::from_millis(100);
const MAX_PAUSE: Duration = Duration::from_secs(30);
/// The upper bound for a router that reaches no other.
const MAX_PAUSE_ALONE: Duration = Duration::from_secs(2);
/// The most addresses that are kept over a restart.
const MAX_REMEMBERED: usize = 256;

pub(super) struct Contacts {
    by_address: BTreeMap<String, Contact>,
    /// The earliest `next_attempt` in `by_address`.
    first_due: Option<Time>,
    /// The database's [`RosterVersion`], and its count of reachable routers, at the last refresh.
    roster_version: RosterVersion,
    reachable_count: usize,
    /// The addresses that the driver has stored.
    remembered: Vec<String>,
    own_address: Option<String>,
    forget_after: Duration,
}

#[derive(Default)]
struct Contact {
    /// The router that advertises the address, or that last answered there.
    router: Option<RouterId>,
    is_seed: bool,
    lost: Option<Redial>,
}

/// The schedule of a lost address.
#[derive(Clone, Copy)]
struct Redial {
    lost_since: Time,
    next_attempt: Time,
}

impl Contacts {
    /// Every seed and remembered address is due at once.
    pub(super) fn new(settings: &Membership, forget_after: Duration, now: Time) -> Self {
        let lost = Some(Redial { lost_since: now, next_attempt: now });
        let mut by_address = BTreeMap::new();
        for address in &settings.remembered {
            by_address.insert(address.clone(), Contact { router: None, is_seed: false, lost });
        }
        for address in &settings.seeds {
            by_address.insert(address.clone(), Contact { router: None, is_seed: true, lost });
        }
        Self {
            first_due: (!by_address.is_empty()).then_some(now),
            by_address,
            roster_version: RosterVersion::default(),
            reachable_count: 1,
            remembered: settings.remembered.clone(),
            own_address: settings.address.clone(),
            forget_after,
        }
    }

    pub(super) fn first_due(&self) -> Option<Time> {
        self.first_due
    }

    /// `router` has answered at `address`. A seed's address need not be the one that its router advertises, so this may
    /// be the only way to learn which router is there.
    pub(super) fn on_answered(&mut self, address: &str, router: &RouterId) {
        if let Some(contact) = self.by_address.get_mut(address) {
            contact.router = Some(router.clone());
        }
    }

    /// Takes the address that is most overdue, if any is due, and plans the attempt after this one.
    pub(super) fn take_due(&mut self, db: &LinkStateDb, rng: &mut Rng, now: Time) -> Option<String> {
        if self.first_due.is_none_or(|due| due > now) {
            return None;
        }
        for contact in self.by_address.values_mut() {
            if contact.is_reachable(db) {
                contact.lost = None;
            }
        }
        let due = self
            .by_address
            .iter_mut()
            .filter(|(_, contact)| contact.next_attempt().is_some_and(|due| due <= now));
        // Of addresses that are due at the same time, seeds come first.
        let first = due.min_by_key(|(_, contact)| (contact.next_attempt(), !contact.is_seed));
        let mut taken = None;
        if let Some((address, contact)) = first {
            contact.lost = Some(contact.plan_attempt(db, rng, now));
            taken = Some(address.clone());
        }
        self.update_first_due();
        taken
    }

    /// Brings the contacts in line with the database. Returns the addresses to store, if those have changed.
    pub(super) fn refresh(&mut self, db: &LinkStateDb, rng: &mut Rng, now: Time) -> Option<Vec<String>> {
        if self.roster_version == db.roster_version() {
            return None;
        }
        self.roster_version = db.roster_version();
        self.adopt_addresses(db, now);
        self.plan_attempts(db, rng, now);

        let addresses = self.addresses_to_remember();
        if addresses == self.remembered {
            return None;
        }
        self.remembered.clone_from(&addresses);
        Some(addresses)
    }

    /// Takes up the addresses in the link states, and drops the others that are of no more use.
    fn adopt_addresses(&mut self, db: &LinkStateDb, now: Time) {
        let mut unadvertised = std::mem::take(&mut self.by_address);
        for (router, record) in db.records() {
            let Some(address) = &record.membership.address else { continue };
            let has_left = record.is_parting() && !db.is_reachable(router);
            if has_left {
                continue;
            }
            let known = unadvertised.remove_entry(address);
            let (address, contact) = known.unwrap_or_else(|| (address.clone(), Contact::default()));
            // A dead router's address may have gone to another. Then the one that is reachable keeps it.
            let contact = self.by_address.entry(address).or_insert(contact);
            if !contact.is_reachable(db) {
                contact.router = Some(router.clone());
            }
        }

        let is_alone = db.reachable_count() <= 1;
        for (address, contact) in unadvertised {
            // If the address's router has a link state, that router has left or has another address. A router that is
            // alone lets no address expire, since any of them may be its only way back.
            let is_lost_too_long =
                contact.lost.is_some_and(|lost| now.since(lost.lost_since) >= self.forget_after);
            let is_useless = contact.has_link_state(db) || (is_lost_too_long && !is_alone);
            if contact.is_seed || !is_useless {
                self.by_address.insert(address, contact);
            }
        }
    }

    fn plan_attempts(&mut self, db: &LinkStateDb, rng: &mut Rng, now: Time) {
        // In a smaller component fewer routers share the attempts, so those that are planned may have to come sooner.
        let has_shrunk = db.reachable_count() < self.reachable_count;
        self.reachable_count = db.reachable_count();
        for contact in self.by_address.values_mut() {
            if contact.is_reachable(db) {
                contact.lost = None;
            } else if contact.lost.is_none() || has_shrunk {
                let planned = contact.plan_attempt(db, rng, now);
                if contact.next_attempt().is_none_or(|due| planned.next_attempt <= due) {
                    contact.lost = Some(planned);
                }
            }
        }
        self.update_first_due();
    }

    /// In order of address. If there are too many, those of reachable routers are kept first.
    fn addresses_to_remember(&self) -> Vec<String> {
        let mut others: Vec<(&String, &Contact)> = self
            .by_address
            .iter()
            .filter(|(address, _)| Some(*address) != self.own_address.as_ref())
            .collect();
        others.sort_by_key(|(_, contact)| contact.lost.is_some());
        let mut kept: Vec<String> =
            others.iter().take(MAX_REMEMBERED).map(|&(address, _)| address.clone()).collect();
        kept.sort_unstable();
        kept
    }

    fn update_first_due(&mut self) {
        self.first_due = self.by_address.values().filter_map(Contact::next_attempt).min();
    }
}

impl Contact {
    fn next_attempt(&self) -> Option<Time> {
        Some(self.lost?.next_attempt)
    }

    fn is_reachable(&self, db: &LinkStateDb) -> bool {
        self.router.as_ref().is_some_and(|router| db.is_reachable(router))
    }

    fn has_link_state(&self, db: &LinkStateDb) -> bool {
        self.router.as_ref().is_some_and(|router| db.contains(router))
    }

    fn plan_attempt(&self, db: &LinkStateDb, rng: &mut Rng, now: Time) -> Redial {
        let lost_since = self.lost.map_or(now, |lost| lost.lost_since);
        let max_pause = if db.reachable_count() == 1 { MAX_PAUSE_ALONE } else { MAX_PAUSE };
        let pause = (now.since(lost_since) / 8).clamp(MIN_PAUSE, max_pause);
        // An address that is in no link state may be known to this router alone.
        let diallers = if self.has_link_state(db) { db.reachable_count() } else { 1 };
        // For one dialler, the factor is between 0.25 and 1.75, and so 1 on average.
        let factor = 0.25 + 1.5 * rng.f64() * diallers as f64;
        Redial { lost_since, next_attempt: now + pause.mul_f64(factor) }
    }
}
