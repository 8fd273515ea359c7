//! Recursive execution (FoXtrot, section 3.3.2): a member follows an item through its fragments, and hands each
//! state at their rim straight to a member that holds it.

use std::sync::Arc;

use foldhash::HashSet;
use xtreenet_mapper::{Outline, Place, Step};

use super::Tenant;
use super::library::Loan;
use super::states::States;
use crate::Replicas;
use crate::layout::{Key, Layout, Seat};
use crate::transition::{Transition, onward_bit};
use crate::wire::{Finding, Report, Task};

/// A document, and what is kept between its walks in one attempt.
pub(super) struct Subject {
    pub loan: Arc<Loan>,
    outline: Option<Outline>,
    dice: u32,
    /// The keepers that the home has been told of.
    named: HashSet<Seat>,
}

/// One document's way through this member's fragments, for one home.
///
/// Its methods give `None` when every member has to check the document, so that no further step can tell anything.
pub(super) struct Walk<'a> {
    pub states: &'a States,
    pub tenant: Tenant,
    pub layout: &'a Layout,
    pub me: Option<Seat>,
    pub subject: &'a mut Subject,
    pub finding: &'a mut Finding,
}

impl Subject {
    pub(super) fn new(loan: Arc<Loan>, dice: u32) -> Self {
        Self { loan, outline: None, dice, named: HashSet::default() }
    }
}

impl Walk<'_> {
    /// Expands these states, and those of its own that they lead to. Returns the states that others are to expand.
    pub(super) fn run(mut self, mut own: Vec<Task>, report: &mut Report) -> Vec<(Seat, Task)> {
        let (mut rim, mut onward) = (Vec::new(), Vec::new());
        while !self.is_settled()
            && let Some(task) = own.pop()
        {
            let state = task.path.iter().fold(Key::START, |state, &step| state.then(Step(step)));
            report.steps += 1;
            report
                .visited
                .extend((self.layout.settings.replicas == Replicas::ByFrequency).then_some(state.0));
            if self.start(task, state, &mut rim).is_none() {
                (0..self.layout.seats()).for_each(|seat| self.name(seat));
                return Vec::new();
            }
            for (seat, task) in rim.drain(..) {
                if Some(seat) == self.me { own.push(task) } else { onward.push((seat, task)) }
            }
        }
        onward
    }

    /// An item that cannot be read, or is too much for its outline, has to be checked by all.
    fn start(&mut self, mut task: Task, state: Key, rim: &mut Vec<(Seat, Task)>) -> Option<()> {
        let item = self.subject.loan.item()?.clone();
        let outline = self.subject.outline.get_or_insert_with(|| Outline::new(&item));
        let place = task.path.iter().try_fold(Place::ROOT, |place, &step| {
            let moves = outline.moves(place)?;
            Some(moves[moves.binary_search_by_key(&Step(step), |to| to.0).ok()?].1)
        })?;
        if task.path.is_empty() {
            for step in item.leaf_steps() {
                self.enter(state.then(step))?;
            }
        }
        let below = self.layout.fragment_depth(state, self.me);
        self.expand(&mut task.path, state, task.onward, place, below, rim)
    }

    /// Makes every transition out of a state that the document allows. The fragment goes `below` steps further.
    fn expand(
        &mut self,
        path: &mut Vec<u32>,
        state: Key,
        onward: u32,
        place: Place,
        below: u8,
        rim: &mut Vec<(Seat, Task)>,
    ) -> Option<()> {
        let moves = self.subject.outline.as_mut()?.moves(place)?;
        for &(step, place) in moves.iter().filter(|(step, _)| onward & onward_bit(*step) != 0) {
            let next = state.then(step);
            let onward = self.enter(next)?;
            path.push(step.0);
            if onward != 0 && below > 0 {
                self.expand(path, next, onward, place, below - 1, rim)?;
            } else if onward != 0 {
                let seat = self.layout.expander(next, path.len(), self.subject.dice);
                rim.push((seat, Task { document: self.finding.document, path: path.clone(), onward }));
            }
            path.pop();
        }
        Some(())
    }

    /// Enters a state if the home has filters that way and it is not pruned. Gives the labels that lead on from it.
    fn enter(&mut self, state: Key) -> Option<u32> {
        let (layout, outline) = (self.layout, self.subject.outline.as_ref()?);
        let is_open = |to: &Transition| !layout.settings.pruning || to.values.allow(outline);
        let transition = self.states.get(state, self.tenant).filter(is_open).unwrap_or_default();
        transition.ending_lots().for_each(|lot| self.name(layout.keeper(state, lot)));
        (!self.is_settled()).then_some(transition.onward)
    }

    fn name(&mut self, keeper: Seat) {
        if self.subject.named.insert(keeper) {
            self.finding.keepers.push(keeper as u32);
        }
    }

    fn is_settled(&self) -> bool {
        self.layout.settings.shortcut && self.subject.named.len() >= self.layout.seats()
    }
}
