//! Syncs and fetches on their way to an origin, and the replies on their way back.
//!
//! Each carries its path. A router that is both edge and origin takes the same steps with a path of one.

use bytes::Bytes;
use prost::Message;

use super::Node;
use super::forwarding::unpack;
use crate::id::millis;
use crate::link::Lane;
use crate::ports::Port;
use crate::recovery::{Request, View};
use crate::wire::bundle::{self, Bundle, Outgoing, Source};
use crate::wire::message::{Fetch, Page, Routed};
use crate::wire::{self, Frame, Kind, Malformed};
use crate::{Action, Batch, CdId, Descriptor, Received, Replay, RouterId, Seq, Time};

impl Node {
    /// Answers an [`Action::Replay`] with all that it selects up to the number `upto`.
    ///
    /// If the log cannot be read, give no items and an `upto` of zero, and the edge will ask again.
    pub fn replayed(&mut self, replay: Replay, batches: &[Batch], upto: Seq, now: Time) {
        self.now = now;
        let mut page = Page { upto: upto.min(replay.upto()).0, ..Page::default() };
        for (range, position) in replay.fetch.ranges.iter().zip(0..) {
            let trimmed = self.origin.extent(CdId(range.family)).trimmed;
            if replay.includes(range, trimmed) {
                page.gaps.push(position);
                page.gap_age_ms.push(millis(now.since(trimmed.accepted)));
            }
        }
        for batch in batches {
            let age = now.since(batch.accepted);
            let source =
                Source { origin: &self.config.id, epoch: self.config.epoch, age, envelope: &batch.envelope };
            let items = batch.items.iter().map(|item| Outgoing {
                seq: item.seq,
                descriptors: Vec::new(),
                body: &item.body,
            });
            page.bundles
                .extend(bundle::pack(&source, 0, &items.collect::<Vec<_>>()).iter().map(Frame::payload));
        }
        let items = batches.iter().map(|batch| batch.items.len() as u64).sum();
        self.counters.items_replayed += items;

        if let Some(Some(next)) = self.origin.replaying.remove(&replay.asker) {
            self.start_replay(next);
        }
        self.reply(Kind::Page, Routed { items, ..replay.reply }, Some(page.encode_to_vec().into()));
        self.settle();
    }

    pub(super) fn send_request(&mut self, Request { kind, id, path, families, body }: Request) {
        let path = path.iter().map(RouterId::to_string).collect();
        let frame = routed_frame(kind, &Routed { path, request: id, families, items: 0, body: Some(body) });
        self.on_request(kind, Port::LOCAL, &frame).expect("this router's own request is well-formed");
    }

    pub(super) fn on_request(&mut self, kind: Kind, from: Port, frame: &Frame) -> Result<(), Malformed> {
        let mut routed: Routed = frame.decode()?;
        let (edge, origin) = ends(&routed)?;
        let (families, body) = (std::mem::take(&mut routed.families), routed.body.take().unwrap_or_default());
        let reply_kind = if kind == Kind::Sync { Kind::Synced } else { Kind::Page };

        let next = self.next_on(routed.path.iter(), frame)?;
        let Some(next) = next.filter(|&next| self.has_joined(&families, from, next)) else {
            self.reply(reply_kind, routed, None);
            return Ok(());
        };
        families.iter().for_each(|&family| self.flows.open(&origin, CdId(family), next, from));
        self.send_voids();

        if next != Port::LOCAL {
            self.links.control(next, frame.clone());
        } else if kind == Kind::Sync {
            let synced = self.origin.acknowledge(&wire::decode(body)?, &families, &self.config, self.now);
            self.reply(reply_kind, routed, Some(synced.encode_to_vec().into()));
        } else {
            let fetch: Fetch = wire::decode(body)?;
            if fetch.epoch == self.config.epoch.0 {
                self.start_replay(Replay::new(edge, routed, fetch));
            } else {
                self.reply(reply_kind, routed, None);
            }
        }
        Ok(())
    }

    pub(super) fn on_reply(&mut self, kind: Kind, from: Port, frame: &Frame) -> Result<(), Malformed> {
        let routed: Routed = frame.decode()?;
        let (_, origin) = ends(&routed)?;
        let items = routed.items.min(frame.len() as u64);
        self.count_received(from, items);
        match self.next_on(routed.path.iter().rev(), frame)? {
            Some(Port::LOCAL) => {
                let view = View { now: self.now, map: &self.map, directory: &self.directory };
                if kind == Kind::Synced {
                    self.edge.synced(
                        &origin,
                        routed.request,
                        routed.body.map(wire::decode).transpose()?,
                        view,
                    );
                } else {
                    let page = routed.body.map(|body| open_page(body, self.now)).transpose()?;
                    self.edge.page(&origin, routed.request, page, view);
                }
            }
            Some(next) if self.links.send(next, Lane::Reply, frame.clone(), items) => {
                self.counters.items_forwarded += items
            }
            _ => {}
        }
        Ok(())
    }

    /// Sends a release or an offer on along its path, or returns it if the path ends here.
    pub(super) fn pass_on(&mut self, frame: &Frame) -> Result<Option<Routed>, Malformed> {
        let routed: Routed = frame.decode()?;
        match self.next_on(routed.path.iter(), frame)? {
            Some(Port::LOCAL) => return Ok(Some(routed)),
            Some(next) => self.links.control(next, frame.clone()),
            None => {}
        }
        Ok(None)
    }

    /// Whether items of all these families would get from `upstream` to `downstream`.
    fn has_joined(&self, families: &[u64], downstream: Port, upstream: Port) -> bool {
        let passes = |family| {
            self.trees.subscribers(Descriptor::whole_family(family)).contains(downstream)
                && self.trees.upstream(family).is_some_and(|ports| ports.contains(upstream))
        };
        (downstream != upstream || upstream == Port::LOCAL) && families.iter().copied().map(CdId).all(passes)
    }

    /// The interface to the router after this one on `path`, which is the local one at its end.
    fn next_on<'a>(
        &self,
        mut path: impl Iterator<Item = &'a String>,
        frame: &Frame,
    ) -> Result<Option<Port>, Malformed> {
        path.find(|name| *name == self.config.id.as_str())
            .ok_or(Malformed("its path does not lead through here"))?;
        match path.next() {
            None => Ok(Some(Port::LOCAL)),
            Some(_) if frame.hops() == 0 => Ok(None),
            Some(name) => Ok(self.links.port_to(&wire::router(name)?)),
        }
    }

    /// One page is read for an edge at a time, so an impatient edge cannot pile up work.
    fn start_replay(&mut self, replay: Replay) {
        match self.origin.replaying.get_mut(&replay.asker) {
            Some(next) => *next = Some(replay),
            None => {
                self.origin.replaying.insert(replay.asker.clone(), None);
                self.actions.push_back(Action::Replay(replay));
            }
        }
    }

    fn reply(&mut self, kind: Kind, routed: Routed, body: Option<Bytes>) {
        // The path came from a neighbour. If it is no good, there is nobody to reply to.
        let _ = self.on_reply(kind, Port::LOCAL, &routed_frame(kind, &Routed { body, ..routed }));
    }
}

pub(super) fn routed_frame(kind: Kind, routed: &Routed) -> Frame {
    Frame::with_hops(kind, routed.path.len().try_into().unwrap_or(u8::MAX), routed)
}

/// The edge and the origin.
fn ends(routed: &Routed) -> Result<(RouterId, RouterId), Malformed> {
    let name = |name: Option<&String>| wire::router(name.map_or("", String::as_str));
    Ok((name(routed.path.first())?, name(routed.path.last())?))
}

fn open_page(body: Bytes, now: Time) -> Result<(Page, Vec<Received>), Malformed> {
    /// An item has some bytes of its own, so an honest page stays far below this.
    const MAX_ITEMS: usize = Replay::PAGE_BYTES / 4;

    let page: Page = wire::decode(body)?;
    let mut items = Vec::new();
    for payload in &page.bundles {
        items.append(&mut unpack(&Bundle::read(payload)?, payload, now, |_| true)?.1);
        if items.len() > MAX_ITEMS {
            return Err(Malformed("a page has too many items"));
        }
    }
    Ok((page, items))
}
