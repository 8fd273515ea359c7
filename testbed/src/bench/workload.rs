//! Documents and filters to match: generated from a fixed seed, or read from a folder.

use std::fmt::Write;
use std::path::Path;
use std::rc::Rc;

use anyhow::ensure;
use fastrand::Rng;
use xtreenet_mapper::{FilterSpec, Hints, Item, Reader};

use crate::files;

const DOCUMENTS: usize = 500;
/// The made-up schema has this many element names, each with a few children and attributes.
const ELEMENTS: usize = 120;
const CHILDREN: usize = 6;
const ATTRIBUTES: usize = 4;
const VALUES: u32 = 20;
/// The chance of `*` and of `//` at each step, as in FoXtrot's table I.
const WILDCARD: f64 = 0.2;
/// There are few short paths and twigs, so more than this many would mostly repeat.
const MAX_SHORT_FILTERS: usize = 100_000;

pub(crate) struct Workload {
    pub(super) name: String,
    pub(crate) documents: Rc<[Vec<u8>]>,
    /// An XPath or a JSON filter on each line.
    lines: String,
}

impl Workload {
    pub(crate) fn filters(&self) -> impl Iterator<Item = anyhow::Result<FilterSpec>> {
        self.lines.lines().map(|line| {
            if line.starts_with('{') {
                Ok(serde_json::from_str(line)?)
            } else {
                Ok(FilterSpec { xpath: Some(line.into()), ..FilterSpec::default() })
            }
        })
    }

    pub(super) fn len(&self) -> usize {
        self.lines.lines().count()
    }
}

/// The files in `folder`'s `workloads/` whose names start with `only`, each with all of its `documents/`.
pub(crate) fn outside(folder: &Path, only: &str) -> anyhow::Result<Vec<Workload>> {
    let paths = files::list(&folder.join("documents"))?;
    ensure!(!paths.is_empty(), "{} holds no documents", folder.display());
    let documents: Rc<[Vec<u8>]> = paths.iter().map(|path| files::read(path)).collect::<Result<_, _>>()?;
    let mut workloads = Vec::new();
    for path in files::list(&folder.join("workloads"))? {
        let name = path.file_prefix().unwrap_or_default().to_string_lossy().into_owned();
        if name.starts_with(only) {
            workloads.push(Workload {
                name,
                documents: documents.clone(),
                lines: String::from_utf8(files::read(&path)?)?,
            });
        }
    }
    Ok(workloads)
}

pub(crate) fn items(documents: impl IntoIterator<Item: AsRef<[u8]>>) -> anyhow::Result<Vec<Item>> {
    let mut items = Vec::new();
    for document in documents {
        items.extend(read(document.as_ref())?);
    }
    Ok(items)
}

pub(super) fn read(document: &[u8]) -> anyhow::Result<Vec<Item>> {
    Ok(Reader::default().read(document, &Hints::default())?.items)
}

/// The form of a generated workload's XPaths.
#[derive(Clone, Copy)]
struct PathShape {
    max_steps: usize,
    /// Tests of an attribute's value.
    predicates: usize,
    /// Predicates that hold a path of their own.
    branches: usize,
}

/// The generated workloads whose names start with `only`. Filters are drawn independently, so the short ones repeat.
pub(crate) fn generated(filters: usize, only: &str) -> Vec<Workload> {
    let short_filters = filters.min(MAX_SHORT_FILTERS);
    let kinds = [
        ("paths", short_filters, PathShape { max_steps: 6, predicates: 0, branches: 0 }),
        ("twigs", short_filters, PathShape { max_steps: 6, predicates: 1, branches: 1 }),
        ("predicates", filters, PathShape { max_steps: 12, predicates: 2, branches: 0 }),
    ];
    let mut workloads = Vec::new();
    for (name, count, shape) in kinds {
        if name.starts_with(only) {
            let mut rng = Rng::with_seed(1);
            let documents = (0..DOCUMENTS).map(|_| element(&mut rng, 0, 6).into_bytes()).collect();
            let lines = (0..count).map(|_| path(&mut rng, shape) + "\n").collect();
            workloads.push(Workload { name: name.into(), documents, lines });
        }
    }
    workloads
}

/// One of the children that the schema gives `parent`.
fn child(rng: &mut Rng, parent: usize) -> usize {
    1 + (parent * 7 + rng.usize(..CHILDREN) * 17) % (ELEMENTS - 1)
}

fn element(rng: &mut Rng, name: usize, depth: u32) -> String {
    let mut xml = format!("<element{name}");
    for attribute in 0..ATTRIBUTES {
        if rng.bool() {
            let _ = write!(xml, " a{attribute}=\"{}\"", rng.u32(..VALUES));
        }
    }
    let children = (0..rng.u32(depth / 3..=depth.min(4))).map(|_| {
        let name = child(rng, name);
        element(rng, name, depth - 1)
    });
    format!("{xml}>{}</element{name}>\n", children.collect::<String>())
}

/// A random XPath that follows the schema.
fn path(rng: &mut Rng, shape: PathShape) -> String {
    // Each step's element in the schema, and the step's text.
    let mut steps = Vec::new();
    let mut name = 0;
    for _ in 0..rng.usize(2..=shape.max_steps) {
        let is_deep = rng.f64() < WILDCARD;
        if is_deep {
            name = child(rng, name);
        }
        let test = if rng.f64() < WILDCARD { "*".into() } else { format!("element{name}") };
        steps.push((name, format!("{}{test}", if is_deep { "//" } else { "/" })));
        name = child(rng, name);
    }
    for _ in 0..shape.predicates {
        let at = rng.usize(..steps.len());
        let (_, text) = &mut steps[at];
        *text += &format!("[@a{}={}]", rng.usize(..ATTRIBUTES), rng.u32(..VALUES));
    }
    for _ in 0..shape.branches {
        let at = rng.usize(..steps.len());
        let (name, text) = &mut steps[at];
        let first = child(rng, *name);
        *text += &format!("[element{first}/element{}]", child(rng, first));
    }
    steps.into_iter().map(|(_, step)| step).collect()
}
