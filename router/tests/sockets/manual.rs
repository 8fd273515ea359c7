//! The manual's examples work as they are written, its links lead somewhere, and its index leads to every page.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use walkdir::WalkDir;

use crate::harness::{Router, run, xtreenet};

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").canonicalize().unwrap()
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
        include_str!("../../../docs/reference/configuration.md"),
        include_str!("../../../docs/reference/command-line.md")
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
    let mut pages = pages_under(&root().join("docs"));
    pages.push(root().join("README.md"));
    pages.push(root().join("CONTRIBUTING.md"));
    for page in pages {
        for Link { file, anchor } in links_in(&page) {
            assert!(file.exists(), "{}: {} does not exist", page.display(), file.display());
            if let Some(anchor) = anchor {
                let has_heading = anchors_in(&file).contains(&anchor);
                assert!(has_heading, "{}: {} has no heading #{anchor}", page.display(), file.display());
            }
        }
    }
}

#[test]
fn the_index_links_to_every_page() {
    let index = root().join("docs/README.md");
    let listed: BTreeSet<PathBuf> =
        links_in(&index).iter().filter_map(|link| link.file.canonicalize().ok()).collect();
    let pages = pages_under(&root().join("docs"));
    assert!(pages.contains(&root().join("docs/reference/http.md")), "folders were skipped: {pages:?}");
    for page in pages {
        assert!(page == index || listed.contains(&page), "docs/README.md has no link to {}", page.display());
    }
}

/// A link or image in a page, whose target is in the repository.
struct Link {
    file: PathBuf,
    /// What follows the `#`.
    anchor: Option<String>,
}

/// The Markdown files in `folder`, at any depth.
fn pages_under(folder: &Path) -> Vec<PathBuf> {
    let paths = WalkDir::new(folder).into_iter().map(|entry| entry.unwrap().into_path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

fn links_in(page: &Path) -> Vec<Link> {
    let text = fs::read_to_string(page).unwrap();
    let targets = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
    let mut links = Vec::new();
    for target in targets.filter(|target| !target.contains("://")) {
        let (path, anchor) = match target.split_once('#') {
            Some((path, anchor)) => (path, Some(anchor.to_owned())),
            None => (target, None),
        };
        let file = if path.is_empty() { page.to_owned() } else { page.with_file_name(path) };
        links.push(Link { file, anchor });
    }
    links
}

/// The anchors of a page's headings, spelled as GitHub does: in lower case, with hyphens for spaces, and
/// without punctuation.
fn anchors_in(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let title = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        title.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    fs::read_to_string(page).unwrap().lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}
