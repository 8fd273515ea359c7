//! A document's names and namespaces, each checked and stored once.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::XML_NAMESPACE;
use super::error::{Fault, Parsed, excerpt};
use super::syntax::is_ncname;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NameId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NamespaceId(u32);

#[derive(Debug, Default)]
pub(super) struct Names {
    spellings: String,
    names: Vec<Name>,
    namespaces: Vec<Box<str>>,
}

/// Offsets into `spellings`.
#[derive(Debug)]
struct Name {
    start: u32,
    local: u32,
    end: u32,
    namespace: NamespaceId,
    /// The last element that had an attribute of this name.
    owner: u32,
}

/// Builds [`Names`], and keeps track of the prefixes in scope.
pub(super) struct Resolver {
    pub(super) names: Names,
    known: HashTable<NameId>,
    hasher: RandomState,
    namespaces: HashMap<Box<str>, NamespaceId>,
    default: NamespaceId,
    prefixes: HashMap<Box<str>, NamespaceId>,
    /// Each declaration in scope: its element, its prefix, and what the prefix meant before.
    shadowed: Vec<(u32, Box<str>, NamespaceId)>,
}

impl NameId {
    pub(super) const EMPTY: Self = Self(0);
}

impl NamespaceId {
    pub(super) const NONE: Self = Self(0);
    const XML: Self = Self(1);
}

impl Names {
    pub(super) fn qualified(&self, id: NameId) -> &str {
        let name = &self.names[id.0 as usize];
        &self.spellings[name.start as usize..name.end as usize]
    }

    pub(super) fn local(&self, id: NameId) -> &str {
        let name = &self.names[id.0 as usize];
        &self.spellings[name.local as usize..name.end as usize]
    }

    pub(super) fn namespace_id(&self, id: NameId) -> NamespaceId {
        self.names[id.0 as usize].namespace
    }

    pub(super) fn namespace(&self, id: NameId) -> &str {
        &self.namespaces[self.namespace_id(id).0 as usize]
    }
}

impl Resolver {
    /// `expected` is a guess at the number of distinct names.
    pub(super) fn new(expected: usize) -> Self {
        let mut names = Vec::with_capacity(expected);
        names.push(Name { start: 0, local: 0, end: 0, namespace: NamespaceId::NONE, owner: 0 });
        let namespaces = vec!["".into(), XML_NAMESPACE.into()];
        Self {
            names: Names { spellings: String::with_capacity(expected * 12), names, namespaces },
            known: HashTable::with_capacity(expected),
            hasher: RandomState::default(),
            namespaces: HashMap::default(),
            default: NamespaceId::NONE,
            prefixes: HashMap::default(),
            shadowed: Vec::new(),
        }
    }

    /// Binds `prefix`, which is empty for the default namespace, until `element` is left.
    pub(super) fn declare(&mut self, element: u32, prefix: &str, uri: &str) -> Parsed {
        if prefix == "xmlns" || (prefix == "xml") != (uri == XML_NAMESPACE) {
            return Err(Fault::new("the prefixes xml and xmlns are reserved; remove this declaration"));
        }
        let namespace = match uri {
            "" if prefix.is_empty() => NamespaceId::NONE,
            "" => return Err(Fault::new(format!("the prefix {} needs a namespace", excerpt(prefix)))),
            XML_NAMESPACE => NamespaceId::XML,
            _ => *self.namespaces.entry(uri.into()).or_insert_with(|| {
                self.names.namespaces.push(uri.into());
                NamespaceId(self.names.namespaces.len() as u32 - 1)
            }),
        };
        let before = self.bind(prefix, namespace);
        self.shadowed.push((element, prefix.into(), before));
        Ok(())
    }

    pub(super) fn leave(&mut self, element: u32) {
        while let Some((_, prefix, before)) = self.shadowed.pop_if(|(owner, ..)| *owner == element) {
            self.bind(&prefix, before);
        }
    }

    pub(super) fn element(&mut self, name: &str) -> Parsed<NameId> {
        self.resolve(name, self.default)
    }

    /// An attribute's name, which `element` must not have had yet.
    pub(super) fn attribute(&mut self, element: u32, name: &str) -> Parsed<NameId> {
        let id = self.resolve(name, NamespaceId::NONE)?;
        if std::mem::replace(&mut self.names.names[id.0 as usize].owner, element) == element {
            return Err(repeated_attribute(name));
        }
        Ok(id)
    }

    /// A name that is in no namespace and has no prefix.
    pub(super) fn plain(&mut self, name: &str) -> Parsed<NameId> {
        self.intern(name, 0, NamespaceId::NONE)
    }

    fn bind(&mut self, prefix: &str, namespace: NamespaceId) -> NamespaceId {
        match prefix {
            "" => std::mem::replace(&mut self.default, namespace),
            _ => self.prefixes.insert(prefix.into(), namespace).unwrap_or(NamespaceId::NONE),
        }
    }

    fn resolve(&mut self, name: &str, unprefixed: NamespaceId) -> Parsed<NameId> {
        let Some(colon) = name.bytes().position(|b| b == b':') else {
            return self.intern(name, 0, unprefixed);
        };
        let namespace = match &name[..colon] {
            "xml" => NamespaceId::XML,
            prefix => match self.prefixes.get(prefix) {
                Some(&namespace) if namespace != NamespaceId::NONE => namespace,
                _ if !is_ncname(prefix) => return Err(illegal_name(name)),
                _ => {
                    let prefix = excerpt(prefix);
                    return Err(Fault::new(format!(
                        "the prefix {prefix} is not declared; add xmlns:{prefix}"
                    )));
                }
            },
        };
        self.intern(name, colon + 1, namespace)
    }

    fn intern(&mut self, name: &str, local: usize, namespace: NamespaceId) -> Parsed<NameId> {
        let Self { names, known, hasher, .. } = self;
        let hash = hasher.hash_one((name, namespace.0));
        if let Some(&id) =
            known.find(hash, |&id| names.namespace_id(id) == namespace && names.qualified(id) == name)
        {
            return Ok(id);
        }
        if !is_ncname(&name[local..]) {
            return Err(illegal_name(name));
        }
        let (id, start) = (NameId(names.names.len() as u32), names.spellings.len() as u32);
        names.spellings.push_str(name);
        let end = names.spellings.len() as u32;
        names.names.push(Name { start, local: start + local as u32, end, namespace, owner: 0 });
        known.insert_unique(hash, id, |&id| hasher.hash_one((names.qualified(id), names.namespace_id(id).0)));
        Ok(id)
    }
}

pub(super) fn repeated_attribute(name: &str) -> Box<Fault> {
    Fault::new(format!("the attribute {} is given twice; remove one", excerpt(name)))
}

fn illegal_name(name: &str) -> Box<Fault> {
    Fault::new(format!("{:?} is not an XML name; if a < here is text, write it as &lt;", excerpt(name)))
}
