//! What this router's own consumers want, and since when.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::{CdId, Descriptor, Time};

/// One subscription's interest in one descriptor.
#[derive(Clone, Copy, Debug)]
pub struct Want {
    /// The descriptor.
    pub descriptor: Descriptor,
    /// The subscription's number, from 1. Numbers rise, survive a restart and are never used again.
    pub serial: u64,
    /// Items accepted from this time on are wanted.
    pub since: Time,
    /// Whether `since` is before now for any reason but a restart. Then items are fetched for this want even if
    /// another has kept the descriptor flowing.
    pub reaches_back: bool,
}

#[derive(Default)]
pub(super) struct Interest {
    families: HashMap<CdId, Family>,
    latest_serial: u64,
}

#[derive(Default)]
pub(super) struct Family {
    members: HashMap<CdId, Member>,
    /// The wants that others do not stand in for, by serial number: each member's first, and those that reach back.
    claims: BTreeMap<(u64, CdId), Time>,
}

struct Member {
    wants: u32,
    first_serial: u64,
}

impl Interest {
    pub(super) fn latest_serial(&self) -> u64 {
        self.latest_serial
    }

    pub(super) fn family(&self, family: CdId) -> Option<&Family> {
        self.families.get(&family)
    }

    /// The serial number that a cursor of `family` must cover.
    pub(super) fn latest_claim(&self, family: CdId) -> u64 {
        self.family(family)
            .and_then(|wants| wants.claims.last_key_value())
            .map_or(0, |(&(serial, _), _)| serial)
    }

    /// Returns whether items may have to be fetched for it.
    pub(super) fn add(&mut self, want: Want) -> bool {
        self.latest_serial = self.latest_serial.max(want.serial);
        let family = self.families.entry(want.descriptor.family).or_default();
        let member = family
            .members
            .entry(want.descriptor.id)
            .or_insert(Member { wants: 0, first_serial: want.serial });
        member.wants += 1;
        // A wildcard comes to a descriptor late, but has wanted it for longer than those that were there first.
        let claims = member.wants == 1 || want.reaches_back || want.serial < member.first_serial;
        if claims {
            family.claims.insert((want.serial, want.descriptor.id), want.since);
        }
        claims
    }

    /// Returns whether that was the descriptor's last want.
    pub(super) fn remove(&mut self, descriptor: Descriptor, serial: u64) -> bool {
        let Some(family) = self.families.get_mut(&descriptor.family) else { return false };
        let Some(member) = family.members.get_mut(&descriptor.id) else { return false };
        member.wants -= 1;
        if serial != member.first_serial {
            family.claims.remove(&(serial, descriptor.id));
        }
        if member.wants > 0 {
            return false;
        }
        family.claims.remove(&(member.first_serial, descriptor.id));
        family.members.remove(&descriptor.id);
        if family.members.is_empty() {
            self.families.remove(&descriptor.family);
        }
        true
    }
}

impl Family {
    /// The members claimed by serial numbers over `after`, and since when.
    pub(super) fn claims(&self, after: u64) -> impl Iterator<Item = (CdId, Time)> {
        self.claims.range((after.saturating_add(1), CdId(0))..).map(|(&(_, member), &since)| (member, since))
    }
}
