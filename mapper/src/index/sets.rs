//! The sets of rows that an item's walk comes to, and the moves between them.
//!
//! Equal sets are stored once, so together they are a deterministic automaton of the item, built as far as
//! the filters ask.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::guard::Signature;
use super::label::{Class, Classes, Label};
use super::rows::{RowId, Rows};

/// How many members and moves the sets may hold before those not in use are forgotten.
const MAX_SET_ENTRIES: usize = 1 << 22;
/// A table of moves that grew beyond this is not kept for another set, which would pay for its size.
const MAX_KEPT_MOVES: usize = 256;
const NONE: SetId = SetId::MAX;

pub(super) type SetId = u32;

/// Where each listed move from a set leads.
#[derive(Default)]
pub(super) struct Moves {
    pub(super) signature: Signature,
    pub(super) table: HashTable<(Label, SetId)>,
}

#[derive(Default)]
pub(super) struct Sets {
    /// Those from `len` on are spare, and keep their tables' memory.
    sets: Vec<Set>,
    len: usize,
    members: Vec<RowId>,
    /// The set of each row alone, if it has been made. Most sets are such, and need no hashing.
    singles: Vec<SetId>,
    known: HashTable<SetId>,
    hasher: RandomState,
    /// How many more entries fit.
    room: usize,
    /// A symbol in the high half and a row in the low.
    pairs: Vec<u64>,
}

#[derive(Default)]
struct Set {
    /// Ascending, and never none.
    members: Range<usize>,
    listed: Classes,
    moves: Moves,
}

impl Moves {
    #[inline]
    pub(super) fn get(&self, label: Label) -> Option<SetId> {
        self.table.find(label.spread(), |&(other, _)| other == label).map(|&(_, set)| set)
    }

    fn insert(&mut self, label: Label, to: SetId) {
        self.signature.add(label);
        self.table.insert_unique(label.spread(), (label, to), |(label, _)| label.spread());
    }

    fn clear(&mut self) {
        self.signature = Signature::default();
        if self.table.capacity() > MAX_KEPT_MOVES {
            self.table = HashTable::new();
        }
        self.table.clear();
    }
}

impl Sets {
    pub(super) fn clear(&mut self, rows: usize) {
        self.len = 0;
        self.members.clear();
        self.known.clear();
        self.singles.clear();
        self.singles.resize(rows, NONE);
        self.room = MAX_SET_ENTRIES;
    }

    pub(super) fn is_full(&self) -> bool {
        self.room == 0
    }

    /// Forgets all sets but these, and gives them their new IDs.
    pub(super) fn keep_only<'a>(&mut self, ids: impl Iterator<Item = &'a mut SetId>) {
        let old = std::mem::take(self);
        self.clear(old.singles.len());
        for id in ids {
            *id = self.add(old.members(*id).iter().copied());
        }
        self.room = MAX_SET_ENTRIES.max(self.members.len());
    }

    #[inline]
    pub(super) fn members(&self, id: SetId) -> &[RowId] {
        &self.members[self.sets[id as usize].members.clone()]
    }

    /// The set of these rows, which ascend and are not none.
    pub(super) fn add(&mut self, rows: impl IntoIterator<Item = RowId>) -> SetId {
        let Self { sets, len, members, singles, known, hasher, room, .. } = self;
        let (start, new) = (members.len(), *len as SetId);
        members.extend(rows);
        let of = |id: &SetId| &members[sets[*id as usize].members.clone()];
        let id = match &members[start..] {
            &[row] if singles[row as usize] != NONE => singles[row as usize],
            &[row] => {
                singles[row as usize] = new;
                new
            }
            rows => *known
                .entry(hasher.hash_one(rows), |id| of(id) == rows, |id| hasher.hash_one(of(id)))
                .or_insert(new)
                .get(),
        };
        if id != new {
            members.truncate(start);
            return id;
        }
        if *len == sets.len() {
            sets.push(Set::default());
        }
        let set = &mut sets[*len];
        (set.members, set.listed) = (start..members.len(), Classes::default());
        set.moves.clear();
        *len += 1;
        *room = room.saturating_sub(size_of::<Set>() / size_of::<RowId>() + set.members.len());
        id
    }

    /// The moves from a set, with at least all those of the listed classes in `classes`.
    #[inline]
    pub(super) fn moves(&mut self, id: SetId, classes: Classes, rows: &Rows) -> &Moves {
        let missing = classes.without(self.sets[id as usize].listed);
        if missing.meets(&Class::LISTED) {
            Class::LISTED
                .into_iter()
                .filter(|&class| missing.has(class))
                .for_each(|class| self.list(id, class, rows));
        }
        &self.sets[id as usize].moves
    }

    fn list(&mut self, id: SetId, class: Class, rows: &Rows) {
        let mut pairs = std::mem::take(&mut self.pairs);
        pairs.clear();
        let mut note = |row: RowId, symbols: &[u32]| {
            pairs.extend(symbols.iter().map(|&symbol| u64::from(symbol) << 32 | u64::from(row)));
        };
        // Below this, descendants have been noted already.
        let mut covered = 0;
        for &member in self.members(id) {
            let end = rows.row(member).end;
            match class {
                Class::Child => {
                    let mut child = member + 1;
                    while child < end {
                        note(child, rows.names(child));
                        child = rows.row(child).end;
                    }
                }
                Class::Descendant => {
                    (covered.max(member + 1)..end).for_each(|row| note(row, rows.names(row)));
                    covered = covered.max(end);
                }
                _ => note(member, rows.tests(member)),
            }
        }
        pairs.sort_unstable();
        pairs.dedup();
        for same in pairs.chunk_by(|a, b| a >> 32 == b >> 32) {
            let (label, to) =
                (Label::new(class, (same[0] >> 32) as u32), self.add(same.iter().map(|&pair| pair as RowId)));
            self.sets[id as usize].moves.insert(label, to);
            self.room = self.room.saturating_sub(2);
        }
        self.sets[id as usize].listed.add(class);
        self.pairs = pairs;
    }
}
