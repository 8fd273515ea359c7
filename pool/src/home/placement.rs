//! What members have to be told when filters come, go, or pass from one layout to another (FoXtrot, section 3.2).
//!
//! The home knows every owner, so it writes to each directly, and says once for a whole page what its filters share.

use std::collections::BTreeMap;

use bytes::Bytes;
use xtreenet_mapper::{Filter, FilterError, FilterSpec, Trail};
use xtreenet_topology::RouterId;
use xxhash_rust::xxh3::xxh3_64;

use super::channel::Session;
use crate::layout::{Key, LOTS, Layout};
use crate::transition::{Record, Transition, onward_bit};
use crate::wire::{Change, Kept};

/// A change is closed once it has about this many bytes.
const CHANGE_BYTES: usize = 128 << 10;

/// A subscription's filter, ready to be placed.
#[derive(Clone, Debug)]
pub struct Entry {
    pub(super) serial: u64,
    spec: Bytes,
    trail: Trail,
    lot: u32,
}

/// A layout, with the session that each of its members was in.
pub(super) struct Seating {
    pub layout: Layout,
    pub sessions: Vec<Session>,
}

impl Entry {
    /// # Errors
    ///
    /// If the filter does not compile.
    pub fn new(serial: u64, spec: &FilterSpec) -> Result<Self, FilterError> {
        let trail = Filter::compile(spec)?.trail();
        let spec = serde_json::to_vec(spec).expect("a filter is plain data");
        Ok(Self { serial, lot: xxh3_64(&spec) as u32 % LOTS, spec: spec.into(), trail })
    }

    /// Whether it has no path to be indexed by.
    pub(super) fn stays_home(&self) -> bool {
        self.trail.steps.is_empty()
    }
}

/// The changes that take filters from one seating to another. Without the first they are added, and without the
/// second removed. Whoever has the same part in both is told nothing.
pub(super) fn changes(
    mut entries: Vec<&Entry>,
    sides: [Option<&Seating>; 2],
    home: &RouterId,
) -> impl Iterator<Item = (Session, Change)> + use<> {
    entries.sort_by(|a, b| a.trail.steps.cmp(&b.trail.steps));
    let mut walk = Walk { sides, home, holders: Default::default(), changes: BTreeMap::new() };
    walk.visit(&entries, Key::START, 0);
    let each = |(session, changes): (Session, Vec<(Change, usize)>)| {
        changes.into_iter().map(move |(change, _)| (session, change))
    };
    walk.changes.into_iter().flat_map(each)
}

struct Walk<'a> {
    sides: [Option<&'a Seating>; 2],
    home: &'a RouterId,
    /// On each side, who has the fragment of each state on the way to the present one.
    holders: [Vec<Vec<Session>>; 2],
    changes: BTreeMap<Session, Vec<(Change, usize)>>,
}

impl Walk<'_> {
    /// `entries` are sorted, and all pass `state` after `depth` steps.
    fn visit(&mut self, entries: &[&Entry], state: Key, depth: usize) {
        let (ending, passing) = entries.split_at(entries.partition_point(|it| it.trail.steps.len() == depth));
        ending.iter().for_each(|entry| self.keep(entry, state));
        if passing.is_empty() {
            return;
        }
        let [old, new] = [0, 1].map(|side| self.enter(side, state, depth));
        let only = |these: &[Session], those: &[Session]| -> Vec<Session> {
            these.iter().copied().filter(|session| those.binary_search(session).is_err()).collect()
        };
        let (losing, gaining) = (only(&old, &new), only(&new, &old));
        for same in passing.chunk_by(|a, b| a.trail.steps[depth] == b.trail.steps[depth]) {
            let next = state.then(same[0].trail.steps[depth]);
            let filters = same.len() as i32;
            let removed = Record { state: next, filters: -filters, transition: Transition::default() };
            let added = Record { state: next, filters, transition: summary(same, depth + 1) };
            for (sessions, record) in [(&losing, removed), (&gaining, added)] {
                for &session in sessions {
                    record.write(&mut self.change(session, Record::BYTES).transitions);
                }
            }
            self.visit(same, next, depth + 1);
        }
        self.holders.iter_mut().for_each(|holders| holders.truncate(depth));
    }

    /// Who holds the transitions out of a state: its own holders, and whoever has the fragment of one of the `l`
    /// states above it.
    fn enter(&mut self, side: usize, state: Key, depth: usize) -> Vec<Session> {
        let Some(Seating { layout, sessions }) = self.sides[side] else { return Vec::new() };
        let mut all = self.holders[side][depth.saturating_sub(layout.settings.l.into())..].concat();
        all.extend(layout.holders(state, depth).map(|seat| sessions[seat]));
        self.holders[side].push(layout.fragment_holders(state, depth).map(|seat| sessions[seat]).collect());
        all.sort_unstable();
        all.dedup();
        all
    }

    fn keep(&mut self, entry: &Entry, state: Key) {
        let [old, new] = self.sides.map(|side| {
            let Seating { layout, sessions } = side?;
            let seat =
                if entry.stays_home() { layout.seat(self.home)? } else { layout.keeper(state, entry.lot) };
            Some(sessions[seat])
        });
        for (keeper, remove) in [(old, true), (new, false)] {
            if let Some(session) = keeper.filter(|_| old != new) {
                let kept = Kept { serial: entry.serial, spec: entry.spec.clone(), remove };
                self.change(session, entry.spec.len()).filters.push(kept);
            }
        }
    }

    /// The change to which `bytes` more are to be added.
    fn change(&mut self, session: Session, bytes: usize) -> &mut Change {
        let changes = self.changes.entry(session).or_default();
        if changes.last().is_none_or(|&(_, size)| size >= CHANGE_BYTES) {
            changes.push(Default::default());
        }
        let (change, size) = changes.last_mut().expect("there is one now");
        *size += bytes;
        change
    }
}

/// The transition that these filters all make as their step number `depth`.
fn summary(entries: &[&Entry], depth: usize) -> Transition {
    let mut transition = Transition::default();
    for entry in entries {
        match entry.trail.steps.get(depth) {
            Some(&step) => transition.onward |= onward_bit(step),
            None => transition.lots |= 1 << entry.lot,
        }
        transition.values.add(entry.trail.value);
    }
    transition
}
