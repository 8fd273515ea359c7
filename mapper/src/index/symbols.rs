//! Symbols: the names, values and words that filters mention, interned as small integers.
//!
//! A symbol is a fact that can be true of a node, such as "is an element `story`" or "has the attribute
//! `lang` with the value `en`". An insert interns the symbols of a filter. For an item, the node table looks
//! up each fact about each node, and drops those that are not found, since no filter asks for them. From then
//! on only IDs are compared.
//!
//! # Layout
//!
//! A slab holds each symbol's strings and reference count, and its key is the [`SymbolId`]. A hash table of
//! IDs finds a symbol by its content.
//!
//! # Invariants
//!
//! - Symbols are compared in full, and not only by hash, since a forged collision would be a false match.
//! - A fact is found only if [`path`](super::path) and [`node_table`](super::node_table) build equal symbols
//!   for it, down to the fields that its kind does not use.
//! - Between calls to the index, a symbol has one reference for each transition whose label holds it. At 0 it
//!   is removed, and its ID may be given to another.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::slab::Slab;
use crate::words::Scope;

/// Every [`SymbolKind::ordinal`] must be below this, or the symbol table panics. It may be raised, but
/// `Default` is derived only for arrays of up to 32.
const MAX_KINDS: usize = 32;

/// A fact about a node. Its `kind` says what the other fields mean: `name` and `text` are just two strings,
/// and may hold a word or a namespace. The fields that a kind does not use are empty or 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Symbol<'a> {
    pub(super) kind: SymbolKind,
    pub(super) name: &'a str,
    pub(super) text: &'a str,
    pub(super) number: f64,
}

/// The first five kinds are *names*, by which a step reaches a node. The next four are *tests*, which a node
/// passes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum SymbolKind {
    /// An element with the local name `name` and the namespace `text`, as far as the name test asks for them.
    Element(NameTest),
    /// The same for an attribute.
    Attribute(NameTest),
    #[default]
    TextNode,
    /// The level `name` of a topic.
    TopicLevel,
    /// Any level of a topic.
    AnyTopicLevel,
    /// The value is `text`. If it is an attribute's value, `name` is the attribute's.
    TextEquals(ValueSource),
    /// The value, as a number, is `number`.
    NumberEquals(ValueSource),
    /// The item has the word `name` in a field of the scope. Only the root passes tests of words.
    Word(Scope),
    /// The item has the word `name`, directly followed by the word `text`.
    WordPair(Scope),
    /// Not a fact, and no node has it. It holds the bound `number` of a range, since a label has no room for
    /// an `f64`.
    RangeBound,
}

/// The forms of what XPath calls a name test. In the index's terms each gives a name, and not a test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NameTest {
    /// `*`.
    Any,
    /// `name`: in no namespace. An element may also be in the namespace of the item's own element, such as
    /// Atom's for an `entry`.
    Unprefixed,
    /// `*[local-name()='name']`: in any namespace.
    LocalName,
    /// `prefix:*`.
    Namespace,
    /// `prefix:name`.
    Qualified,
}

/// Where an equality test finds its value.
///
/// The last two are shortcuts for the commonest predicates: `[@a = 'x']` is one test of the element, in place
/// of a step to the attribute, a test of that, and a `back`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ValueSource {
    /// The node itself, as in `[. = 'x']`.
    Node,
    /// The node's attribute that has the symbol's `name` and no namespace, as in `[@name = 'x']`.
    Attribute,
    /// Any text child of the node, as in `[text() = 'x']`.
    TextChild,
}

/// A symbol in a [`SymbolTable`]. IDs are small and dense.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SymbolId(pub(super) u32);

#[derive(Default)]
pub(super) struct SymbolTable {
    symbols: Slab<InternedSymbol>,
    by_content: HashTable<SymbolId>,
    hasher: RandomState,
    /// By [`SymbolKind::ordinal`]. An item is not searched for a kind of which there is no symbol.
    count_by_kind: [u32; MAX_KINDS],
    /// The most bytes that a symbol's `name` and `text` ever had together. A longer one cannot be in the
    /// table, so [`find`](Self::find) need not hash it. A removal does not lower this.
    max_length: usize,
}

#[derive(Default)]
struct InternedSymbol {
    kind: SymbolKind,
    name_length: u16,
    references: u32,
    number: f64,
    /// Both strings in one allocation, divided at `name_length`.
    name_and_text: Box<str>,
}

impl<'a> Symbol<'a> {
    pub(super) const TEXT_NODE: Self = Self::new(SymbolKind::TextNode, "", "");
    pub(super) const ANY_TOPIC_LEVEL: Self = Self::new(SymbolKind::AnyTopicLevel, "", "");

    /// `kind` is `Element` or `Attribute`. A part that its name test does not ask for must be empty.
    pub(super) fn node_name(kind: SymbolKind, local_name: &'a str, namespace: &'a str) -> Self {
        Self::new(kind, local_name, namespace)
    }

    pub(super) fn topic_level(level: &'a str) -> Self {
        Self::new(SymbolKind::TopicLevel, level, "")
    }

    /// `attribute` is empty unless the source is an attribute.
    pub(super) fn text_equals(source: ValueSource, attribute: &'a str, text: &'a str) -> Self {
        Self::new(SymbolKind::TextEquals(source), attribute, text)
    }

    /// `attribute` is empty unless the source is an attribute.
    pub(super) fn number_equals(source: ValueSource, attribute: &'a str, number: f64) -> Self {
        Self::with_number(SymbolKind::NumberEquals(source), attribute, number)
    }

    pub(super) fn word(scope: Scope, word: &'a str) -> Self {
        Self::new(SymbolKind::Word(scope), word, "")
    }

    pub(super) fn word_pair(scope: Scope, first: &'a str, second: &'a str) -> Self {
        Self::new(SymbolKind::WordPair(scope), first, second)
    }

    pub(super) fn range_bound(bound: f64) -> Self {
        Self::with_number(SymbolKind::RangeBound, "", bound)
    }

    const fn new(kind: SymbolKind, name: &'a str, text: &'a str) -> Self {
        Self { kind, name, text, number: 0.0 }
    }

    fn with_number(kind: SymbolKind, name: &'a str, number: f64) -> Self {
        // Adding zero turns -0 into 0. The two are equal, so they must hash alike.
        Self { kind, name, text: "", number: number + 0.0 }
    }

    #[inline]
    fn hash(self, hasher: &RandomState) -> u64 {
        let mut hasher = hasher.build_hasher();
        hasher.write_u64(self.number.to_bits() ^ self.kind.ordinal() as u64);
        hasher.write(self.name.as_bytes());
        hasher.write(self.text.as_bytes());
        hasher.finish()
    }
}

impl SymbolKind {
    /// A different number below [`MAX_KINDS`] for each kind.
    ///
    /// A variant takes one number for each value of its field: there are 5 name tests, 3 value sources and 5
    /// scopes. So a new [`Field`](crate::Field), which is a new scope, shifts the numbers too.
    #[inline]
    fn ordinal(self) -> usize {
        let scope_ordinal = |scope| match scope {
            Scope::Text => 0,
            Scope::Field(field) => 1 + field as usize,
        };
        match self {
            Self::Element(test) => test as usize,
            Self::Attribute(test) => 5 + test as usize,
            Self::TextEquals(source) => 10 + source as usize,
            Self::NumberEquals(source) => 13 + source as usize,
            Self::Word(scope) => 16 + scope_ordinal(scope),
            Self::WordPair(scope) => 21 + scope_ordinal(scope),
            Self::TextNode => 26,
            Self::TopicLevel => 27,
            Self::AnyTopicLevel => 28,
            Self::RangeBound => 29,
        }
    }
}

impl SymbolTable {
    /// Whether any filter uses a symbol of this kind.
    #[inline]
    pub(super) fn has_kind(&self, kind: SymbolKind) -> bool {
        self.count_by_kind[kind.ordinal()] > 0
    }

    /// The symbol's ID, if any filter uses the symbol.
    #[inline]
    pub(super) fn find(&self, symbol: Symbol<'_>) -> Option<SymbolId> {
        if !self.has_kind(symbol.kind) || symbol.name.len() + symbol.text.len() > self.max_length {
            return None;
        }
        self.by_content.find(symbol.hash(&self.hasher), |id| self.symbols[id.0].equals(symbol)).copied()
    }

    /// The number of a [`SymbolKind::RangeBound`].
    pub(super) fn range_bound(&self, id: SymbolId) -> f64 {
        self.symbols[id.0].number
    }

    /// Takes a reference to the symbol, which is added if it is new.
    pub(super) fn intern(&mut self, symbol: Symbol<'_>) -> SymbolId {
        if let Some(id) = self.find(symbol) {
            self.symbols[id.0].references += 1;
            return id;
        }
        let Self { symbols, by_content, hasher, count_by_kind, max_length } = self;
        let id = SymbolId(symbols.insert(InternedSymbol::new(symbol)));
        by_content.insert_unique(symbol.hash(hasher), id, |id| symbols[id.0].as_symbol().hash(hasher));
        count_by_kind[symbol.kind.ordinal()] += 1;
        *max_length = (*max_length).max(symbol.name.len() + symbol.text.len());
        id
    }

    /// Gives up a reference that [`intern`](Self::intern) took.
    pub(super) fn release(&mut self, id: SymbolId) {
        self.symbols[id.0].references -= 1;
        if self.symbols[id.0].references > 0 {
            return;
        }
        let removed = self.symbols.remove(id.0);
        self.count_by_kind[removed.kind.ordinal()] -= 1;
        let hash = removed.as_symbol().hash(&self.hasher);
        if let Ok(entry) = self.by_content.find_entry(hash, |&other| other == id) {
            entry.remove();
        }
    }
}

impl InternedSymbol {
    /// The new symbol has one reference.
    fn new(Symbol { kind, name, text, number }: Symbol<'_>) -> Self {
        // A word query or an XPath has at most 16 KB, and normalising a word at most triples its length.
        let name_length = name.len().try_into().expect("filters are shorter than 64 KB");
        Self { kind, name_length, references: 1, number, name_and_text: [name, text].concat().into() }
    }

    fn as_symbol(&self) -> Symbol<'_> {
        let (name, text) = self.name_and_text.split_at(self.name_length.into());
        Symbol { kind: self.kind, name, text, number: self.number }
    }

    /// A faster `self.as_symbol() == symbol`. Most symbols have no text, and are spared a call to compare it.
    #[inline]
    fn equals(&self, symbol: Symbol<'_>) -> bool {
        let (name, text) = self.name_and_text.as_bytes().split_at(self.name_length.into());
        self.kind == symbol.kind
            && self.number == symbol.number
            && name == symbol.name.as_bytes()
            && text.len() == symbol.text.len()
            && (text.is_empty() || text == symbol.text.as_bytes())
    }
}
