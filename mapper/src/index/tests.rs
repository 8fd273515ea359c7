//! Pins the examples in this module's documentation.

use super::frames::FrameId;
use super::label::{Label, OpKind};
use super::node_table::NodeNo;
use super::path::{MAX_OPS, Op, TriePaths};
use super::symbols::{NameTest, Symbol, SymbolId, SymbolKind, ValueSource};
use super::transition::{Transition, TransitionKey, TrieNodeId};
use super::{FilterId, Index, Matcher};
use crate::filter::pattern::StepAxis;
use crate::{Filter, FilterSpec, Hints, Item, Reader};

const A: FilterId = FilterId(0);
const B: FilterId = FilterId(1);
const C: FilterId = FilterId(2);

fn xpath(source: &str) -> FilterSpec {
    FilterSpec { xpath: Some(source.into()), ..FilterSpec::default() }
}

fn item(document: &str) -> Item {
    Reader::default().read(document.as_bytes(), &Hints::default()).unwrap().items.remove(0)
}

fn example_index() -> Index {
    let mut index = Index::default();
    for source in ["/news/story[@lang='en']", "/news/story[urgent]/title", "/news/story[not(title)]"] {
        index.insert(&Filter::compile(&xpath(source)).unwrap());
    }
    index
}

/// A matcher that has just run the example's item, with what that left in its scratch memory.
fn example_run(index: &Index) -> Matcher {
    let item = item(r#"<news> <story lang="en"><title/></story> <story><urgent/><title/></story> </news>"#);
    let mut matcher = Matcher::default();
    assert_eq!(matcher.run(index, &item).matched, [A, B]);
    matcher
}

fn element(index: &Index, name: &str) -> Option<SymbolId> {
    index.trie.symbols.find(Symbol::node_name(SymbolKind::Element(NameTest::Unprefixed), name, ""))
}

fn lang_is_en(index: &Index) -> SymbolId {
    index.trie.symbols.find(Symbol::text_equals(ValueSource::Attribute, "lang", "en")).unwrap()
}

fn child(index: &Index, name: &str) -> Label {
    Label::with_symbol(OpKind::Child, element(index, name).unwrap())
}

fn transition(index: &Index, source: u32, label: Label) -> Transition {
    index.trie.transition(TransitionKey { source: TrieNodeId(source), label }).unwrap()
}

/// An operation in the notation of the documentation.
fn notation(op: &Op<'_>) -> String {
    let symbol = |symbol: &Symbol<'_>| match symbol.kind {
        SymbolKind::TopicLevel => format!("level {}", symbol.name),
        SymbolKind::AnyTopicLevel => "level *".into(),
        SymbolKind::NumberEquals(ValueSource::Attribute) => format!("@{}={}", symbol.name, symbol.number),
        _ => symbol.name.into(),
    };
    match op {
        Op::Step(StepAxis::Child, name) => format!("child {}", symbol(name)),
        Op::Step(StepAxis::Descendant, name) => format!("descendant {}", symbol(name)),
        Op::Root => "root".into(),
        Op::Back(steps) => format!("back {steps}"),
        Op::Test(test) => format!("test {}", symbol(test)),
        Op::Range(comparison, bound) => format!("range {comparison:?} {bound}"),
        Op::Gram(gram) => format!("gram {gram}"),
    }
}

#[test]
fn patterns_flatten_into_the_documented_paths() {
    let words = FilterSpec { text: Some("the cocoa".into()), ..FilterSpec::default() };
    let topic = FilterSpec { topic: Some("a/*".into()), ..FilterSpec::default() };
    for (spec, expected) in [
        (xpath("/a[b/c]/d"), "child a, child b, child c, back 2, child d"),
        (xpath("//a[b][@n=5]"), "descendant a, test @n=5, child b"),
        (xpath("/a[b or c]/d"), "child a, child b, back 1, child d; child a, child c, back 1, child d"),
        (xpath("/a[. > 5][/b]"), "child a, range Greater 5, root, child b"),
        (words, "test cocoa, test the"),
        (topic, "child level a, child level *"),
    ] {
        let filter = Filter::compile(&spec).unwrap();
        let paths = TriePaths::of(&filter.relax().pattern, MAX_OPS).paths;
        let paths = paths.iter().map(|path| path.iter().map(notation).collect::<Vec<_>>().join(", "));
        assert_eq!(paths.collect::<Vec<_>>().join("; "), expected);
    }
}

#[test]
fn the_example_has_the_documented_trie() {
    let index = example_index();
    assert_eq!(index.states(), 6);
    for (source, label, target, exact, candidates) in [
        (0, child(&index, "news"), TrieNodeId(1), None, vec![]),
        (1, child(&index, "story"), TrieNodeId(2), None, vec![C]),
        (2, Label::with_symbol(OpKind::Test, lang_is_en(&index)), TrieNodeId::NONE, Some(A), vec![]),
        (2, child(&index, "urgent"), TrieNodeId(3), None, vec![]),
        (3, Label::back(1), TrieNodeId(4), None, vec![]),
        (4, child(&index, "title"), TrieNodeId::NONE, Some(B), vec![]),
    ] {
        let found = transition(&index, source, label);
        assert_eq!(found.target, target);
        assert_eq!(found.accepting.has_exact().then_some(found.accepting.exact_or_invalid()), exact);
        let key = TransitionKey { source: TrieNodeId(source), label };
        assert_eq!(index.trie.candidates(key).collect::<Vec<_>>(), candidates);
    }
}

#[test]
fn the_example_has_the_documented_node_table() {
    let index = example_index();
    let nodes = example_run(&index).nodes;
    let numbers = 0..nodes.len() as NodeNo;
    assert_eq!(numbers.clone().map(|node| nodes.parent(node)).collect::<Vec<_>>(), [0, 0, 1, 2, 1, 4, 4]);
    assert_eq!(numbers.map(|node| nodes.subtree_end(node)).collect::<Vec<_>>(), [7, 7, 4, 4, 7, 6, 7]);
    for (node, name) in (1..).zip(["news", "story", "title", "story", "urgent", "title"]) {
        assert_eq!(nodes.names(node), [element(&index, name).unwrap()]);
        assert_eq!(nodes.tests(node), if node == 2 { vec![lang_is_en(&index)] } else { vec![] });
    }
}

#[test]
fn the_example_leaves_the_documented_frames_and_successors() {
    let index = example_index();
    let Matcher { nodes, mut sets, frames, .. } = example_run(&index);
    let expected: [(&[NodeNo], u32); 6] =
        [(&[0], 0), (&[0], 0), (&[1], 1), (&[2, 4], 2), (&[5], 3), (&[4], 2)];
    for (id, (members, step_origin)) in (0..).zip(expected) {
        let frame = frames[FrameId(id)];
        assert_eq!((sets.members(frame.set), frame.step_origin), (members, FrameId(step_origin)));
    }

    let successors = sets.successors(frames[FrameId(3)].set, Default::default(), &nodes);
    assert_eq!(successors.len(), 3);
    let labels = [
        child(&index, "title"),
        child(&index, "urgent"),
        Label::with_symbol(OpKind::Test, lang_is_en(&index)),
    ];
    let results = labels.map(|label| successors.get(label).unwrap());
    assert_eq!(results.map(|set| sets.members(set)), [&[3, 6][..], &[5], &[2]]);
}

#[test]
fn a_guard_rules_out_an_item_whose_title_is_not_in_a_story() {
    let index = example_index();
    let mut matcher = Matcher::default();
    assert_eq!(matcher.run(&index, &item("<news><title/><story><urgent/></story></news>")).matched, [C]);
    let features = &matcher.nodes.features;
    assert!(features.may_satisfy(transition(&index, 1, child(&index, "story")).guard));
    assert!(!features.may_satisfy(transition(&index, 2, child(&index, "urgent")).guard));
}

#[test]
fn removing_a_filter_prunes_only_its_own_transitions_and_symbols() {
    let mut index = example_index();
    index.remove(B);
    assert_eq!(index.states(), 3);
    assert_eq!([element(&index, "title"), element(&index, "urgent")], [None, None]);
    assert!(element(&index, "story").is_some());
}
