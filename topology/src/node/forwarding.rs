//! The fast path: bundles go on by their descriptors alone, with watermarks and voids behind them.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use prost::Message;

use super::Node;
use crate::link::Lane;
use crate::ports::{Port, Ports};
use crate::recovery::{View, at_the_latest};
use crate::wire::bundle::{Bundle, Entry};
use crate::wire::message::{Notice, Watermark};
use crate::wire::{self, Frame, Kind, Malformed};
use crate::{CdId, Descriptor, Received, RouterId, Time};

impl Node {
    /// Sends one copy of a bundle to each interface that wants any of it.
    pub(super) fn forward(&mut self, from: Port, frame: &Frame) -> Result<(), Malformed> {
        let payload = frame.payload();
        let bundle = Bundle::read(&payload)?;
        self.count_received(from, bundle.items);
        if self.member.is_active {
            self.observe(from, &bundle)?;
        }

        let (mut some, mut all) = (Ports::NONE, Ports::ALL);
        let mut previous = None;
        for descriptor in bundle.entries().flat_map(Entry::descriptors) {
            // Neighbouring items mostly have the same descriptors.
            if previous.replace(descriptor) != Some(descriptor) {
                let subscribers = self.trees.subscribers(descriptor);
                some |= subscribers;
                all = all & subscribers;
            }
        }

        for port in (some - from - Port::LOCAL).iter() {
            // A descriptor must leave the list where its tree ends, or it would find its way back onto it elsewhere.
            let (copy, items) = if all.contains(port) {
                (frame.clone(), bundle.items)
            } else {
                bundle.narrowed(frame.hops(), |descriptor| self.is_wanted(descriptor, port))
            };
            if frame.hops() > 0 && self.links.send(port, Lane::Live, copy, items) {
                self.counters.items_forwarded += items;
            } else {
                self.defer(&bundle, port, items)?;
            }
        }

        if some.contains(Port::LOCAL) {
            let wanted =
                |entry: &Entry| entry.descriptors().any(|descriptor| self.is_wanted(descriptor, Port::LOCAL));
            let (origin, items) = unpack(&bundle, &payload, self.now, wanted)?;
            if self.edge.has_room() {
                self.edge.live_items(
                    &origin,
                    items,
                    View { now: self.now, map: &self.map, directory: &self.directory },
                );
            } else {
                self.defer(&bundle, Port::LOCAL, items.len() as u64)?;
            }
        }
        Ok(())
    }

    pub(super) fn count_received(&mut self, from: Port, items: u64) {
        if let Some(link) = self.links.get_mut(from) {
            link.traffic.items_received = link.traffic.items_received.saturating_add(items);
            self.counters.items_received = self.counters.items_received.saturating_add(items);
        }
    }

    fn is_wanted(&self, descriptor: Descriptor, port: Port) -> bool {
        self.trees.subscribers(descriptor).contains(port)
    }

    /// There is no room for a bundle toward `port`. Those behind it are told, and will fetch what they missed.
    fn defer(&mut self, bundle: &Bundle, port: Port, items: u64) -> Result<(), Malformed> {
        self.counters.items_deferred += items;
        let origin = bundle.origin()?;
        let wanted = bundle
            .entries()
            .flat_map(Entry::descriptors)
            .filter(|&descriptor| self.is_wanted(descriptor, port));
        for family in wanted.map(Descriptor::family).collect::<BTreeSet<_>>() {
            self.flows.cut(&origin, family, port.into());
        }
        Ok(())
    }

    pub(super) fn send_watermarks(&mut self) {
        let mark = Watermark { epoch: self.config.epoch.0, upto: self.origin.head.0 };
        let (families, detail) = (self.origin.take_unmarked(), mark.encode_to_vec().into());
        let notice = Notice { origin: self.config.id.to_string(), families, detail };
        self.on_watermark(Port::LOCAL, notice).expect("this router's own watermark is well-formed");
    }

    pub(super) fn on_watermark(&mut self, from: Port, notice: Notice) -> Result<(), Malformed> {
        let origin = wire::router(&notice.origin)?;
        let mut onward: BTreeMap<Port, Vec<u64>> = BTreeMap::new();
        for &family in &notice.families {
            for port in self.flows.onward(&origin, CdId(family), from).iter() {
                onward.entry(port).or_default().push(family);
            }
        }
        for (port, families) in onward {
            if port != Port::LOCAL {
                let notice =
                    Notice { origin: notice.origin.clone(), families, detail: notice.detail.clone() };
                self.links.send(port, Lane::Live, Frame::new(Kind::Watermark, &notice), 0);
            } else if self.edge.has_room() {
                self.edge.watermark(&origin, &families, &wire::decode(notice.detail.clone())?);
            }
        }
        Ok(())
    }

    pub(super) fn on_void(&mut self, from: Port, notice: &Notice) -> Result<(), Malformed> {
        let origin = wire::router(&notice.origin)?;
        for family in notice.families.iter().copied().map(CdId) {
            self.flows.cut(&origin, family, self.flows.onward(&origin, family, from));
        }
        Ok(())
    }
}

/// The `wanted` items of a bundle that lies in `payload`, sharing that buffer.
pub(super) fn unpack(
    bundle: &Bundle,
    payload: &Bytes,
    now: Time,
    wanted: impl Fn(&Entry) -> bool,
) -> Result<(RouterId, Vec<Received>), Malformed> {
    let origin = bundle.origin()?;
    let (accepted, envelope) = (at_the_latest(now, bundle.age), payload.slice_ref(bundle.envelope));
    let weight = size_of::<Received>() + payload.len() / bundle.entries().filter(&wanted).count().max(1);
    let received = |entry: Entry| Received {
        origin: origin.clone(),
        seq: entry.seq,
        accepted,
        envelope: envelope.clone(),
        body: payload.slice_ref(entry.body),
        weight,
    };
    let items = bundle.entries().filter(wanted).map(received).collect();
    Ok((origin, items))
}
