//! One try at matching a batch, as the home sees it: sending requests, collecting reports, and detecting termination.
//!
//! # Termination
//!
//! Members send match requests to each other, so the home does not know how many there are. Each request therefore has
//! a pseudorandom 64-bit [`Token`], which is XORed into the home's sum twice:
//!
//! - for the request's sender: by the home when it sends the request, or else through the sending member's report;
//! - through the report of the member that answers the request.
//!
//! The sum is zero when every request has been answered and every report has arrived, in whatever order. A member
//! reports the requests that it answered and the requests that they led to in one message, so the sum cannot pass
//! through zero before that, except by a chance of 2^-64. If a message is lost, the sum stays non-zero and the attempt
//! times out. No message may arrive twice, since a repeated report would put its tokens back into the sum, and repeat
//! its matches. The driver promises that: see [`Action::Send`](crate::Action::Send).

use std::collections::BTreeMap;

use foldhash::HashSet;
use xtreenet_topology::Time;

use super::batch::{Batch, HashedDocument, Outcome};
use crate::ids::{AttemptNo, DocumentNo, MemberIndex, Token};
use crate::layout::{Layout, ReplicaSeed};
use crate::outbox::Outbox;
use crate::state_key::StateKey;
use crate::transition::LabelSet;
use crate::wire::{Body, Document, DocumentRef, ExpandTask, MatchRequest, Report};

/// One execution of the automaton for one batch under one layout. If it is abandoned, its matches are thrown away.
pub(super) struct Attempt {
    pub number: AttemptNo,
    /// When to abandon the attempt. Each report puts this off.
    pub deadline: Time,
    /// The matches so far, by [`DocumentNo`].
    outcomes: Vec<Outcome>,
    /// The XOR of the tokens that the home has sent and of those that members have reported.
    token_sum: Token,
    /// The size of the documents that have been sent and that no report has acknowledged.
    bytes_in_flight: u64,
    /// The documents that each member has asked for. Each is sent once.
    requested_documents: HashSet<(MemberIndex, DocumentNo)>,
    /// The documents that each member has been asked to check. Asking twice would repeat its matches.
    requested_checks: HashSet<(MemberIndex, DocumentNo)>,
    /// The next request to each member, in which work gathers until it is sent.
    unsent: BTreeMap<MemberIndex, MatchRequest>,
}

impl Attempt {
    pub(super) fn new(number: AttemptNo, batch: &Batch, deadline: Time) -> Self {
        Self {
            number,
            deadline,
            outcomes: batch.empty_outcomes(),
            token_sum: Token::ZERO,
            bytes_in_flight: 0,
            requested_documents: HashSet::default(),
            requested_checks: HashSet::default(),
            unsent: BTreeMap::new(),
        }
    }

    /// Asks one holder of the start state to expand it for a document.
    pub(super) fn queue_start_task(&mut self, document: &HashedDocument, layout: &Layout) {
        let holder =
            layout.choose_holder(StateKey::START, 0, ReplicaSeed::new(self.number, document.number()));
        let task =
            ExpandTask { document: document.number().0, path: Vec::new(), next_labels: LabelSet::ALL.0 };
        self.request_about(holder, document).tasks.push(task);
    }

    /// Asks a member to check a document, unless it has been asked before.
    pub(super) fn queue_check(&mut self, member: MemberIndex, document: &HashedDocument) {
        let is_new = self.requested_checks.insert((member, document.number()));
        if is_new {
            self.request_about(member, document).checks.push(document.number().0);
        }
    }

    /// Queues documents that a member has asked for.
    pub(super) fn queue_documents(
        &mut self,
        member: MemberIndex,
        numbers: impl Iterator<Item = DocumentNo>,
        batch: &Batch,
    ) {
        for number in numbers {
            let Some(hashed) = batch.get(number) else { continue };
            let is_new = self.requested_documents.insert((member, number));
            if is_new {
                self.unsent.entry(member).or_default().documents.push(hashed.document.clone());
            }
        }
    }

    pub(super) fn on_report(&mut self, report: Report, batch: &Batch, layout: &Layout) {
        self.token_sum ^= Token(report.tokens);
        self.bytes_in_flight = self.bytes_in_flight.saturating_sub(report.received_bytes);
        for result in report.results {
            let number = DocumentNo(result.document);
            let Some(document) = batch.get(number) else { continue };
            // Several members may reach buckets of the same owner. They tell the home and not the owner, so that the
            // owner is asked only once.
            for member in result.members_to_check {
                let member = MemberIndex(member as usize);
                if member.0 < layout.member_count() {
                    self.queue_check(member, document);
                }
            }
            let outcome = &mut self.outcomes[number.index()];
            outcome.matched.extend(result.matched);
            outcome.undecided.extend(result.undecided);
        }
    }

    /// Sends the queued requests, for as long as no more than `window_bytes` of documents are in flight. The last
    /// request may exceed the window, so even a window of 0 lets one through.
    pub(super) fn send_requests(&mut self, layout: &Layout, window_bytes: u64, outbox: &mut Outbox) {
        while self.bytes_in_flight <= window_bytes
            && let Some((member, mut request)) = self.unsent.pop_first()
        {
            // A request that only carries documents needs no token: the request that waits for them has one.
            let token = if request.work_count() > 0 { outbox.new_token() } else { Token::ZERO };
            self.token_sum ^= token;
            self.bytes_in_flight += request.documents.iter().map(Document::size).sum::<u64>();
            request.attempt = self.number.0;
            request.token = token.0;
            outbox.send_as_home(layout.name_of(member), Body::MatchRequest(request));
        }
    }

    /// Whether every request has been sent and answered.
    pub(super) fn is_done(&self) -> bool {
        self.token_sum == Token::ZERO && self.unsent.is_empty()
    }

    pub(super) fn into_outcomes(self) -> Vec<Outcome> {
        self.outcomes
    }

    /// The next request to a member, with a reference to `document` added to it.
    fn request_about(&mut self, member: MemberIndex, document: &HashedDocument) -> &mut MatchRequest {
        let request = self.unsent.entry(member).or_default();
        request.document_refs.push(DocumentRef::new(document.number(), document.digest));
        request
    }
}
