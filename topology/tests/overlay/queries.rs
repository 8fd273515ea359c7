//! Questions and answers.

use std::time::Duration;

use bytes::Bytes;
use xtreenet_topology::{Action, Answer, Hit, QueryId, Question};

use crate::harness::*;

/// `c` and `d` publish news, `e` only sport, and `a` will ask.
fn newsrooms() -> Overlay {
    let mut net = Overlay::new("a-b b-c b-d b-e");
    for (name, family) in [("c", NEWS), ("d", NEWS), ("e", SPORT)] {
        net.publish(name, family, "item");
    }
    net.run(100);
    net
}

pub(crate) fn question(limit: usize) -> Question {
    Question { families: vec![NEWS], limit, patience: Duration::from_secs(2), body: "oil".into() }
}

fn ask(net: &mut Overlay, limit: usize) -> QueryId {
    let now = net.now;
    let id = net["a"].node.ask(&question(limit), now);
    net.run(10);
    id
}

pub(crate) fn search(net: &Overlay, name: Name) -> Option<QueryId> {
    net[name].unhandled.iter().find_map(|action| match action {
        Action::Search { id, body } if body == "oil" => Some(*id),
        _ => None,
    })
}

fn abandoned(net: &Overlay, name: Name) -> bool {
    matches!(net[name].unhandled.last(), Some(Action::AbandonSearch(id)) if Some(*id) == search(net, name))
}

fn answer_fully(net: &mut Overlay, name: Name, scores: &[f64]) {
    answer(net, name, Answer { hits: hits(scores), ..Answer::default() });
}

fn answer_cut_short(net: &mut Overlay, name: Name, scores: &[f64]) {
    answer(net, name, Answer { hits: hits(scores), more: true, ..Answer::default() });
}

/// Each hit's key is its score.
fn hits(scores: &[f64]) -> Vec<Hit> {
    let hit = |&score: &f64| Hit { score, key: score.to_string().into(), body: Bytes::from_static(b"HIT") };
    scores.iter().map(hit).collect()
}

fn answer(net: &mut Overlay, name: Name, answer: Answer) {
    let now = net.now;
    let id = search(net, name).unwrap();
    net[name].node.answer(id, Some(answer), now);
    net.run(10);
}

/// The keys, whether there are more, and who is missing.
fn outcome(net: &Overlay) -> Option<(String, bool, String)> {
    let Some(Action::Answered(_, answer)) = net["a"].unhandled.last() else { return None };
    let keys: Vec<_> = answer.hits.iter().map(|hit| String::from_utf8_lossy(&hit.key)).collect();
    Some((keys.join(" "), answer.more, answer.missing.join(" ")))
}

#[test]
fn only_publishers_are_asked_and_their_answers_are_merged() {
    let mut net = newsrooms();
    ask(&mut net, 10);
    assert_eq!(
        ["a", "b", "c", "d", "e"].map(|name| search(&net, name).is_some()),
        [false, false, true, true, false]
    );
    assert_eq!(net["e"].node.counters().queries_received, 0);

    answer_fully(&mut net, "c", &[f64::NAN, 3.0, 2.0]);
    assert_eq!(outcome(&net), None);
    answer_fully(&mut net, "d", &[4.0, 2.0, -1.0]);
    assert_eq!(outcome(&net), Some(("4 3 2 -1 NaN".into(), false, String::new())));
    assert!(net.table_sizes().all(|sizes| sizes.queries == 0));
}

#[test]
fn a_link_carries_at_most_k_hits() {
    let mut net = newsrooms();
    ask(&mut net, 3);
    answer_fully(&mut net, "c", &[9.0, 7.0, 5.0, 3.0]);
    answer_fully(&mut net, "d", &[8.0, 6.0, 4.0]);
    assert_eq!(outcome(&net), Some(("9 8 7".into(), true, String::new())));

    let hits = net
        .frames_sent
        .iter()
        .map(|(from, _, frame)| (*from, frame.windows(3).filter(|bytes| bytes == b"HIT").count()));
    assert_eq!(hits.filter(|&(_, hits)| hits > 0).collect::<Vec<_>>(), [("c", 3), ("d", 3), ("b", 3)]);
}

#[test]
fn nothing_is_kept_below_the_end_of_an_answer_that_was_cut_short() {
    let mut net = newsrooms();
    ask(&mut net, 10);
    answer_cut_short(&mut net, "c", &[9.0, 7.0]);
    answer_fully(&mut net, "d", &[8.0, 6.0]);
    assert_eq!(outcome(&net), Some(("9 8 7".into(), true, String::new())));
}

#[test]
fn at_the_deadline_the_slow_are_missing_and_the_rest_count() {
    let mut net = newsrooms();
    ask(&mut net, 10);
    answer_fully(&mut net, "c", &[1.0]);
    net.run(1500);
    assert_eq!(outcome(&net), None);
    net.run(480);
    assert_eq!(outcome(&net), Some(("1".into(), false, "d".into())));
    assert!(abandoned(&net, "d"));
}

#[test]
fn a_publisher_whose_search_fails_or_whose_link_is_lost_is_missing_and_not_asked_again() {
    let mut net = newsrooms();
    ask(&mut net, 10);
    let now = net.now;
    let id = search(&net, "c").unwrap();
    net["c"].node.answer(id, None, now);
    net.cut("b-d");
    net.run(30);
    assert_eq!(outcome(&net), Some((String::new(), false, "c d".into())));
    assert_eq!(net["c"].node.counters().queries_received, 1);
    assert!(abandoned(&net, "d"));
}

#[test]
fn an_edge_out_of_reach_is_missing_because_it_may_have_become_a_publisher() {
    let mut net = newsrooms();
    net.cut("b-e");
    net.run(100);
    ask(&mut net, 10);
    answer_fully(&mut net, "c", &[]);
    answer_fully(&mut net, "d", &[]);
    assert_eq!(outcome(&net), Some((String::new(), false, "e".into())));
}

/// Each of these routers answers its searches at once, with its name as the one hit.
fn answer_searches(net: &mut Overlay, names: &[Name], milliseconds: u64) {
    for _ in 0..milliseconds {
        for &name in names {
            while let Some(id) = search(net, name) {
                net[name]
                    .unhandled
                    .retain(|action| !matches!(action, Action::Search { id: other, .. } if *other == id));
                let now = net.now;
                let hits = vec![Hit { score: 0.0, key: name.into(), body: Bytes::new() }];
                net[name].node.answer(id, Some(Answer { hits, ..Answer::default() }), now);
            }
        }
        net.run(1);
    }
}

#[test]
fn a_publisher_that_is_just_joining_the_tree_is_not_missing() {
    for links in ["a-b b-c b-e", "a-b b-c c-d d-e e-a", "a-c a-e e-b b-c c-d"] {
        for head_start in 0..5 {
            let mut net = Overlay::new(links);
            net.publish("c", NEWS, "old");
            net.run(100);
            net.publish("e", NEWS, "new");
            net.run(head_start);
            ask(&mut net, 10);
            answer_searches(&mut net, &["c", "e"], 100);
            assert_eq!(outcome(&net), Some(("c e".into(), false, String::new())), "{links}, {head_start} ms");
        }
    }
}

#[test]
fn a_question_that_was_on_a_lost_link_takes_another_way() {
    let mut net = Overlay::new("a-c a-b b-c");
    net.publish("c", NEWS, "item");
    net.run(100);
    ask(&mut net, 10);
    net.cut("a-c");
    answer_searches(&mut net, &["c"], 100);
    assert_eq!(outcome(&net), Some(("c".into(), false, String::new())));
}

#[test]
fn publishers_behind_a_relay_that_stays_full_are_missing_after_four_rounds() {
    let mut net = newsrooms();
    let now = net.now;
    for _ in 0..4096 {
        net["e"].node.ask(&question(1), now);
    }
    net.run(10);
    ask(&mut net, 10);
    net.run(600);
    assert_eq!(outcome(&net), Some((String::new(), false, "c d".into())));
    assert_eq!(net["b"].node.counters().queries_received, 4096 + 4);
}

#[test]
fn a_cancelled_question_stops_everywhere() {
    let mut net = newsrooms();
    let id = ask(&mut net, 10);
    let now = net.now;
    net["a"].node.cancel(id, now);
    net.run(10);
    assert!(abandoned(&net, "c") && abandoned(&net, "d"));
    assert!(net.table_sizes().all(|sizes| sizes.queries == 0));
    net.run(3 * SECOND);
    assert_eq!(outcome(&net), None);
}

#[test]
fn a_question_about_what_nobody_publishes_is_answered_at_once() {
    let mut net = Overlay::new("a-b");
    ask(&mut net, 10);
    assert_eq!(outcome(&net), Some((String::new(), false, String::new())));
}

#[test]
fn a_survey_reaches_every_router_once_though_the_links_form_loops() {
    let mut net = Overlay::new("a-b a-c b-d c-d d-e b-c");
    net.run(100);
    let now = net.now;
    let patience = Duration::from_secs(2);
    let question = Question { families: Vec::new(), limit: 9, patience, body: Bytes::new() };
    net["a"].node.ask_all(&question, now);
    net.run(10);
    for name in ["a", "b", "c", "d", "e"] {
        let asked = |action: &Action| if let Action::Report { id, .. } = action { Some(*id) } else { None };
        let now = net.now;
        let asked = net[name].unhandled.iter().filter_map(asked).collect::<Vec<_>>();
        assert_eq!((asked.len(), net[name].node.counters().queries_received), (1, 0), "{name}");
        let hits = vec![Hit { score: 0.0, key: name.into(), body: Bytes::new() }];
        net[name].node.answer(asked[0], Some(Answer { hits, ..Answer::default() }), now);
    }
    net.run(10);
    let Some(Action::Answered(_, answer)) = net["a"].unhandled.last() else { panic!("no answer") };
    assert_eq!(answer.hits.iter().map(|hit| &hit.key).collect::<Vec<_>>(), ["a", "b", "c", "d", "e"]);
}
