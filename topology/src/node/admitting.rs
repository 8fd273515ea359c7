//! A router is asked for a link: it accepts, makes room, or passes the caller on (CoDD, section 3.1).

use super::Node;
use super::dialling::MAX_REFERRALS;
use crate::link::Peer;
use crate::membership::placement::Prospect;
use crate::membership::{Sketch, Stage};
use crate::wire::message::{Referral, Request};
use crate::{Closure, RouterId};

/// One time in so many, a full router drops a link that holds its overlay together.
const RELUCTANCE: u8 = 16;

impl Node {
    /// Decides on a request. A refusal names the routers to try instead.
    pub(super) fn admit(&mut self, peer: &Peer, request: &Request) -> Result<(), Vec<Referral>> {
        if self.links.port_to(&peer.id).is_some() {
            return Ok(());
        }
        self.survey_now();
        let has_room = !self.is_parting() && self.has_room();
        let can_take = has_room || !self.is_parting() && self.is_willing_to_make_room();
        let Some(passes) = request.passes else {
            return if has_room || request.insists && can_take { Ok(()) } else { Err(Vec::new()) };
        };
        let is_this_run = self.map.records().get(&peer.id).is_some_and(|it| it.version.epoch == peer.epoch);
        if is_this_run && self.map.is_reachable(&peer.id) {
            // Another call has merged the two parts already.
            return Err(Vec::new());
        }
        if has_room && passes > 0 || can_take && request.insists {
            return Ok(());
        }

        let prospect = Prospect::new(self.map.shape(), self.directory.hub(&self.map));
        let mut hosts = prospect.hosts(&mut self.member.rng);
        let (me, routers) = (prospect.shape.me, &prospect.shape.routers);
        hosts.retain(|&host| *routers[host].0 != peer.id && (host != me || has_room));
        prospect.rank(&mut hosts, Sketch::read(&request.interests));
        match hosts.first() {
            Some(&best) if best == me => return Ok(()),
            Some(&best) if prospect.has_room(best) => hosts.retain(|&host| prospect.has_room(host)),
            _ if can_take => return Ok(()),
            _ => {}
        }
        let referral = |host: usize| {
            let (router, record) = routers[host];
            Some(Referral { router: router.to_string(), address: record.standing.address.clone()? })
        };
        Err(hosts.into_iter().filter_map(referral).take(MAX_REFERRALS).collect())
    }

    /// The links that may be added. One to a router that is parting counts as gone.
    pub(super) fn free_links(&self) -> usize {
        let staying = self.links.neighbours().filter(|peer| self.stage_of(peer) != Stage::Parting);
        self.config.membership.max_links.saturating_sub(staying.count())
    }

    pub(super) fn has_room(&self) -> bool {
        self.free_links() > 0
    }

    /// Dropping a link that nothing stands in for only moves a split elsewhere, so that is left to a router with a
    /// better one to drop. It is done now and then all the same, in case there is no such router.
    pub(super) fn is_willing_to_make_room(&mut self) -> bool {
        self.can_make_room()
            && (self.least_needed().is_some_and(|it| it.1) || self.member.rng.u8(..RELUCTANCE) == 0)
    }

    pub(super) fn can_make_room(&self) -> bool {
        self.links.neighbours().count() - self.chosen_neighbours().count() < self.config.membership.max_links
    }

    /// Drops a chosen link if another link would be one too many. Its other end then has room, and usually mends the
    /// gap with a link to the newcomer.
    pub(super) fn make_room(&mut self) {
        if self.links.neighbours().count() >= self.config.membership.max_links
            && let Some((neighbour, _)) = self.least_needed()
        {
            self.drop_chosen(&neighbour);
        }
    }

    /// The chosen neighbour that is missed least, and whether the overlay stays whole without the link.
    fn least_needed(&mut self) -> Option<(RouterId, bool)> {
        let first = self.chosen_neighbours().next()?.clone();
        self.survey_now();
        let mut prospect = Prospect::new(self.map.shape(), self.directory.hub(&self.map));
        let chosen: Vec<usize> = self.chosen_neighbours().filter_map(|it| prospect.shape.place(it)).collect();
        let found = prospect.least_needed(&chosen);
        Some(
            found.map_or((first, false), |(place, is_spare)| {
                (prospect.shape.routers[place].0.clone(), is_spare)
            }),
        )
    }

    pub(super) fn drop_chosen(&mut self, neighbour: &RouterId) {
        if let Some(port) = self.links.port_to(neighbour).filter(|_| self.is_chosen(neighbour)) {
            self.hang_up(port, Closure::Rearranged);
        }
    }

    pub(super) fn chosen_neighbours(&self) -> impl Iterator<Item = &RouterId> {
        self.links.iter().filter_map(|(_, link)| Some(&link.peer.as_ref().filter(|_| link.chosen)?.id))
    }

    pub(super) fn is_chosen(&self, neighbour: &RouterId) -> bool {
        self.chosen_neighbours().any(|chosen| chosen == neighbour)
    }

    pub(super) fn stage_of(&self, router: &RouterId) -> Stage {
        self.map.records().get(router).map_or(Stage::Staying, |record| record.standing.stage)
    }
}
