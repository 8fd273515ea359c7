//! What every router knows: link states, and [adverts](super::advertising).
//!
//! Each is flooded when it changes and never repeated, since links are reliable. When a link comes up, its ends
//! exchange summaries and send what the other lacks.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Node;
use crate::id::millis;
use crate::map::{Record, Version};
use crate::membership::Standing;
use crate::ports::Port;
use crate::wire::message::{Known, LinkState, Summary};
use crate::wire::{self, Frame, Kind, Malformed};
use crate::{Action, Config, RouterId, Time};

/// Changes of link state are gathered for this long before paths are worked out again.
const SURVEY_DELAY: Duration = Duration::from_millis(10);
/// Routers beyond this many are ignored until others have been forgotten.
const MAX_ROUTERS: usize = 1 << 16;
/// Twins that have outbid each other this often are too close in age to tell, and their epochs decide.
const MAX_DISPUTES: u32 = 8;

pub(super) struct Flooding {
    started: Time,
    /// The version numbers that this router last gave out. They start from its clock, so that those of a new run
    /// usually win at once.
    link_state_number: u64,
    pub advert_number: u64,
    outbids: Option<u64>,
    /// The last twin to outbid this run, and how often it has.
    disputes: (u64, u32),
    links_changed: bool,
    survey_due: Option<Time>,
    forgetting_due: Time,
    /// Neighbours assume that this router still has what they once sent it, so it has to ask.
    has_forgotten: bool,
    /// It is to ask at the next survey.
    reminded: bool,
}

impl Flooding {
    pub(super) fn new(config: &Config, now: Time) -> Self {
        Self {
            started: now,
            link_state_number: now.0,
            advert_number: now.0,
            outbids: None,
            disputes: (0, 0),
            links_changed: true,
            survey_due: None,
            forgetting_due: now + config.forget_after,
            has_forgotten: false,
            reminded: false,
        }
    }

    pub(super) fn deadline(&self) -> Time {
        self.survey_due.map_or(self.forgetting_due, |due| due.min(self.forgetting_due))
    }
}

impl Node {
    pub(super) fn links_changed(&mut self) {
        self.flooding.links_changed = true;
        self.survey_soon();
    }

    pub(super) fn tend_map(&mut self) {
        if self.flooding.forgetting_due <= self.now {
            self.forget_the_unreachable();
        }
        if self.flooding.survey_due.is_some_and(|due| due <= self.now) {
            self.survey();
        }
    }

    /// Brings the map up to date ahead of time, for a decision that rests on it.
    pub(super) fn survey_now(&mut self) {
        if self.flooding.survey_due.is_some() {
            self.survey();
        }
    }

    /// Tells everybody of this router's links if they have changed, and works out the paths.
    pub(super) fn survey(&mut self) {
        self.flooding.survey_due = None;
        let links_changed = std::mem::take(&mut self.flooding.links_changed);
        if links_changed {
            self.flooding.link_state_number = self.flooding.link_state_number.saturating_add(1);
            let state = LinkState {
                router: self.config.id.to_string(),
                version: self.flooding.link_state_number,
                epoch: self.config.epoch.0,
                edge: self.config.edge,
                pool: self.config.pool.clone(),
                neighbours: self.links.neighbours().map(RouterId::to_string).collect(),
                uptime_ms: millis(self.now.since(self.flooding.started)),
                outbids: self.flooding.outbids.take(),
                standing: self.declare(),
            };
            let frame = Frame::new(Kind::LinkState, &state);
            self.store_link_state(self.config.id.clone(), &state, frame, Port::LOCAL)
                .expect("its names are valid");
        }
        self.map.recompute(self.now);
        self.trees.reconsider_all();
        self.edge.review();
        self.surveyed(links_changed);
        // A router that is forgotten just as it comes back leaves no sign but its name in its neighbours' link states.
        let reminded = std::mem::take(&mut self.flooding.reminded);
        if reminded || self.flooding.has_forgotten && self.map.has_loose_ends() {
            self.links.flood(&self.summary(), Port::LOCAL);
        }
    }

    pub(super) fn summary(&self) -> Frame {
        let known = |router: &RouterId, version: Version, parts: usize| Known {
            router: router.to_string(),
            version: version.number,
            epoch: version.epoch.0,
            parts: parts as u32,
        };
        let summary = Summary {
            link_states: self.map.records().iter().map(|(id, record)| known(id, record.version, 0)).collect(),
            adverts: (self.directory.adverts().iter())
                .map(|(id, parts)| known(id, parts.version, parts.frames.len()))
                .collect(),
        };
        Frame::new(Kind::Summary, &summary)
    }

    pub(super) fn on_summary(&mut self, port: Port, summary: Summary) {
        let index = |known: Vec<Known>| -> BTreeMap<String, (Version, usize)> {
            let entry = |known: Known| {
                (known.router, (Version::new(known.version, known.epoch), known.parts as usize))
            };
            known.into_iter().map(entry).collect()
        };
        let (link_states, adverts) = (index(summary.link_states), index(summary.adverts));
        for (router, record) in self.map.records() {
            if link_states.get(router.as_str()).is_none_or(|&(theirs, _)| theirs < record.version) {
                self.links.control(port, record.frame.clone());
            }
        }
        for (router, parts) in self.directory.adverts() {
            let held = match adverts.get(router.as_str()) {
                Some(&(theirs, _)) if theirs > parts.version => continue,
                Some(&(theirs, held)) if theirs == parts.version => held,
                _ => 0,
            };
            parts.frames.iter().skip(held).for_each(|frame| self.links.control(port, frame.clone()));
        }
    }

    pub(super) fn on_link_state(&mut self, port: Port, frame: &Frame) -> Result<(), Malformed> {
        // Flooding brings many copies, and a link state starts as a summary's entry does: read only that much of them.
        let known: Known = frame.decode()?;
        let router = wire::router(&known.router)?;
        let held = self.map.records().get(&router).map(|record| record.version);
        if held.is_some_and(|held| held >= Version::new(known.version, known.epoch)) {
            return Ok(());
        }
        let state: LinkState = frame.decode()?;
        if router == self.config.id {
            self.outbid(&state);
            return Ok(());
        }
        if held.is_none() && self.map.records().len() >= MAX_ROUTERS {
            return Ok(());
        }
        if held.is_none() {
            self.remind();
        }
        self.store_link_state(router, &state, frame.detached(), port)?;
        self.survey_soon();
        Ok(())
    }

    /// Another run has used this router's name. Usually it is an earlier one, whose last word is simply outbid.
    /// If it has outbid *this* run, it is alive, and the younger of the two gives way.
    fn outbid(&mut self, theirs: &LinkState) {
        let (uptime, epoch) = (millis(self.now.since(self.flooding.started)), self.config.epoch.0);
        if theirs.outbids == Some(epoch) {
            let (twin, disputes) = self.flooding.disputes;
            let disputes = if twin == theirs.epoch { disputes.saturating_add(1) } else { 1 };
            self.flooding.disputes = (theirs.epoch, disputes);
            // Its uptime is as old as the frame, so each of two that started together finds itself the elder.
            if theirs.uptime_ms > uptime || disputes > MAX_DISPUTES && theirs.epoch > epoch {
                return self.actions.push_back(Action::IdTaken);
            }
        }
        self.flooding.link_state_number = self.flooding.link_state_number.max(theirs.version);
        self.flooding.outbids = Some(theirs.epoch);
        self.links_changed();
    }

    fn store_link_state(
        &mut self,
        router: RouterId,
        state: &LinkState,
        frame: Frame,
        from: Port,
    ) -> Result<(), Malformed> {
        if state.neighbours.len() > usize::from(Port::LOCAL.0) {
            return Err(Malformed("a link state has too many neighbours"));
        }
        let mut neighbours =
            state.neighbours.iter().map(|name| wire::router(name)).collect::<Result<Vec<_>, _>>()?;
        neighbours.sort_unstable();
        neighbours.dedup();
        let standing = state.standing.as_ref().map(Standing::read).transpose()?.unwrap_or_default();
        self.links.flood(&frame, from);
        let version = Version::new(state.version, state.epoch);
        self.map.insert(
            router,
            Record {
                version,
                edge: state.edge,
                pool: state.pool.clone(),
                neighbours,
                standing,
                frame,
                unreachable_since: None,
            },
        );
        Ok(())
    }

    fn forget_the_unreachable(&mut self) {
        let (now, patience) = (self.now, self.config.forget_after);
        let expiries = self
            .map
            .records()
            .iter()
            .filter_map(|(id, record)| Some((id, record.unreachable_since? + patience)));
        let (expired, waiting): (Vec<_>, Vec<_>) = expiries.partition(|&(_, expiry)| expiry <= now);
        self.flooding.forgetting_due =
            waiting.iter().map(|&(_, expiry)| expiry).fold(now + patience, Time::min);

        let orphans =
            self.directory.adverts().keys().filter(|router| !self.map.records().contains_key(router));
        let forgotten: Vec<RouterId> =
            expired.into_iter().map(|(id, _)| id).chain(orphans).cloned().collect();
        for router in &forgotten {
            self.flooding.has_forgotten = true;
            self.map.forget(router);
            let changes = self.directory.forget(router);
            self.directory_changed(router, changes);
            self.survey_soon();
        }
        self.edge.sweep();
    }

    /// Something has arrived that may belong with what was forgotten, so the neighbours will be asked for the rest.
    pub(super) fn remind(&mut self) {
        if self.flooding.has_forgotten {
            self.flooding.reminded = true;
            self.survey_soon();
        }
    }

    fn survey_soon(&mut self) {
        self.flooding.survey_due.get_or_insert(self.now + SURVEY_DELAY);
    }
}
