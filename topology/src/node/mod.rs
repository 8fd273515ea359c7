//! One router's share of the protocol: its state, its timers, and the way from a frame to the code that handles it.

mod admitting;
mod advertising;
mod catch_up;
mod dialling;
mod flooding;
mod forwarding;
mod handshake;
mod inspect;
mod leaving;
mod mending;
mod messaging;
mod moving;
mod publishing;
mod querying;
mod subscribing;

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

use self::dialling::Dialling;
use self::flooding::Flooding;
use self::leaving::Leaving;
use self::mending::Member;
use self::moving::Moving;
use crate::directory::Directory;
use crate::link::{Lane, Links};
use crate::map::Map;
use crate::ports::{Port, Ports};
use crate::query::Branches;
use crate::recovery::{Edge, Flows, Origin, View};
use crate::trees::Trees;
use crate::wire::message::Notice;
use crate::wire::{Frame, Kind, MAX_FRAME_BYTES, MAX_HELLO_BYTES};
use crate::{Action, CdId, Closure, Config, Counters, LinkId, RouterId, Time};

/// One router's share of the overlay protocol.
///
/// After each call that takes `now`, carry out the [actions](Self::poll_action), and arrange to call [`Self::tick`] at
/// the [deadline](Self::deadline). `now` must never go backwards.
pub struct Node {
    config: Config,
    now: Time,
    links: Links,
    map: Map,
    directory: Directory,
    flooding: Flooding,
    trees: Trees,
    flows: Flows,
    origin: Origin,
    edge: Edge,
    queries: Branches,
    member: Member,
    dialling: Dialling,
    leaving: Leaving,
    moving: Moving,
    counters: Counters,
    actions: VecDeque<Action>,
    /// How many of `actions` are [`Action::Announced`].
    unseen_announcements: usize,
}

impl Node {
    /// A router with no links, that publishes and wants nothing.
    pub fn new(config: Config, now: Time) -> Self {
        let mut node = Self {
            now,
            links: Links::new(config.link_queue_bytes),
            map: Map::new(config.id.clone()),
            directory: Directory::default(),
            flooding: Flooding::new(&config, now),
            trees: Trees::default(),
            flows: Flows::default(),
            origin: Origin::default(),
            edge: Edge::new(config.edge_queue_bytes, config.epoch),
            queries: Branches::default(),
            member: Member::new(&config, now),
            dialling: Dialling::default(),
            leaving: Leaving::default(),
            moving: Moving::default(),
            counters: Counters::default(),
            actions: VecDeque::new(),
            unseen_announcements: 0,
            config,
        };
        node.origin.head = node.config.past_epochs.iter().map(|&(_, last)| last).max().unwrap_or_default();
        node.survey();
        node
    }

    /// Handles the first frame in `buffer`, which holds what has arrived on `link`. Returns whether there was a
    /// whole one; if so, carry out the actions and call again.
    pub fn receive(&mut self, link: LinkId, buffer: &mut BytesMut, now: Time) -> bool {
        self.now = now;
        let Some(port) = self.links.port(link) else { return false };
        let link = self.links.get_mut(port).expect("its port was found");
        // Part of a frame counts: a large one can take a slow link longer than the timeout.
        link.last_heard = now;
        let introduced = link.peer.is_some();
        let outcome = match Frame::take(buffer, if introduced { MAX_FRAME_BYTES } else { MAX_HELLO_BYTES }) {
            Ok(None) => return false,
            Ok(Some(frame)) => {
                link.traffic.bytes_received += frame.len() as u64;
                if introduced { self.handle(port, &frame) } else { self.greet(port, &frame) }
            }
            Err(malformed) if introduced => Err(malformed.into()),
            Err(_) => Err(Closure::Stranger),
        };
        if let Err(reason) = outcome {
            self.hang_up(port, reason);
        }
        self.settle();
        true
    }

    /// Appends the next frames for `link` to `out`. Returns whether there were any.
    pub fn transmit(&mut self, link: LinkId, out: &mut Vec<Bytes>, now: Time) -> bool {
        let link = self.links.port(link).and_then(|port| self.links.get_mut(port));
        link.is_some_and(|link| link.transmit(out, now))
    }

    /// The next thing for the driver to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        let action = self.actions.pop_front();
        self.unseen_announcements -= usize::from(matches!(action, Some(Action::Announced(_))));
        action
            .or_else(|| self.edge.take_delivery().map(Action::Deliver))
            .or_else(|| self.links.next_to_wake().map(Action::Transmit))
    }

    /// When [`Self::tick`] is next due.
    pub fn deadline(&self) -> Time {
        let query = self.queries.first_due().map(|(time, _)| time);
        let timers = [
            self.link_deadline(),
            self.origin.watermark_due,
            self.edge.deadline(),
            query,
            self.membership_deadline(),
        ];
        timers.into_iter().flatten().fold(self.flooding.deadline(), Time::min)
    }

    /// Does whatever has become due.
    pub fn tick(&mut self, now: Time) {
        self.now = now;
        self.tend_links();
        self.tend_map();
        self.tend_membership();
        if self.origin.watermark_due.is_some_and(|due| due <= now) {
            self.send_watermarks();
        }
        self.tend_queries();
        self.settle();
    }

    fn handle(&mut self, port: Port, frame: &Frame) -> Result<(), Closure> {
        match frame.kind() {
            None | Some(Kind::KeepAlive) => {}
            Some(Kind::Hello) => return Err(Closure::Malformed("a second hello")),
            Some(Kind::Welcome) => return Err(Closure::Malformed("a welcome on a link that is up")),
            Some(Kind::Farewell) => return Err(self.on_farewell(port, frame)?),
            Some(Kind::Summary) => self.on_summary(port, frame.decode()?),
            Some(Kind::LinkState) => self.on_link_state(port, frame)?,
            Some(Kind::Advert) => self.on_advert(port, frame)?,
            Some(Kind::Joins) => self.trees.apply(port, frame.decode()?),
            Some(Kind::Bundle) => self.forward(port, frame)?,
            Some(Kind::Watermark) => self.on_watermark(port, frame.decode()?)?,
            Some(Kind::Void) => self.on_void(port, &frame.decode()?)?,
            Some(kind @ (Kind::Sync | Kind::Fetch)) => self.on_request(kind, port, frame)?,
            Some(kind @ (Kind::Synced | Kind::Page)) => self.on_reply(kind, port, frame)?,
            Some(Kind::Query) => self.on_query(port, frame)?,
            Some(Kind::Answer) => self.on_answer(port, frame.decode()?),
            Some(Kind::Cancel) => self.on_cancel(port, &frame.decode()?),
            Some(Kind::Release) => self.on_release(frame)?,
            Some(Kind::Urge) => self.on_urge(port),
            Some(Kind::Probe) => self.on_probe(port, frame)?,
            Some(Kind::Offer) => self.on_offer(frame)?,
            Some(Kind::Message) => self.on_message(frame)?,
        }
        Ok(())
    }

    /// Sends all that follows from the latest change. Every public method that can change a tree ends here, so a
    /// sync always finds the joins and voids that were caused before it already on their way.
    fn settle(&mut self) {
        loop {
            for port in self.links.overwhelmed.iter() {
                self.hang_up(port, Closure::Overwhelmed);
            }
            let (links, map, directory) = (&self.links, &self.map, &self.directory);
            self.trees.refresh(|family| parent(family, links, map, directory));
            for loss in self.trees.take_losses() {
                self.flows.lose(&loss);
            }
            for (port, joins) in self.trees.take_joins() {
                self.links.control(port, Frame::new(Kind::Joins, &joins));
            }
            self.send_voids();

            // A sync vouches for the joins of all wants so far, and so must wait for those of the wildcards. The
            // edge stays due, so the next call of any kind sends it.
            let expanding = self.unseen_announcements > 0;
            let view = View { now: self.now, map: &self.map, directory: &self.directory };
            let requests = if expanding { Vec::new() } else { self.edge.advance(view) };
            if requests.is_empty() && self.links.overwhelmed.is_empty() {
                return;
            }
            requests.into_iter().for_each(|request| self.send_request(request));
        }
    }

    /// A family's publisher interface list. Off its trees, that is just the link toward its coordinator.
    fn publishers(&self, family: CdId) -> Ports {
        self.trees
            .upstream(family)
            .unwrap_or_else(|| parent(family, &self.links, &self.map, &self.directory).into())
    }

    /// The link that a shortest path to another router starts with.
    fn port_toward(&self, router: &RouterId) -> Option<Port> {
        self.links.port_to(self.map.next_hop(router)?)
    }

    fn send_voids(&mut self) {
        for ((port, origin), families) in self.flows.take_voids() {
            if port == Port::LOCAL {
                self.edge.void(&origin, &families);
            } else {
                let notice = Notice { origin: origin.to_string(), families, detail: Bytes::new() };
                self.links.send(port, Lane::Barrier, Frame::new(Kind::Void, &notice), 0);
            }
        }
    }
}

/// The link toward a family's coordinator.
fn parent(family: CdId, links: &Links, map: &Map, directory: &Directory) -> Option<Port> {
    links.port_to(map.next_hop(directory.coordinator(family, map)?)?)
}
