//! A few routers, each link a millisecond long. Items are short texts, and disks take no time.
//!
//! A definition is a text too: an item passes it if it has all its words. No origin can run one with a `?` in it.

use std::collections::BTreeMap;

use bytes::{Bytes, BytesMut};
use xtreenet_topology::*;

pub(crate) const NEWS: CdId = CdId(10);
pub(crate) const SPORT: CdId = CdId(20);
pub(crate) const SECOND: u64 = 1000;
/// Long enough for an item's watermark to come, and for the edge to store the cursor.
pub(crate) const UNTIL_STORED: u64 = 2 * SECOND + 100;

/// A router's ID, with a `'` after it for a second router that has the same one.
pub(crate) type Name = &'static str;

pub(crate) struct Overlay {
    pub now: Time,
    routers: BTreeMap<Name, Router>,
    wires: Vec<Wire>,
    /// Every frame that has been sent, with its sender and receiver.
    pub frames_sent: Vec<(Name, Name, Bytes)>,
    pub configure: fn(&mut Config),
    epochs: u64,
}

pub(crate) struct Router {
    pub node: Node,
    pub disk: Disk,
    /// Every copy of every item that the node has handed over.
    pub got: Vec<String>,
    pub gaps: Vec<Gap>,
    /// The actions that the harness leaves to the test.
    pub unhandled: Vec<Action>,
    /// An interest in a refinement, which is repeated for each family as it is announced.
    pub wildcard: Option<Interest>,
    /// The definitions that this router runs on its own items. `None` if it takes no definitions.
    pub definitions: Option<BTreeMap<DefinitionId, String>>,
    /// Rounds of definitions wait in `unhandled`, until [`Overlay::finish_compiling`].
    pub compiles_slowly: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Disk {
    log: Vec<(LogPosition, ItemDescriptors, &'static str)>,
    trimmed: usize,
    epochs: Vec<(Epoch, Seq)>,
    interests: Vec<(Interest, Option<Definition>)>,
    serials: u64,
    cursors: Vec<CursorChange>,
}

struct Wire {
    ends: [(Name, LinkId); 2],
    /// No frames cross the wire, so they pile up in the nodes' queues.
    stuck: bool,
    /// A router asked for the link. Only on such a wire does a close frame reach the other end.
    chosen: bool,
}

impl Overlay {
    /// Starts the routers that `links` names, as in "a-b b-c", and lets them find each other.
    pub(crate) fn new(links: Name) -> Self {
        Self::configured(links, |_| {})
    }

    pub(crate) fn configured(links: Name, configure: fn(&mut Config)) -> Self {
        let mut overlay = Self {
            now: Time(1_000_000),
            routers: BTreeMap::new(),
            wires: Vec::new(),
            frames_sent: Vec::new(),
            configure,
            epochs: 0,
        };
        overlay.link(links);
        overlay.run(100);
        overlay
    }

    /// Makes more links, and routers as needed. The first of each pair dials.
    pub(crate) fn link(&mut self, links: Name) {
        for (a, b) in pairs(links) {
            for name in [a, b] {
                if !self.routers.contains_key(name) {
                    self.start(name, Disk::default());
                }
            }
            let now = self.now;
            let dialled = self[a].node.open_link(true, |_| true, now).unwrap();
            let accepted = self[b].node.open_link(false, |_| true, now).unwrap();
            self.wires.push(Wire { ends: [(a, dialled), (b, accepted)], stuck: false, chosen: false });
        }
    }

    pub(crate) fn cut(&mut self, links: Name) {
        for (a, b) in pairs(links) {
            self.close(|wire| wire.joins(a, b));
        }
    }

    pub(crate) fn stall(&mut self, link: Name) {
        for wire in self.wires_of(link) {
            wire.stuck = true;
        }
    }

    pub(crate) fn resume(&mut self, link: Name) {
        for wire in self.wires_of(link) {
            wire.stuck = false;
        }
    }

    fn wires_of(&mut self, link: Name) -> impl Iterator<Item = &mut Wire> {
        let (a, b) = pairs(link).next().unwrap();
        self.wires.iter_mut().filter(move |wire| wire.joins(a, b))
    }

    /// Kills a router, if it runs, and gives what it has stored.
    pub(crate) fn stop(&mut self, name: Name) -> Option<Disk> {
        self.close(|wire| wire.ends.iter().any(|end| end.0 == name));
        Some(self.routers.remove(name)?.disk)
    }

    /// Starts a router, or kills it and starts it again, with no links.
    pub(crate) fn start(&mut self, name: Name, mut disk: Disk) {
        self.stop(name);
        self.epochs += 1;
        let mut config = Config::new(id(name), Epoch(self.epochs));
        (self.configure)(&mut config);
        config.past_epochs = disk.epochs.clone();
        disk.epochs.push((config.epoch, Seq(disk.log.len() as u64)));
        let definitions = config.definitions.map(|_| BTreeMap::new());
        let mut node = Node::new(config, self.now);
        node.restore_cursors(disk.cursors.clone());
        node.want_defined(disk.interests.clone(), self.now);
        let extents = disk.log.iter().flat_map(|(newest, descriptors, _)| {
            descriptors
                .announced
                .iter()
                .map(|&family| (family, LogExtent { newest: *newest, ..LogExtent::default() }))
        });
        node.announce(BTreeMap::from_iter(extents).into_iter().map(announcement), self.now);
        let router = Router {
            node,
            disk,
            got: Vec::new(),
            gaps: Vec::new(),
            unhandled: Vec::new(),
            wildcard: None,
            definitions,
            compiles_slowly: false,
        };
        self.routers.insert(name, router);
    }

    pub(crate) fn publish(&mut self, name: Name, family: CdId, text: &'static str) {
        self.publish_item(name, ItemDescriptors { announced: vec![family], refined: Vec::new() }, text);
    }

    /// Publishes news that has a refinement for each of its words.
    pub(crate) fn publish_words(&mut self, name: Name, text: &'static str) {
        let refined = text.split(' ').map(word).collect();
        self.publish_item(name, ItemDescriptors { announced: vec![NEWS], refined }, text);
    }

    pub(crate) fn publish_item(&mut self, name: Name, descriptors: ItemDescriptors, text: &'static str) {
        self.log_and_publish(name, descriptors, |_| true, text);
    }

    /// Publishes an item whose refinements have not been worked out.
    pub(crate) fn publish_unexamined(
        &mut self,
        name: Name,
        descriptors: ItemDescriptors,
        text: &'static str,
    ) {
        self.log_and_publish(name, descriptors, |_| false, text);
    }

    fn log_and_publish(
        &mut self,
        name: Name,
        descriptors: ItemDescriptors,
        is_examined: fn(CdId) -> bool,
        text: &'static str,
    ) {
        let now = self.now;
        let router = &mut self[name];
        router.node.announce(
            descriptors.announced.iter().map(|&family| announcement((family, LogExtent::default()))),
            now,
        );
        router.carry_out_actions(now);
        let position = LogPosition { seq: Seq(router.disk.log.len() as u64 + 1), accepted: now };
        router.disk.log.push((position, descriptors.clone(), text));
        router.disk.epochs.last_mut().unwrap().1 = position.seq;
        let batch = batch(position, text);
        match router.test(text) {
            Some(passed) => router.node.publish_defined(&batch, &[descriptors], &[passed], is_examined, now),
            None => router.node.publish(&batch, &[descriptors], is_examined, now),
        }
    }

    /// Retention takes the first `count` items.
    pub(crate) fn trim(&mut self, name: Name, count: usize) {
        let router = &mut self[name];
        router.disk.trimmed = count;
        for (position, descriptors, _) in &router.disk.log[..count] {
            router.node.trim(descriptors.announced.iter().map(|&family| (family, *position)));
        }
    }

    /// Subscribes, and waits until that has taken effect.
    pub(crate) fn subscribe(&mut self, name: Name, family: CdId) {
        self.want(name, Descriptor::announced(family), 0);
        self.run(100);
    }

    /// Wants items from `back` milliseconds ago on.
    pub(crate) fn want(&mut self, name: Name, descriptor: Descriptor, back: u64) {
        let now = self.now;
        let interest = self.new_interest(name, descriptor, back);
        self[name].disk.interests.push((interest, None));
        self[name].node.want([interest], now);
    }

    /// Wants the news with all the words of `filter`, of which the first is the anchor.
    pub(crate) fn want_words(&mut self, name: Name, filter: &'static str, back: u64) {
        let anchor = word(filter.split(' ').next().unwrap());
        self.want_defined(name, &[anchor], Definition::new(filter), back);
    }

    /// Makes one subscription, with an interest in each of `anchors`.
    pub(crate) fn want_defined(
        &mut self,
        name: Name,
        anchors: &[Descriptor],
        definition: Definition,
        back: u64,
    ) {
        let now = self.now;
        let interest = self.new_interest(name, anchors[0], back);
        let interests =
            anchors.iter().map(|&descriptor| (Interest { descriptor, ..interest }, Some(definition.clone())));
        self[name].disk.interests.extend(interests.clone());
        self[name].node.want_defined(interests, now);
    }

    /// Gives all interests again, after [`Node::begin_reload`].
    pub(crate) fn end_reload(&mut self, name: Name) {
        let now = self.now;
        let router = &mut self[name];
        router.node.want_defined(router.disk.interests.clone(), now);
        router.node.end_reload(now);
    }

    /// Ends the round of definitions that a router which compiles slowly is working on.
    pub(crate) fn finish_compiling(&mut self, name: Name) {
        let now = self.now;
        let router = &mut self[name];
        let round = router.unhandled.extract_if(.., |action| matches!(action, Action::Define(_))).next();
        let Some(Action::Define(changes)) = round else { panic!("{name} is compiling nothing") };
        router.define(changes, now);
    }

    pub(crate) fn new_interest(&mut self, name: Name, descriptor: Descriptor, back: u64) -> Interest {
        self[name].disk.serials += 1;
        Interest {
            descriptor,
            serial: self[name].disk.serials,
            since: Time(self.now.0 - back),
            reaches_back: back > 0,
        }
    }

    /// Takes back the oldest interest, and waits until that has taken effect.
    pub(crate) fn unsubscribe(&mut self, name: Name) {
        self.unwant_oldest(name);
        self.run(100);
    }

    pub(crate) fn unwant_oldest(&mut self, name: Name) {
        let now = self.now;
        let (Interest { descriptor, serial, .. }, definition) = self[name].disk.interests.remove(0);
        match definition {
            Some(definition) => {
                self[name].node.unwant_defined([(descriptor, serial, Some(definition.id()))], now)
            }
            None => self[name].node.unwant([(descriptor, serial)], now),
        }
    }

    pub(crate) fn run(&mut self, milliseconds: u64) {
        for _ in 0..milliseconds {
            self.now.0 += 1;
            let now = self.now;
            let mut sent = Vec::new();
            for router in self.routers.values_mut() {
                if router.node.deadline() <= now {
                    router.node.tick(now);
                }
                router.carry_out_actions(now);
            }
            for &Wire { ends: [a, b], .. } in self.wires.iter().filter(|wire| !wire.stuck) {
                for ((from, link), to) in [(a, b), (b, a)] {
                    let frames = self.routers.get_mut(from).unwrap().frames(link, now);
                    sent.extend(frames.into_iter().map(|frame| (from, to, frame)));
                }
            }
            for (from, (to, link), frame) in sent {
                self[to].receive(link, &frame, now);
                self.frames_sent.push((from, to, frame));
            }
            self.pass_close_frames();
            self.connect_dials();
        }
    }

    /// The items that `from` has sent to `to` on their present link.
    pub(crate) fn items_sent(&self, from: Name, to: Name) -> u64 {
        self[from].node.links().find(|link| link.peer == id(to)).unwrap().items_sent
    }

    /// Each router's publisher or subscriber interface list, as in "a[local b] b[]".
    pub(crate) fn lists(&self, family: CdId, list: fn(TreeStatus) -> Vec<Interface>) -> String {
        let name_of = |interface| match interface {
            Interface::Local => "local".to_owned(),
            Interface::Link(peer) => peer.to_string(),
        };
        let lists = self.routers.iter().map(|(name, router)| {
            format!(
                "{name}[{}]",
                Vec::from_iter(list(router.node.tree(family)).into_iter().map(name_of)).join(" ")
            )
        });
        Vec::from_iter(lists).join(" ")
    }

    /// Whom each router takes for the coordinator.
    pub(crate) fn coordinators(&self, family: CdId) -> String {
        let names = self.routers.values().map(|router| router.node.tree(family).coordinator);
        Vec::from_iter(names.map(|name| name.map_or("-".to_owned(), |name| name.to_string()))).join(" ")
    }

    pub(crate) fn table_sizes(&self) -> impl Iterator<Item = TableSizes> {
        self.routers.values().map(|router| router.node.table_sizes())
    }

    /// A router's address is its name.
    fn connect_dials(&mut self) {
        let now = self.now;
        let names = Vec::from_iter(self.routers.keys().copied());
        for &from in &names {
            let calls = self[from].unhandled.extract_if(.., |action| matches!(action, Action::Dial { .. }));
            for call in Vec::from_iter(calls) {
                let Action::Dial { dial, address } = call else { unreachable!() };
                let Some(&to) = names.iter().find(|&&name| name == address) else {
                    self[from].node.dial_failed(dial, now);
                    continue;
                };
                let near = self[from].node.open_dialled(dial, |_| true, now).unwrap();
                let far = self[to].node.open_link(false, |_| true, now).unwrap();
                self.wires.push(Wire { ends: [(from, near), (to, far)], stuck: false, chosen: true });
            }
        }
    }

    fn pass_close_frames(&mut self) {
        let ends = self.wires.iter().filter(|wire| wire.chosen).map(|wire| wire.ends);
        for ((from, near), (to, far)) in Vec::from_iter(ends.flat_map(|[a, b]| [(a, b), (b, a)])) {
            let Some((_, frame)) = self[from].close_frames().find(|&(link, _)| link == near) else {
                continue;
            };
            let now = self.now;
            self[to].receive(far, &frame, now);
            self.frames_sent.push((from, to, frame));
            self.close(|wire| wire.ends.contains(&(from, near)));
        }
    }

    fn close(&mut self, meant: impl Fn(&Wire) -> bool) {
        for (name, link) in self.wires.extract_if(.., |wire| meant(wire)).flat_map(|wire| wire.ends) {
            self.routers.get_mut(name).unwrap().node.link_lost(link, self.now);
        }
    }
}

impl std::ops::Index<Name> for Overlay {
    type Output = Router;

    fn index(&self, name: Name) -> &Router {
        &self.routers[name]
    }
}

impl std::ops::IndexMut<Name> for Overlay {
    fn index_mut(&mut self, name: Name) -> &mut Router {
        self.routers.get_mut(name).unwrap()
    }
}

impl Router {
    pub(crate) fn receive(&mut self, link: LinkId, bytes: &[u8], now: Time) {
        let mut buffer = BytesMut::from(bytes);
        while self.node.receive(link, &mut buffer, now) {
            self.carry_out_actions(now);
        }
    }

    pub(crate) fn frames(&mut self, link: LinkId, now: Time) -> Vec<Bytes> {
        let mut frames = Vec::new();
        while self.node.transmit(link, &mut frames, now) {}
        frames
    }

    pub(crate) fn close_reasons(&self) -> Vec<CloseReason> {
        let reason = |action: &Action| match action {
            Action::Close { reason, .. } => Some(reason.clone()),
            _ => None,
        };
        self.unhandled.iter().filter_map(reason).collect()
    }

    pub(crate) fn close_frames(&self) -> impl Iterator<Item = (LinkId, Bytes)> {
        self.unhandled.iter().filter_map(|action| match action {
            Action::Close { link, farewell, .. } => Some((*link, farewell.clone())),
            _ => None,
        })
    }

    /// The number in the cursor that was stored last.
    pub(crate) fn cursor(&self) -> Option<Seq> {
        Some(self.disk.cursors.last()?.cursor?.seq)
    }

    /// How each interest with a definition is routed, oldest first.
    pub(crate) fn precisions(&self) -> Vec<Precision> {
        let precision = |(interest, definition): &(Interest, Option<Definition>)| {
            Some(self.node.precision(interest.descriptor, interest.serial, definition.as_ref()?.id()))
        };
        self.disk.interests.iter().filter_map(precision).collect()
    }

    pub(crate) fn definition_status(&self) -> DefinitionStatus {
        self.node.definition_status(|_| true)
    }

    pub(crate) fn neighbours(&self) -> Vec<String> {
        let mut names = Vec::from_iter(self.node.links().map(|link| link.peer.to_string()));
        names.sort();
        names
    }

    pub(crate) fn reachable(&self) -> Vec<String> {
        self.node.routers().filter(|router| router.reachable).map(|router| router.id.to_string()).collect()
    }

    /// Runs the definitions on an item, if this router takes any. It cannot run them on one with a `?` in it.
    fn test(&self, text: &str) -> Option<Passed> {
        let ids = self.definitions.as_ref()?.keys().copied();
        Some(if text.contains('?') {
            Passed::Unknown
        } else {
            Passed::These(ids.filter(|&id| self.may_pass(id, text)).collect())
        })
    }

    /// True also of a definition that this router does not run.
    fn may_pass(&self, id: DefinitionId, text: &str) -> bool {
        let filter = self.definitions.as_ref().and_then(|definitions| definitions.get(&id));
        let has = |wanted: &str| text.split(' ').any(|word| word == wanted);
        text.contains('?') || filter.is_none_or(|filter| filter.split_whitespace().all(has))
    }

    fn define(&mut self, changes: DefinitionChanges, now: Time) {
        let definitions =
            self.definitions.as_mut().expect("a router that takes no definitions is given none");
        for id in changes.removed {
            definitions.remove(&id);
        }
        let mut declined = Vec::new();
        for definition in changes.added {
            let filter = String::from_utf8_lossy(definition.body()).into_owned();
            if filter.contains('?') {
                declined.push(definition.id());
            } else {
                definitions.insert(definition.id(), filter);
            }
        }
        self.node.defined(declined, now);
    }

    fn carry_out_actions(&mut self, now: Time) {
        while let Some(action) = self.node.poll_action() {
            match action {
                Action::Transmit(_) | Action::LinkUp { .. } => {}
                Action::Announced(announced) if self.wildcard.is_some() => {
                    let interest = self.wildcard.unwrap();
                    let refinement = interest.descriptor.refinement().unwrap();
                    let expand = |(family, _)| Interest {
                        descriptor: Descriptor::new(family, refinement),
                        ..interest
                    };
                    self.node.want(announced.into_iter().map(expand), now);
                }
                Action::Deliver(delivery) => {
                    self.got.extend(
                        delivery.items.iter().map(|item| String::from_utf8_lossy(&item.body).into_owned()),
                    );
                    self.gaps.extend(delivery.gaps);
                    self.disk.cursors.extend(delivery.cursors);
                    self.node.delivered(delivery.weight, now);
                }
                Action::Replay(replay) => {
                    let held = self.disk.log[self.disk.trimmed..].iter();
                    let selected = held.filter(|(position, descriptors, text)| match self.definitions {
                        Some(_) => {
                            replay.selects_defined(*position, descriptors, |id| self.may_pass(id, text))
                        }
                        None => replay.selects(*position, descriptors),
                    });
                    let batches = Vec::from_iter(selected.map(|(position, _, text)| batch(*position, text)));
                    let upto = replay.upto();
                    self.node.replayed(replay, &batches, upto, now);
                }
                Action::Define(changes) if !self.compiles_slowly => self.define(changes, now),
                other => self.unhandled.push(other),
            }
        }
    }
}

impl Wire {
    fn joins(&self, a: Name, b: Name) -> bool {
        [[a, b], [b, a]].contains(&self.ends.map(|end| end.0))
    }
}

pub(crate) fn id(name: Name) -> RouterId {
    name.trim_end_matches('\'').parse().unwrap()
}

/// The refinement of the news for a word.
pub(crate) fn word(word: &str) -> Descriptor {
    let hash = word.bytes().fold(0u64, |hash, byte| hash.wrapping_mul(257).wrapping_add(byte.into()));
    Descriptor::new(NEWS, CdId(hash))
}

/// Every router takes definitions, but for one that is named `old`.
pub(crate) fn take_definitions(config: &mut Config) {
    config.definitions = (config.id != id("old")).then(DefinitionLimits::default);
}

fn pairs(links: Name) -> impl Iterator<Item = (Name, Name)> {
    links.split_whitespace().map(|pair| pair.split_once('-').unwrap())
}

fn announcement((id, extent): (CdId, LogExtent)) -> Announcement {
    Announcement { id, label: format!("/{}", id.0), extent }
}

fn batch(LogPosition { seq, accepted }: LogPosition, text: &'static str) -> Batch {
    Batch {
        accepted,
        envelope: Bytes::from_static(b"<>"),
        items: vec![LoggedItem { seq, body: text.into() }],
    }
}
