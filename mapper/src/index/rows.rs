//! An item as the automaton sees it: a tree of numbered rows, each with the symbols that are true of it.
//!
//! Row 0 is the root. Below it are the item's topics, a row for each level, and then its document. The item's
//! words are true of the root. So one kind of walk serves all three parts of a filter.

use std::ops::Range;

use super::guard::Present;
use super::symbols::{Naming, Sort, Subject, Symbol, SymbolId, Symbols};
use crate::filter::pattern::MAX_VALUE_BYTES;
use crate::words::{ItemWords, Scope};
use crate::xml::{Kind, Node, NodeId, View};
use crate::xpath::number_of;
use crate::{Field, Item};

pub(super) type RowId = u32;

/// What one run of the matcher reads.
pub(super) struct Input<'a> {
    pub(super) item: &'a Item,
    pub(super) view: View<'a>,
    pub(super) words: ItemWords<'a>,
    pub(super) symbols: &'a Symbols,
}

#[derive(Default)]
pub(super) struct Rows {
    rows: Vec<Row>,
    symbols: Vec<SymbolId>,
    pub(super) present: Present,
}

pub(super) struct Row {
    node: NodeId,
    pub(super) parent: RowId,
    /// One past its last descendant.
    pub(super) end: RowId,
    /// The symbols by which a step reaches it.
    names: Range<u32>,
    /// The tests that it passes follow its names, up to here. Some may repeat.
    tests_end: u32,
}

const NAMINGS: [Naming; 5] =
    [Naming::Any, Naming::Unprefixed, Naming::Local, Naming::Namespace, Naming::Qualified];

impl Rows {
    pub(super) fn load(&mut self, input: &Input<'_>) {
        self.rows.clear();
        self.symbols.clear();
        self.push(NodeId::ROOT, 0, 0);
        self.add_words(input);
        self.add_tests(input.view.root(), input.symbols);
        if input.symbols.has(Sort::Level) || input.symbols.has(Sort::AnyLevel) {
            self.load_topics(input);
        }
        self.load_document(input);
        for id in (1..self.rows.len()).rev() {
            let Row { parent, end, .. } = self.rows[id];
            let above = &mut self.rows[parent as usize].end;
            *above = end.max(*above);
        }
        self.present.clear();
        for Row { parent, names, tests_end, .. } in &self.rows {
            let of = |range: &Range<u32>| &self.symbols[range.start as usize..range.end as usize];
            self.present.add(of(&self.rows[*parent as usize].names), of(names));
            self.present.add(of(names), of(&(names.end..*tests_end)));
        }
    }

    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    pub(super) fn row(&self, id: RowId) -> &Row {
        &self.rows[id as usize]
    }

    pub(super) fn node<'a>(&self, id: RowId, input: &Input<'a>) -> Node<'a> {
        input.view.node(self.row(id).node)
    }

    #[inline]
    pub(super) fn names(&self, id: RowId) -> &[SymbolId] {
        let names = &self.row(id).names;
        &self.symbols[names.start as usize..names.end as usize]
    }

    #[inline]
    pub(super) fn tests(&self, id: RowId) -> &[SymbolId] {
        let row = self.row(id);
        &self.symbols[row.names.end as usize..row.tests_end as usize]
    }

    fn load_topics(&mut self, input: &Input<'_>) {
        let any = input.symbols.find(Symbol::new(Sort::AnyLevel, "", ""));
        for topic in input.item.topics() {
            topic.levels().fold(0, |parent, level| {
                let start = self.symbols.len();
                self.symbols.extend(any.into_iter().chain(input.symbols.find(Symbol::new(
                    Sort::Level,
                    level,
                    "",
                ))));
                self.push(NodeId::ROOT, parent, start)
            });
        }
    }

    fn load_document(&mut self, input: &Input<'_>) {
        let symbols = input.symbols;
        let (elements, attributes) =
            (NameTests::new(Sort::Element, symbols), NameTests::new(Sort::Attribute, symbols));
        let text = symbols.find(Symbol::new(Sort::Text, "", ""));
        if elements.is_empty() && attributes.is_empty() && text.is_none() {
            return;
        }
        // The innermost element that has a row.
        let mut open = 0;
        for node in input.view.root().subtree() {
            let start = self.symbols.len();
            match node.kind() {
                Kind::Element => elements.find(node, symbols, &mut self.symbols),
                Kind::Attribute => attributes.find(node, symbols, &mut self.symbols),
                Kind::Text => self.symbols.extend(text),
                _ => {}
            }
            if node.is_element() || start < self.symbols.len() {
                while !self.node(open, input).contains(node.id()) {
                    open = self.row(open).parent;
                }
                open = self.push(node.id(), open, start);
                self.add_tests(node, symbols);
            }
        }
    }

    /// The row's names are the symbols from `start` on.
    fn push(&mut self, node: NodeId, parent: RowId, start: usize) -> RowId {
        let (id, end) = (self.rows.len() as RowId, self.symbols.len() as u32);
        self.rows.push(Row { node, parent, end: id + 1, names: start as u32..end, tests_end: end });
        id
    }

    /// Completes the last row, which is that of `node`.
    fn add_tests(&mut self, node: Node<'_>, symbols: &Symbols) {
        self.add_values(Subject::Itself, || std::iter::once(node), symbols);
        self.add_values(
            Subject::Attribute,
            || node.attributes().filter(|node| !node.has_namespace()),
            symbols,
        );
        self.add_values(Subject::Text, || node.children().filter(|node| node.kind() == Kind::Text), symbols);
        if let Some(row) = self.rows.last_mut() {
            row.tests_end = self.symbols.len() as u32;
        }
    }

    fn add_values<'a, I: Iterator<Item = Node<'a>>>(
        &mut self,
        subject: Subject,
        nodes: impl Fn() -> I,
        symbols: &Symbols,
    ) {
        let (equals, number) = (Sort::Equals(subject), Sort::Number(subject));
        if !symbols.has(equals) && !symbols.has(number) {
            return;
        }
        for node in nodes() {
            let name = if subject == Subject::Attribute { node.local_name() } else { "" };
            if symbols.has(equals)
                && let Some(text) = node.short_text(MAX_VALUE_BYTES)
            {
                self.symbols.extend(symbols.find(Symbol::new(equals, name, &text)));
            }
            if let Some(value) = symbols.has(number).then(|| number_of(node)).filter(|value| !value.is_nan())
            {
                self.symbols.extend(symbols.find(Symbol::numeric(number, name, value)));
            }
        }
    }

    fn add_words(&mut self, Input { words, symbols, .. }: &Input<'_>) {
        for scope in Field::ALL.map(Scope::Field).into_iter().chain([Scope::Text]) {
            let fields = || scope.fields().iter().map(|&field| words.of(field));
            if symbols.has(Sort::Word(scope)) {
                let words = fields().flat_map(|field| field.distinct());
                self.symbols
                    .extend(words.filter_map(|word| symbols.find(Symbol::new(Sort::Word(scope), word, ""))));
            }
            if symbols.has(Sort::Pair(scope)) {
                let pairs = fields().flat_map(|field| field.words().zip(field.words().skip(1)));
                self.symbols
                    .extend(pairs.filter_map(|(a, b)| symbols.find(Symbol::new(Sort::Pair(scope), a, b))));
            }
        }
    }
}

/// The forms of name test that some filter uses, on elements or on attributes.
struct NameTests {
    any: Option<SymbolId>,
    others: smallvec::SmallVec<[(Naming, Sort); 4]>,
}

impl NameTests {
    fn new(sort: fn(Naming) -> Sort, symbols: &Symbols) -> Self {
        let others = NAMINGS[1..].iter().map(|&naming| (naming, sort(naming)));
        let others = others.filter(|&(_, sort)| symbols.has(sort)).collect();
        Self { any: symbols.find(Symbol::new(sort(Naming::Any), "", "")), others }
    }

    fn is_empty(&self) -> bool {
        self.any.is_none() && self.others.is_empty()
    }

    #[inline]
    fn find(&self, node: Node<'_>, symbols: &Symbols, found: &mut Vec<SymbolId>) {
        found.extend(self.any);
        for &(naming, sort) in &self.others {
            let symbol = match naming {
                Naming::Unprefixed if !node.needs_no_prefix() => continue,
                Naming::Namespace => Symbol::new(sort, "", node.namespace()),
                Naming::Qualified => Symbol::new(sort, node.local_name(), node.namespace()),
                _ => Symbol::new(sort, node.local_name(), ""),
            };
            found.extend(symbols.find(symbol));
        }
    }
}
