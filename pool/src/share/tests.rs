//! What homes save by sharing a member, and the waits that this brings. The simulator tests that the matches are right.

use std::time::Duration;

use prost::Message as _;
use xtreenet_mapper::{Hints, Item, Reader};
use xtreenet_topology::Epoch;

use super::*;
use crate::ids::{BucketNo, DocumentNo};
use crate::state_key::StateKey;
use crate::transition::{StateDelta, Transition};
use crate::wire::{Document, DocumentRef, DocumentResult, FilterDelta, Message};

const START: Time = Time(0);
const ORDER_FILTER: &str = r#"{"xpath":"/order"}"#;

/// A member, whose homes are played by the test.
struct TestMember {
    share: Share,
    outbox: Outbox,
}

impl TestMember {
    fn with_homes(homes: &[&str]) -> Self {
        let mut member = Self { share: Share::default(), outbox: Outbox::new(member_named("me")) };
        for home in homes {
            member.begin_session(home);
        }
        member
    }

    /// Sends the first change of a home's first session, with a layout in which this is the only member.
    fn begin_session(&mut self, home: &str) {
        let layout = EncodedLayout { members: vec!["me".into()], replicas: "0".into(), ..Default::default() };
        self.change(home, Change { layout: Some(layout), ..Change::default() });
    }

    /// Sends a change in the home's first session, and returns the answers to it.
    fn change(&mut self, home: &str, change: Change) -> Vec<(RouterId, Body)> {
        let change = Change { session: 1, member_epoch: 1, ..change };
        self.share.on_change(&member_named(home), &change, &mut self.outbox);
        self.take_sent()
    }

    fn ask_to_check(&mut self, home: &str, document: &Document, now: Time) {
        let document_refs = vec![DocumentRef::new(DocumentNo(document.number), document.digest())];
        let request =
            MatchRequest { checks: vec![document.number], document_refs, ..MatchRequest::default() };
        self.share.on_match_request(&member_named(home), request, now);
    }

    fn send_document(&mut self, home: &str, document: Document, now: Time) {
        let request = MatchRequest { documents: vec![document], ..MatchRequest::default() };
        self.share.on_match_request(&member_named(home), request, now);
    }

    fn keep_only_homes(&mut self, homes: &[&str]) {
        let members = homes.iter().map(|name| member_named(name)).map(|home| (home.name.clone(), home));
        self.share.end_sessions_of_absent_homes(&members.collect());
    }

    /// Lets the member work, and returns what it sends.
    fn advance(&mut self, now: Time) -> Vec<(RouterId, Body)> {
        self.share.advance(&mut self.outbox, now);
        self.take_sent()
    }

    /// Lets the member work, and returns the homes that it asks for a document.
    fn homes_asked(&mut self, now: Time) -> Vec<String> {
        let requests =
            self.advance(now).into_iter().filter(|(_, body)| matches!(body, Body::DocumentRequest(_)));
        requests.map(|(home, _)| home.to_string()).collect()
    }

    fn take_sent(&mut self) -> Vec<(RouterId, Body)> {
        let mut sent = Vec::new();
        while let Some((to, message)) = self.outbox.pop_remote() {
            sent.push((to, Message::decode(message).unwrap().body.unwrap()));
        }
        sent
    }
}

fn member_named(name: &str) -> Member {
    Member::new(name.parse().unwrap(), Epoch(1))
}

fn unreadable() -> Document {
    Document { body: "no item".into(), ..Document::default() }
}

fn order() -> Item {
    Reader::default().read(b"<order/>", &Hints::default()).unwrap().items.remove(0)
}

fn add_order_filter(subscription: u64) -> FilterDelta {
    FilterDelta { subscription, spec: ORDER_FILTER.into(), remove: false }
}

fn says_session_has_ended(answers: &[(RouterId, Body)]) -> bool {
    matches!(answers, [(_, Body::Ack(Ack { next_change: None, .. }))])
}

/// The example in the module's documentation.
#[test]
fn two_homes_share_a_state_a_filter_and_a_document_until_one_leaves() {
    let filter = xtreenet_mapper::Filter::compile(&serde_json::from_str(ORDER_FILTER).unwrap()).unwrap();
    let mut transition = Transition::default();
    transition.add_ending_filter(BucketNo(0), None);
    let mut state_deltas = Vec::new();
    let state = StateKey::START.child(filter.required_path().steps[0]);
    StateDelta { state, filter_count: 1, transition }.encode(&mut state_deltas);
    let document = Document { number: 0, envelope: order().envelope(), body: order().pack() };

    let mut member = TestMember::with_homes(&["a", "b"]);
    for (home, subscription) in [("a", 10), ("b", 20)] {
        let filter_deltas = vec![add_order_filter(subscription)];
        member.change(
            home,
            Change { number: 1, state_deltas: state_deltas.clone(), filter_deltas, ..Change::default() },
        );
        member.ask_to_check(home, &document, START);
    }
    assert_eq!(member.homes_asked(START), ["a"]);

    member.send_document("a", document, START);
    let mut reported = Vec::new();
    for (home, body) in member.advance(START) {
        let Body::Report(report) = body else { panic!("{body:?} is no report") };
        reported.push(format!("{home}: {:?}", report.results[0].matched));
    }
    assert_eq!(reported, ["a: [10]", "b: [20]"]);
    assert_eq!(member.share.load(), Load { states: 1, filters: 2, steps: 2, documents: 1 });

    member.keep_only_homes(&["b"]);
    assert_eq!((member.share.load().states, member.share.load().filters), (1, 1));
    assert!(says_session_has_ended(&member.change("a", Change { number: 2, ..Change::default() })));
}

#[test]
fn when_one_home_does_not_send_a_document_the_next_is_asked_after_a_second() {
    let mut member = TestMember::with_homes(&["frozen", "well"]);
    member.ask_to_check("frozen", &unreadable(), START);
    member.ask_to_check("well", &unreadable(), START);
    assert_eq!(member.homes_asked(START), ["frozen"]);
    let later = START + Duration::from_secs(1);
    assert_eq!(member.share.deadline(), Some(later));
    assert_eq!(member.homes_asked(later), ["well"]);
}

#[test]
fn an_idle_member_forgets_its_documents() {
    let mut member = TestMember::with_homes(&["home"]);
    member.send_document("home", unreadable(), START);
    member.ask_to_check("home", &unreadable(), START);
    assert!(member.homes_asked(START).is_empty());

    let later = member.share.deadline().unwrap();
    assert!(member.homes_asked(later).is_empty());
    assert!(member.share.deadline().is_none());
    member.ask_to_check("home", &unreadable(), later);
    assert_eq!(member.homes_asked(later), ["home"]);
}

#[test]
fn a_document_is_checked_once_and_each_home_is_told_its_own_subscriptions() {
    let mut tables = SharedTables::default();
    tables.filters.apply(HomeId(1), &add_order_filter(10));
    tables.filters.apply(HomeId(2), &add_order_filter(20));
    // This document cannot be parsed, so it can match only through the cached result.
    let document = tables.documents.insert(unreadable());
    let check = tables.filters.check(&order());
    tables.documents.set_check_result(document.digest, check);

    for (home, subscription) in [(HomeId(1), 10), (HomeId(2), 20)] {
        let mut result = DocumentResult::default();
        tables.check(&document, home, &mut result);
        assert_eq!((result.matched, result.undecided), (vec![subscription], vec![]));
    }
}

#[test]
fn a_home_that_was_out_of_reach_is_told_so_however_many_have_left_before() {
    let mut member = TestMember::with_homes(&["steady"]);
    for n in 0..MAX_ENDED_SESSIONS {
        member.begin_session(&format!("passing{n}"));
    }
    member.keep_only_homes(&["steady"]);
    member.keep_only_homes(&[]);
    assert!(says_session_has_ended(&member.change("steady", Change { number: 1, ..Change::default() })));
    assert_eq!(member.share.sessions.len(), MAX_ENDED_SESSIONS);
}
