//! A member's part in one attempt at one home's batch: it gathers the documents, and answers the requests.
//!
//! Requests only name their documents. A member that lacks one asks the home, and so gets it only once.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use xtreenet_topology::Time;

use super::library::{Library, Loan};
use super::walk::{Subject, Walk};
use super::{Holdings, Tenant};
use crate::Member;
use crate::layout::Layout;
use crate::post::Post;
use crate::wire::{self, Body, Digest, Finding, Name, Report, Request, Task, Want};

/// Beyond this many waiting tasks and checks, requests are dropped, and the home tries again.
const MAX_WAITING: usize = 1 << 22;

/// Documents go by their numbers in the batch.
#[derive(Default)]
pub(super) struct Execution {
    pub attempt: u64,
    /// When to stop waiting for documents that other homes have been asked for.
    pub patience: Option<Time>,
    /// As the requests name them. Those of the first version name none.
    digests: BTreeMap<u32, Digest>,
    subjects: BTreeMap<u32, Subject>,
    lacking: BTreeSet<u32>,
    asked: BTreeSet<u32>,
    waiting: Vec<Request>,
    weight: usize,
    has_news: bool,
    /// Bytes of documents that the home has not been told of.
    received: u64,
}

impl Execution {
    pub(super) fn new(attempt: u64) -> Self {
        Self { attempt, ..Self::default() }
    }

    pub(super) fn take(&mut self, mut request: Request, library: &mut Library) {
        self.digests.extend(std::mem::take(&mut request.names).into_iter().filter_map(Name::read));
        for document in std::mem::take(&mut request.documents) {
            self.received += document.size();
            self.hold(document.number, library.add(document));
        }
        if weight(&request) > 0 && self.weight < MAX_WAITING {
            self.lacking.extend(needs(&request).filter(|number| !self.subjects.contains_key(number)));
            self.weight += weight(&request);
            self.waiting.push(request);
        }
        self.has_news = true;
    }

    /// Takes the documents that it lacks from the library, or asks the home for them unless another has been asked.
    pub(super) fn gather(&mut self, home: &Member, library: &mut Library, post: &mut Post, now: Time) {
        let mut want = Want { attempt: self.attempt, documents: Vec::new() };
        self.patience = None;
        for number in self.lacking.clone() {
            let digest = self.digests.get(&number).copied();
            if let Some(loan) = digest.and_then(|digest| library.lend(digest)) {
                self.hold(number, loan);
            } else if self.asked.contains(&number) {
                continue;
            } else if let Some(until) = digest.and_then(|digest| library.await_or_claim(digest, now)) {
                self.patience = Some(self.patience.map_or(until, |other| other.min(until)));
            } else {
                self.asked.insert(number);
                want.documents.push(number);
            }
        }
        if !want.documents.is_empty() {
            post.send_for(home, &home.name, Body::Want(want));
        }
    }

    /// Answers all requests whose documents are here, with one request to each member and one report. Returns the
    /// number of steps.
    pub(super) fn answer(
        &mut self,
        home: &Member,
        tenant: Tenant,
        layout: &Layout,
        holdings: &mut Holdings,
        post: &mut Post,
    ) -> u64 {
        let (ready, received) = (self.take_ready(), std::mem::take(&mut self.received));
        if ready.is_empty() && received == 0 {
            return 0;
        }
        let mut report = Report { attempt: self.attempt, received, ..Report::default() };
        let mut work: BTreeMap<u32, (Vec<Task>, bool)> = BTreeMap::new();
        for request in ready {
            report.tokens ^= request.token;
            request.tasks.into_iter().for_each(|task| work.entry(task.document).or_default().0.push(task));
            request.checks.into_iter().for_each(|document| work.entry(document).or_default().1 = true);
        }
        let (me, mut onward) = (layout.seat(&post.me.name), BTreeMap::<_, Vec<Task>>::new());
        for (document, (own, is_to_check)) in work {
            let subject = self.subjects.get_mut(&document).expect("a ready request has its documents");
            let (states, mut finding) = (&holdings.states, Finding { document, ..Finding::default() });
            let walk = Walk { states, tenant, layout, me, subject, finding: &mut finding };
            for (seat, task) in walk.run(own, &mut report) {
                onward.entry(seat).or_default().push(task);
            }
            if is_to_check {
                report.steps += 1;
                holdings.check(&subject.loan, tenant, &mut finding);
            }
            report.findings.push(finding);
        }
        for (seat, tasks) in onward {
            let request = self.request(tasks, post.token());
            report.tokens ^= request.token;
            post.send_for(home, layout.name(seat), Body::Request(request));
        }
        let steps = report.steps;
        post.send_for(home, &home.name, Body::Report(report));
        steps
    }

    fn hold(&mut self, number: u32, loan: Arc<Loan>) {
        self.subjects.entry(number).or_insert_with(|| Subject::new(loan, wire::dice(self.attempt, number)));
        self.lacking.remove(&number);
        self.has_news = true;
    }

    fn take_ready(&mut self) -> Vec<Request> {
        if !std::mem::take(&mut self.has_news) {
            return Vec::new();
        }
        let is_ready = |request: &mut Request| needs(request).all(|number| !self.lacking.contains(&number));
        let ready: Vec<Request> = self.waiting.extract_if(.., is_ready).collect();
        self.weight -= ready.iter().map(weight).sum::<usize>();
        ready
    }

    /// Each document's tasks come together.
    fn request(&self, tasks: Vec<Task>, token: u64) -> Request {
        let documents = tasks.chunk_by(|a, b| a.document == b.document).map(|same| same[0].document);
        let names = documents.map(|number| Name::new(number, self.subjects[&number].loan.digest)).collect();
        Request { attempt: self.attempt, token, tasks, names, ..Request::default() }
    }
}

fn needs(request: &Request) -> impl Iterator<Item = u32> {
    request.tasks.iter().map(|task| task.document).chain(request.checks.iter().copied())
}

fn weight(request: &Request) -> usize {
    request.tasks.len() + request.checks.len()
}
