//! What sharing saves, and the waits that it brings. The simulator tests that the matches are right.

use std::time::Duration;

use prost::Message;
use xtreenet_mapper::{Hints, Reader, Step};
use xtreenet_topology::Epoch;

use super::*;
use crate::layout::Key;
use crate::transition::Transition;
use crate::wire::{Document, Kept, Letter, Name};

const START: Time = Time(0);

/// A member, whose homes are played by the test.
struct Host {
    share: Share,
    post: Post,
}

impl Host {
    fn with_homes(homes: &[&str]) -> Self {
        let mut host = Self { share: Share::default(), post: Post::new(member("me")) };
        homes.iter().for_each(|home| drop(host.change(home, 0)));
        host
    }

    /// A change in the home's first session, and the answers to it.
    fn change(&mut self, home: &str, number: u64) -> Vec<(RouterId, Body)> {
        let layout = wire::Layout { members: vec!["me".into()], replicas: "0".into(), ..Default::default() };
        let layout = (number == 0).then_some(layout);
        let change = Change { session: 1, number, epoch: 1, layout, ..Change::default() };
        self.share.on_change(&member(home), change, &mut self.post);
        self.sent()
    }

    fn ask_to_check(&mut self, home: &str, document: &Document, now: Time) {
        let names = vec![Name::new(document.number, document.digest())];
        let request = Request { checks: vec![document.number], names, ..Request::default() };
        self.share.on_request(&member(home), request, now);
    }

    /// The homes that it asks for a document.
    fn wants(&mut self, now: Time) -> Vec<String> {
        self.share.work(&mut self.post, now);
        let wants = self.sent().into_iter().filter(|(_, body)| matches!(body, Body::Want(_)));
        wants.map(|(home, _)| home.to_string()).collect()
    }

    fn sent(&mut self) -> Vec<(RouterId, Body)> {
        let letters = self.post.outgoing.drain(..);
        letters.map(|(to, letter)| (to, Letter::decode(letter).unwrap().body.unwrap())).collect()
    }
}

fn member(name: &str) -> Member {
    Member::new(name.parse().unwrap(), Epoch(1))
}

fn unreadable() -> Document {
    Document { body: "no item".into(), ..Document::default() }
}

#[test]
fn when_one_home_does_not_send_a_document_the_next_is_asked_after_a_second() {
    let mut host = Host::with_homes(&["frozen", "well"]);
    ["frozen", "well"].iter().for_each(|home| host.ask_to_check(home, &unreadable(), START));
    assert_eq!(host.wants(START), ["frozen"]);
    let later = START + Duration::from_secs(1);
    assert_eq!(host.share.deadline(), Some(later));
    assert_eq!(host.wants(later), ["well"]);
}

#[test]
fn an_idle_member_forgets_its_documents() {
    let mut host = Host::with_homes(&["home"]);
    host.share.on_request(
        &member("home"),
        Request { documents: vec![unreadable()], ..Request::default() },
        START,
    );
    host.ask_to_check("home", &unreadable(), START);
    assert!(host.wants(START).is_empty());

    let later = host.share.deadline().unwrap();
    assert!(host.wants(later).is_empty() && host.share.deadline().is_none());
    host.ask_to_check("home", &unreadable(), later);
    assert_eq!(host.wants(later), ["home"]);
}

#[test]
fn a_document_is_checked_once_and_each_home_is_told_its_own_serial_numbers() {
    let mut holdings = Holdings::default();
    let kept = |serial| Kept { serial, spec: r#"{"xpath":"/order"}"#.into(), remove: false };
    holdings.filters.apply(Tenant(1), &kept(10));
    holdings.filters.apply(Tenant(2), &kept(20));
    let order = Reader::default().read(b"<order/>", &Hints::default()).unwrap().items.remove(0);
    // Only the verdict can make this one match, since it cannot be checked again.
    let loan = holdings.library.add(unreadable());
    holdings.library.note(loan.digest, holdings.filters.judge(&order));

    for (tenant, serial) in [(Tenant(1), 10), (Tenant(2), 20)] {
        let mut finding = Finding::default();
        holdings.check(&loan, tenant, &mut finding);
        assert_eq!((finding.matched, finding.undecided), (vec![serial], vec![]));
    }
}

#[test]
fn a_state_is_open_only_to_the_homes_whose_filters_pass_it() {
    let (mut states, state) = (States::default(), Key::START.then(Step(1)));
    let mut transition = Transition { lots: 1, ..Transition::default() };
    transition.values.add(None);
    for user in [Tenant(1), Tenant(2)] {
        assert!(states.get(state, user).is_none());
        states.apply(user, [Record { state, filters: 1, transition }].into_iter());
        assert!(states.get(state, user).is_some() && states.get(state, Tenant(3)).is_none());
    }
}

#[test]
fn a_home_that_was_out_of_reach_is_told_so_however_many_have_left_before() {
    let mut host = Host::with_homes(&["steady"]);
    (0..MAX_ENDED_SESSIONS).for_each(|n| drop(host.change(&format!("passing{n}"), 0)));
    host.share.keep_only(&[(member("steady").name, member("steady"))].into());
    host.share.keep_only(&BTreeMap::new());
    assert!(matches!(host.change("steady", 1)[..], [(_, Body::Receipt(Receipt { next: None, .. }))]));
    assert_eq!(host.share.sessions.len(), MAX_ENDED_SESSIONS);
}
