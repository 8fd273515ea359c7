//! An edge as a member: its share of the automaton, and the homes that it holds that for.

mod execution;
mod kept;
mod library;
mod states;
mod subscribers;
#[cfg(test)]
mod tests;
mod walk;

use std::collections::{BTreeMap, VecDeque};

use xtreenet_topology::{RouterId, Time};

use self::execution::Execution;
use self::kept::Filters;
use self::library::{Library, Loan};
use self::states::States;
use crate::home::MOST_PATIENCE;
use crate::layout::Layout;
use crate::post::Post;
use crate::transition::Record;
use crate::wire::{self, Body, Change, Finding, Receipt, Request};
use crate::{Load, Member};

/// So many sessions are remembered beyond their tenancy. Those that ended first are forgotten first: a home that was
/// only just out of reach may not have noticed, and waits until it is told that its share has gone.
const MAX_ENDED_SESSIONS: usize = 4096;

#[derive(Default)]
pub(crate) struct Share {
    sessions: BTreeMap<RouterId, Session>,
    /// The homes whose sessions have no tenancy, in the order in which they lost it.
    ended: VecDeque<RouterId>,
    holdings: Holdings,
    last_tenant: Tenant,
    /// Only its totals are kept up.
    done: Load,
}

/// What all homes have in common.
#[derive(Default)]
struct Holdings {
    states: States,
    filters: Filters,
    library: Library,
}

/// Marks what is held for one session of one home.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Tenant(u32);

/// A home's latest session. It outlives its tenancy, so that a late copy of its first change cannot start it again.
struct Session {
    home: Member,
    number: u64,
    next_change: u64,
    tenancy: Option<Tenancy>,
}

struct Tenancy {
    tenant: Tenant,
    layout: Layout,
    /// With the time after which its home has surely given it up.
    execution: Option<(Execution, Time)>,
}

impl Share {
    /// Gives up what is held only for homes that have gone.
    pub(crate) fn keep_only(&mut self, members: &BTreeMap<RouterId, Member>) {
        let mut gone = Vec::new();
        for (name, Session { home, tenancy, .. }) in &mut self.sessions {
            if let Some(tenancy) = tenancy.take_if(|_| members.get(name) != Some(home)) {
                gone.push(tenancy.tenant);
                self.ended.push_back(name.clone());
            }
        }
        for name in self.ended.drain(..self.ended.len().saturating_sub(MAX_ENDED_SESSIONS)) {
            self.sessions.remove(&name);
        }
        self.holdings.evict(&gone);
    }

    pub(crate) fn on_change(&mut self, home: &Member, change: Change, post: &mut Post) {
        if change.epoch != post.me.epoch.0 {
            return;
        }
        let mut layout = change.layout.as_ref().and_then(|layout| self.read(layout));
        if self.sessions.get(&home.name).is_none_or(|it| it.home != *home || it.number < change.session) {
            // If the first change was lost, the home will send it again.
            let Some(layout) = layout.take().filter(|_| change.number == 0) else { return };
            self.begin(home, change.session, layout);
        }
        let Some(session) = self.sessions.get_mut(&home.name).filter(|it| it.number == change.session) else {
            return;
        };
        if let Some(tenancy) = session.tenancy.as_mut().filter(|_| change.number == session.next_change) {
            if let Some(layout) = layout {
                tenancy.layout = layout;
            }
            self.holdings.apply(tenancy.tenant, &change);
            session.next_change += 1;
        }
        let next = session.tenancy.is_some().then_some(session.next_change);
        post.send_for(home, &home.name, Body::Receipt(Receipt { session: change.session, next }));
    }

    pub(crate) fn on_request(&mut self, home: &Member, request: Request, now: Time) {
        let session = self.sessions.get_mut(&home.name).filter(|session| session.home == *home);
        let Some(Tenancy { execution, .. }) = session.and_then(|it| it.tenancy.as_mut()) else { return };
        execution.take_if(|(execution, _)| execution.attempt < request.attempt);
        let (execution, expiry) = execution.get_or_insert_with(|| (Execution::new(request.attempt), now));
        if execution.attempt == request.attempt {
            self.done.documents += request.documents.len() as u64;
            *expiry = now + MOST_PATIENCE;
            execution.take(request, &mut self.holdings.library);
        }
    }

    pub(crate) fn work(&mut self, post: &mut Post, now: Time) {
        self.holdings.library.expire(now);
        for Session { home, tenancy, .. } in self.sessions.values_mut() {
            let Some(Tenancy { tenant, layout, execution }) = tenancy else { continue };
            execution.take_if(|(_, expiry)| *expiry <= now);
            if let Some((execution, _)) = execution {
                execution.gather(home, &mut self.holdings.library, post, now);
                self.done.steps += execution.answer(home, *tenant, layout, &mut self.holdings, post);
            }
        }
        if self.tenancies().all(|tenancy| tenancy.execution.is_none()) {
            self.holdings.library = Library::default();
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let executions = self.tenancies().flat_map(|tenancy| &tenancy.execution);
        executions.flat_map(|(execution, expiry)| execution.patience.into_iter().chain([*expiry])).min()
    }

    pub(crate) fn load(&self) -> Load {
        let Holdings { states, filters, .. } = &self.holdings;
        Load { states: states.len() as u64, filters: filters.len() as u64, ..self.done }
    }

    fn begin(&mut self, home: &Member, number: u64, layout: Layout) {
        self.last_tenant.0 = self.last_tenant.0.wrapping_add(1);
        let tenancy = Some(Tenancy { tenant: self.last_tenant, layout, execution: None });
        let session = Session { home: home.clone(), number, next_change: 0, tenancy };
        match self.sessions.insert(home.name.clone(), session).map(|last| last.tenancy) {
            Some(Some(last)) => self.holdings.evict(&[last.tenant]),
            Some(None) => self.ended.retain(|name| *name != home.name),
            None => {}
        }
    }

    fn read(&self, layout: &wire::Layout) -> Option<Layout> {
        Layout::read(layout, self.tenancies().map(|tenancy| &tenancy.layout.ring))
    }

    fn tenancies(&self) -> impl Iterator<Item = &Tenancy> {
        self.sessions.values().flat_map(|session| &session.tenancy)
    }
}

impl Holdings {
    fn apply(&mut self, tenant: Tenant, change: &Change) {
        self.states.apply(tenant, Record::read_all(&change.transitions));
        change.filters.iter().for_each(|kept| self.filters.apply(tenant, kept));
    }

    fn evict(&mut self, tenants: &[Tenant]) {
        if !tenants.is_empty() {
            self.states.evict(tenants);
            self.filters.evict(tenants);
        }
    }

    /// Runs the whole filters on a document, unless that has been done for another home.
    fn check(&mut self, loan: &Loan, tenant: Tenant, finding: &mut Finding) {
        let Self { filters, library, .. } = self;
        if let Some(verdict) = library.verdict(loan.digest).filter(|verdict| filters.is_current(verdict)) {
            return filters.report(Some(verdict), tenant, finding);
        }
        let verdict = loan.item().map(|item| filters.judge(item));
        filters.report(verdict.as_ref(), tenant, finding);
        if let Some(verdict) = verdict {
            library.note(loan.digest, verdict);
        }
    }
}
