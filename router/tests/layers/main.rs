//! Modules import only downward, so that each can be understood from those below it.

mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use self::imports::{Crate, Import};

fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn read_crate(folder: &str) -> Crate {
    Crate::read(&workspace().join(folder).join("src"))
}

/// The names in the first column of the table of modules in a file's opening comment.
fn documented_layers(text: &str) -> Vec<&str> {
    let table = text.lines().skip_while(|line| !line.starts_with("//! | Module |"));
    let first_cells = table.map_while(|row| row.split('|').nth(1));
    first_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect()
}

/// What breaks the order of `layers`, which are all the modules in `parent` from the top. The parent is above them all.
fn faults_in_layers(source: &Crate, parent: &[&str], layers: &[&str]) -> Vec<String> {
    let depth = |name: Option<&str>| layers.iter().position(|&layer| Some(layer) == name);
    let unlisted = source.children(parent).filter(|&child| depth(Some(child)).is_none());
    let mut faults: Vec<String> = unlisted.map(|child| format!("{child} is in no layer")).collect();
    for import in source.imports() {
        if let Some((from, to)) = import.within(parent)
            && depth(to) < depth(from)
        {
            faults.push(import.to_string());
        }
    }
    faults
}

/// The imports that are part of a circle among modules with the same parent.
fn imports_in_circles(source: &Crate) -> Vec<String> {
    let imports = source.imports();
    let mut graph: BTreeMap<&[String], BTreeSet<&[String]>> = BTreeMap::new();
    for (from, to) in imports.iter().filter_map(Import::siblings) {
        graph.entry(from).or_default().insert(to);
    }
    let leads = |start, goal| {
        let mut seen = BTreeSet::from([start]);
        let mut unvisited = vec![start];
        while let Some(module) = unvisited.pop() {
            for &next in graph.get(module).into_iter().flatten() {
                if seen.insert(next) {
                    unvisited.push(next);
                }
            }
        }
        seen.contains(goal)
    };
    let in_circle =
        imports.iter().filter(|import| import.siblings().is_some_and(|(from, to)| leads(to, from)));
    in_circle.map(Import::to_string).collect()
}

#[track_caller]
fn assert_none(faults: &[String]) {
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn modules_import_only_from_those_below_them_in_the_documented_table() {
    let tables: [(&str, &str, &[&str]); 4] = [
        ("router", "main.rs", &[]),
        ("router", "edge/mod.rs", &["edge"]),
        ("topology", "lib.rs", &[]),
        ("pool", "lib.rs", &[]),
    ];
    for (folder, file, parent) in tables {
        let text = std::fs::read_to_string(workspace().join(folder).join("src").join(file)).unwrap();
        assert_none(&faults_in_layers(&read_crate(folder), parent, &documented_layers(&text)));
    }
}

#[test]
fn no_modules_of_one_folder_import_each_other_in_a_circle() {
    let crates = ["router", "mapper", "topology", "pool"].map(read_crate);
    assert_none(&crates.iter().flat_map(imports_in_circles).collect::<Vec<_>>());
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    for upward in [
        "use crate::top::Thing;",
        "use crate::{low::Other, top::{Thing as Renamed}};",
        "use crate::top::*;",
        "fn f() { super::top::g() }",
        "#[schema(value_type = crate::top::Thing)] struct S;",
        "mod tests { use super::super::top; }",
        "use crate::Thing;",
    ] {
        let root = "mod low; mod top; pub use top::Thing;";
        let source = Crate::parse([("main.rs", root), ("top/mod.rs", "use crate::low;"), ("low.rs", upward)]);
        assert_eq!(faults_in_layers(&source, &[], &["top", "low"]).len(), 1, "{upward}");
        assert_eq!(imports_in_circles(&source).len(), 2, "{upward}");
    }
}

#[test]
fn a_comment_is_no_import_and_a_new_module_needs_a_layer() {
    let low = "/// See [`crate::top`].\npub(crate) fn f(&self) { \"crate::top\"; }";
    let source = Crate::parse([("main.rs", ""), ("top.rs", "use crate::low;"), ("low.rs", low)]);
    assert_none(&faults_in_layers(&source, &[], &["top", "low"]));
    assert_none(&imports_in_circles(&source));
    assert_eq!(faults_in_layers(&source, &[], &["low"]), ["top is in no layer"]);
}
