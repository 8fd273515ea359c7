//! A member's part in one attempt of one home: it queues match requests, fetches their documents, and answers them.
//!
//! A request refers to its documents by number and digest. A member that lacks one takes it from its cache or asks the
//! home for it, so the document is sent to this member once, however many requests refer to it.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use xtreenet_topology::Time;

use super::document_cache::{DocumentCache, SharedDocument};
use super::tables::SharedTables;
use super::traversal::{ActiveDocument, Handoff, Traversal};
use crate::ids::{AttemptNo, DocumentNo, HomeId, MemberIndex, Token};
use crate::layout::{Layout, ReplicaSeed};
use crate::member::Member;
use crate::outbox::Outbox;
use crate::wire::{
    Body, Digest, DocumentRef, DocumentRequest, DocumentResult, ExpandTask, MAX_ATTEMPT_TIMEOUT,
    MatchRequest, Report,
};

/// Once this many tasks and checks are queued, further requests are dropped, and the home's attempt times out.
const MAX_QUEUED_WORK: usize = 1 << 22;

#[derive(Default)]
pub(super) struct Execution {
    attempt: AttemptNo,
    /// When to drop this execution, unless another request comes. Nothing tells a member that an attempt has ended.
    expires_at: Time,

    /// The digests that requests have given. A sender that runs the first version of the pool's protocol gives none,
    /// and the cache is then of no help in finding the document.
    digests: BTreeMap<DocumentNo, Digest>,
    /// The documents that are here.
    documents: BTreeMap<DocumentNo, ActiveDocument>,
    /// The documents that queued requests need, and that are not here.
    missing: BTreeSet<DocumentNo>,
    /// The documents that the home has been asked for. It is asked once: a loss makes the attempt time out.
    requested: BTreeSet<DocumentNo>,
    /// When to stop waiting for a missing document that another home has been asked for.
    fetch_deadline: Option<Time>,
    /// The size of the documents that have arrived since the last report.
    unreported_bytes: u64,

    /// The requests that have not been answered.
    queue: Vec<MatchRequest>,
    /// The number of tasks and checks in `queue`.
    queued_work: usize,
    /// Whether a request or a document has come since `queue` was last searched for requests that are ready.
    queue_needs_scan: bool,
}

/// The home that an execution works for.
#[derive(Clone, Copy)]
pub(super) struct HomeContext<'a> {
    pub home: &'a Member,
    pub home_id: HomeId,
    pub layout: &'a Layout,
}

/// What the ready requests together ask for one document.
#[derive(Default)]
struct DocumentWork {
    tasks: Vec<ExpandTask>,
    needs_check: bool,
}

impl Execution {
    pub(super) fn new(attempt: AttemptNo) -> Self {
        Self { attempt, ..Self::default() }
    }

    pub(super) fn attempt(&self) -> AttemptNo {
        self.attempt
    }

    pub(super) fn has_expired(&self, now: Time) -> bool {
        self.expires_at <= now
    }

    pub(super) fn deadline(&self) -> Time {
        self.fetch_deadline.map_or(self.expires_at, |deadline| deadline.min(self.expires_at))
    }

    /// Stores the documents that a request carries, and queues its tasks and checks.
    pub(super) fn accept(&mut self, mut request: MatchRequest, cache: &mut DocumentCache, now: Time) {
        self.expires_at = now + MAX_ATTEMPT_TIMEOUT;
        self.queue_needs_scan = true;

        let document_refs = mem::take(&mut request.document_refs);
        self.digests.extend(document_refs.into_iter().filter_map(DocumentRef::parse));
        for document in mem::take(&mut request.documents) {
            let number = DocumentNo(document.number);
            self.unreported_bytes += document.size();
            let shared = cache.insert(document);
            self.add_document(number, shared);
        }

        if request.work_count() > 0 && self.queued_work < MAX_QUEUED_WORK {
            self.missing
                .extend(request.needed_documents().filter(|number| !self.documents.contains_key(number)));
            self.queued_work += request.work_count();
            self.queue.push(request);
        }
    }

    /// Takes each missing document from the cache, or waits for another home to send it, or asks this home for it.
    pub(super) fn fetch_documents(
        &mut self,
        home: &Member,
        cache: &mut DocumentCache,
        outbox: &mut Outbox,
        now: Time,
    ) {
        let mut request = DocumentRequest { attempt: self.attempt.0, documents: Vec::new() };
        self.fetch_deadline = None;
        for number in self.missing.clone() {
            let digest = self.digests.get(&number).copied();
            if let Some(digest) = digest
                && let Some(cached) = cache.get(digest)
            {
                self.add_document(number, cached);
                continue;
            }
            if self.requested.contains(&number) {
                continue;
            }
            if let Some(digest) = digest {
                if let Some(deadline) = cache.fetch_deadline(digest, now) {
                    self.fetch_deadline =
                        Some(self.fetch_deadline.map_or(deadline, |other| other.min(deadline)));
                    continue;
                }
                cache.begin_fetch(digest, now);
            }
            self.requested.insert(number);
            request.documents.push(number.0);
        }
        if !request.documents.is_empty() {
            outbox.send_to_home(home, Body::DocumentRequest(request));
        }
    }

    /// Answers all requests whose documents are here, with one report to the home and at most one request to each other
    /// member. Returns the number of steps that this took.
    pub(super) fn answer_ready_requests(
        &mut self,
        context: HomeContext<'_>,
        tables: &mut SharedTables,
        outbox: &mut Outbox,
    ) -> u64 {
        let ready = self.take_ready_requests();
        let received_bytes = mem::take(&mut self.unreported_bytes);
        // Documents are reported even if no request is ready, since the home may be waiting to send the next ones.
        if ready.is_empty() && received_bytes == 0 {
            return 0;
        }
        let mut tokens = Token::ZERO;
        for request in &ready {
            tokens ^= Token(request.token);
        }

        let mut report = Report { attempt: self.attempt.0, received_bytes, ..Report::default() };
        let me = context.layout.index_of(&outbox.me().name);
        let handoffs = self.run(group_by_document(ready), context, me, tables, &mut report);
        for (member, tasks) in handoffs {
            let token = outbox.new_token();
            tokens ^= token;
            let request = Body::MatchRequest(self.request_for(tasks, token));
            outbox.send_on_behalf_of(context.home, context.layout.name_of(member), request);
        }

        report.tokens = tokens.0;
        let steps = report.steps;
        outbox.send_to_home(context.home, Body::Report(report));
        steps
    }

    /// Does the tasks and checks, and writes their results to `report`. Returns the tasks for each other member.
    fn run(
        &mut self,
        work: BTreeMap<DocumentNo, DocumentWork>,
        context: HomeContext<'_>,
        me: Option<MemberIndex>,
        tables: &mut SharedTables,
        report: &mut Report,
    ) -> BTreeMap<MemberIndex, Vec<ExpandTask>> {
        let mut handoffs: BTreeMap<MemberIndex, Vec<ExpandTask>> = BTreeMap::new();
        for (number, DocumentWork { tasks, needs_check }) in work {
            let document = self.documents.get_mut(&number).expect("a ready request has its documents");
            let mut result = DocumentResult { document: number.0, ..DocumentResult::default() };
            let traversal = Traversal {
                states: &tables.states,
                home: context.home_id,
                layout: context.layout,
                me,
                document,
                result: &mut result,
            };
            for Handoff { holder, task } in traversal.run(tasks, report) {
                handoffs.entry(holder).or_default().push(task);
            }
            if needs_check {
                report.steps += 1;
                tables.check(&document.shared, context.home_id, &mut result);
            }
            report.results.push(result);
        }
        handoffs
    }

    fn add_document(&mut self, number: DocumentNo, shared: Arc<SharedDocument>) {
        self.documents
            .entry(number)
            .or_insert_with(|| ActiveDocument::new(shared, ReplicaSeed::new(self.attempt, number)));
        self.missing.remove(&number);
        self.queue_needs_scan = true;
    }

    /// Removes the requests that lack no document from the queue.
    fn take_ready_requests(&mut self) -> Vec<MatchRequest> {
        if !self.queue_needs_scan {
            return Vec::new();
        }
        self.queue_needs_scan = false;
        let is_ready = |request: &mut MatchRequest| {
            request.needed_documents().all(|number| !self.missing.contains(&number))
        };
        let ready: Vec<MatchRequest> = self.queue.extract_if(.., is_ready).collect();
        self.queued_work -= ready.iter().map(MatchRequest::work_count).sum::<usize>();
        ready
    }

    /// A request for another member, with one reference for each document. `tasks` are grouped by document.
    fn request_for(&self, tasks: Vec<ExpandTask>, token: Token) -> MatchRequest {
        let document_refs = tasks
            .chunk_by(|a, b| a.document == b.document)
            .map(|group| DocumentNo(group[0].document))
            .map(|number| DocumentRef::new(number, self.documents[&number].shared.digest))
            .collect();
        MatchRequest {
            attempt: self.attempt.0,
            token: token.0,
            tasks,
            document_refs,
            ..MatchRequest::default()
        }
    }
}

fn group_by_document(requests: Vec<MatchRequest>) -> BTreeMap<DocumentNo, DocumentWork> {
    let mut work: BTreeMap<DocumentNo, DocumentWork> = BTreeMap::new();
    for request in requests {
        for task in request.tasks {
            work.entry(DocumentNo(task.document)).or_default().tasks.push(task);
        }
        for document in request.checks {
            work.entry(DocumentNo(document)).or_default().needs_check = true;
        }
    }
    work
}
