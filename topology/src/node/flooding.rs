//! What every router knows: link states and adverts.
//!
//! Each is flooded when it changes and never repeated, since links are reliable. When a link comes up, its ends
//! exchange summaries and send what the other lacks.

use std::collections::BTreeMap;
use std::time::Duration;

use prost::Message;

use super::Node;
use crate::directory::{Changes, Fit};
use crate::id::millis;
use crate::map::{Record, Version};
use crate::ports::{Port, Ports};
use crate::wire::message::{Advert, Advertised, Entries, Known, LinkState, Summary};
use crate::wire::{self, Frame, Kind, Malformed};
use crate::{Action, Config, RouterId, Time};

/// Changes of link state are gathered for this long before paths are worked out again.
const SURVEY_DELAY: Duration = Duration::from_millis(10);
/// An advert that has grown to this many parts is sent afresh as one.
const MAX_PARTS: usize = 1024;
/// Routers beyond this many are ignored until others have been forgotten.
const MAX_ROUTERS: usize = 1 << 16;
/// Twins that have outbid each other this often are too close in age to tell, and their epochs decide.
const MAX_DISPUTES: u32 = 8;

pub(super) struct Flooding {
    started: Time,
    /// The version numbers that this router last gave out. They start from its clock, so that those of a new run
    /// usually win at once.
    link_state_number: u64,
    advert_number: u64,
    outbids: Option<u64>,
    /// The last twin to outbid this run, and how often it has.
    disputes: (u64, u32),
    links_changed: bool,
    survey_due: Option<Time>,
    forgetting_due: Time,
    /// Neighbours assume that this router still has what they once sent it, so it has to ask.
    has_forgotten: bool,
    /// Something has arrived that may belong with what was forgotten.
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

    /// Tells everybody of this router's links if they have changed, and works out the paths.
    pub(super) fn survey(&mut self) {
        self.flooding.survey_due = None;
        if std::mem::take(&mut self.flooding.links_changed) {
            self.flooding.link_state_number = self.flooding.link_state_number.saturating_add(1);
            let state = LinkState {
                router: self.config.id.to_string(),
                version: self.flooding.link_state_number,
                epoch: self.config.epoch.0,
                edge: self.config.edge,
                neighbours: self.links.neighbours().map(RouterId::to_string).collect(),
                uptime_ms: millis(self.now.since(self.flooding.started)),
                outbids: self.flooding.outbids.take(),
            };
            let frame = Frame::new(Kind::LinkState, &state);
            self.store_link_state(self.config.id.clone(), &state, frame, Port::LOCAL)
                .expect("its names are valid");
        }
        self.map.recompute(self.now);
        self.trees.reconsider_all();
        self.edge.review();
        // A router that is forgotten just as it comes back leaves no sign but its name in its neighbours' link states.
        let reminded = std::mem::take(&mut self.flooding.reminded);
        if self.flooding.has_forgotten && (reminded || self.map.has_loose_ends()) {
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
        self.flooding.reminded |= held.is_none();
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
        self.links.flood(&frame, from);
        let version = Version::new(state.version, state.epoch);
        self.map
            .insert(router, Record { version, edge: state.edge, neighbours, frame, unreachable_since: None });
        Ok(())
    }

    pub(super) fn on_advert(&mut self, port: Port, frame: &Frame) -> Result<(), Malformed> {
        let advert: Advert = frame.decode()?;
        let (router, version) = (wire::router(&advert.router)?, Version::new(advert.version, advert.epoch));
        match self.directory.fit(&router, version, advert.part) {
            Fit::Stale => {}
            _ if router == self.config.id => {
                self.flooding.advert_number = self.flooding.advert_number.max(advert.version);
                self.advertise_afresh(self.directory.entries(&router));
            }
            // On a new link, the missing parts are already on their way.
            Fit::Early if !self.flooding.has_forgotten => {}
            Fit::Early => {
                self.flooding.reminded = true;
                self.survey_soon();
            }
            Fit::Next if advert.part as usize >= MAX_PARTS => {
                return Err(Malformed("an advert has too many parts"));
            }
            Fit::Next => {
                let Entries { entries } = wire::decode(advert.entries)?;
                self.store_advert(&router, version, entries, frame.detached(), port);
            }
        }
        Ok(())
    }

    /// Adds to this router's advert.
    pub(super) fn advertise(&mut self, mut entries: Vec<Advertised>) {
        match self.directory.adverts().get(&self.config.id) {
            Some(parts) if parts.frames.len() < MAX_PARTS => self.send_advert(parts.frames.len(), entries),
            _ => {
                entries.extend(self.directory.entries(&self.config.id));
                self.advertise_afresh(entries);
            }
        }
    }

    /// Replaces this router's advert.
    pub(super) fn advertise_afresh(&mut self, entries: Vec<Advertised>) {
        self.flooding.advert_number = self.flooding.advert_number.saturating_add(1);
        self.send_advert(0, entries);
    }

    fn send_advert(&mut self, part: usize, entries: Vec<Advertised>) {
        let (me, entries) = (self.config.id.clone(), Entries { entries });
        let (version, epoch) = (self.flooding.advert_number, self.config.epoch.0);
        let encoded = entries.encode_to_vec().into();
        let advert = Advert { router: me.to_string(), version, epoch, part: part as u32, entries: encoded };
        let frame = Frame::new(Kind::Advert, &advert);
        self.store_advert(&me, Version::new(version, epoch), entries.entries, frame, Port::LOCAL);
    }

    fn store_advert(
        &mut self,
        router: &RouterId,
        version: Version,
        entries: Vec<Advertised>,
        frame: Frame,
        from: Port,
    ) {
        self.links.flood(&frame, from);
        let changes = self.directory.apply(router, version, entries, frame);
        self.directory_changed(router, changes);
    }

    fn directory_changed(&mut self, router: &RouterId, changes: Changes) {
        for &family in &changes.listed {
            self.trees.reconsider(family);
            if self.edge.wants(family) {
                self.edge.track(router, family);
            }
        }
        for &family in &changes.unlisted {
            self.trees.reconsider(family);
            self.edge.untrack(router, family);
            self.flows.cut(router, family, Ports::ALL);
        }
        if self.config.edge && !changes.gone.is_empty() {
            self.actions.push_back(Action::Withdrawn(changes.gone));
        }
        if self.config.edge && !changes.born.is_empty() {
            self.unseen_announcements += 1;
            self.actions.push_back(Action::Announced(changes.born));
        }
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

    fn survey_soon(&mut self) {
        self.flooding.survey_due.get_or_insert(self.now + SURVEY_DELAY);
    }
}
