//! Interning of a document's names and namespaces: each is checked and stored once, and nodes hold its
//! number.
//!
//! A name is interned together with the namespace that it resolved to. In
//! `<p:b xmlns:p="urn:x"><p:b/><p:b xmlns:p="urn:y"/></p:b>`, the first two elements share a [`NameId`] and
//! the third has another.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::XML_NAMESPACE;
use super::error::{ParseResult, UnplacedError, excerpt};
use super::syntax::is_ncname;

/// An index into [`Names::names`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NameId(u32);

/// An index into [`Names::namespaces`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NamespaceId(u32);

/// The names of one document.
#[derive(Debug, Default)]
pub(super) struct Names {
    /// The qualified names, end to end.
    spellings: String,
    names: Vec<Name>,
    namespaces: Vec<Box<str>>,
}

/// A qualified name, as offsets into [`Names::spellings`], and its namespace.
#[derive(Debug)]
struct Name {
    start: u32,
    /// Where the local name starts, after any prefix and colon.
    local_start: u32,
    end: u32,
    namespace: NamespaceId,
    /// The last element that had an attribute of this name. It finds a repeated attribute without a set.
    last_element: u32,
}

/// Builds [`Names`], and keeps track of the prefixes in scope.
pub(super) struct NameResolver {
    pub(super) names: Names,
    name_ids: HashTable<NameId>,
    hasher: RandomState,
    namespace_ids: HashMap<Box<str>, NamespaceId>,
    default_namespace: NamespaceId,
    /// What each prefix means at present. One that has gone out of scope maps to [`NamespaceId::NONE`].
    prefixes: HashMap<Box<str>, NamespaceId>,
    /// The declarations in scope, innermost last.
    bindings: Vec<Binding>,
}

/// What it takes to undo a namespace declaration when its element ends.
struct Binding {
    element: u32,
    prefix: Box<str>,
    /// What the prefix meant outside the element.
    shadowed: NamespaceId,
}

impl NameId {
    /// The name of a node that has none, such as a text.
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
        &self.spellings[name.local_start as usize..name.end as usize]
    }

    pub(super) fn namespace_id(&self, id: NameId) -> NamespaceId {
        self.names[id.0 as usize].namespace
    }

    pub(super) fn namespace(&self, id: NameId) -> &str {
        &self.namespaces[self.namespace_id(id).0 as usize]
    }
}

impl NameResolver {
    /// `expected` is a guess at the number of distinct names.
    pub(super) fn new(expected: usize) -> Self {
        let mut names = Vec::with_capacity(expected);
        names.push(Name { start: 0, local_start: 0, end: 0, namespace: NamespaceId::NONE, last_element: 0 });
        let namespaces = vec!["".into(), XML_NAMESPACE.into()];
        Self {
            names: Names { spellings: String::with_capacity(expected * 12), names, namespaces },
            name_ids: HashTable::with_capacity(expected),
            hasher: RandomState::default(),
            namespace_ids: HashMap::default(),
            default_namespace: NamespaceId::NONE,
            prefixes: HashMap::default(),
            bindings: Vec::new(),
        }
    }

    /// Binds `prefix`, which is empty for the default namespace, until `element` is left.
    pub(super) fn declare(&mut self, element: u32, prefix: &str, uri: &str) -> ParseResult {
        if prefix == "xmlns" || (prefix == "xml") != (uri == XML_NAMESPACE) {
            return Err(UnplacedError::new(
                "the prefixes xml and xmlns are reserved; remove this declaration",
            ));
        }
        let namespace = match uri {
            "" if prefix.is_empty() => NamespaceId::NONE,
            "" => {
                return Err(UnplacedError::new(format!("the prefix {} needs a namespace", excerpt(prefix))));
            }
            XML_NAMESPACE => NamespaceId::XML,
            _ => *self.namespace_ids.entry(uri.into()).or_insert_with(|| {
                self.names.namespaces.push(uri.into());
                NamespaceId(self.names.namespaces.len() as u32 - 1)
            }),
        };
        let shadowed = self.bind(prefix, namespace);
        self.bindings.push(Binding { element, prefix: prefix.into(), shadowed });
        Ok(())
    }

    /// Undoes the declarations of `element`, which has ended.
    pub(super) fn leave(&mut self, element: u32) {
        while let Some(binding) = self.bindings.pop_if(|binding| binding.element == element) {
            self.bind(&binding.prefix, binding.shadowed);
        }
    }

    pub(super) fn element_name(&mut self, name: &str) -> ParseResult<NameId> {
        self.resolve(name, self.default_namespace)
    }

    /// Interns the name of an attribute of `element`, and refuses it if `element` has one of that name
    /// already.
    pub(super) fn attribute_name(&mut self, element: u32, name: &str) -> ParseResult<NameId> {
        let id = self.resolve(name, NamespaceId::NONE)?;
        let interned = &mut self.names.names[id.0 as usize];
        if interned.last_element == element {
            return Err(repeated_attribute(name));
        }
        interned.last_element = element;
        Ok(id)
    }

    /// Interns a name that may have no colon and is in no namespace: a declared prefix, or an instruction's
    /// target.
    pub(super) fn unprefixed_name(&mut self, name: &str) -> ParseResult<NameId> {
        self.intern(name, 0, NamespaceId::NONE)
    }

    /// Gives `prefix` a new meaning, and returns the old one.
    fn bind(&mut self, prefix: &str, namespace: NamespaceId) -> NamespaceId {
        match prefix {
            "" => std::mem::replace(&mut self.default_namespace, namespace),
            _ => self.prefixes.insert(prefix.into(), namespace).unwrap_or(NamespaceId::NONE),
        }
    }

    /// Looks up the prefix of `name`, and interns the name. With no prefix, it is in the namespace
    /// `unprefixed`.
    fn resolve(&mut self, name: &str, unprefixed: NamespaceId) -> ParseResult<NameId> {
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
                    return Err(UnplacedError::new(format!(
                        "the prefix {prefix} is not declared; add xmlns:{prefix}"
                    )));
                }
            },
        };
        self.intern(name, colon + 1, namespace)
    }

    fn intern(&mut self, name: &str, local_offset: usize, namespace: NamespaceId) -> ParseResult<NameId> {
        let Self { names, name_ids, hasher, .. } = self;
        let hash = hasher.hash_one((name, namespace.0));
        if let Some(&id) =
            name_ids.find(hash, |&id| names.namespace_id(id) == namespace && names.qualified(id) == name)
        {
            return Ok(id);
        }
        if !is_ncname(&name[local_offset..]) {
            return Err(illegal_name(name));
        }
        let id = NameId(names.names.len() as u32);
        let start = names.spellings.len() as u32;
        names.spellings.push_str(name);
        let end = names.spellings.len() as u32;
        names.names.push(Name {
            start,
            local_start: start + local_offset as u32,
            end,
            namespace,
            last_element: 0,
        });
        name_ids
            .insert_unique(hash, id, |&id| hasher.hash_one((names.qualified(id), names.namespace_id(id).0)));
        Ok(id)
    }
}

pub(super) fn repeated_attribute(name: &str) -> Box<UnplacedError> {
    UnplacedError::new(format!("the attribute {} is given twice; remove one", excerpt(name)))
}

fn illegal_name(name: &str) -> Box<UnplacedError> {
    UnplacedError::new(format!(
        "{:?} is not an XML name; if a < here is text, write it as &lt;",
        excerpt(name)
    ))
}
