//! The crate's modules import only downward, in the order of the table in `lib.rs`.

use std::fs;
use std::path::{Path, PathBuf};

fn source_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// The modules in the table, from the top down.
fn layers() -> Vec<String> {
    let root = fs::read_to_string(source_folder().join("lib.rs")).unwrap();
    let rows = root.lines().filter_map(|line| line.strip_prefix("//! | `"));
    rows.map(|row| first_word(row).to_owned()).collect()
}

fn first_word(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default()
}

fn files_under(path: PathBuf) -> Vec<PathBuf> {
    if path.is_file() {
        return vec![path];
    }
    fs::read_dir(path).unwrap().flat_map(|entry| files_under(entry.unwrap().path())).collect()
}

/// The word after each `crate::` outside comments. For `crate::{..}` that is empty, so such an import fails the test.
fn imported_modules(source: &str) -> impl Iterator<Item = &str> {
    let code = source.lines().filter(|line| !line.trim_start().starts_with("//"));
    code.flat_map(|line| line.split("crate::").skip(1)).map(first_word)
}

#[test]
fn modules_import_only_from_those_below() {
    let layers = layers();
    for entry in fs::read_dir(source_folder()).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap().to_owned();
        if module == "lib" {
            continue;
        }
        let Some(level) = layers.iter().position(|layer| *layer == module) else {
            panic!("add `{module}` to the table in lib.rs");
        };
        for file in files_under(path) {
            for imported in imported_modules(&fs::read_to_string(&file).unwrap()) {
                let is_allowed = layers[level..].iter().any(|layer| layer == imported);
                assert!(
                    is_allowed,
                    "{} imports `crate::{imported}`, which is no lower layer",
                    file.display()
                );
            }
        }
    }
}
