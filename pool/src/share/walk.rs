//! Recursive execution (FoXtrot, section 3.3.2): a member follows an item through its fragments, and hands each
//! state at their rim straight to a member that holds it.

use std::collections::BTreeMap;

use xtreenet_mapper::{Item, Outline, Place, Step};

use super::Tenant;
use super::states::States;
use crate::Replicas;
use crate::layout::{Key, LOTS, Layout, Seat};
use crate::transition::onward_bit;
use crate::wire::{Finding, Report, Task};

/// A document, and what is kept between its walks in one attempt.
pub(super) struct Subject {
    /// None if it cannot be read.
    pub item: Option<Item>,
    outline: Option<Outline>,
    dice: u32,
    /// By seat, whether the home has been told that the keeper has filters to check.
    named: Vec<bool>,
}

/// One document's way through this member's fragments, for one home.
pub(super) struct Walk<'a> {
    pub states: &'a States,
    pub tenant: Tenant,
    pub layout: &'a Layout,
    pub me: Option<Seat>,
    pub subject: &'a mut Subject,
    /// The states that this member has yet to expand, and those that others are to.
    pub own: Vec<Task>,
    pub onward: &'a mut BTreeMap<Seat, Vec<Task>>,
    pub finding: &'a mut Finding,
}

impl Subject {
    pub(super) fn new(item: Option<Item>, dice: u32) -> Self {
        Self { item, outline: None, dice, named: Vec::new() }
    }
}

impl Walk<'_> {
    pub(super) fn run(mut self, report: &mut Report) {
        let layout = self.layout;
        self.subject.named.resize(layout.seats(), false);
        while let Some(Task { mut path, onward, .. }) = self.own.pop() {
            let state = path.iter().fold(Key::START, |state, &step| state.then(Step(step)));
            report.steps += 1;
            report.visited.extend((layout.settings.replicas == Replicas::ByFrequency).then_some(state.0));
            if self.start(&mut path, state, onward).is_none() {
                // The item is too much for the automaton, and asking every keeper is always right.
                return (0..layout.seats()).for_each(|seat| self.name(seat));
            }
        }
    }

    fn start(&mut self, path: &mut Vec<u32>, state: Key, onward: u32) -> Option<()> {
        let item = self.subject.item.clone()?;
        let outline = self.subject.outline.get_or_insert_with(|| Outline::new(&item));
        let place = path.iter().try_fold(Place::ROOT, |place, &step| {
            let moves = outline.moves(place)?;
            Some(moves[moves.binary_search_by_key(&Step(step), |to| to.0).ok()?].1)
        })?;
        if path.is_empty() {
            for step in item.leaf_steps() {
                self.enter(state.then(step));
            }
        }
        self.expand(path, state, onward, place, self.layout.fragment_depth(state, self.me))
    }

    /// Makes every transition out of a state that the document allows. The fragment goes `below` steps further.
    fn expand(
        &mut self,
        path: &mut Vec<u32>,
        state: Key,
        onward: u32,
        place: Place,
        below: u8,
    ) -> Option<()> {
        let moves = self.subject.outline.as_mut()?.moves(place)?;
        for &(step, place) in moves.iter().filter(|(step, _)| onward & onward_bit(*step) != 0) {
            let next = state.then(step);
            let onward = self.enter(next);
            path.push(step.0);
            if onward != 0 && below > 0 {
                self.expand(path, next, onward, place, below - 1)?;
            } else if onward != 0 {
                let seat = self.layout.expander(next, path.len(), self.subject.dice);
                let tasks =
                    if Some(seat) == self.me { &mut self.own } else { self.onward.entry(seat).or_default() };
                tasks.push(Task { document: self.finding.document, path: path.clone(), onward });
            }
            path.pop();
        }
        Some(())
    }

    /// Enters a state if the home has filters that way and it is not pruned. Returns the labels that lead on from it.
    fn enter(&mut self, state: Key) -> u32 {
        let layout = self.layout;
        let Some(transition) = self.states.get(state, self.tenant) else { return 0 };
        if layout.settings.pruning
            && self.subject.outline.as_ref().is_some_and(|it| !transition.values.allow(it))
        {
            return 0;
        }
        if transition.lots != 0 {
            let lots = (0..LOTS).filter(|lot| transition.lots >> lot & 1 != 0);
            lots.for_each(|lot| self.name(layout.keeper(state, lot)));
        }
        transition.onward
    }

    fn name(&mut self, keeper: Seat) {
        if !std::mem::replace(&mut self.subject.named[keeper], true) {
            self.finding.keepers.push(keeper as u32);
        }
    }
}
