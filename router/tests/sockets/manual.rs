//! The manual's examples work as they are written, and its links lead somewhere.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::harness::{Router, run, xtreenet};

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// Runs the README's one block of shell that starts with `start`, against `router`.
fn run_example(start: &str, router: &Router) -> String {
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    let blocks = readme.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let [script] = blocks.filter(|block| block.starts_with(start)).collect::<Vec<_>>()[..] else {
        panic!("the README has no single example that starts with {start}");
    };
    let binaries = Path::new(env!("CARGO_BIN_EXE_xtreenet")).parent().unwrap();
    let mut shell = Command::new("sh");
    shell.arg("-ec").arg(script.replace("localhost:7380", &router.url).replace("wait=5", "wait=60"));
    shell.env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()));
    let output =
        shell.env("XTREENET_URL", &router.url).env("no_proxy", "*").current_dir(root()).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_readmes_examples_do_what_it_says() {
    let router = Router::start("solo", &[]);
    let last_answer = |output: String| -> Value {
        serde_json::Deserializer::from_str(&output).into_iter().last().unwrap().unwrap()
    };
    assert_eq!(last_answer(run_example("id=$(curl", &router))["items"][0]["title"], "Comet seen at dawn");
    assert_eq!(
        last_answer(run_example("xtreenet publish", &router))["title"],
        "Wind farm doubles its output"
    );
}

#[test]
fn every_flag_and_variable_of_serve_is_in_the_manual() {
    let manual = concat!(
        include_str!("../../../docs/configuration.md"),
        include_str!("../../../docs/command-line.md")
    );
    let help = run(xtreenet().args(["serve", "--help"])).1;
    let words = help.split(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c));
    let names: Vec<_> =
        words.filter(|word| word.starts_with("--") || word.starts_with("XTREENET_")).collect();
    assert!(names.contains(&"XTREENET_DATA"), "{help}");
    for name in names.into_iter().filter(|name| *name != "--help") {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
    }
}

#[test]
fn every_link_between_pages_leads_to_a_file_and_a_heading() {
    let pages = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in pages.filter(|page| page.extension().unwrap() == "md").chain([root().join("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let anchor = |line: &str| {
                let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
                title.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
            };
            let has_heading = || {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            assert!(target.exists() && (heading.is_empty() || has_heading()), "{}: {link}", page.display());
        }
    }
}
