//! From a pattern to sequences of moves.
//!
//! A branch becomes a way down and back: `/a[b/c]/d` is `a b c back(2) d`. Going back keeps only the nodes
//! from which the branch was found. Each alternative of an OR becomes a route of its own.

use super::symbols::{Naming, Sort, Subject, Symbol};
use crate::descriptor::grams_of_literal;
use crate::filter::Level;
use crate::filter::pattern::{Pattern, Target, Way};
use crate::words::commonness;
use crate::xpath::ast::{Comparison, Namespace};

/// The most moves in all of one filter's routes. What does not fit is left to the plain evaluator.
const MAX_MOVES: usize = 2048;
/// The most steps that one move undoes. A fork has a bit for each count.
const MAX_STEPS_BACK: u32 = u32::BITS - 1;

/// Takes a set of nodes to another. A route ends where the set is empty.
#[derive(Clone, Copy, Debug)]
pub(super) enum Move<'a> {
    Step(Way, Symbol<'a>),
    Root,
    /// Undoes so many steps or moves to the root, keeping the nodes from which they led to some of these.
    Back(u32),
    Test(Symbol<'a>),
    Range(Comparison, f64),
    /// Goes on with the same set, unless no value in it holds the gram. It only spares the evaluator work.
    Gram(&'a str),
}

pub(super) type Route<'a> = Vec<Move<'a>>;

/// One or more routes, some of which can be followed wherever the pattern holds; and whether only there.
pub(super) fn routes<'a>(pattern: &Pattern<'a>) -> (Vec<Route<'a>>, bool) {
    let mut builder = Builder { routes: vec![Vec::with_capacity(24)], room: MAX_MOVES, is_whole: true };
    builder.add(pattern, true);
    for route in &mut builder.routes {
        while route.pop_if(|last| matches!(last, Move::Back(_))).is_some() {}
        if route.is_empty() {
            route.push(Move::Root);
        }
        // Words may be tested in any order. Rarest first matches as fast as following the trie's best fit
        // (P2P-DIET, section 4) or faster, and needs no search.
        let words = leading_words(route);
        route[..words].sort_by(|a, b| a.commonness().total_cmp(&b.commonness()));
    }
    (builder.routes, builder.is_whole)
}

/// How many moves at the start of `route` test words.
fn leading_words(route: &[Move<'_>]) -> usize {
    let is_word =
        |next: &&Move<'_>| matches!(next, Move::Test(Symbol { sort: Sort::Word(_) | Sort::Pair(_), .. }));
    route.iter().take_while(is_word).count()
}

impl Move<'_> {
    fn commonness(self) -> f32 {
        match self {
            Self::Test(Symbol { sort: Sort::Pair(_), name, text, .. }) => commonness(name) * commonness(text),
            Self::Test(word) => commonness(word.name),
            _ => 1.0,
        }
    }
}

struct Builder<'a> {
    routes: Vec<Route<'a>>,
    room: usize,
    is_whole: bool,
}

impl<'a> Builder<'a> {
    /// Extends every route by moves that keep the nodes at which `pattern` holds.
    fn add(&mut self, pattern: &Pattern<'a>, at_root: bool) {
        if let Some(test) = test(pattern) {
            return self.around(test, None);
        }
        match pattern {
            Pattern::All(parts) => {
                // Tests are cheap and rule out the most, so they come before branches.
                for first in [true, false] {
                    parts
                        .iter()
                        .filter(|part| test(part).is_some() == first)
                        .for_each(|part| self.add(part, at_root));
                }
            }
            Pattern::Any(parts) => self.alternatives(parts, at_root),
            Pattern::Root(inner) if at_root => self.add(inner, true),
            Pattern::Root(inner) => self.around(Move::Root, Some((inner, true))),
            Pattern::Step(way, target, then) => {
                self.around(Move::Step(*way, symbol(*target)), Some((then, false)))
            }
            Pattern::Topic(topic) => {
                // The evaluator is not asked about topics, so these moves are made whatever the room.
                let level = |way, name| Move::Step(way, Symbol::new(Sort::Level, name, ""));
                let down = topic.levels().map(|next| match next {
                    Level::Any => Move::Step(Way::Child, Symbol::new(Sort::AnyLevel, "", "")),
                    Level::Named(name) => level(Way::Child, name),
                    Level::Below(name) => level(Way::Descendant, name),
                });
                down.chain(topic.levels().map(|_| Move::Back(1))).for_each(|next| self.push(next));
            }
            _ => {}
        }
    }

    /// Makes a move, and for a step what follows from there and the way back.
    fn around(&mut self, first: Move<'a>, then: Option<(&Pattern<'a>, bool)>) {
        if self.room < self.routes.len() {
            self.is_whole = false;
            return;
        }
        self.push(first);
        if let Some((then, at_root)) = then {
            self.add(then, at_root);
            self.push(Move::Back(1));
        }
    }

    fn alternatives(&mut self, parts: &[Pattern<'a>], at_root: bool) {
        let copied = self.routes.iter().map(|route| 1 + route.len()).sum::<usize>() * (parts.len() - 1);
        let Some(room) = self.room.checked_sub(copied) else {
            self.is_whole = false;
            return;
        };
        self.room = room;
        let (start, mut all) = (std::mem::take(&mut self.routes), Vec::new());
        for part in parts {
            self.routes = start.clone();
            self.add(part, at_root);
            all.append(&mut self.routes);
        }
        self.routes = all;
    }

    fn push(&mut self, next: Move<'a>) {
        self.room = self.room.saturating_sub(self.routes.len());
        for route in &mut self.routes {
            match (route.last_mut(), next) {
                (Some(Move::Back(steps @ ..MAX_STEPS_BACK)), Move::Back(_)) => *steps += 1,
                _ => route.push(next),
            }
        }
    }
}

/// The one move that does for `pattern`, if there is one that stays on its node.
fn test<'a>(pattern: &Pattern<'a>) -> Option<Move<'a>> {
    let (subject, name, value) = match pattern {
        Pattern::Step(Way::Child, Target::Text, then) => (Subject::Text, "", &**then),
        Pattern::Step(Way::Child, Target::Attribute(Namespace::Unprefixed, Some(name)), then) => {
            (Subject::Attribute, *name, &**then)
        }
        _ => (Subject::Itself, "", pattern),
    };
    Some(match *value {
        Pattern::Equals(text) => Move::Test(Symbol::new(Sort::Equals(subject), name, text)),
        Pattern::Number(Comparison::Equal, number) => {
            Move::Test(Symbol::numeric(Sort::Number(subject), name, number))
        }
        _ if subject != Subject::Itself => return None,
        Pattern::Number(comparison, bound) => Move::Range(comparison, bound),
        // The end of an address or a name tells more than its start.
        Pattern::Contains(literal) => Move::Gram(grams_of_literal(literal).last()?),
        Pattern::Word(scope, word) => Move::Test(Symbol::new(Sort::Word(scope), word, "")),
        Pattern::Pair(scope, first, second) => Move::Test(Symbol::new(Sort::Pair(scope), first, second)),
        _ => return None,
    })
}

fn symbol(target: Target<'_>) -> Symbol<'_> {
    let (sort, namespace, name): (fn(Naming) -> Sort, _, _) = match target {
        Target::Element(namespace, name) => (Sort::Element, namespace, name),
        Target::Attribute(namespace, name) => (Sort::Attribute, namespace, name),
        Target::Text => return Symbol::new(Sort::Text, "", ""),
    };
    let (naming, uri) = match (namespace, name) {
        (Namespace::Uri(uri), Some(_)) => (Naming::Qualified, &**uri),
        (Namespace::Uri(uri), None) => (Naming::Namespace, &**uri),
        (Namespace::Unprefixed, _) => (Naming::Unprefixed, ""),
        (Namespace::Any, Some(_)) => (Naming::Local, ""),
        (Namespace::Any, None) => (Naming::Any, ""),
    };
    Symbol::new(sort(naming), name.unwrap_or_default(), uri)
}
