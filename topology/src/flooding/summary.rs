//! Summaries: a router lists the versions that it has, and its neighbour replies with whatever it has that is newer.

use std::collections::BTreeMap;

use crate::id::RouterId;
use crate::interface::Port;
use crate::link::Links;
use crate::routing::{Routing, Version};
use crate::wire::message::{Summary, SummaryEntry};
use crate::wire::{Frame, Kind};

/// The summary of all that this router has.
pub(super) fn frame(routing: &Routing) -> Frame {
    let records = routing.db.records().iter();
    let adverts = routing.directory.adverts().iter();
    let summary = Summary {
        link_states: records.map(|(router, record)| entry(router, record.version, 0)).collect(),
        adverts: adverts.map(|(router, advert)| entry(router, advert.version, advert.parts.len())).collect(),
    };
    Frame::new(Kind::Summary, &summary)
}

/// Sends the neighbour on `port` the link states and the parts of adverts that its summary lacks.
pub(crate) fn send_missing(port: Port, summary: &Summary, routing: &Routing, links: &mut Links) {
    let their_link_states = by_router(&summary.link_states);
    for (router, record) in routing.db.records() {
        if their_link_states.get(router.as_str()).is_none_or(|theirs| version(theirs) < record.version) {
            links.send_control(port, record.frame.clone());
        }
    }

    let their_adverts = by_router(&summary.adverts);
    for (router, advert) in routing.directory.adverts() {
        let their_parts = match their_adverts.get(router.as_str()) {
            Some(theirs) if version(theirs) > advert.version => continue,
            Some(theirs) if version(theirs) == advert.version => theirs.parts as usize,
            _ => 0,
        };
        for part in advert.parts.iter().skip(their_parts) {
            links.send_control(port, part.clone());
        }
    }
}

fn entry(router: &RouterId, version: Version, parts: usize) -> SummaryEntry {
    SummaryEntry {
        router: router.to_string(),
        version: version.number,
        epoch: version.epoch.0,
        parts: parts as u32,
    }
}

fn version(entry: &SummaryEntry) -> Version {
    Version::from_wire(entry.version, entry.epoch)
}

fn by_router(entries: &[SummaryEntry]) -> BTreeMap<&str, &SummaryEntry> {
    entries.iter().map(|entry| (entry.router.as_str(), entry)).collect()
}
