//! Adverts: the descriptors that each router publishes, flooded in parts.

use prost::Message;

use super::Node;
use crate::directory::{Changes, Fit};
use crate::map::Version;
use crate::ports::{Port, Ports};
use crate::wire::message::{Advert, Advertised, Entries};
use crate::wire::{self, Frame, Kind, Malformed};
use crate::{Action, RouterId};

/// An advert that has grown to this many parts is sent afresh as one.
const MAX_PARTS: usize = 1024;

impl Node {
    pub(super) fn on_advert(&mut self, port: Port, frame: &Frame) -> Result<(), Malformed> {
        let advert: Advert = frame.decode()?;
        let (router, version) = (wire::router(&advert.router)?, Version::new(advert.version, advert.epoch));
        match self.directory.fit(&router, version, advert.part) {
            Fit::Stale => {}
            _ if router == self.config.id => {
                self.flooding.advert_number = self.flooding.advert_number.max(advert.version);
                self.advertise_afresh(self.directory.entries(&router));
            }
            // Unless the earlier parts were forgotten, this is a new link and they are already on their way.
            Fit::Early => self.remind(),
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

    pub(super) fn directory_changed(&mut self, router: &RouterId, changes: Changes) {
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
}
