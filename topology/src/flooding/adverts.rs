//! Sending this router's advert, and taking in those of the others.
//!
//! An advert lists the announced descriptors that a router publishes. New descriptors are flooded as a further *part*
//! of the same version, so an announcement costs only its own size. A withdrawal takes a new version, whose part 0
//! replaces the whole advert.

use prost::Message;

use super::Flooding;
use crate::id::{CdId, Time};
use crate::interface::Port;
use crate::link::Links;
use crate::routing::{DirectoryChanges, PartOrder, Version};
use crate::wire::message::{Advert, AdvertEntries, AdvertEntry};
use crate::wire::{self, Frame, Kind, Malformed};

/// An advert that has grown to this many parts is replaced by a new version in one part.
const MAX_PARTS: usize = 1024;

impl Flooding {
    pub(crate) fn on_advert(
        &mut self,
        from: Port,
        frame: &Frame,
        links: &mut Links,
        now: Time,
    ) -> Result<Option<DirectoryChanges>, Malformed> {
        let advert: Advert = frame.decode()?;
        let router = wire::parse_router(&advert.router)?;
        let version = Version::from_wire(advert.version, advert.epoch);
        match self.routing.directory.part_order(&router, version, advert.part) {
            PartOrder::Stale => Ok(None),
            // Another run has used this router's ID. Its advert is outbid with a higher version.
            _ if router == *self.routing.me() => {
                self.advert_number = self.advert_number.max(advert.version);
                Ok(Some(self.replace_advert(self.own_entries(), links)))
            }
            // Unless the earlier parts were forgotten, this is a new link and they are already on their way.
            PartOrder::Early => {
                self.ask_for_forgotten_state(now);
                Ok(None)
            }
            PartOrder::Next if advert.part as usize >= MAX_PARTS => {
                Err(Malformed("an advert has too many parts"))
            }
            PartOrder::Next => {
                let AdvertEntries { entries } = wire::decode(advert.entries)?;
                let frame = frame.detached();
                links.flood(&frame, from);
                Ok(Some(self.routing.directory.add_part(&router, version, entries, frame)))
            }
        }
    }

    /// The entry with which this router announces a descriptor.
    pub(crate) fn new_advert_entry(&self, family: CdId, label: String) -> AdvertEntry {
        AdvertEntry { id: family.0, label, first: self.routing.coordinator(family).is_none() }
    }

    /// Adds to this router's advert.
    pub(crate) fn extend_advert(
        &mut self,
        mut entries: Vec<AdvertEntry>,
        links: &mut Links,
    ) -> DirectoryChanges {
        match self.routing.directory.progress(self.routing.me()) {
            Some(own) if own.parts < MAX_PARTS => self.flood_own_part(own.parts, entries, links),
            _ => {
                entries.extend(self.own_entries());
                self.replace_advert(entries, links)
            }
        }
    }

    /// Replaces this router's advert with one that has only the descriptors that `keep` accepts.
    pub(crate) fn shrink_advert(
        &mut self,
        keep: impl Fn(CdId) -> bool,
        links: &mut Links,
    ) -> DirectoryChanges {
        let mut entries = self.own_entries();
        entries.retain(|entry| keep(CdId(entry.id)));
        self.replace_advert(entries, links)
    }

    fn own_entries(&self) -> Vec<AdvertEntry> {
        self.routing.directory.entries(self.routing.me())
    }

    fn replace_advert(&mut self, entries: Vec<AdvertEntry>, links: &mut Links) -> DirectoryChanges {
        self.advert_number = self.advert_number.saturating_add(1);
        self.flood_own_part(0, entries, links)
    }

    fn flood_own_part(
        &mut self,
        part: usize,
        entries: Vec<AdvertEntry>,
        links: &mut Links,
    ) -> DirectoryChanges {
        let me = self.routing.me().clone();
        let version = Version { number: self.advert_number, epoch: self.epoch };
        let content = AdvertEntries { entries };
        let advert = Advert {
            router: me.to_string(),
            version: version.number,
            epoch: version.epoch.0,
            part: part as u32,
            entries: content.encode_to_vec().into(),
        };
        let frame = Frame::new(Kind::Advert, &advert);
        links.flood(&frame, Port::LOCAL);
        self.routing.directory.add_part(&me, version, content.entries, frame)
    }
}
