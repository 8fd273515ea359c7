//! The examples in the documentation of the home and of the traversal, message by message. The simulator tests pools
//! under random faults.

use std::collections::BTreeMap;

use prost::Message as _;
use xtreenet_mapper::{FilterSpec, Hints, Reader};
use xtreenet_topology::Epoch;

use super::*;
use crate::share::Share;
use crate::state_key::StateKey;
use crate::transition::StateDelta;
use crate::wire::{Body, Change, MatchRequest, Message};

const HOME: &str = "a";
const ORDER: &str = "<order><part/></order>";

/// A home with one filter, and its members. All messages but acknowledgements are logged, the home's to itself too.
struct TestPool {
    home: Home,
    filter: PreparedFilter,
    /// The XPath of each state on the filter's path.
    state_names: BTreeMap<StateKey, String>,
    members: BTreeMap<RouterId, (Share, Outbox)>,
    now: Time,
    /// The next message whose line in the log starts with this is lost.
    to_lose: Option<&'static str>,
}

impl TestPool {
    /// `xpath` has only child steps.
    fn new(names: &[&str], xpath: &str, l: u8) -> Self {
        let spec = FilterSpec { xpath: Some(xpath.into()), ..FilterSpec::default() };
        let filter = PreparedFilter::new(1, &spec).unwrap();
        let mut state_names = BTreeMap::from([(StateKey::START, "start".to_owned())]);
        let mut state = StateKey::START;
        let mut path = String::new();
        for (&label, name) in filter.labels().iter().zip(xpath.split('/').skip(1)) {
            state = state.child(label);
            path = format!("{path}/{name}");
            state_names.insert(state, path.clone());
        }
        let start = |name: &&str| (member(name).name, (Share::default(), Outbox::new(member(name))));
        let mut pool = Self {
            home: Home::new(Settings { l, ..Settings::default() }, filter.id, Time(0)),
            filter,
            state_names,
            members: names.iter().map(start).collect(),
            now: Time(0),
            to_lose: None,
        };
        pool.announce_members();
        pool
    }

    fn announce_members(&mut self) {
        let members: Vec<&Member> = self.members.values().map(|(_, outbox)| outbox.me()).collect();
        self.home.set_members(&members, self.now);
    }

    fn submit(&mut self, xml: &str) {
        self.home.submit(&Reader::default().read(xml.as_bytes(), &Hints::default()).unwrap().items);
    }

    fn run_at_deadline(&mut self) -> Vec<String> {
        self.now = self.home.deadline().unwrap();
        self.run()
    }

    /// Passes messages until there are none, and returns the log.
    fn run(&mut self) -> Vec<String> {
        let home = member(HOME).name;
        let mut log = Vec::new();
        loop {
            let (_, outbox) = self.members.get_mut(&home).unwrap();
            if let Some(outcomes) = self.home.advance(outbox, self.now) {
                log.push(format!("matched {:?}", outcomes[0].matched));
            }
            if self.home.wanted_page().is_some() {
                self.home.supply_page(std::slice::from_ref(&self.filter), &home);
                continue;
            }
            let sent = self.advance_members();
            if sent.is_empty() {
                return log;
            }
            for (from, to, body) in sent {
                let mut line = format!("{from} -> {to}: {}", self.describe(&body));
                let is_ack = matches!(body, Body::Ack(_));
                if self.to_lose.is_some_and(|start| line.starts_with(start)) {
                    self.to_lose = None;
                    line += " (lost)";
                } else {
                    self.deliver(&from, &to, body);
                }
                if !is_ack {
                    log.push(line);
                }
            }
        }
    }

    /// Lets each member work, and returns each message with its sender and its receiver.
    fn advance_members(&mut self) -> Vec<(RouterId, RouterId, Body)> {
        let decode = |message| Message::decode(message).unwrap().body.unwrap();
        let mut sent = Vec::new();
        for (name, (share, outbox)) in &mut self.members {
            share.advance(outbox, self.now);
            while let Some(message) = outbox.pop_loopback() {
                sent.push((name.clone(), name.clone(), decode(message)));
            }
            while let Some((to, message)) = outbox.pop_remote() {
                sent.push((name.clone(), to, decode(message)));
            }
        }
        sent
    }

    fn deliver(&mut self, from: &RouterId, to: &RouterId, body: Body) {
        let (share, outbox) = self.members.get_mut(to).unwrap();
        match body {
            Body::Change(change) => share.on_change(&member(HOME), &change, outbox),
            Body::MatchRequest(request) => share.on_match_request(&member(HOME), request, self.now),
            Body::Ack(ack) => self.home.on_ack(&ack, self.now),
            Body::DocumentRequest(request) => self.home.on_document_request(from, &request),
            Body::Report(report) => self.home.on_report(from, report, self.now),
        }
    }

    fn describe(&self, body: &Body) -> String {
        match body {
            Body::Change(change) => self.describe_change(change),
            Body::MatchRequest(request) => self.describe_request(request),
            Body::Ack(_) => "ack".into(),
            Body::DocumentRequest(_) => "send the document".into(),
            Body::Report(report) => {
                let result = &report.results[0];
                let layout = self.home.placement.layout().unwrap();
                let mut parts = vec!["report".to_owned()];
                for &index in &result.members_to_check {
                    parts.push(format!("{} must check", layout.name_of(MemberIndex(index as usize))));
                }
                for subscription in &result.matched {
                    parts.push(format!("{subscription} matches"));
                }
                parts.join(", ")
            }
        }
    }

    fn describe_change(&self, change: &Change) -> String {
        let mut parts = Vec::new();
        if let Some(layout) = &change.layout {
            parts.push(format!("layout {}", layout.members.join(" ")));
        }
        for delta in StateDelta::decode_all(&change.state_deltas) {
            parts.push(format!("{:+} into {}", delta.filter_count, self.state_names[&delta.state]));
        }
        for delta in &change.filter_deltas {
            parts.push(format!(
                "{} filter {}",
                if delta.remove { "remove" } else { "add" },
                delta.subscription
            ));
        }
        if parts.is_empty() { "probe".into() } else { parts.join(", ") }
    }

    fn describe_request(&self, request: &MatchRequest) -> String {
        let mut parts = Vec::new();
        if !request.documents.is_empty() {
            parts.push("document".to_owned());
        }
        for task in &request.tasks {
            let labels = &self.filter.labels()[..task.path.len()];
            let state = labels.iter().fold(StateKey::START, |state, &label| state.child(label));
            parts.push(format!("expand {}", self.state_names[&state]));
        }
        if !request.checks.is_empty() {
            parts.push("check".to_owned());
        }
        parts.join(", ")
    }
}

fn member(name: &str) -> Member {
    Member::new(name.parse().unwrap(), Epoch(1))
}

#[test]
fn a_filter_is_placed_and_an_item_is_matched() {
    let mut pool = TestPool::new(&["a", "b", "c"], "/order/part", 0);
    let placing = [
        "a -> a: layout a b c",
        "a -> b: layout a b c",
        "a -> c: layout a b c",
        "a -> b: +1 into /order/part",
        "a -> c: +1 into /order, add filter 1",
    ];
    assert_eq!(pool.run_at_deadline(), placing);

    pool.submit(ORDER);
    let matching = [
        "a -> c: expand start",
        "c -> a: send the document",
        "a -> c: document",
        "c -> b: expand /order",
        "c -> a: report",
        "b -> a: send the document",
        "a -> b: document",
        "b -> a: report, c must check",
        "a -> c: check",
        "c -> a: report, 1 matches",
        "matched [1]",
    ];
    assert_eq!(pool.run(), matching);
}

#[test]
fn an_attempt_that_loses_a_report_is_repeated_although_it_found_the_match() {
    let mut pool = TestPool::new(&["a", "b", "c"], "/order/part", 0);
    pool.run_at_deadline();
    pool.submit(ORDER);
    pool.to_lose = Some("c -> a: report");
    assert_eq!(pool.run().last().unwrap(), "c -> a: report, 1 matches");

    assert_eq!(pool.home.deadline(), Some(pool.now + Duration::from_secs(2)));
    assert_eq!(pool.run_at_deadline().last().unwrap(), "matched [1]");
}

#[test]
fn a_rebalance_sends_only_what_changes_hands() {
    let mut pool = TestPool::new(&["a", "b", "c"], "/order/part", 0);
    pool.run_at_deadline();

    pool.members.remove(&member("c").name);
    pool.announce_members();
    let without_c = ["a -> a: layout a b", "a -> b: layout a b", "a -> b: +1 into /order, add filter 1"];
    assert_eq!(pool.run_at_deadline(), without_c);

    pool.members.insert(member("c").name, (Share::default(), Outbox::new(member("c"))));
    pool.announce_members();
    let with_c = [
        "a -> a: layout a b c",
        "a -> b: layout a b c",
        "a -> c: layout a b c",
        "a -> b: -1 into /order, remove filter 1",
        "a -> c: +1 into /order, add filter 1",
    ];
    assert_eq!(pool.run_at_deadline(), with_c);
}

#[test]
fn a_member_hands_on_only_the_state_beyond_its_fragment() {
    let mut pool = TestPool::new(&["a", "b", "c"], "/a/b/c", 1);
    pool.run_at_deadline();
    pool.submit("<a><b><c/></b></a>");
    let mut log = pool.run();
    log.retain(|line| line.contains("expand") || line.contains("must check"));
    assert_eq!(log, ["a -> c: expand start", "c -> b: expand /a/b", "b -> a: report, a must check"]);
}
