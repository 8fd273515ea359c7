//! A member looks over the map after each change, and adds the link that the overlay lacks.

use std::time::Duration;

use fastrand::Rng;

use super::Node;
use super::dialling::{Aim, Wish};
use crate::membership::placement::Prospect;
use crate::membership::{Contacts, Interests, Sketch, Stage};
use crate::wire::message::Standing;
use crate::{Action, Config, Time};

/// A review comes at a random time, so that of several routers that see the same lack, one mends it first.
const LEAST_REVIEW_DELAY: Duration = Duration::from_millis(20);
const URGENT_REVIEW_SPREAD: Duration = Duration::from_millis(80);
/// After a change elsewhere. A review's work grows with the overlay, and so does the time between two.
const REVIEW_SPREAD_PER_ROUTER: Duration = Duration::from_millis(25);
/// A change of interests alone is flooded no sooner than this after the last link state.
const SKETCH_SPACING: Duration = Duration::from_secs(60);

pub(super) struct Member {
    /// It was told to join, or another router has chosen a link to it. Until then it dials nobody.
    pub is_active: bool,
    pub contacts: Contacts,
    pub interests: Interests,
    pub rng: Rng,
    /// The sketch in the last link state, and when that was sent.
    told: (Sketch, Time),
    review_due: Option<Time>,
    /// How many routers were within reach at the last survey.
    reachable: usize,
    /// The [roster](crate::map::Map::roster) that the contacts reflect.
    roster: u64,
    remembered: Vec<String>,
}

impl Member {
    pub(super) fn new(config: &Config, now: Time) -> Self {
        let contacts = Contacts::new(&config.membership, now);
        Self {
            is_active: contacts.first_due().is_some(),
            contacts,
            interests: Interests::new(),
            rng: Rng::with_seed(config.epoch.0),
            told: (Sketch::default(), now),
            review_due: None,
            reachable: 0,
            roster: 0,
            remembered: config.membership.remembered.clone(),
        }
    }

    fn sketch_due(&self) -> Option<Time> {
        (self.is_active && self.told.0 != self.interests.sketch).then(|| self.told.1 + SKETCH_SPACING)
    }
}

impl Node {
    pub(super) fn membership_deadline(&self) -> Option<Time> {
        if !self.member.is_active {
            return self.leaving.due;
        }
        let calls = self.dialling.deadline(self.member.contacts.first_due());
        let timers = [
            self.member.review_due,
            self.member.sketch_due(),
            calls,
            self.leaving.due,
            self.moving.deadline(),
        ];
        timers.into_iter().flatten().min()
    }

    pub(super) fn tend_membership(&mut self) {
        let now = self.now;
        if self.membership_deadline().is_none_or(|due| due > now) {
            return;
        }
        if self.member.sketch_due().is_some_and(|due| due <= now) {
            self.links_changed();
            self.survey_now();
        }
        if self.member.review_due.is_some_and(|due| due <= now) {
            self.review();
        }
        self.tend_leaving();
        self.tend_moving();
        self.tend_calls();
    }

    /// This router's standing, for a link state that is about to be sent.
    pub(super) fn declare(&mut self) -> Option<Standing> {
        self.member.told = (self.member.interests.sketch, self.now);
        let membership = &self.config.membership;
        let advert = self.directory.adverts().get(&self.config.id);
        let advert = advert.filter(|_| self.leaving.stage == Stage::Draining);
        (self.member.is_active || membership.address.is_some()).then(|| Standing {
            address: membership.address.clone(),
            max_links: membership.max_links.try_into().unwrap_or(u32::MAX),
            interests: self.member.interests.sketch.words(),
            stage: self.leaving.stage as u32,
            advert_version: advert.map_or(0, |parts| parts.version.number),
            advert_parts: advert.map_or(0, |parts| parts.frames.len() as u32),
        })
    }

    /// Paths have been worked out anew.
    pub(super) fn surveyed(&mut self, own_links_changed: bool) {
        self.watch_leavers();
        let has_shrunk = self.map.reachable() < self.member.reachable;
        self.member.reachable = self.map.reachable();
        self.review_soon(own_links_changed || has_shrunk || self.has_parting_neighbour());
    }

    pub(super) fn review_soon(&mut self, is_urgent: bool) {
        if !self.member.is_active || self.member.review_due.is_some() && !is_urgent {
            return;
        }
        let routers = self.map.reachable() as u32;
        let spread = if is_urgent { URGENT_REVIEW_SPREAD } else { REVIEW_SPREAD_PER_ROUTER * routers };
        let due = self.now + LEAST_REVIEW_DELAY + spread.mul_f64(self.member.rng.f64());
        self.member.review_due = Some(self.member.review_due.map_or(due, |planned| planned.min(due)));
    }

    /// Brings the contacts in line with the map, and has the driver store them if they have changed.
    pub(super) fn update_contacts(&mut self) {
        let Self { member, map, config, now, .. } = self;
        if std::mem::replace(&mut member.roster, map.roster()) == map.roster() {
            return;
        }
        member.contacts.update(map, config.forget_after, &mut member.rng, *now);
        let addresses = member.contacts.to_remember(config.membership.address.as_ref());
        if addresses != member.remembered {
            member.remembered.clone_from(&addresses);
            self.actions.push_back(Action::Remember(addresses));
        }
    }

    fn review(&mut self) {
        self.survey_now();
        self.update_contacts();
        self.dialling.shunned.retain(|_, until| *until > self.now);
        self.member.review_due = self.dialling.shunned.values().copied().min();
        let is_busy = self.is_parting() || self.dialling.is_rearranging() || self.moving.is_under_way();
        if !is_busy
            && self.has_room()
            && let Some(wish) = self.lacking_link()
        {
            self.call(wish);
        }
    }

    /// A link that keeps this router in the overlay once a neighbour has left, or else if any one router fails.
    fn lacking_link(&mut self) -> Option<Wish> {
        let prospect = Prospect::new(self.map.shape(), self.directory.hub(&self.map));
        let (shape, mut hosts) = (&prospect.shape, prospect.hosts(&mut self.member.rng));
        hosts.retain(|&host| {
            let router = shape.routers[host].0;
            !self.dialling.shunned.contains_key(router) && self.links.port_to(router).is_none()
        });
        let rest = |failed| Some(shape.main_part(failed)).filter(|rest| !rest[shape.me]);

        let (host, insists) = if let Some(rest) = rest(None) {
            hosts.retain(|&host| rest[host] && self.has_parting_neighbour());
            prospect.rank(&mut hosts, self.member.interests.sketch);
            (*hosts.first()?, true)
        } else {
            // A router that was only given its neighbours makes no way around them.
            let has_joined = !self.config.membership.seeds.is_empty();
            let mut relied_on: Vec<_> = prospect.ancestors(shape.me).skip(1).filter(|_| has_joined).collect();
            relied_on.extend(self.chosen_neighbours().filter_map(|neighbour| shape.place(neighbour)));
            relied_on.sort_unstable();
            relied_on.dedup();
            // Making a full router drop a link helps only if this one has room for the dropped neighbour too.
            let may_insist = self.free_links() >= 2;
            hosts.retain(|&host| may_insist || prospect.has_room(host));
            let mut rests = relied_on.into_iter().filter_map(|failed| rest(Some(failed)));
            let host =
                rests.find_map(|rest| prospect.spare_among(hosts.iter().copied().filter(|&it| rest[it])))?;
            (host, !prospect.has_room(host))
        };
        let (router, record) = shape.routers[host];
        Some(Wish {
            address: record.standing.address.clone()?,
            router: Some(router.clone()),
            aim: Aim::Mend,
            insists,
        })
    }

    fn has_parting_neighbour(&self) -> bool {
        self.chosen_neighbours().any(|neighbour| self.stage_of(neighbour) == Stage::Parting)
    }
}
