//! Runs the automaton on one document, by FoXtrot's recursive method (section 3.3.2).
//!
//! A task names a state. The member expands that state, and goes on depth-first for as far as its fragment reaches.
//! Each state just beyond the fragment becomes a new task, which is handed straight to one of that state's holders.
//! Wherever filters end on the way, the owners of their buckets are reported to the home as members that must check
//! the document.
//!
//! To *enter* a state is to take the transition into it, and to *expand* a state is to enter each of its children that
//! the document allows. The traversal reads the document through its [`Outline`]: its distinct paths of element names.
//!
//! With `l` = 1, the filter `/a/b/c` and the document `<a><b><c/></b></a>`:
//!
//! ```text
//! the owner of   expands       enters       and then
//! start          start, /a     /a, /a/b     hands on a task for /a/b
//! /a/b           /a/b          /a/b/c       reports the owner of the filter's bucket
//! ```

use std::sync::Arc;

use foldhash::HashSet;
use xtreenet_mapper::{Outline, PathSetId, StepLabel};

use super::document_cache::SharedDocument;
use super::state_table::StateTable;
use crate::ids::{HomeId, MemberIndex};
use crate::layout::{Layout, ReplicaSeed};
use crate::settings::Replicas;
use crate::state_key::StateKey;
use crate::transition::LabelSet;
use crate::wire::{DocumentResult, ExpandTask, Report};

/// A document in one attempt, with what is kept from one of its traversals to the next.
pub(super) struct ActiveDocument {
    pub shared: Arc<SharedDocument>,
    /// Built for the first task. A member that only checks the document needs none.
    outline: Option<Outline>,
    replica_seed: ReplicaSeed,
    /// The members that have been reported to the home as having to check the document.
    reported_members: HashSet<MemberIndex>,
}

/// One document's way through this member's fragments, for one home.
pub(super) struct Traversal<'a> {
    pub states: &'a StateTable,
    pub home: HomeId,
    pub layout: &'a Layout,
    /// This member's index, if it is in the layout.
    pub me: Option<MemberIndex>,
    pub document: &'a mut ActiveDocument,
    pub result: &'a mut DocumentResult,
}

/// A task for a state beyond a fragment, and the member that is to expand it.
pub(super) struct Handoff {
    pub holder: MemberIndex,
    pub task: ExpandTask,
}

/// A state that the document has reached.
#[derive(Clone, Copy)]
struct ReachedState {
    key: StateKey,
    /// The labels of the transitions out of the state.
    next_labels: LabelSet,
    /// The paths of the document's outline that the state's labels lead to.
    place: PathSetId,
}

/// Ends a traversal early, because every member has to check the document.
///
/// Either every member has been named already (the [shortcut](crate::Settings::shortcut)), or the automaton cannot be
/// run: the document cannot be parsed, its outline has used up its work budget, or it does not have a task's path. A
/// check by every member is slow, but always exact.
struct AllMustCheck;

impl ActiveDocument {
    pub(super) fn new(shared: Arc<SharedDocument>, replica_seed: ReplicaSeed) -> Self {
        Self { shared, outline: None, replica_seed, reported_members: HashSet::default() }
    }
}

impl Traversal<'_> {
    /// Does `tasks`, and any that they lead to for this member, and counts them in `report`. Returns the tasks for
    /// other members.
    pub(super) fn run(mut self, mut tasks: Vec<ExpandTask>, report: &mut Report) -> Vec<Handoff> {
        let mut frontier = Vec::new();
        let mut for_others = Vec::new();
        while !self.can_take_shortcut()
            && let Some(task) = tasks.pop()
        {
            let state = task.path.iter().fold(StateKey::START, |state, &label| state.child(StepLabel(label)));
            report.steps += 1;
            if self.layout.settings.replicas == Replicas::ByFrequency {
                report.visited_states.push(state.0);
            }
            if let Err(AllMustCheck) = self.run_task(task, state, &mut frontier) {
                for member in 0..self.layout.member_count() {
                    self.report_member(MemberIndex(member));
                }
                return Vec::new();
            }
            for handoff in frontier.drain(..) {
                if Some(handoff.holder) == self.me {
                    tasks.push(handoff.task);
                } else {
                    for_others.push(handoff);
                }
            }
        }
        for_others
    }

    /// Expands a task's state and its fragment, and adds the states just beyond the fragment to `frontier`.
    fn run_task(
        &mut self,
        mut task: ExpandTask,
        key: StateKey,
        frontier: &mut Vec<Handoff>,
    ) -> Result<(), AllMustCheck> {
        let item = self.document.shared.item().ok_or(AllMustCheck)?.clone();
        let outline = self.document.outline.get_or_insert_with(|| Outline::new(&item));
        let place = follow_path(outline, &task.path).ok_or(AllMustCheck)?;
        if task.path.is_empty() {
            // A word or a topic level is a whole path of one label, and is not in the outline.
            for label in item.word_and_topic_labels() {
                self.enter(key.child(label))?;
            }
        }
        let state = ReachedState { key, next_labels: LabelSet(task.next_labels), place };
        let fragment_depth = self.layout.fragment_depth(key, self.me);
        self.expand(state, &mut task.path, fragment_depth, frontier)
    }

    /// Takes every transition out of a state that the document allows.
    ///
    /// `path` leads to the state. This member can also expand the states up to `depth_left` labels below it.
    fn expand(
        &mut self,
        state: ReachedState,
        path: &mut Vec<u32>,
        depth_left: u8,
        frontier: &mut Vec<Handoff>,
    ) -> Result<(), AllMustCheck> {
        let outline = self.document.outline.as_mut().ok_or(AllMustCheck)?;
        let moves = outline.successors(state.place).ok_or(AllMustCheck)?;
        for &(label, place) in moves.iter() {
            if !state.next_labels.may_contain(label) {
                continue;
            }
            let key = state.key.child(label);
            let next_labels = self.enter(key)?;
            if next_labels.is_empty() {
                continue;
            }
            let child = ReachedState { key, next_labels, place };
            path.push(label.0);
            if depth_left > 0 {
                self.expand(child, path, depth_left - 1, frontier)?;
            } else {
                frontier.push(self.handoff(child, path));
            }
            path.pop();
        }
        Ok(())
    }

    /// Takes the transition into a state, and reports the owners of the filters that end there.
    ///
    /// Returns the labels that lead on. There are none if the home has no such state, or the transition is pruned.
    fn enter(&mut self, state: StateKey) -> Result<LabelSet, AllMustCheck> {
        let outline = self.document.outline.as_ref().ok_or(AllMustCheck)?;
        let transition = self
            .states
            .transition_into(state, self.home)
            .filter(|transition| !self.layout.settings.pruning || transition.values.may_match(outline))
            .unwrap_or_default();
        for bucket in transition.buckets.iter() {
            self.report_member(self.layout.bucket_owner(state, bucket));
        }
        if self.can_take_shortcut() { Err(AllMustCheck) } else { Ok(transition.next_labels) }
    }

    fn handoff(&self, state: ReachedState, path: &[u32]) -> Handoff {
        Handoff {
            holder: self.layout.choose_holder(state.key, path.len(), self.document.replica_seed),
            task: ExpandTask {
                document: self.result.document,
                path: path.to_vec(),
                next_labels: state.next_labels.0,
            },
        }
    }

    /// Tells the home that a member must check the document, unless it has been told.
    fn report_member(&mut self, member: MemberIndex) {
        let is_new = self.document.reported_members.insert(member);
        if is_new {
            self.result.members_to_check.push(member.0 as u32);
        }
    }

    /// The automaton only chooses who checks. So once every member is chosen, no further state can change anything.
    fn can_take_shortcut(&self) -> bool {
        self.layout.settings.shortcut && self.document.reported_members.len() >= self.layout.member_count()
    }
}

/// Where in a document a path of labels leads. `None` if it leads nowhere, or the outline has used up its budget.
fn follow_path(outline: &mut Outline, path: &[u32]) -> Option<PathSetId> {
    let mut place = PathSetId::ROOT;
    for &label in path {
        let moves = outline.successors(place)?;
        let found = moves.binary_search_by_key(&StepLabel(label), |&(label, _)| label).ok()?;
        (_, place) = moves[found];
    }
    Some(place)
}
