//! Flattens a pattern, which is a tree, into trie paths, which are sequences of operations.
//!
//! Each part of a pattern becomes operations that narrow the current set of nodes to those at which the part
//! holds. A test, a range or an n-gram does that *in place*, with one operation. A branch does it by going
//! down and then [back](Op::Back). Either way the walk ends on some of the nodes that it started from. So the
//! parts of an AND simply follow each other, and an OR copies the path so far for each of its alternatives.
//!
//! | Filter | Paths | Note |
//! |---|---|---|
//! | `/a[b/c]/d` | `child a, child b, child c, back 2, child d` | Nothing follows `d`, so there is no last `back` |
//! | `//a[b][@n=5]` | `descendant a, test @n=5, child b` | Tests come before branches |
//! | `/a[b or c]/d` | `child a, child b, back 1, child d` and `child a, child c, back 1, child d` | |
//! | `/a[. > 5][/b]` | `child a, range >5, root, child b` | |
//! | The words `the cocoa` | `test cocoa, test the` | The rarest word comes first |
//! | The topic `a/*` | `child level a, child level *` | |
//!
//! # Invariants
//!
//! - There is at least one path, and no path is empty.
//! - Wherever the pattern holds, at least one path can be followed to its end. The converse is true too,
//!   unless the paths are [truncated](TriePaths::is_truncated) or the pattern has a [`Pattern::Contains`].
//! - A `back` never undoes more steps than the path has made and not yet undone.

use super::symbols::{NameTest, Symbol, SymbolKind, ValueSource};
use crate::descriptor::grams_of_literal;
use crate::filter::pattern::{Pattern, StepAxis, StepTarget};
use crate::filter::{PatternLevel, TopicPattern};
use crate::words::commonness;
use crate::xpath::ast::{Comparison, Namespace};

/// The limit on the operations in all of one filter's paths, since an AND of ORs multiplies them. What does
/// not fit is left to the residual check. A topic, and the `back` of a branch that has begun, may exceed it.
pub(super) const MAX_OPS: usize = 2048;
/// The most steps that one `back` undoes, since `TrieNode::back_counts` has one bit of a `u32` for each
/// count. A longer way back takes several.
const MAX_STEPS_BACK: u32 = u32::BITS - 1;

/// An operation, which maps a set of the item's nodes to another. A path fails where the result is empty.
#[derive(Clone, Copy, Debug)]
pub(super) enum Op<'a> {
    /// Goes to the children or descendants that have this name.
    Step(StepAxis, Symbol<'a>),
    /// Goes to the root, for an absolute path within a predicate. `Back` counts it as a step.
    Root,
    /// Undoes the latest steps that are not yet undone, this many of them. Of the nodes from which the
    /// earliest of those steps was made, it keeps the ones that led to a node of the current set.
    Back(u32),
    /// Keeps the nodes that pass this test of a value or a word.
    Test(Symbol<'a>),
    /// Keeps the nodes whose value, as a number, is `<`, `<=`, `>` or `>=` the bound.
    Range(Comparison, f64),
    /// A prefilter for `contains()`, which the residual check decides. If some node's value contains this
    /// n-gram, it keeps the whole set. If none does, it may fail or may keep the set, whichever is cheaper.
    Gram(&'a str),
}

pub(super) type TriePath<'a> = Vec<Op<'a>>;

/// The paths of one pattern: one for each way to choose among its alternatives.
pub(super) struct TriePaths<'a> {
    pub(super) paths: Vec<TriePath<'a>>,
    /// Part of the pattern was left out, to stay within the limit on operations. A pattern has no negation, so the paths
    /// then let more items pass, and never fewer.
    pub(super) is_truncated: bool,
}

impl<'a> TriePaths<'a> {
    /// `max_ops` is at most [`MAX_OPS`].
    pub(super) fn of(pattern: &Pattern<'a>, max_ops: usize) -> Self {
        let mut builder =
            PathBuilder { paths: vec![Vec::with_capacity(24)], ops_left: max_ops, is_truncated: false };
        builder.add(pattern, Context::Root);
        for path in &mut builder.paths {
            // A `back` never gives an empty set, so it matters only to the operations after it.
            while matches!(path.last(), Some(Op::Back(_))) {
                path.pop();
            }
            // The pattern always holds, but a filter needs a transition on which to be accepted.
            if path.is_empty() {
                path.push(Op::Root);
            }
            sort_leading_words(path);
        }
        Self { paths: builder.paths, is_truncated: builder.is_truncated }
    }
}

/// Where the walk will be when it comes to the operations that are being added. If it is at the root already,
/// an absolute path needs no [`Op::Root`].
#[derive(Clone, Copy, PartialEq)]
enum Context {
    Root,
    BelowRoot,
}

struct PathBuilder<'a> {
    /// The paths under construction. An operation is appended to all of them.
    paths: Vec<TriePath<'a>>,
    ops_left: usize,
    is_truncated: bool,
}

impl<'a> PathBuilder<'a> {
    /// Extends every path by operations that keep the nodes at which `pattern` holds.
    fn add(&mut self, pattern: &Pattern<'a>, context: Context) {
        if let Some(op) = in_place_op(pattern) {
            return self.add_in_place(op);
        }
        match pattern {
            Pattern::All(parts) => self.add_conjunction(parts, context),
            Pattern::Any(parts) => self.add_alternatives(parts, context),
            Pattern::Root(inner) if context == Context::Root => self.add(inner, Context::Root),
            Pattern::Root(inner) => self.add_branch(Op::Root, inner, Context::Root),
            Pattern::Step(axis, target, inner) => {
                self.add_branch(Op::Step(*axis, name_symbol(*target)), inner, Context::BelowRoot);
            }
            Pattern::Topic(topic) => self.add_topic(topic),
            // The literal is too short to have an n-gram. The residual check decides it.
            Pattern::Contains(_) => {}
            // Never reached: `in_place_op` has an operation for each of these.
            Pattern::Equals(_) | Pattern::Number(..) | Pattern::Word(..) | Pattern::WordPair(..) => {}
        }
    }

    fn add_in_place(&mut self, op: Op<'a>) {
        if self.is_full() {
            self.is_truncated = true;
            return;
        }
        self.push(op);
    }

    /// Adds `step`, the operations for `inner` at the nodes that the step leads to, and the way back.
    fn add_branch(&mut self, step: Op<'a>, inner: &Pattern<'a>, inner_context: Context) {
        if self.is_full() {
            self.is_truncated = true;
            return;
        }
        self.push(step);
        self.add(inner, inner_context);
        self.push(Op::Back(1));
    }

    /// Operations in place are cheap and rule out the most, so they come before all the other parts.
    fn add_conjunction(&mut self, parts: &[Pattern<'a>], context: Context) {
        for op in parts.iter().filter_map(in_place_op) {
            self.add_in_place(op);
        }
        for branch in parts.iter().filter(|part| in_place_op(part).is_none()) {
            self.add(branch, context);
        }
    }

    /// Replaces each path by one copy for each alternative, extended by that alternative.
    fn add_alternatives(&mut self, alternatives: &[Pattern<'a>], context: Context) {
        // A path counts as one more than its length, so that copies of an empty path are not free.
        let ops_per_copy: usize = self.paths.iter().map(|path| 1 + path.len()).sum();
        let Some(ops_left) = self.ops_left.checked_sub(ops_per_copy * (alternatives.len() - 1)) else {
            self.is_truncated = true;
            return;
        };
        self.ops_left = ops_left;
        let prefixes = std::mem::take(&mut self.paths);
        let mut extended = Vec::new();
        for alternative in alternatives {
            self.paths = prefixes.clone();
            self.add(alternative, context);
            extended.append(&mut self.paths);
        }
        self.paths = extended;
    }

    /// Adds a branch that goes down the levels of a topic, which the node table has as nodes below the root.
    /// It need not reach a topic's last level, so the pattern matches all topics below it too.
    ///
    /// The residual check never looks at topics, so these operations are added even if the paths are full.
    fn add_topic(&mut self, topic: &'a TopicPattern) {
        for level in topic.levels() {
            self.push(match level {
                PatternLevel::Any => Op::Step(StepAxis::Child, Symbol::ANY_TOPIC_LEVEL),
                PatternLevel::Child(name) => Op::Step(StepAxis::Child, Symbol::topic_level(name)),
                PatternLevel::Descendant(name) => Op::Step(StepAxis::Descendant, Symbol::topic_level(name)),
            });
        }
        for _ in topic.levels() {
            self.push(Op::Back(1));
        }
    }

    /// Whether one more operation on every path would pass the limit.
    fn is_full(&self) -> bool {
        self.ops_left < self.paths.len()
    }

    /// Appends `op` to every path. A `Back(1)` is merged into a `Back` just before it.
    fn push(&mut self, op: Op<'a>) {
        self.ops_left = self.ops_left.saturating_sub(self.paths.len());
        for path in &mut self.paths {
            match (path.last_mut(), op) {
                (Some(Op::Back(steps)), Op::Back(_)) if *steps < MAX_STEPS_BACK => *steps += 1,
                _ => path.push(op),
            }
        }
    }
}

/// The single operation that tests `pattern` without leaving the current nodes, if there is one.
fn in_place_op<'a>(pattern: &Pattern<'a>) -> Option<Op<'a>> {
    match *pattern {
        Pattern::Step(StepAxis::Child, StepTarget::Text, ref inner) => {
            equality_test(inner, ValueSource::TextChild, "")
        }
        Pattern::Step(
            StepAxis::Child,
            StepTarget::Attribute(Namespace::Unprefixed, Some(name)),
            ref inner,
        ) => equality_test(inner, ValueSource::Attribute, name),
        Pattern::Equals(_) | Pattern::Number(Comparison::Equal, _) => {
            equality_test(pattern, ValueSource::Node, "")
        }
        Pattern::Number(comparison, bound) => Some(Op::Range(comparison, bound)),
        // Any n-gram would do. The last is taken, since URLs and names tend to differ most at their ends.
        Pattern::Contains(literal) => grams_of_literal(literal).last().map(Op::Gram),
        Pattern::Word(scope, word) => Some(Op::Test(Symbol::word(scope, word))),
        Pattern::WordPair(scope, first, second) => Some(Op::Test(Symbol::word_pair(scope, first, second))),
        _ => None,
    }
}

/// The test for `pattern` on the value from `source`, if the pattern is an equality.
fn equality_test<'a>(pattern: &Pattern<'a>, source: ValueSource, attribute: &'a str) -> Option<Op<'a>> {
    match *pattern {
        Pattern::Equals(text) => Some(Op::Test(Symbol::text_equals(source, attribute, text))),
        Pattern::Number(Comparison::Equal, number) => {
            Some(Op::Test(Symbol::number_equals(source, attribute, number)))
        }
        _ => None,
    }
}

/// The symbol that the node table gives as a name to the nodes that fit `target`.
fn name_symbol(target: StepTarget<'_>) -> Symbol<'_> {
    let (kind, namespace, local_name): (fn(NameTest) -> SymbolKind, _, _) = match target {
        StepTarget::Element(namespace, local_name) => (SymbolKind::Element, namespace, local_name),
        StepTarget::Attribute(namespace, local_name) => (SymbolKind::Attribute, namespace, local_name),
        StepTarget::Text => return Symbol::TEXT_NODE,
    };
    let (test, uri) = match (namespace, local_name) {
        (Namespace::Uri(uri), Some(_)) => (NameTest::Qualified, &**uri),
        (Namespace::Uri(uri), None) => (NameTest::Namespace, &**uri),
        (Namespace::Unprefixed, _) => (NameTest::Unprefixed, ""),
        (Namespace::Any, Some(_)) => (NameTest::LocalName, ""),
        (Namespace::Any, None) => (NameTest::Any, ""),
    };
    Symbol::node_name(kind(test), local_name.unwrap_or_default(), uri)
}

/// Sorts the word tests at the start of `path`, rarest first. Their order does not affect the result.
///
/// The BestFitTrie algorithm of the P2P-DIET paper (section 4) instead searches the trie for the order that
/// shares the most states. Rarest first matches as fast or faster, and needs no search.
fn sort_leading_words(path: &mut [Op<'_>]) {
    let is_word_test = |op: &&Op<'_>| {
        matches!(op, Op::Test(Symbol { kind: SymbolKind::Word(_) | SymbolKind::WordPair(_), .. }))
    };
    let words = path.iter().take_while(is_word_test).count();
    path[..words].sort_by(|a, b| pass_rate(a).total_cmp(&pass_rate(b)));
}

/// A guess at the share of items that pass a word test.
fn pass_rate(word_test: &Op<'_>) -> f32 {
    match word_test {
        Op::Test(Symbol { kind: SymbolKind::WordPair(_), name: first, text: second, .. }) => {
            commonness(first) * commonness(second)
        }
        Op::Test(word) => commonness(word.name),
        _ => 1.0,
    }
}
