//! Whatever was acknowledged arrives once, whatever breaks on the way.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use serde_json::json;

use crate::harness::{
    Client, Router, Story, chain, eventually, one_line_failure, rss, settle, story, xtreenet,
};

fn oil(numbers: std::ops::Range<usize>) -> Vec<Story> {
    numbers.map(|n| story(n, "oil")).collect()
}

#[test]
fn each_router_of_a_chain_may_be_killed_in_turn() {
    let mut routers = chain();
    let subscription = routers[2].subscribe(json!({ "topic": "oil" }));
    for (round, victim) in [0, 1, 2, 1, 0, 2].into_iter().enumerate() {
        routers[0].publish(&oil(20 * round..20 * round + 10));
        routers[victim].kill();
        if victim == 0 {
            routers[0].restart();
        }
        routers[0].publish(&oil(20 * round + 10..20 * round + 20));
        routers[victim].restart();
    }
    routers[2].expect_unordered(&subscription, 0..120);
}

#[test]
fn catching_up_brings_what_was_missed_and_not_the_whole_log() {
    let [west, _core, mut east] = chain();
    let subscription = east.subscribe(json!({ "topic": "oil" }));
    west.publish(&oil(0..200));
    east.expect(&subscription, 0..200);
    east.await_caught_up();
    // Its cursor is stored before this item is.
    west.publish(&oil(200..201));
    east.expect(&subscription, 0..201);

    east.kill();
    west.publish(&oil(201..210));
    east.restart();
    east.expect(&subscription, 0..210);
    assert!((9..=10).contains(&east.count("items_received")));
}

#[test]
fn a_restart_does_not_read_the_log_again_for_subscriptions_that_have_had_it() {
    let mut router = Router::start("solo", &[]);
    // More than are loaded at a time.
    let lines: String = (0..1100).map(|n| format!("{}\n", json!({ "text": format!("title:{n}") }))).collect();
    let request = router.request(reqwest::Method::POST, "/v1/subscriptions").body(lines);
    assert_eq!(request.header("content-type", "application/x-ndjson").send().unwrap().status(), 201);
    let marker = router.subscribe(json!({ "topic": "marker" }));
    router.publish(&oil(1050..1100));
    let settled = |router: &Router, markers: usize| {
        router.await_caught_up();
        router.publish(&[story(format!("marker{markers}"), "marker")]);
        router.await_items(&marker, markers);
    };
    // The first restart may fetch what came just before the crash, since cursors follow their items by a moment.
    for markers in [1, 2] {
        router.restart();
        settled(&router, markers);
    }
    assert!(router.count("items_replayed") <= 1);
}

#[test]
fn a_ring_goes_round_its_dead_coordinator() {
    let mut first = Router::start("a", &[]);
    let (west, east) = (Router::start("west", &[&first]), Router::start("east", &[&first]));
    let detour = Router::with("detour", &[&west, &east], json!({ "role": "interior" }));
    settle(&[&first, &west, &east, &detour]);
    let subscription = east.subscribe(json!({ "topic": "oil" }));
    first.publish(&oil(0..5));
    east.expect(&subscription, 0..5);
    west.publish(&oil(5..10));
    first.kill();
    west.publish(&oil(10..15));
    east.expect_unordered(&subscription, 0..15);
}

#[test]
fn a_frozen_router_holds_nobody_up_and_catches_up() {
    let [west, core, east] = chain();
    let frozen = Router::start("frozen", &[&core]);
    let [live, late] = [&east, &frozen].map(|router| router.subscribe(json!({ "topic": "oil" })));
    west.publish(&oil(0..1));
    frozen.expect(&late, 0..1);

    frozen.signal("STOP");
    west.publish(&oil(1..50));
    east.expect(&live, 0..50);
    settle(&[&west, &core, &east]);
    west.publish(&oil(50..60));
    frozen.signal("CONT");
    frozen.expect_unordered(&late, 0..60);
}

#[test]
fn an_origin_that_comes_back_empty_or_from_a_backup_loses_nothing_new() {
    let mut west = Router::start("west", &[]);
    let east = Router::start("east", &[&west]);
    let subscription = east.subscribe(json!({ "topic": "oil" }));
    west.publish(&oil(0..10));
    let backup = xtreenet()
        .arg("backup")
        .arg("--data")
        .arg(west.path("data"))
        .arg(west.path("copy"))
        .output()
        .unwrap();
    assert!(backup.status.success(), "{backup:?}");
    west.publish(&oil(10..20));
    east.expect(&subscription, 0..20);

    // Each time, the new items get numbers that east's cursor has passed.
    for (data, held, new) in [("copy", 10, 20..25), ("empty", 0, 25..30)] {
        east.signal("STOP");
        west.configure(json!({ "data": data }));
        west.restart();
        assert_eq!(west.query(json!({ "topic": "oil" }))["items"].as_array().unwrap().len(), held);
        west.publish(&oil(new.clone()));
        east.signal("CONT");
        east.expect(&subscription, 0..new.end);
    }
}

#[test]
fn a_second_router_with_a_taken_id_is_turned_away() {
    let [west, core, east] = chain();
    let neighbour = Router::start("west", &[&core]);
    neighbour.await_log("two routers have the ID west");
    drop(neighbour);

    let mut far_off = Router::prepare("west", &[&east], json!({}));
    far_off.spawn(far_off.command());
    assert!(!far_off.exit_status().success());
    assert!(far_off.log().contains("a router that started earlier has the ID west"));
    settle(&[&west, &core, &east]);
}

#[test]
fn a_neighbour_of_another_version_is_told_so() {
    let router = Router::start("solo", &[]);
    let mut link = TcpStream::connect(&router.listen).unwrap();
    // A hello of protocol version 99.
    link.write_all(&[0, 0, 0, 2, 1, 0, 8, 99]).unwrap();
    let mut answer = Vec::new();
    link.read_to_end(&mut answer).unwrap();
    assert!(String::from_utf8_lossy(&answer).contains("and the other 99; upgrade the older router"));
    drop(link);
    router.await_log("and the other 99");
}

#[test]
#[cfg(target_os = "linux")]
fn a_disk_that_fails_acknowledges_nothing_and_is_used_again_when_it_works() {
    let mut router = Router::prepare("solo", &[], json!({}));
    router.restart();
    let subscription = router.subscribe(json!({ "topic": "oil" }));
    let limit_files = |size: &str| {
        let pid = router.pid().to_string();
        assert!(
            Command::new("prlimit")
                .args(["--pid", &pid, &format!("--fsize={size}:")])
                .status()
                .unwrap()
                .success()
        );
    };
    limit_files("4096");
    let refusal = router.post("/v1/publish", rss("Wire", &oil(0..3)));
    assert!([503, 507].contains(&refusal.status().as_u16()) && refusal.headers().contains_key("retry-after"));
    Client::refused(router.get("/healthz"), 503);

    limit_files("unlimited");
    eventually("it is healthy", || router.get("/healthz").status() == 200);
    router.publish(&oil(3..5));
    assert_eq!(router.publish(&oil(0..3))["accepted"], 3);
    router.expect(&subscription, [3, 4, 0, 1, 2]);
}

#[test]
fn a_damaged_or_newer_store_is_refused_and_left_alone() {
    let mut router = Router::start("solo", &[]);
    router.publish(&oil(0..300));
    router.signal("TERM");
    assert!(router.exit_status().success());
    let file = router.path("data/store.db");
    rusqlite::Connection::open(&file)
        .unwrap()
        .pragma(None, "wal_checkpoint", "TRUNCATE", |_| Ok(()))
        .unwrap();
    let sound = fs::read(&file).unwrap();

    let overwritten = |range: std::ops::Range<usize>, byte| {
        let mut bytes = sound.clone();
        bytes[range].fill(byte);
        bytes
    };
    let cases = [
        (Vec::new(), "damaged"),
        (overwritten(0..100, b'x'), "damaged"),
        (overwritten(sound.len() - 40_000..sound.len(), 0), "damaged"),
        (sound[..sound.len() / 2].to_vec(), "damaged"),
        (overwritten(63..64, 200), "has format 200"),
    ];
    for (bytes, complaint) in cases {
        fs::write(&file, &bytes).unwrap();
        let said = one_line_failure(&mut router.command());
        assert!(said.contains(complaint), "{said}");
        assert!(fs::read(&file).unwrap() == bytes);
    }
}

#[test]
fn a_damaged_search_index_is_built_again() {
    let mut router = Router::start("solo", &[]);
    router.publish(&oil(0..5));
    router.kill();
    fs::write(
        router.path("data/index.db"),
        "not a database, but long enough to be taken for a header of one",
    )
    .unwrap();
    router.restart();
    assert_eq!(router.query(json!({ "text": "title:3" }))["items"][0]["guid"], "3");
}

#[test]
fn stopping_ends_open_streams_and_exits_cleanly() {
    let mut router = Router::start("solo", &[]);
    let stream = router.events(&(router.subscribe(json!({ "topic": "oil" })) + "/events"), None);
    router.signal("TERM");
    assert_eq!(stream.count(), 1);
    assert!(router.exit_status().success());
}
