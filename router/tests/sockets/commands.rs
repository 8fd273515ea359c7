//! The commands that need no running router, and the shipped configurations.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{self, Client, Router, rss, story, xtreenet};

/// A folder with `news.xml`, `broken.xml` and `filters.jsonl`.
fn files() -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("news.xml"), rss("Wire", &[story("a", "oil"), story("b", "gas")])).unwrap();
    fs::write(folder.path().join("broken.xml"), "<a>\n<b></a>").unwrap();
    let filters = "\u{feff}{\"topic\": \"gas\"}\n\n{\"xpath\": \"//item\"}\n{\"topic\": \"gas\"}\n";
    fs::write(folder.path().join("filters.jsonl"), filters).unwrap();
    folder
}

/// The exit code, standard output and standard error of a command that is given `news.xml` as its input.
fn run(folder: &Path, arguments: &str) -> (i32, String, String) {
    let input = fs::File::open(folder.join("news.xml")).unwrap();
    harness::run(xtreenet().args(arguments.split(' ')).current_dir(folder).stdin(input))
}

fn lines(output: &str, key: &str) -> Value {
    output.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()[key].take()).collect()
}

#[test]
fn match_prints_what_matches_and_exits_as_grep_does() {
    let folder = files();
    let (code, out, _) = run(folder.path(), "match --topic gas news.xml -");
    assert_eq!(
        (code, lines(&out, "file"), lines(&out, "position")),
        (0, json!(["news.xml", "-"]), json!([2, 2]))
    );
    assert_eq!(run(folder.path(), "match --text -story news.xml"), (1, String::new(), String::new()));

    let (code, out, complaint) = run(folder.path(), "match broken.xml absent.xml news.xml");
    assert_eq!((code, lines(&out, "guid")), (2, json!(["a", "b"])));
    assert!(
        complaint.contains("broken.xml: ")
            && complaint.contains("line 2")
            && complaint.contains("absent.xml: ")
    );
}

#[test]
fn match_numbers_the_lines_of_a_file_of_filters() {
    let folder = files();
    assert_eq!(
        lines(&run(folder.path(), "match --filters filters.jsonl news.xml").1, "matches"),
        json!([[3], [1, 3, 4]])
    );
    assert_eq!(
        run(folder.path(), "match --filters filters.jsonl --count news.xml").1,
        "{\"items\":2,\"matches\":4}\n"
    );
    assert_eq!(
        lines(&run(folder.path(), "match --filters filters.jsonl --topic oil news.xml").1, "guid"),
        json!(["a"])
    );
    let (code, _, complaint) = run(folder.path(), "match --filters news.xml news.xml");
    assert!(code == 2 && complaint.contains("news.xml: line 1: "), "{complaint}");
}

#[test]
fn match_escapes_what_would_steer_a_terminal() {
    let (folder, title) = (files(), "Oil\u{2066}is\u{202e}up");
    fs::write(folder.path().join("news.xml"), rss("Wire", &[story("a", "oil").saying(title, "")])).unwrap();
    let out = run(folder.path(), "match news.xml").1;
    assert!(out.is_ascii() && out.contains(r"\u202e"), "{out:?}");
    assert_eq!(lines(&out, "title"), json!([title]));
}

#[test]
fn init_links_a_host_that_is_added_or_says_that_it_has_not() {
    let folder = files();
    let add = |hosts: &str, id: &str| {
        let (code, _, complaint) = run(folder.path(), &format!("init --out overlay {hosts}"));
        assert_eq!(code, 0, "{complaint}");
        let file = fs::read_to_string(folder.path().join(format!("overlay/{id}/xtreenet.yaml"))).unwrap();
        (serde_yaml::from_str::<Value>(&file).unwrap()["peers"].take(), complaint.contains("no link"))
    };
    assert_eq!(add("a=127.0.0.1 b=127.0.0.2", "b"), (json!(["127.0.0.1:7381"]), false));
    assert_eq!(
        add("c=127.0.0.3 a=127.0.0.1 b=127.0.0.2", "c"),
        (json!(["127.0.0.1:7381", "127.0.0.2:7381"]), false)
    );
    assert_eq!(add("d=127.0.0.4", "d"), (json!([]), true));
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut command = xtreenet();
    command.args(["match", "-"]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut process = command.spawn().unwrap();
    drop(process.stdout.take());
    process.stdin.take().unwrap().write_all(b"<a/>").unwrap();
    let output = process.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn explain_gives_descriptors_and_reasons_on_the_command_line_and_over_http() {
    let (code, out, _) = run(files().path(), "explain --topic oil news.xml");
    assert!(code == 0 && out.contains("topic:/oil") && out.contains("news.xml, item 2: Story b"), "{out}");

    let router = Router::start("solo", &[]);
    let document = rss("Wire", &[story("a", "oil"), story("b", "gas")]);
    let explained = Client::ok(router.post("/v1/explain", json!({ "topic": "oil", "document": document })));
    assert_eq!(
        [&explained["any_item"], &explained["items"][0]["matches"], &explained["items"][1]["matches"]],
        [false, true, false]
    );
    assert_eq!(Client::ok(router.post("/v1/explain", json!({ "xpath": "not(/a)" })))["any_item"], true);
}

#[test]
fn the_demos_show_what_they_promise() {
    let folder = files();
    let (code, out, complaint) = run(folder.path(), "demo --once");
    assert_eq!(code, 0, "{complaint}");
    for line in
        ["Upland Courier: hills > hub > city", "also in", "Breaking: storm", "parsed 0 documents", "curl"]
    {
        assert!(out.contains(line), "{line}: {out}");
    }
    assert_eq!(out.matches("Tidal power station").count(), 2, "once for each of two readers: {out}");
    assert_eq!(out.matches(" docks with ").count(), 4, "{out}");
    assert!(out.contains("Of 50 items published, 4 crossed the network, which saved 92 %"), "{out}");

    let (code, out, complaint) = run(folder.path(), "demo --once --healthcare");
    assert_eq!(
        (code, out.matches("Asthma").count(), out.matches("Policy 7781").count()),
        (0, 1, 2),
        "{out}{complaint}"
    );
}

#[test]
fn every_shipped_configuration_starts_a_router() {
    let configs = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../configs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let configs: Vec<_> =
        configs.filter(|path| path.extension().is_some_and(|extension| extension == "yaml")).collect();
    assert!(configs.len() >= 5);
    for config in configs {
        let (mut router, mut command) = (Router::prepare("solo", &[], json!({})), xtreenet());
        command.arg("serve").arg("--config").arg(&config).arg("--data").arg(router.path("data"));
        command.args(["--http", "127.0.0.1:0", "--listen", "127.0.0.1:0", "--peer", &router.listen]);
        command
            .envs(["LAB", "DOCTOR", "CLERK", "OPERATOR"].map(|client| (format!("{client}_TOKEN"), client)));
        router.spawn(command);
        router.await_log("ready");
    }
}
