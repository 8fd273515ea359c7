//! Three routers in a row have trees, wants and cursors. The input forges frames on their links, damages those in
//! flight, and uses the routers meanwhile. None may panic, keep the others busy for ever, or take much memory.
//!
//! The first two take definitions and the third does not, so one link has them and the other goes by anchors.
#![no_main]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use libfuzzer_sys::arbitrary::{Result, Unstructured};
use xtreenet_topology::*;

/// An input may make the three hold this much, and so much more for each of its bytes. A length that a frame merely
/// claims must cost nothing.
const BASE_BYTES: usize = 1 << 20;
const BYTES_PER_BYTE: usize = 1 << 10;
/// Frames take no time here, so an exchange that goes on this long will never end.
const MAX_ROUNDS: usize = 2000;
/// No origin can run the definition with this number.
const DECLINED: u8 = 3;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let before = HELD.load(Relaxed);
    PEAK.store(before, Relaxed);
    let (mut row, mut script) = (Row::new(), Unstructured::new(input));
    while !script.is_empty() && row.follow(&mut script).is_ok() {}
    row.wait(20);
    row.wait(2000);
    let taken = PEAK.load(Relaxed) - before;
    assert!(taken <= BASE_BYTES + BYTES_PER_BYTE * input.len(), "{taken} bytes were taken");
});

struct Row {
    now: Time,
    nodes: [Node; 3],
    /// Ends 0 and 1 make one link, and ends 2 and 3 the other.
    ends: [End; 4],
    /// The last number given to an item or a want.
    numbers: u64,
    /// For each node, oldest first.
    interests: [Vec<(Interest, Option<Definition>)>; 3],
    /// The nodes that have been given a round of definitions, and have yet to answer.
    is_compiling: [bool; 3],
}

struct End {
    node: usize,
    link: LinkId,
    unread: BytesMut,
}

impl Row {
    fn new() -> Self {
        let now = Time(1000);
        let mut nodes = [("a", Some(limits())), ("b", Some(limits())), ("c", None)].map(|(name, limits)| {
            let mut config = Config::new(name.parse().unwrap(), Epoch(1));
            config.definitions = limits;
            Node::new(config, now)
        });
        let ends = [(0, true), (1, false), (1, true), (2, false)].map(|(node, dialled)| End {
            node,
            link: nodes[node].open_link(dialled, |_| true, now).unwrap(),
            unread: BytesMut::new(),
        });
        let mut row =
            Self { now, nodes, ends, numbers: 0, interests: Default::default(), is_compiling: [false; 3] };
        row.wait(20);
        row.wait(20);
        for node in 0..3 {
            row.publish(node, CdId(node as u64 % 2 + 1));
            row.want(node, Descriptor::new(CdId(1), CdId(node as u64 + 1)), None);
            row.want(node, Descriptor::new(CdId(1), CdId(2)), Some(definition(node as u8)));
        }
        // Two rounds of definitions, and the catch-ups that have waited for them.
        for _ in 0..3 {
            row.wait(20);
        }
        row
    }

    fn follow(&mut self, script: &mut Unstructured) -> Result<()> {
        let [deed, place, small] = script.arbitrary::<[u8; 3]>()?;
        let (end, node, family) =
            (usize::from(place % 4), usize::from(place % 3), CdId(u64::from(small % 4)));
        match deed % 16 {
            0..3 => {
                let [kind, hops] = script.arbitrary::<[u8; 2]>()?;
                let payload = script.bytes(script.len().min(small.into()))?;
                self.receive(end, &[&[0, 0, 0, payload.len() as u8, kind % 25, hops], payload].concat());
            }
            3 => self.receive(end, script.bytes(small.into())?),
            // Only so does a reply come with the number of a request that awaits it.
            4 | 5 => {
                let mut bytes = self.sent(end);
                let start = usize::from(script.arbitrary::<u8>()?);
                let damage = script.bytes(usize::from(small % 12))?;
                bytes.iter_mut().skip(start).zip(damage).for_each(|(byte, damage)| *byte = *damage);
                self.receive(end ^ 1, &bytes);
            }
            6 => drop(self.exchange()),
            7 => self.wait(u64::from(small) * 10),
            8 => self.publish(node, family),
            9 => self.want(node, Descriptor::new(family, CdId(u64::from(small / 4 % 4))), None),
            10 => {
                let question = Question {
                    families: vec![family],
                    limit: 2,
                    patience: Duration::from_secs(1),
                    body: Bytes::new(),
                };
                self.nodes[node].ask(&question, self.now);
            }
            11 | 12 => {
                let anchor = Descriptor::new(family, CdId(u64::from(small / 4 % 4)));
                self.want(node, anchor, Some(definition(small / 16)));
            }
            13 => self.unwant(node, small.into()),
            14 => {
                self.nodes[node].begin_reload(self.now);
                self.exchange();
                self.nodes[node].want_defined(self.interests[node].clone(), self.now);
                self.nodes[node].end_reload(self.now);
            }
            _ if small < 128 => self.nodes[node].withdraw([family], self.now),
            _ => {
                self.nodes[node].trim([(family, LogPosition { seq: Seq(self.numbers), accepted: self.now })])
            }
        }
        (0..3).for_each(|node| self.act(node));
        Ok(())
    }

    fn publish(&mut self, node: usize, family: CdId) {
        self.numbers += 1;
        let announcement = Announcement { id: family, label: "/".into(), extent: LogExtent::default() };
        self.nodes[node].announce([announcement], self.now);
        self.act(node);
        let mapped =
            ItemDescriptors { announced: vec![family], refined: vec![Descriptor::new(family, CdId(2))] };
        let passed = match self.numbers % 4 {
            0 => Passed::Unknown,
            count => Passed::These((0..count as u8).map(|number| definition(number).id()).collect()),
        };
        let batch = batch(Seq(self.numbers), self.now);
        self.nodes[node].publish_defined(&batch, &[mapped], &[passed], |_| true, self.now);
    }

    fn want(&mut self, node: usize, descriptor: Descriptor, definition: Option<Definition>) {
        self.numbers += 1;
        let interest = Interest { descriptor, serial: self.numbers, since: Time(0), reaches_back: true };
        self.interests[node].push((interest, definition.clone()));
        self.nodes[node].want_defined([(interest, definition)], self.now);
    }

    fn unwant(&mut self, node: usize, place: usize) {
        let interests = &mut self.interests[node];
        let Some(place) = place.checked_rem(interests.len()) else { return };
        let (Interest { descriptor, serial, .. }, definition) = interests.remove(place);
        self.nodes[node]
            .unwant_defined([(descriptor, serial, definition.as_ref().map(Definition::id))], self.now);
    }

    fn wait(&mut self, milliseconds: u64) {
        self.settle();
        self.now.0 += milliseconds;
        for (node, is_compiling) in self.nodes.iter_mut().zip(&mut self.is_compiling) {
            // A round of definitions lasts until time passes, so that requests are held back meanwhile.
            if std::mem::take(is_compiling) {
                node.defined([definition(DECLINED).id()], self.now);
            }
            node.tick(self.now);
        }
        self.settle();
    }

    fn settle(&mut self) {
        assert!((0..MAX_ROUNDS).any(|_| !self.exchange()), "the routers never fall silent");
    }

    /// Returns whether anything was sent.
    fn exchange(&mut self) -> bool {
        (0..3).for_each(|node| self.act(node));
        let sent = [0, 1, 2, 3].map(|end| self.sent(end));
        sent.iter().enumerate().for_each(|(end, bytes)| self.receive(end ^ 1, bytes));
        sent.iter().any(|bytes| !bytes.is_empty())
    }

    fn sent(&mut self, end: usize) -> Vec<u8> {
        let (End { node, link, .. }, mut frames) = (&self.ends[end], Vec::new());
        self.nodes[*node].transmit(*link, &mut frames, self.now);
        frames.concat()
    }

    fn receive(&mut self, end: usize, bytes: &[u8]) {
        let End { node, link, .. } = self.ends[end];
        self.ends[end].unread.extend_from_slice(bytes);
        while self.nodes[node].receive(link, &mut self.ends[end].unread, self.now) {
            self.act(node);
        }
    }

    fn act(&mut self, node: usize) {
        let is_compiling = &mut self.is_compiling[node];
        let (node, now) = (&mut self.nodes[node], self.now);
        while let Some(action) = node.poll_action() {
            match action {
                Action::Deliver(delivery) => node.delivered(delivery.weight, now),
                Action::Replay(replay) => {
                    let stamp =
                        LogPosition { seq: Seq(replay.start(|_| Seq(0)).0.saturating_add(1)), accepted: now };
                    let mapped =
                        ItemDescriptors { announced: vec![CdId(1)], refined: replay.descriptors().collect() };
                    let is_selected = replay.selects_defined(stamp, &mapped, |id| id != definition(0).id());
                    let batches = Vec::from_iter(is_selected.then(|| batch(stamp.seq, now)));
                    node.replayed(replay, &batches, Seq(u64::MAX), now);
                }
                Action::Define(_) => {
                    assert!(!*is_compiling, "a round begins before the last has ended");
                    assert_ne!(node.id().as_str(), "c", "a router that takes no definitions is given some");
                    *is_compiling = true;
                }
                Action::Search { id, body } => {
                    let hits = vec![Hit { score: 1.0, key: node.id().to_string().into(), body }];
                    node.answer(id, Some(Answer { hits, ..Answer::default() }), now);
                }
                _ => {}
            }
        }
        node.deadline();
        node.definition_status(|_| true);
    }
}

/// So small that a short input can use up the budgets, and have a family widened.
fn limits() -> DefinitionLimits {
    let mut limits = DefinitionLimits::default();
    limits.sent_bytes = 1500;
    limits.held_bytes = 1200;
    limits.widen_from = 3;
    limits.widen_sample = 2;
    limits
}

fn definition(number: u8) -> Definition {
    Definition::new(vec![number])
}

fn batch(seq: Seq, accepted: Time) -> Batch {
    Batch { accepted, envelope: "<>".into(), items: vec![LoggedItem { seq, body: "item".into() }] }
}

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

#[global_allocator]
static ALLOCATOR: Counting = Counting;

struct Counting;

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(HELD.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}
