//! Routers that choose their own links (CoDD, section 3).
//!
//! Link state tells every router which others exist. It also carries each one's address, its limit of links and a
//! sketch of its interests. Where the paper passes a request down a tree, one router can therefore decide by itself.
//!
//! | Term | Meaning |
//! |---|---|
//! | **configured link** | A link that the driver opens by itself, with [`Node::open_link`](crate::Node::open_link) |
//! | **chosen link** | A link that membership has asked for at one end, and granted at the other |
//! | **room** | A router has room while it has fewer links than its limit. Otherwise it is *full* |
//! | **seed** | A configured address, through which a router joins an overlay |
//! | **newcomer** | A router that dials one that it cannot reach yet, at its start or after a split. It *joins* that overlay, which has nothing to do with the joins of trees |
//! | **host** | A router at which a new link could end |
//! | **referral** | A better host, which a router names when it declines a newcomer |
//! | **insist** | To ask that a full router drop another link for this one |
//! | **hub** | The reachable router with the longest advert. *Parent* and *depth* refer to its shortest-path tree, except in a move |
//! | **move** | A router changes its parent in the tree that brings it most items |
//! | **stage** | A router is *staying*, or it leaves: first *draining* its items, then *parting* from its neighbours |
//!
//! [`MembershipProtocol`] owns the parts below, and passes what one decides to the next. It never closes a link itself,
//! since that concerns the trees and the queries too: it returns the port, and the node closes it.
//!
//! | Part | Question that it answers |
//! |---|---|
//! | [`own_info`] | What does this router's link state say of its membership? |
//! | [`contacts`] | Which addresses are dialled after a split or a restart, and when? |
//! | [`dialling`] | Which attempts are under way, and which referral is followed next? |
//! | [`admitting`] | Is a request for a link granted, or referred to other routers? |
//! | [`repair`] | Does the overlay lack a link that this router should add? |
//! | [`leaving`] | Has a router that leaves handed over its items and its neighbours? |
//! | [`reorganisation`] | Would another parent mean fewer unwanted items? |
//!
//! The parts share [`neighbourhood`], for this router's links and its room for more, and [`placement`], for what a
//! change of links would do to the overlay. The methods of [`MembershipProtocol`] are in [`link_events`], [`frames`]
//! and [`timers`].
//!
//! # Invariants
//!
//! - Only *chosen* links are refused or dropped. Configured links count toward the limit, and stay.
//! - A decision that needs the overlay's graph first [refreshes](MembershipProtocol::refresh_paths) the paths.
//! - All randomness comes from one generator that is seeded with the epoch, so the same inputs give the same run.

mod admitting;
mod contacts;
mod dialling;
mod frames;
mod leaving;
mod link_events;
mod neighbourhood;
mod own_info;
mod placement;
mod reorganisation;
mod repair;
mod timers;

use fastrand::Rng;

pub(crate) use self::admitting::LinkDecision;
use self::contacts::Contacts;
use self::dialling::Dialler;
use self::leaving::Leaving;
use self::neighbourhood::Neighbourhood;
use self::own_info::OwnInfo;
use self::reorganisation::Reorganiser;
use self::repair::{Repair, Urgency};
use crate::api::{Action, ActionQueue, Config};
use crate::flooding::Flooding;
use crate::id::{Descriptor, Time};
use crate::link::Links;
use crate::recovery::Origin;
use crate::routing::LeaveStage;

pub(crate) struct MembershipProtocol {
    /// The router has seeds or remembered addresses, or has had a chosen link. Until then it dials no address.
    is_active: bool,
    max_links: usize,
    rng: Rng,
    own_info: OwnInfo,
    contacts: Contacts,
    dialler: Dialler,
    repair: Repair,
    leaving: Leaving,
    /// `None` if reorganisation is turned off.
    reorganiser: Option<Reorganiser>,
}

/// What membership needs of the other parts throughout. The few steps that need the trees or recovery take them as
/// arguments.
pub(crate) struct MembershipContext<'a> {
    pub now: Time,
    pub links: &'a mut Links,
    pub flooding: &'a mut Flooding,
    pub actions: &'a mut ActionQueue,
}

impl<'a> MembershipContext<'a> {
    pub(crate) fn new(
        links: &'a mut Links,
        flooding: &'a mut Flooding,
        actions: &'a mut ActionQueue,
        now: Time,
    ) -> Self {
        Self { now, links, flooding, actions }
    }
}

impl MembershipProtocol {
    pub(crate) fn new(config: &Config, now: Time) -> Self {
        let settings = &config.membership;
        Self {
            is_active: !settings.seeds.is_empty() || !settings.remembered.is_empty(),
            max_links: settings.max_links,
            rng: Rng::with_seed(config.epoch.0),
            own_info: OwnInfo::new(settings, now),
            contacts: Contacts::new(settings, config.forget_after, now),
            dialler: Dialler::default(),
            repair: Repair::new(settings),
            leaving: Leaving::new(config),
            reorganiser: settings.reorganisation.map(Reorganiser::new),
        }
    }

    /// How often this router has moved to another parent.
    pub(crate) fn moves(&self) -> u64 {
        self.reorganiser.as_ref().map_or(0, |reorganiser| reorganiser.mover.moves())
    }

    pub(crate) fn add_interest(&mut self, descriptor: Descriptor) {
        self.own_info.add_interest(descriptor);
    }

    pub(crate) fn remove_interest(&mut self, descriptor: Descriptor) {
        self.own_info.remove_interest(descriptor);
    }

    pub(crate) fn clear_interests(&mut self) {
        self.own_info.clear_interests();
    }

    /// Starts to leave the overlay. Returns whether that has begun a stage, and so changed this router's link state.
    pub(crate) fn leave(&mut self, origin: &Origin, context: &mut MembershipContext) -> bool {
        if !self.is_active {
            context.actions.push(Action::Left { unconfirmed: Vec::new() });
            return false;
        }
        if self.leaving.stage() != LeaveStage::Staying {
            return false;
        }
        self.refresh_contacts(context);
        if origin.publishes_anything() {
            self.leaving.start_draining(context.now);
        } else {
            self.leaving.start_parting(context.now);
        }
        self.flood_own_info(context);
        self.leaving.schedule_next_check(context.now);
        true
    }

    /// Brings the paths up to date, if any link state has changed. This router's own is flooded first, if it is stale.
    ///
    /// Every computation of the paths goes through here, because the link state carries membership's information, and
    /// because leaving and repair act on the result.
    pub(crate) fn refresh_paths(&mut self, context: &mut MembershipContext) {
        if !context.flooding.are_paths_stale() {
            return;
        }
        let own_state_changed = context.flooding.is_own_link_state_stale();
        if own_state_changed {
            let info = self.own_info.build(self.leaving.stage(), context.flooding.routing(), context.now);
            // A router that neither dials nor can be dialled floods no membership information.
            let is_relevant = self.is_active || info.address.is_some();
            context.flooding.originate_link_state(is_relevant.then_some(info), context.links, context.now);
        }
        context.flooding.recompute(context.links, context.now);

        let db = &context.flooding.routing().db;
        self.leaving.on_paths_changed(db, context.now);
        let has_lost_routers = self.repair.update_reachable_count(db.reachable_count());
        let is_urgent =
            own_state_changed || has_lost_routers || self.neighbourhood(context).has_parting_neighbour();
        self.schedule_repair(if is_urgent { Urgency::Urgent } else { Urgency::Routine }, context);
    }

    /// Floods this router's link state at once, for a change of its membership information.
    fn flood_own_info(&mut self, context: &mut MembershipContext) {
        context.flooding.mark_own_link_state_stale(context.now);
        self.refresh_paths(context);
    }

    /// Brings the contacts in line with the link states, and has the driver store them if they have changed.
    fn refresh_contacts(&mut self, context: &mut MembershipContext) {
        let changed = self.contacts.refresh(&context.flooding.routing().db, &mut self.rng, context.now);
        if let Some(addresses) = changed {
            context.actions.push(Action::Remember(addresses));
        }
    }

    fn schedule_repair(&mut self, urgency: Urgency, context: &MembershipContext) {
        if self.is_active {
            self.repair.schedule_check(urgency, &context.flooding.routing().db, &mut self.rng, context.now);
        }
    }

    fn neighbourhood<'a>(&self, context: &'a mut MembershipContext) -> Neighbourhood<'a> {
        Neighbourhood {
            now: context.now,
            max_links: self.max_links,
            stage: self.leaving.stage(),
            links: context.links,
            routing: context.flooding.routing(),
        }
    }
}
