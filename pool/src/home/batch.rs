//! Items on their way through the pool, as their home sees them.
//!
//! Each request has a random token, which is reported once by whoever sends it and once by whoever answers it. So
//! the XOR of all that has been reported is zero when no request is left, in whatever order the reports come.

use std::collections::BTreeMap;

use foldhash::HashSet;
use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use crate::layout::{Key, Layout, Seat};
use crate::post::Post;
use crate::wire::{self, Body, Digest, Document, Finding, Name, Report, Request, Task};

/// The subscriptions that one item concerns, by serial number, each once and in no order.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// Those whose filters match. One that has just been removed may be among them.
    pub matched: Vec<u64>,
    /// Those whose filters could not be decided within their work budget.
    pub undecided: Vec<u64>,
}

pub(super) struct Batch {
    pub documents: Vec<(Document, Digest)>,
    /// It must meet the filters up to this serial number.
    pub upto: u64,
    pub attempt: Option<Attempt>,
}

/// One execution under one layout. If anything goes wrong, all that it found is thrown away.
pub(super) struct Attempt {
    pub number: u64,
    /// When to give it up, unless there is news.
    pub due: Time,
    pub outcomes: Vec<Outcome>,
    tokens: u64,
    under_way: u64,
    sent: HashSet<(Seat, u32)>,
    checked: HashSet<(Seat, u32)>,
    unsent: BTreeMap<Seat, Request>,
}

impl Batch {
    pub(super) fn new(items: &[Item], upto: u64) -> Self {
        let document = |(item, number): (&Item, u32)| {
            let document = Document { number, envelope: item.envelope(), body: item.pack() };
            let digest = document.digest();
            (document, digest)
        };
        Self { documents: items.iter().zip(0..).map(document).collect(), upto, attempt: None }
    }

    /// Starts each item at the start state, and has `home` check it if that has filters which could not be indexed.
    pub(super) fn start(&mut self, number: u64, layout: &Layout, home: Option<Seat>, due: Time) {
        let (sent, checked, unsent) = Default::default();
        let outcomes = vec![Outcome::default(); self.documents.len()];
        let attempt = self.attempt.insert(Attempt {
            number,
            due,
            outcomes,
            tokens: 0,
            under_way: 0,
            sent,
            checked,
            unsent,
        });
        for &(Document { number: document, .. }, digest) in &self.documents {
            let seat = layout.expander(Key::START, 0, wire::dice(number, document));
            let task = Task { document, path: Vec::new(), onward: u32::MAX };
            attempt.request(seat, document, digest).tasks.push(task);
            home.into_iter().for_each(|seat| attempt.check(seat, document, digest));
        }
    }

    pub(super) fn on_want(&mut self, from: Seat, numbers: &[u32]) {
        let Some(attempt) = &mut self.attempt else { return };
        for (document, _) in numbers.iter().filter_map(|&number| self.documents.get(number as usize)) {
            if attempt.sent.insert((from, document.number)) {
                attempt.unsent.entry(from).or_default().documents.push(document.clone());
            }
        }
    }

    pub(super) fn on_report(&mut self, report: Report, seats: usize, due: Time) {
        let Some(attempt) = &mut self.attempt else { return };
        (attempt.tokens, attempt.due) = (attempt.tokens ^ report.tokens, due);
        attempt.under_way = attempt.under_way.saturating_sub(report.received);
        for Finding { document, keepers, matched, undecided } in report.findings {
            let Some(&(_, digest)) = self.documents.get(document as usize) else { continue };
            // Many members reach states of the same keeper, so it is the home that asks it, once.
            for seat in keepers.into_iter().map(|seat| seat as Seat).filter(|&seat| seat < seats) {
                attempt.check(seat, document, digest);
            }
            let outcome = &mut attempt.outcomes[document as usize];
            outcome.matched.extend(matched);
            outcome.undecided.extend(undecided);
        }
    }
}

impl Attempt {
    /// Sends what has gathered, while no more than `window` bytes of documents are on their way. Returns whether all
    /// is done.
    pub(super) fn flush(&mut self, layout: &Layout, window: u64, post: &mut Post) -> bool {
        while self.under_way <= window
            && let Some((seat, request)) = self.unsent.pop_first()
        {
            let has_work = !request.tasks.is_empty() || !request.checks.is_empty();
            let token = if has_work { post.token() } else { 0 };
            self.tokens ^= token;
            self.under_way += request.documents.iter().map(Document::size).sum::<u64>();
            post.send(layout.name(seat), Body::Request(Request { attempt: self.number, token, ..request }));
        }
        self.tokens == 0 && self.unsent.is_empty()
    }

    fn check(&mut self, seat: Seat, document: u32, digest: Digest) {
        if self.checked.insert((seat, document)) {
            self.request(seat, document, digest).checks.push(document);
        }
    }

    /// The next request to a member, with the document's name in it.
    fn request(&mut self, seat: Seat, document: u32, digest: Digest) -> &mut Request {
        let request = self.unsent.entry(seat).or_default();
        request.names.push(Name::new(document, digest));
        request
    }
}
