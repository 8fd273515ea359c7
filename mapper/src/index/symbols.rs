//! The names, values and words that filters mention, each with a number. They are compared in full, since a
//! hash alone could be forged.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::slab::Slab;
use crate::words::Scope;

/// Something that can be true of a node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Symbol<'a> {
    pub(super) sort: Sort,
    pub(super) name: &'a str,
    pub(super) text: &'a str,
    pub(super) number: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Sort {
    Element(Naming),
    Attribute(Naming),
    #[default]
    Text,
    /// A level of a topic, by `name`.
    Level,
    AnyLevel,
    /// The value is `text`.
    Equals(Subject),
    /// The value as a number is `number`.
    Number(Subject),
    /// The bound of a range. Its comparison is in the edge's label.
    Bound,
    /// The item has the word `name`.
    Word(Scope),
    /// The item has the words `name` and `text` in a row.
    Pair(Scope),
}

/// The forms of a name test. The local name is the symbol's `name`, and the namespace its `text`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Naming {
    Any,
    Unprefixed,
    Local,
    Namespace,
    Qualified,
}

/// Whose value is tested. The last two spare the commonest predicates a step down and back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Subject {
    Itself,
    /// The attribute `name`, in no namespace.
    Attribute,
    /// Any text child.
    Text,
}

pub(super) type SymbolId = u32;

#[derive(Default)]
pub(super) struct Symbols {
    stored: Slab<Stored>,
    known: HashTable<SymbolId>,
    hasher: RandomState,
    /// How many there are of each sort, so that an item is not searched for sorts that nobody asks for.
    counts: [u32; 32],
    /// No symbol was ever longer, so nothing longer needs hashing.
    longest: usize,
}

#[derive(Default)]
struct Stored {
    sort: Sort,
    name_length: u16,
    uses: u32,
    number: f64,
    /// The name, then the text.
    spelling: Box<str>,
}

impl<'a> Symbol<'a> {
    pub(super) fn new(sort: Sort, name: &'a str, text: &'a str) -> Self {
        Self { sort, name, text, number: 0.0 }
    }

    pub(super) fn numeric(sort: Sort, name: &'a str, number: f64) -> Self {
        // Adding zero turns -0 into 0.
        Self { sort, name, text: "", number: number + 0.0 }
    }

    #[inline]
    fn hash(self, hasher: &RandomState) -> u64 {
        let mut hasher = hasher.build_hasher();
        hasher.write_u64(self.number.to_bits() ^ self.sort.index() as u64);
        hasher.write(self.name.as_bytes());
        hasher.write(self.text.as_bytes());
        hasher.finish()
    }
}

impl Sort {
    #[inline]
    fn index(self) -> usize {
        let scope = |scope| if let Scope::Field(field) = scope { 1 + field as usize } else { 0 };
        match self {
            Self::Element(naming) => naming as usize,
            Self::Attribute(naming) => 5 + naming as usize,
            Self::Equals(subject) => 10 + subject as usize,
            Self::Number(subject) => 13 + subject as usize,
            Self::Word(within) => 16 + scope(within),
            Self::Pair(within) => 21 + scope(within),
            Self::Text => 26,
            Self::Level => 27,
            Self::AnyLevel => 28,
            Self::Bound => 29,
        }
    }
}

impl Symbols {
    #[inline]
    pub(super) fn has(&self, sort: Sort) -> bool {
        self.counts[sort.index()] > 0
    }

    #[inline]
    pub(super) fn find(&self, symbol: Symbol<'_>) -> Option<SymbolId> {
        if !self.has(symbol.sort) || symbol.name.len() + symbol.text.len() > self.longest {
            return None;
        }
        self.known.find(symbol.hash(&self.hasher), |&id| self.stored[id].is(symbol)).copied()
    }

    pub(super) fn number(&self, id: SymbolId) -> f64 {
        self.stored[id].number
    }

    /// Counts one more use of the symbol, which is added if it is new.
    pub(super) fn hold(&mut self, symbol: Symbol<'_>) -> SymbolId {
        if let Some(id) = self.find(symbol) {
            self.stored[id].uses += 1;
            return id;
        }
        let Self { stored, known, hasher, counts, longest } = self;
        let Symbol { sort, name, text, number } = symbol;
        let name_length = name.len().try_into().expect("filters are shorter than 64 KB");
        let id = stored.insert(Stored {
            sort,
            name_length,
            uses: 1,
            number,
            spelling: [name, text].concat().into(),
        });
        known.insert_unique(symbol.hash(hasher), id, |&id| stored[id].symbol().hash(hasher));
        counts[sort.index()] += 1;
        *longest = (*longest).max(name.len() + text.len());
        id
    }

    pub(super) fn release(&mut self, id: SymbolId) {
        self.stored[id].uses -= 1;
        if self.stored[id].uses == 0 {
            let stored = self.stored.remove(id);
            self.counts[stored.sort.index()] -= 1;
            if let Ok(found) = self.known.find_entry(stored.symbol().hash(&self.hasher), |&other| other == id)
            {
                found.remove();
            }
        }
    }
}

impl Stored {
    fn symbol(&self) -> Symbol<'_> {
        let (name, text) = self.spelling.split_at(self.name_length.into());
        Symbol { sort: self.sort, name, text, number: self.number }
    }

    #[inline]
    fn is(&self, symbol: Symbol<'_>) -> bool {
        let (name, text) = self.spelling.as_bytes().split_at(self.name_length.into());
        self.sort == symbol.sort
            && self.number == symbol.number
            && name == symbol.name.as_bytes()
            && text.len() == symbol.text.len()
            && (text.is_empty() || text == symbol.text.as_bytes())
    }
}
