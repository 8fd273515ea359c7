//! An item as the walk sees it: a tree of numbered nodes, each with the symbols that are true of it.
//!
//! Node 0 is the root. Below it come the item's topics, each as a chain with a node for each level, and then
//! the item's document, in which an attribute counts as a child of its element. The item's words are tests
//! that the root passes. So one walk serves all three parts of a filter: topic, XPath and words. Each kind of
//! node has its own kinds of name, so XPath's `*` never reaches a topic's level or an attribute.
//!
//! # Layout
//!
//! The nodes lie in one array in pre-order, and their symbols in another. A node's symbols are its *names*,
//! by which a step reaches it, followed by the *tests* that it passes. A node may have several names, such as
//! `story` and `*`.
//!
//! This is the table for the filters and the item of the [module's example](super):
//!
//! | Node | `parent` | `subtree_end` | Names | Tests |
//! |---|---|---|---|---|
//! | 0 | 0 | 7 | | |
//! | 1 | 0 | 7 | `news` | |
//! | 2 | 1 | 4 | `story` | `@lang='en'` |
//! | 3 | 2 | 4 | `title` | |
//! | 4 | 1 | 7 | `story` | |
//! | 5 | 4 | 6 | `urgent` | |
//! | 6 | 4 | 7 | `title` | |
//!
//! # Invariants
//!
//! - The descendants of node `n` are the nodes from `n + 1` up to its `subtree_end`, exclusive. So its first
//!   child is `n + 1`, and each further child is at the `subtree_end` of the one before.
//! - The root has no name, and is its own parent.
//! - The table has only what some filter asks for. A symbol that is not interned is left out. So is an
//!   attribute or a text node that is then left with no name, since no step can reach it. Every element is
//!   there, unless no filter steps into the document at all.
//! - `[@a = 'x']` and `[text() = 'x']` are tests of the element, and need no node for the attribute or text.

use std::ops::Range;

use smallvec::SmallVec;

use super::guard::ItemFeatures;
use super::symbols::{NameTest, Symbol, SymbolId, SymbolKind, SymbolTable, ValueSource};
use crate::filter::pattern::MAX_VALUE_BYTES;
use crate::words::{ItemWords, Scope};
use crate::xml::{Node, NodeId, NodeKind, TreeView};
use crate::xpath::number_of;
use crate::{Field, Item};

/// A node's number in pre-order. It is a plain integer because subtrees are ranges of these numbers.
pub(super) type NodeNo = u32;

pub(super) const ROOT: NodeNo = 0;

/// What one run of the matcher reads, apart from the trie.
pub(super) struct MatchInput<'a> {
    pub(super) item: &'a Item,
    pub(super) document: TreeView<'a>,
    pub(super) words: ItemWords<'a>,
    pub(super) symbols: &'a SymbolTable,
}

#[derive(Default)]
pub(super) struct NodeTable {
    nodes: Vec<ItemNode>,
    /// The names and then the tests of each node in turn.
    symbol_ids: Vec<SymbolId>,
    /// For the guards.
    pub(super) features: ItemFeatures,
}

struct ItemNode {
    /// The node in the item's document. A topic's level has none, and holds the root's ID.
    xml_id: NodeId,
    parent: NodeNo,
    /// One past the last descendant.
    subtree_end: NodeNo,
    /// Where the names are in [`NodeTable::symbol_ids`].
    names: Range<u32>,
    /// The tests lie from the end of the names up to here. A test may repeat, as for a word in two fields.
    tests_end: u32,
}

/// Reading, for the walk.
impl NodeTable {
    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub(super) fn parent(&self, node: NodeNo) -> NodeNo {
        self.nodes[node as usize].parent
    }

    #[inline]
    pub(super) fn subtree_end(&self, node: NodeNo) -> NodeNo {
        self.nodes[node as usize].subtree_end
    }

    #[inline]
    pub(super) fn names(&self, node: NodeNo) -> &[SymbolId] {
        self.nodes[node as usize].names(&self.symbol_ids)
    }

    #[inline]
    pub(super) fn tests(&self, node: NodeNo) -> &[SymbolId] {
        self.nodes[node as usize].tests(&self.symbol_ids)
    }

    pub(super) fn xml_node<'a>(&self, node: NodeNo, input: &MatchInput<'a>) -> Node<'a> {
        input.document.node(self.nodes[node as usize].xml_id)
    }

    /// XPath's `number()` of the node: NaN if its value is no number.
    pub(super) fn number(&self, node: NodeNo, input: &MatchInput<'_>) -> f64 {
        number_of(self.xml_node(node, input))
    }
}

/// Building. A node's names are pushed to `symbol_ids` just before the node is, and its tests just after.
impl NodeTable {
    /// Replaces the table's content by that for another item.
    pub(super) fn load(&mut self, input: &MatchInput<'_>) {
        self.nodes.clear();
        self.symbol_ids.clear();
        self.push_node(NodeId::ROOT, ROOT, 0);
        self.push_word_tests(input);
        self.finish_tests(input.document.root(), input.symbols);
        self.load_topics(input);
        self.load_document(input);
        self.compute_subtree_ends();
        self.compute_features();
    }

    fn load_topics(&mut self, MatchInput { item, symbols, .. }: &MatchInput<'_>) {
        let any_level = symbols.find(Symbol::ANY_TOPIC_LEVEL);
        if any_level.is_none() && !symbols.has_kind(SymbolKind::TopicLevel) {
            return;
        }
        for topic in item.topics() {
            let mut parent = ROOT;
            for level in topic.levels() {
                let names_start = self.symbol_ids.len();
                self.push_symbol(any_level);
                self.push_symbol(symbols.find(Symbol::topic_level(level)));
                parent = self.push_node(NodeId::ROOT, parent, names_start);
            }
        }
    }

    fn load_document(&mut self, input: &MatchInput<'_>) {
        let symbols = input.symbols;
        let element_tests = NameTestsInUse::new(SymbolKind::Element, symbols);
        let attribute_tests = NameTestsInUse::new(SymbolKind::Attribute, symbols);
        let text_name = symbols.find(Symbol::TEXT_NODE);
        if element_tests.is_empty() && attribute_tests.is_empty() && text_name.is_none() {
            return;
        }
        let mut previous = ROOT;
        for node in input.document.root().subtree() {
            let names_start = self.symbol_ids.len();
            match node.kind() {
                NodeKind::Element => self.push_names(node, &element_tests, symbols),
                NodeKind::Attribute => self.push_names(node, &attribute_tests, symbols),
                NodeKind::Text => self.push_symbol(text_name),
                _ => {}
            }
            // An element with no name is kept, or its children would seem to be those of its parent.
            let has_name = self.symbol_ids.len() > names_start;
            if !has_name && !node.is_element() {
                continue;
            }
            // In pre-order, the parent is the previous node or one of its ancestors.
            let mut parent = previous;
            while !self.xml_node(parent, input).contains(node.id()) {
                parent = self.parent(parent);
            }
            previous = self.push_node(node.id(), parent, names_start);
            self.finish_tests(node, symbols);
        }
    }

    /// Adds a node, with no tests yet, whose names are the symbols from `names_start` on.
    fn push_node(&mut self, xml_id: NodeId, parent: NodeNo, names_start: usize) -> NodeNo {
        let number = self.nodes.len() as NodeNo;
        let names_end = self.symbol_ids.len() as u32;
        let names = names_start as u32..names_end;
        self.nodes.push(ItemNode { xml_id, parent, subtree_end: number + 1, names, tests_end: names_end });
        number
    }

    /// Takes the result of a look-up in the symbol table. `None` means that no filter asks for the symbol.
    #[inline]
    fn push_symbol(&mut self, symbol: Option<SymbolId>) {
        if let Some(symbol) = symbol {
            self.symbol_ids.push(symbol);
        }
    }

    #[inline]
    fn push_names(&mut self, node: Node<'_>, tests: &NameTestsInUse, symbols: &SymbolTable) {
        self.push_symbol(tests.wildcard);
        for &(test, kind) in &tests.others {
            let name = match test {
                NameTest::Unprefixed if !node.needs_no_prefix() => continue,
                NameTest::Namespace => Symbol::node_name(kind, "", node.namespace()),
                NameTest::Qualified => Symbol::node_name(kind, node.local_name(), node.namespace()),
                _ => Symbol::node_name(kind, node.local_name(), ""),
            };
            self.push_symbol(symbols.find(name));
        }
    }

    /// Pushes the item's words and pairs of words, as tests of the root. A pair never spans two fields.
    fn push_word_tests(&mut self, MatchInput { words, symbols, .. }: &MatchInput<'_>) {
        for scope in Field::ALL.map(Scope::Field).into_iter().chain([Scope::Text]) {
            // A field is split into words on first use, so one that no filter asks about is never split.
            if symbols.has_kind(SymbolKind::Word(scope)) {
                for &field in scope.fields() {
                    for word in words.of(field).distinct() {
                        self.push_symbol(symbols.find(Symbol::word(scope, word)));
                    }
                }
            }
            if symbols.has_kind(SymbolKind::WordPair(scope)) {
                for &field in scope.fields() {
                    let in_order = words.of(field).words();
                    for (first, second) in in_order.clone().zip(in_order.skip(1)) {
                        self.push_symbol(symbols.find(Symbol::word_pair(scope, first, second)));
                    }
                }
            }
        }
    }

    /// Pushes the equality tests that `node` passes, and marks the end of its tests. `node` must be the one
    /// that was pushed last.
    fn finish_tests(&mut self, node: Node<'_>, symbols: &SymbolTable) {
        let is_used = |source| {
            symbols.has_kind(SymbolKind::TextEquals(source))
                || symbols.has_kind(SymbolKind::NumberEquals(source))
        };
        if is_used(ValueSource::Node) {
            self.push_equality_tests(node, ValueSource::Node, "", symbols);
        }
        if is_used(ValueSource::Attribute) {
            for attribute in node.attributes().filter(|attribute| !attribute.has_namespace()) {
                self.push_equality_tests(attribute, ValueSource::Attribute, attribute.local_name(), symbols);
            }
        }
        if is_used(ValueSource::TextChild) {
            for text in node.children().filter(|child| child.kind() == NodeKind::Text) {
                self.push_equality_tests(text, ValueSource::TextChild, "", symbols);
            }
        }
        if let Some(last) = self.nodes.last_mut() {
            last.tests_end = self.symbol_ids.len() as u32;
        }
    }

    /// Pushes the tests that the value of `holder` passes, as a text and as a number.
    #[inline(always)]
    fn push_equality_tests(
        &mut self,
        holder: Node<'_>,
        source: ValueSource,
        attribute: &str,
        symbols: &SymbolTable,
    ) {
        // No pattern tests for equality with a longer text, so a longer value need not even be put together.
        if symbols.has_kind(SymbolKind::TextEquals(source))
            && let Some(text) = holder.short_text(MAX_VALUE_BYTES)
        {
            self.push_symbol(symbols.find(Symbol::text_equals(source, attribute, &text)));
        }
        if symbols.has_kind(SymbolKind::NumberEquals(source)) {
            let number = number_of(holder);
            if !number.is_nan() {
                self.push_symbol(symbols.find(Symbol::number_equals(source, attribute, number)));
            }
        }
    }

    /// Goes backwards, so that a node's own end is final before it extends its parent's.
    fn compute_subtree_ends(&mut self) {
        for node in (1..self.nodes.len()).rev() {
            let ItemNode { parent, subtree_end, .. } = self.nodes[node];
            let parent = &mut self.nodes[parent as usize];
            parent.subtree_end = parent.subtree_end.max(subtree_end);
        }
    }

    fn compute_features(&mut self) {
        self.features.clear();
        for node in &self.nodes {
            let names = node.names(&self.symbol_ids);
            let parent_names = self.nodes[node.parent as usize].names(&self.symbol_ids);
            self.features.add(names, parent_names);
            self.features.add(node.tests(&self.symbol_ids), names);
        }
    }
}

impl ItemNode {
    #[inline]
    fn names<'a>(&self, symbols: &'a [SymbolId]) -> &'a [SymbolId] {
        &symbols[self.names.start as usize..self.names.end as usize]
    }

    #[inline]
    fn tests<'a>(&self, symbols: &'a [SymbolId]) -> &'a [SymbolId] {
        &symbols[self.names.end as usize..self.tests_end as usize]
    }
}

/// The forms of name test that some filter uses, either on elements or on attributes.
struct NameTestsInUse {
    /// The symbol of `*`. It is the same for every node, so it is looked up once.
    wildcard: Option<SymbolId>,
    others: SmallVec<[(NameTest, SymbolKind); 4]>,
}

impl NameTestsInUse {
    /// `kind` is [`SymbolKind::Element`] or [`SymbolKind::Attribute`].
    fn new(kind: fn(NameTest) -> SymbolKind, symbols: &SymbolTable) -> Self {
        let others = [NameTest::Unprefixed, NameTest::LocalName, NameTest::Namespace, NameTest::Qualified];
        let others = others.into_iter().map(|test| (test, kind(test)));
        Self {
            wildcard: symbols.find(Symbol::node_name(kind(NameTest::Any), "", "")),
            others: others.filter(|&(_, kind)| symbols.has_kind(kind)).collect(),
        }
    }

    fn is_empty(&self) -> bool {
        self.wildcard.is_none() && self.others.is_empty()
    }
}
