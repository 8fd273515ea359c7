//! The commands that talk to a router, and what the command line offers besides.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::harness::{Router, eventually, guids, one_line_failure, rss, run, story, xtreenet};

/// A command for this router, run in its folder.
fn at(router: &Router, arguments: &str) -> Command {
    let mut command = xtreenet();
    command.args(arguments.split(' ')).env("XTREENET_URL", &router.url).current_dir(router.path(""));
    command
}

fn parsed(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn printed(command: &mut Command) -> Vec<Value> {
    let (code, out, err) = run(command);
    assert_eq!(code, 0, "{err}");
    parsed(&out)
}

/// Ends a command that would otherwise outlive a failed test.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

fn await_subscriptions(router: &Router, count: u64) {
    eventually("the subscriptions are counted", || router.json("/v1/status")["subscriptions"] == count);
}

#[test]
fn publish_takes_folders_in_order_and_standard_input_and_goes_on_after_a_bad_file() {
    let router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "batch" }));
    fs::create_dir_all(router.path("feeds/later")).unwrap();
    for (name, guid) in
        [("feeds/a.XML", "1"), ("feeds/later/c.rss", "2"), ("feeds/.d.xml", "hidden"), ("in", "3")]
    {
        fs::write(router.path(name), rss("Wire", &[story(guid, "oil")])).unwrap();
    }
    fs::write(router.path("feeds/b.xml"), "<a><b></a>").unwrap();
    fs::write(router.path("feeds/notes.txt"), "not XML").unwrap();

    let input = fs::File::open(router.path("in")).unwrap();
    let (code, out, err) = run(at(&router, "publish --topic batch feeds -").stdin(input));
    let accepted: Value = parsed(&out).iter().map(|line| json!([line["file"], line["accepted"]])).collect();
    assert_eq!(
        accepted,
        json!([["feeds/a.XML", 1], ["feeds/b.xml", null], ["feeds/later/c.rss", 1], ["-", 1]])
    );
    assert!(code == 1 && err.contains("feeds/b.xml: ") && err.contains("passing over 1 file"), "{err}");
    router.expect(&subscription, ["1", "2", "3"]);

    let (_, out, _) = run(&mut at(&router, "publish --topic batch --format text in"));
    assert_eq!(out, "Published 0 new items from 1 file; 1 already held.\n");
}

#[test]
fn subscribe_outlasts_a_restart_and_cleans_up_when_its_pipe_closes() {
    let mut router = Router::start("solo", &[]);
    let mut command = at(&router, "subscribe --topic oil");
    let mut follower = Running(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    let mut lines = BufReader::new(follower.0.stdout.take().unwrap()).lines();
    await_subscriptions(&router, 1);
    for guid in ["before", "after"] {
        router.publish(&[story(guid, "oil"), story("other", "gas")]);
        assert_eq!(guids(&parsed(&lines.next().unwrap().unwrap())), [guid]);
        router.restart();
    }
    drop(lines);
    router.publish(&[story("unread", "oil")]);
    assert!(follower.0.wait().unwrap().success());
    await_subscriptions(&router, 0);
}

#[test]
fn subscribe_goes_on_from_its_state_file_with_no_gap_or_repeat() {
    let router = Router::start("solo", &[]);
    let read =
        |more: &str| guids(&printed(&mut at(&router, &format!("subscribe --state place.json {more}"))));
    assert!(read("--topic oil --once").is_empty());
    router.publish(&["1", "2", "3"].map(|guid| story(guid, "oil")));
    assert_eq!(read("--topic oil --count 2"), ["1", "2"]);
    assert_eq!(read("--once"), ["3"]);
    assert!(read("--once").is_empty());
    let said = one_line_failure(&mut at(&router, "subscribe --state place.json --topic gas"));
    assert!(said.contains("follows another subscription"), "{said}");

    let said = one_line_failure(&mut at(&router, "subscribe --state absent/place.json --topic gas"));
    assert!(said.contains("cannot write absent/place.json"), "{said}");
    await_subscriptions(&router, 1);
}

#[test]
fn query_exits_as_grep_does_and_feed_text_cannot_steer_the_terminal() {
    let router = Router::start("solo", &[]);
    router.publish(&[story("1", "oil").saying("Oil \u{9b}2J\u{202e}up", "Prices rose.")]);
    assert_eq!(guids(&printed(&mut at(&router, "query --text prices"))), ["1"]);
    for format in ["text", "json"] {
        let (_, out, _) = run(&mut at(&router, &format!("query --topic oil --full --format {format}")));
        assert!(out.contains("Oil") && !out.contains(['\u{9b}', '\u{202e}', '\u{1b}']), "{out:?}");
    }
    assert_eq!(run(&mut at(&router, "query --text absent")), (1, String::new(), String::new()));
    let (code, _, err) = run(&mut at(&router, "query --xpath //item["));
    assert!(code == 2 && err.contains("xpath"), "{err}");
}

#[test]
fn status_and_topics_show_what_the_token_allows() {
    let clients = json!([
        { "name": "chief", "token": "the-chiefs-token", "can": ["admin", "publish"] },
        { "name": "reader", "token": "the-readers-token", "can": ["query"] },
    ]);
    let router = Router::with("solo", &[], json!({ "clients": clients }));
    router.bearing("the-chiefs-token").publish(&[story("1", "energy/oil"), story("2", "sport")]);
    let chief = |arguments| run(at(&router, arguments).env("XTREENET_TOKEN", "the-chiefs-token")).1;
    assert_eq!(parsed(&chief("status"))[0]["counters"]["items_published"], 2);
    assert!(chief("status --format text").starts_with("Router solo (edge, "));
    eventually("the items are counted", || parsed(&chief("topics sport"))[0]["items"] == 1);
    assert_eq!(
        chief("topics ENERGY --format text"),
        "Topic        Published at  Items\n/energy      solo          1\n/energy/oil  solo          1\n"
    );

    assert!(one_line_failure(&mut at(&router, "status")).contains("XTREENET_TOKEN"));
    assert!(one_line_failure(&mut at(&router, "topics --token the-readers-token")).contains("admin"));
    let wrong_port = format!("status --url {}", router.listen);
    assert!(one_line_failure(&mut at(&router, &wrong_port)).contains("xtreenet serve"));
}

#[test]
fn check_config_finds_what_serve_would_and_touches_nothing() {
    let mut router = Router::prepare("solo", &[], json!({}));
    assert_eq!(printed(&mut at(&router, "check-config router.yaml"))[0]["id"], "solo");
    assert!(!router.path("data").exists());
    let exposed =
        one_line_failure(at(&router, "check-config router.yaml").env("XTREENET_HTTP", "0.0.0.0:80"));
    assert!(exposed.contains("not on loopback"), "{exposed}");
    router.configure(json!({ "protect": [{ "xpath": "//a[", "roles": ["doctor"] }] }));
    assert!(one_line_failure(&mut at(&router, "check-config router.yaml")).contains("protect"));
}

#[test]
fn serve_takes_its_flags_from_the_environment_and_logs_json() {
    let mut router = Router::prepare("solo", &[], json!({}));
    let mut command = at(&router, "serve");
    command.envs([
        ("XTREENET_CONFIG", "router.yaml"),
        ("XTREENET_ID", "other"),
        ("XTREENET_PEERS", ""),
        ("XTREENET_JOIN", " "),
        ("XTREENET_LOG_FORMAT", "json"),
    ]);
    router.spawn(command);
    router.await_log("ready");
    let ready = parsed(&router.log()).into_iter().find(|line| line["message"] == "ready").unwrap();
    assert_eq!(["level", "id", "role", "data"].map(|key| &ready[key]), ["INFO", "other", "edge", "data"]);
}

#[test]
fn every_command_has_an_example_a_man_page_and_completions() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(run(xtreenet().arg("man").arg(folder.path())).0, 0);
    let (help, completions) = (run(xtreenet().arg("-h")).1, run(xtreenet().args(["completions", "fish"])).1);
    let listed =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed.filter_map(|line| line[2..].split(' ').next()).collect();
    assert!(commands.contains(&"check-config"), "{help}");
    for command in commands.into_iter().filter(|command| !["", "help"].contains(command)) {
        let page = fs::read_to_string(folder.path().join(format!("xtreenet-{command}.1"))).unwrap();
        assert!(page.contains("Example") && completions.contains(command), "{command}");
    }
}
