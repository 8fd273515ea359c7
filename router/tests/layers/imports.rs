//! Finds which module of a crate names which, from the tokens of its source.
//!
//! Every path that starts with `crate`, `super` or `self` counts, in a `use`, an expression, a macro or an attribute.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The segments of a path from the crate's root.
type ItemPath = Vec<String>;

/// The paths that each file names, by the file's module.
pub(crate) struct Crate(BTreeMap<ItemPath, BTreeSet<ItemPath>>);

/// The module `from` names an item that is defined in the module `to`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Import {
    from: ItemPath,
    to: ItemPath,
}

impl Crate {
    pub(crate) fn read(src: &Path) -> Self {
        let mut files = Vec::new();
        for entry in walkdir::WalkDir::new(src) {
            let path = entry.unwrap().into_path();
            if path.extension().is_some_and(|extension| extension == "rs") {
                let name = path.strip_prefix(src).unwrap().to_str().unwrap().to_owned();
                files.push((name, std::fs::read_to_string(&path).unwrap()));
            }
        }
        Self::parse(files.iter().map(|(name, text)| (name.as_str(), text.as_str())))
    }

    /// Each file is its path below `src`, and its text.
    pub(crate) fn parse<'a>(files: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let mut modules = BTreeMap::new();
        for (name, text) in files {
            let segments = name.trim_end_matches(".rs").split('/');
            let module: ItemPath = segments
                .filter(|segment| !["mod", "main", "lib"].contains(segment))
                .map(String::from)
                .collect();
            let mut paths = BTreeSet::new();
            scan(text.parse().unwrap(), &module, &mut paths);
            modules.insert(module, paths);
        }
        Self(modules)
    }

    pub(crate) fn children(&self, parent: &[&str]) -> impl Iterator<Item = &str> {
        let split = self.0.keys().filter_map(|module| module.split_last());
        split.filter(move |(_, above)| *above == parent).map(|(name, _)| name.as_str())
    }

    pub(crate) fn imports(&self) -> BTreeSet<Import> {
        let mut imports = BTreeSet::new();
        for (from, paths) in &self.0 {
            for to in paths.iter().filter_map(|path| self.defining_module(path)) {
                imports.insert(Import { from: from.clone(), to: to.to_vec() });
            }
        }
        imports
    }

    /// Follows the re-exports of a module's children.
    fn defining_module<'a>(&'a self, path: &'a [String]) -> Option<&'a [String]> {
        let length = (0..=path.len()).rev().find(|&length| self.0.contains_key(&path[..length]))?;
        let (module, rest) = path.split_at(length);
        let is_reexport = |other: &&ItemPath| {
            other.last() == rest.first()
                && other.len() > length + 1
                && other.starts_with(module)
                && self.0.contains_key(&other[..=length])
        };
        self.0[module].iter().find(is_reexport).map_or(Some(module), |other| self.defining_module(other))
    }
}

impl Import {
    /// If both ends are in `parent`, the children of it that they are in. `None` stands for the parent's own file.
    pub(crate) fn within(&self, parent: &[&str]) -> Option<(Option<&str>, Option<&str>)> {
        let is_inside = |module: &ItemPath| module.get(..parent.len()).is_some_and(|start| start == parent);
        let from = self.from.get(parent.len()).map(String::as_str);
        let to = self.to.get(parent.len()).map(String::as_str);
        (is_inside(&self.from) && is_inside(&self.to)).then_some((from, to))
    }

    /// The two modules with one parent that the ends are in. `None` if one end is inside the other.
    pub(crate) fn siblings(&self) -> Option<(&[String], &[String])> {
        let fork = self.from.iter().zip(&self.to).position(|(from, to)| from != to)?;
        Some((&self.from[..=fork], &self.to[..=fork]))
    }
}

impl fmt::Display for Import {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "crate::{} imports crate::{}", self.from.join("::"), self.to.join("::"))
    }
}

/// Adds the paths in `stream`, which is code of `module`.
fn scan(stream: TokenStream, module: &[String], paths: &mut BTreeSet<ItemPath>) {
    let tokens: Vec<TokenTree> = stream.into_iter().collect();
    let mut rest = &tokens[..];
    while let [first, after_first @ ..] = rest {
        rest = match (first, after_first) {
            (TokenTree::Ident(word), [TokenTree::Ident(name), TokenTree::Group(body), after @ ..])
                if word == "mod" =>
            {
                scan(body.stream(), &[module, &[name.to_string()]].concat(), paths);
                after
            }
            // `use child::Item` is read as `use self::child::Item`. For another crate's item, that is a path into
            // this module itself, which orders nothing.
            (TokenTree::Ident(word), _) if word == "use" => read_path(after_first, module.to_vec(), paths),
            (TokenTree::Ident(word), _)
                if (word == "crate" || word == "super" || word == "self")
                    && after_colons(after_first).is_some() =>
            {
                read_path(rest, module.to_vec(), paths)
            }
            (TokenTree::Group(group), _) => {
                scan(group.stream(), module, paths);
                after_first
            }
            _ => after_first,
        };
    }
}

/// Reads the path or the tree of paths at the start of `tokens`, relative to `path`. Returns the tokens after it.
fn read_path<'a>(
    mut tokens: &'a [TokenTree],
    mut path: ItemPath,
    paths: &mut BTreeSet<ItemPath>,
) -> &'a [TokenTree] {
    while let [TokenTree::Ident(segment), rest @ ..] = tokens {
        match segment.to_string().as_str() {
            "crate" => path.clear(),
            "super" => path.truncate(path.len().saturating_sub(1)),
            "self" => {}
            name => path.push(name.to_owned()),
        }
        let Some(next) = after_colons(rest) else {
            paths.insert(path);
            return rest;
        };
        tokens = next;
    }
    if let [TokenTree::Group(group), rest @ ..] = tokens
        && group.delimiter() == Delimiter::Brace
    {
        let inner: Vec<TokenTree> = group.stream().into_iter().collect();
        for branch in inner.split(|token| is_punct(token, ',')).filter(|branch| !branch.is_empty()) {
            read_path(branch, path.clone(), paths);
        }
        return rest;
    }
    // The path ends in `*`, or goes on with `<`.
    paths.insert(path);
    tokens
}

fn after_colons(tokens: &[TokenTree]) -> Option<&[TokenTree]> {
    match tokens {
        [first, second, rest @ ..] if is_punct(first, ':') && is_punct(second, ':') => Some(rest),
        _ => None,
    }
}

fn is_punct(token: &TokenTree, character: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == character)
}
