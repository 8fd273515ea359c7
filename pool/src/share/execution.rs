//! Recursive execution (FoXtrot, section 3.3.2): a member follows an item through its fragment, and hands each
//! state at the fragment's rim straight to a member that holds it.
//!
//! Requests name their documents. A member that lacks one asks the home, and so gets it only once.

use std::collections::{BTreeMap, BTreeSet};

use xtreenet_mapper::{Item, Matcher, Outline, Place, Step};

use super::Share;
use crate::layout::{Key, LOTS, Seat};
use crate::transition::onward_bit;
use crate::wire::{Body, Finding, Post, Report, Request, Task, Want};
use crate::{Member, Replicas};

/// Beyond this many waiting tasks and checks, requests are dropped, and the home tries again.
const MAX_WAITING: usize = 1 << 22;

/// A member's part in one attempt at one home's batch.
pub(super) struct Execution {
    pub attempt: u64,
    documents: BTreeMap<u32, Held>,
    wanted: BTreeSet<u32>,
    waiting: Vec<Request>,
    weight: usize,
    has_news: bool,
    /// Bytes of documents that the home has not been told of.
    received: u64,
}

struct Held {
    /// None if it cannot be read.
    item: Option<Item>,
    outline: Option<Outline>,
    dice: u32,
    /// By seat, whether the home has been told that the keeper has filters to check.
    named: Vec<bool>,
}

impl Execution {
    pub(super) fn new(attempt: u64) -> Self {
        let (documents, wanted, waiting) = Default::default();
        Self { attempt, documents, wanted, waiting, weight: 0, has_news: false, received: 0 }
    }

    pub(super) fn take(&mut self, mut request: Request) {
        for document in std::mem::take(&mut request.documents) {
            self.received += document.size();
            let items = Item::unpack(&document.envelope, std::slice::from_ref(&document.body));
            let (item, dice) = (items.ok().and_then(|mut items| items.pop()), document.dice(self.attempt));
            self.documents.insert(document.number, Held { item, outline: None, dice, named: Vec::new() });
        }
        if weight(&request) > 0 && self.weight < MAX_WAITING {
            self.weight += weight(&request);
            self.waiting.push(request);
        }
        self.has_news = true;
    }

    /// Answers all requests whose documents are here, with one request to each member and one report. Returns the
    /// number of steps.
    pub(super) fn work(
        &mut self,
        home: &Member,
        share: &Share,
        matcher: &mut Matcher,
        post: &mut Post,
    ) -> u64 {
        if !std::mem::take(&mut self.has_news) {
            return 0;
        }
        let (ready, lacking) = self.take_ready();
        let attempt = self.attempt;
        if !lacking.is_empty() {
            post.send_for(home, &home.name, Body::Want(Want { attempt, documents: lacking }));
        }
        let received = std::mem::take(&mut self.received);
        if ready.is_empty() && received == 0 {
            return 0;
        }
        let (mut report, mut onward) = (Report { attempt, received, ..Report::default() }, BTreeMap::new());
        let mut work: BTreeMap<u32, (Vec<Task>, bool)> = BTreeMap::new();
        for request in ready {
            report.tokens ^= request.token;
            request.tasks.into_iter().for_each(|task| work.entry(task.document).or_default().0.push(task));
            request.checks.into_iter().for_each(|document| work.entry(document).or_default().1 = true);
        }
        let me = share.layout.seat(&post.me.name);
        for (document, (own, is_to_check)) in work {
            let held = self.documents.get_mut(&document).expect("a ready request has its documents");
            held.named.resize(share.layout.members.len(), false);
            let finding = Finding { document, ..Finding::default() };
            let mut walk = Walk { share, me, held, own, onward: &mut onward, finding };
            walk.run(&mut report);
            if is_to_check {
                report.steps += 1;
                share.filters.check(walk.held.item.as_ref(), matcher, &mut walk.finding);
            }
            report.findings.push(walk.finding);
        }
        for (seat, tasks) in onward {
            let request = Request { attempt, token: post.token(), tasks, ..Request::default() };
            report.tokens ^= request.token;
            post.send_for(home, &share.layout.members[seat], Body::Request(request));
        }
        let steps = report.steps;
        post.send_for(home, &home.name, Body::Report(report));
        steps
    }

    /// The requests that can be answered, and the documents that are lacking and have not been asked for.
    fn take_ready(&mut self) -> (Vec<Request>, Vec<u32>) {
        let mut lacking = Vec::new();
        let is_ready = |request: &mut Request| {
            let needed = request.tasks.iter().map(|task| task.document).chain(request.checks.iter().copied());
            let missing: Vec<u32> = needed.filter(|number| !self.documents.contains_key(number)).collect();
            lacking.extend(missing.iter().filter(|&&number| self.wanted.insert(number)));
            missing.is_empty()
        };
        let ready: Vec<Request> = self.waiting.extract_if(.., is_ready).collect();
        self.weight -= ready.iter().map(weight).sum::<usize>();
        (ready, lacking)
    }
}

fn weight(request: &Request) -> usize {
    request.tasks.len() + request.checks.len()
}

/// One document's way through this member's fragments.
struct Walk<'a> {
    share: &'a Share,
    me: Option<Seat>,
    held: &'a mut Held,
    own: Vec<Task>,
    onward: &'a mut BTreeMap<Seat, Vec<Task>>,
    finding: Finding,
}

impl Walk<'_> {
    fn run(&mut self, report: &mut Report) {
        let layout = &self.share.layout;
        while let Some(Task { mut path, onward, .. }) = self.own.pop() {
            let state = path.iter().fold(Key::START, |state, &step| state.then(Step(step)));
            report.steps += 1;
            report.visited.extend((layout.settings.replicas == Replicas::ByFrequency).then_some(state.0));
            if self.start(&mut path, state, onward).is_none() {
                // The item is too much for the automaton, and asking every keeper is always right.
                return (0..layout.members.len()).for_each(|seat| self.name(seat));
            }
        }
    }

    fn start(&mut self, path: &mut Vec<u32>, state: Key, onward: u32) -> Option<()> {
        let item = self.held.item.clone()?;
        let outline = self.held.outline.get_or_insert_with(|| Outline::new(&item));
        let place = path.iter().try_fold(Place::ROOT, |place, &step| {
            let moves = outline.moves(place)?;
            Some(moves[moves.binary_search_by_key(&Step(step), |to| to.0).ok()?].1)
        })?;
        if path.is_empty() {
            for step in item.leaf_steps() {
                self.enter(state.then(step));
            }
        }
        self.expand(path, state, onward, place, self.share.layout.settings.l)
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
        let moves = self.held.outline.as_mut()?.moves(place)?;
        for &(step, place) in moves.iter().filter(|(step, _)| onward & onward_bit(*step) != 0) {
            let next = state.then(step);
            let onward = self.enter(next);
            path.push(step.0);
            if onward != 0 && below > 0 {
                self.expand(path, next, onward, place, below - 1)?;
            } else if onward != 0 {
                let seat = self.share.layout.expander(next, path.len(), self.held.dice);
                let tasks =
                    if Some(seat) == self.me { &mut self.own } else { self.onward.entry(seat).or_default() };
                tasks.push(Task { document: self.finding.document, path: path.clone(), onward });
            }
            path.pop();
        }
        Some(())
    }

    /// Enters a state if there is one and it is not pruned. Returns the labels that lead on from it.
    fn enter(&mut self, state: Key) -> u32 {
        let Share { layout, transitions, .. } = self.share;
        let Some(transition) = transitions.get(&state) else { return 0 };
        if layout.settings.pruning
            && self.held.outline.as_ref().is_some_and(|it| !transition.values.allow(it))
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
        if !std::mem::replace(&mut self.held.named[keeper], true) {
            self.finding.keepers.push(keeper as u32);
        }
    }
}
