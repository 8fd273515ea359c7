//! Works out the changes that add filters, remove them, or move them between two assignments (FoXtrot, section 3.2).
//!
//! In the paper, each filter travels from owner to owner along its path. Here the home knows every owner, so it writes
//! to each directly, for a whole page of filters at once.
//!
//! The page is sorted by path, which makes it an implicit trie: the filters below any state are one slice. A
//! depth-first traversal compares, at each state, the sessions that hold the transitions out of it in the old and in
//! the new assignment. A session that is in only one of them gets one [`StateDelta`] for each transition, however many
//! of the page's filters share that transition. A session that is in both is sent nothing.

use std::collections::BTreeMap;

use xtreenet_topology::RouterId;

use super::assignment::ShardAssignment;
use super::prepared_filter::PreparedFilter;
use crate::ids::SessionId;
use crate::state_key::StateKey;
use crate::transition::{StateDelta, Transition};
use crate::wire::{Change, FilterDelta};

/// Once a change has this many bytes of states and filters, the next one is started.
const TARGET_CHANGE_BYTES: usize = 128 << 10;

/// Where some filters are, and where they are to be.
#[derive(Clone, Copy)]
pub(super) struct Transfer<'a> {
    /// `None` for filters that are added.
    pub from: Option<&'a ShardAssignment>,
    /// `None` for filters that are removed.
    pub to: Option<&'a ShardAssignment>,
}

/// The changes that carry out a transfer of the filters of `home`, each with its session. They are not numbered yet.
pub(super) fn changes(
    mut filters: Vec<&PreparedFilter>,
    transfer: Transfer<'_>,
    home: &RouterId,
) -> impl Iterator<Item = (SessionId, Change)> + use<> {
    filters.sort_by(|a, b| a.labels().cmp(b.labels()));
    let mut diff = Diff {
        home,
        old: AssignmentCursor::new(transfer.from),
        new: AssignmentCursor::new(transfer.to),
        output: ChangeBuilder::default(),
    };
    diff.visit(&filters, StateKey::START, 0);
    diff.output.finish()
}

struct Diff<'a> {
    home: &'a RouterId,
    old: AssignmentCursor<'a>,
    new: AssignmentCursor<'a>,
    output: ChangeBuilder,
}

/// Follows the traversal in one assignment. Without an assignment, no session holds anything.
struct AssignmentCursor<'a> {
    assignment: Option<&'a ShardAssignment>,
    /// By depth, for each state on the path that has been entered: the sessions that have the state's fragment.
    fragment_holders: Vec<Vec<SessionId>>,
}

/// Collects the deltas for each session into changes of a bounded size.
#[derive(Default)]
struct ChangeBuilder {
    changes: BTreeMap<SessionId, Vec<PartialChange>>,
}

#[derive(Default)]
struct PartialChange {
    change: Change,
    bytes: usize,
}

impl Diff<'_> {
    /// `filters` are sorted by path, and the first `depth` labels of each lead to `state`.
    fn visit(&mut self, filters: &[&PreparedFilter], state: StateKey, depth: usize) {
        // A path sorts before its extensions, so the filters that end here come first.
        let ending_count = filters.partition_point(|filter| filter.labels().len() == depth);
        let (ending, passing) = filters.split_at(ending_count);
        for filter in ending {
            self.transfer_whole_filter(filter, state);
        }
        if passing.is_empty() {
            return;
        }

        let old_holders = self.old.enter(state, depth);
        let new_holders = self.new.enter(state, depth);
        let losing = difference(&old_holders, &new_holders);
        let gaining = difference(&new_holders, &old_holders);
        for group in passing.chunk_by(|a, b| a.labels()[depth] == b.labels()[depth]) {
            let child = state.child(group[0].labels()[depth]);
            let count = group.len() as i32;
            let removal =
                StateDelta { state: child, filter_count: -count, transition: Transition::default() };
            let addition =
                StateDelta { state: child, filter_count: count, transition: summarise(group, depth + 1) };
            self.output.push_state_delta(&losing, &removal);
            self.output.push_state_delta(&gaining, &addition);
            self.visit(group, child, depth + 1);
        }
        self.old.leave();
        self.new.leave();
    }

    /// Moves a filter that ends at `state`, if its owner differs between the assignments.
    fn transfer_whole_filter(&mut self, filter: &PreparedFilter, state: StateKey) {
        let old_owner = self.old.filter_owner(filter, state, self.home);
        let new_owner = self.new.filter_owner(filter, state, self.home);
        if old_owner == new_owner {
            return;
        }
        // A removal carries the whole filter too, since the member finds the subscription through its filter.
        let addition = || FilterDelta { subscription: filter.id.0, spec: filter.spec.clone(), remove: false };
        if let Some(session) = old_owner {
            self.output.push_filter_delta(session, FilterDelta { remove: true, ..addition() });
        }
        if let Some(session) = new_owner {
            self.output.push_filter_delta(session, addition());
        }
    }
}

impl<'a> AssignmentCursor<'a> {
    fn new(assignment: Option<&'a ShardAssignment>) -> Self {
        Self { assignment, fragment_holders: Vec::new() }
    }

    /// Descends to a state. Returns the sessions that hold the transitions out of it, sorted and distinct: those of the
    /// state's own holders, and those that have the fragment of one of the `l` states above it.
    fn enter(&mut self, state: StateKey, depth: usize) -> Vec<SessionId> {
        let Some(assignment) = self.assignment else { return Vec::new() };
        let layout = &assignment.layout;
        let session_of = |member| assignment.session_of(member);

        // The depth of the state nearest the start whose fragment still reaches this one.
        let highest_in_reach = depth.saturating_sub(layout.settings.l.into());
        let mut holders = self.fragment_holders[highest_in_reach..].concat();
        holders.extend(layout.holders(state, depth).map(session_of));
        holders.sort_unstable();
        holders.dedup();

        self.fragment_holders.push(layout.fragment_holders(state, depth).map(session_of).collect());
        holders
    }

    /// Returns from the state that was entered last.
    fn leave(&mut self) {
        self.fragment_holders.pop();
    }

    /// The session that holds a whole filter which ends at `state`.
    fn filter_owner(&self, filter: &PreparedFilter, state: StateKey, home: &RouterId) -> Option<SessionId> {
        let assignment = self.assignment?;
        let owner = if filter.is_unindexed() {
            assignment.layout.index_of(home)?
        } else {
            assignment.layout.bucket_owner(state, filter.bucket)
        };
        Some(assignment.session_of(owner))
    }
}

impl ChangeBuilder {
    fn push_state_delta(&mut self, sessions: &[SessionId], delta: &StateDelta) {
        for &session in sessions {
            let change = self.reserve(session, StateDelta::ENCODED_BYTES);
            delta.encode(&mut change.state_deltas);
        }
    }

    fn push_filter_delta(&mut self, session: SessionId, delta: FilterDelta) {
        let change = self.reserve(session, delta.spec.len());
        change.filter_deltas.push(delta);
    }

    /// Counts `bytes` more for a session, and returns the change to write them to.
    fn reserve(&mut self, session: SessionId, bytes: usize) -> &mut Change {
        let changes = self.changes.entry(session).or_default();
        if changes.last().is_none_or(|last| last.bytes >= TARGET_CHANGE_BYTES) {
            changes.push(PartialChange::default());
        }
        let last = changes.last_mut().expect("a change was pushed if there was none");
        last.bytes += bytes;
        &mut last.change
    }

    fn finish(self) -> impl Iterator<Item = (SessionId, Change)> {
        self.changes
            .into_iter()
            .flat_map(|(session, changes)| changes.into_iter().map(move |partial| (session, partial.change)))
    }
}

/// The transition into the state that all of `filters` reach after `depth` labels.
fn summarise(filters: &[&PreparedFilter], depth: usize) -> Transition {
    let mut transition = Transition::default();
    for filter in filters {
        match filter.labels().get(depth) {
            Some(&next_label) => transition.add_passing_filter(next_label, filter.needed_value()),
            None => transition.add_ending_filter(filter.bucket, filter.needed_value()),
        }
    }
    transition
}

/// The `sessions` that are not in `excluded`, which is sorted.
fn difference(sessions: &[SessionId], excluded: &[SessionId]) -> Vec<SessionId> {
    sessions.iter().copied().filter(|session| excluded.binary_search(session).is_err()).collect()
}
