//! The least that it takes to tell where a filter may match: one path of the filter, and the paths of an item.
//!
//! **If a filter matches an item, its [`Trail`] can be followed through the item's [`Outline`].** Names and values
//! are hashed the same way on every router, so one can follow a trail that another laid. A collision only lets a
//! trail be followed in vain.

use std::sync::Arc;

use foldhash::HashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::filter::Level;
use crate::filter::pattern::{MAX_VALUE_BYTES, Pattern, Target, Way};
use crate::words::{ItemWords, commonness};
use crate::xml::{Kind, Node};
use crate::xpath::ast::Comparison;
use crate::xpath::number_of;
use crate::{Field, Filter, Item};

/// The rest of a longer path is left to the check of the whole filter.
const MAX_STEPS: usize = 16;
/// An outline gives up once its moves have listed this many paths, and so many more for each that it has.
const BUDGET: usize = 1 << 18;
const BUDGET_PER_PATH: usize = 64;

/// The label of one step: a name or `*`, as child or descendant; or a word, or a level of a topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Step(pub u32);

/// A value's bit in the Bloom filter of an [`Outline`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValueBit(pub u16);

/// A filter's most selective path, and one value that it needs.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Trail {
    /// From the root. Empty if no one path is needed, as for `a OR b` and `not(a)`.
    pub steps: Vec<Step>,
    /// From an equality anywhere in the filter.
    pub value: Option<ValueBit>,
}

/// An item's distinct paths of element names, and a Bloom filter of its values.
#[derive(Debug)]
pub struct Outline {
    /// The last name of each path, and the paths that extend it. The first is the root's.
    paths: Vec<(u32, Vec<u32>)>,
    values: Vec<u64>,
    places: Vec<(Arc<[u32]>, Option<Moves>)>,
    known: HashMap<Arc<[u32]>, Place>,
    budget: usize,
}

/// The paths of one [`Outline`] that some steps lead to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place(usize);

type Moves = Arc<[(Step, Place)]>;

const ANY_NAME: u32 = 0;

impl Filter {
    /// The path by which to index this filter.
    pub fn trail(&self) -> Trail {
        let mut search = Search::default();
        search.visit(&self.pattern().0, Some(&[]), None);
        search.best
    }
}

impl Item {
    /// The steps for its words and topics, sorted. Each is a whole trail.
    pub fn leaf_steps(&self) -> Vec<Step> {
        let words = ItemWords::new(self);
        let words = Field::ALL.into_iter().flat_map(|field| words.of(field).distinct()).map(Step::word);
        let levels = self.topics().iter().flat_map(|topic| topic.levels()).map(Step::level);
        let mut steps: Vec<Step> = words.chain(levels).collect();
        steps.sort_unstable();
        steps.dedup();
        steps
    }
}

impl Place {
    /// Where every trail starts.
    pub const ROOT: Self = Self(0);
}

impl Outline {
    /// Takes one pass over the item's document.
    pub fn new(item: &Item) -> Self {
        let (mut paths, mut values) = (vec![(ANY_NAME, Vec::new())], vec![0; (1 << u16::BITS) / 64]);
        let mut extensions = HashMap::default();
        let mut open: Vec<(Node<'_>, u32)> = Vec::new();
        for node in item.tree().root().subtree() {
            let subject = match node.kind() {
                Kind::Attribute => node.local_name(),
                Kind::Element | Kind::Text => "",
                _ => continue,
            };
            let text = node.short_text(MAX_VALUE_BYTES).map(|text| ValueBit::text(subject, &text));
            let number = Some(number_of(node)).filter(|number| !number.is_nan());
            for ValueBit(bit) in text.into_iter().chain(number.map(|it| ValueBit::number(subject, it))) {
                values[usize::from(bit / 64)] |= 1 << (bit % 64);
            }
            if node.is_element() {
                while open.pop_if(|(above, _)| !above.contains(node.id())).is_some() {}
                let (parent, name) = (open.last().map_or(0, |above| above.1), name(node.local_name()));
                let path = *extensions.entry((parent, name)).or_insert_with(|| {
                    let path = paths.len() as u32;
                    paths.push((name, Vec::new()));
                    paths[parent as usize].1.push(path);
                    path
                });
                open.push((node, path));
            }
        }
        let budget = BUDGET + BUDGET_PER_PATH * paths.len();
        Self { paths, values, places: vec![([0].into(), None)], known: HashMap::default(), budget }
    }

    /// False only if the item has no such value.
    pub fn may_have(&self, ValueBit(bit): ValueBit) -> bool {
        self.values[usize::from(bit / 64)] >> (bit % 64) & 1 != 0
    }

    /// The steps to elements that can be made from a place, sorted. `None` once the outline has taken too much
    /// work, and then any trail may be one that can be followed.
    pub fn moves(&mut self, from: Place) -> Option<Arc<[(Step, Place)]>> {
        let (paths, moves) = self.places.get(from.0)?;
        if moves.is_some() || self.budget == 0 {
            return moves.clone();
        }
        let below = |path: &u32| &self.paths[*path as usize].1;
        let children: Vec<u32> = paths.iter().flat_map(below).copied().collect();
        let (mut descendants, mut pending) = (foldhash::HashSet::default(), children.clone());
        while let Some(path) = pending.pop() {
            if descendants.insert(path) {
                pending.extend(below(&path));
            }
        }
        let reached = children.into_iter().map(|path| (Way::Child, path));
        let reached = reached.chain(descendants.into_iter().map(|path| (Way::Descendant, path)));
        let steps = |(way, path): (Way, u32)| {
            [ANY_NAME, self.paths[path as usize].0].map(|name| (Step::new(way, name), path))
        };
        let mut reached: Vec<(Step, u32)> = reached.flat_map(steps).collect();
        reached.sort_unstable();
        self.budget = self.budget.saturating_sub(reached.len());

        let moves = reached.chunk_by(|a, b| a.0 == b.0).map(|same| {
            let place = self.known.entry(same.iter().map(|to| to.1).collect()).or_insert_with_key(|paths| {
                self.places.push((paths.clone(), None));
                Place(self.places.len() - 1)
            });
            (same[0].0, *place)
        });
        let moves: Moves = moves.collect();
        Some(self.places[from.0].1.insert(moves).clone())
    }
}

impl Step {
    fn new(way: Way, name: u32) -> Self {
        Self(name << 1 | u32::from(way == Way::Descendant))
    }

    fn word(word: &str) -> Self {
        Self::new(Way::Child, xxh3_64_with_seed(word.as_bytes(), 1) as u32)
    }

    fn level(level: &str) -> Self {
        Self::new(Way::Child, xxh3_64_with_seed(level.as_bytes(), 2) as u32)
    }
}

impl ValueBit {
    /// `subject` is an attribute's name, or empty for an element or a text.
    fn text(subject: &str, text: &str) -> Self {
        Self(xxh3_64_with_seed(text.as_bytes(), xxh3_64(subject.as_bytes())) as u16)
    }

    fn number(subject: &str, number: f64) -> Self {
        // Adding zero turns -0 into 0.
        Self(xxh3_64_with_seed(&(number + 0.0).to_le_bytes(), xxh3_64(subject.as_bytes())) as u16)
    }
}

/// Namespaces are left to the check of the whole filter.
fn name(local_name: &str) -> u32 {
    xxh3_64(local_name.as_bytes()) as u32
}

/// Looks through all that a pattern cannot hold without.
#[derive(Default)]
struct Search {
    best: Trail,
    /// Words come before topics, and those before paths. Then rarity decides, or how much is named.
    rank: (u8, f32),
}

impl Search {
    /// `path` leads to the pattern's node, if that is the root or an element. `subject` is as for a [`ValueBit`].
    fn visit(&mut self, pattern: &Pattern<'_>, path: Option<&[Step]>, subject: Option<&str>) {
        match (pattern, subject) {
            (Pattern::All(parts), _) => parts.iter().for_each(|part| self.visit(part, path, subject)),
            (Pattern::Root(inner), _) => self.visit(inner, Some(&[]), None),
            (Pattern::Step(way, Target::Element(_, local_name), then), _) => {
                let step = Step::new(*way, local_name.map_or(ANY_NAME, name));
                let path = path.filter(|path| path.len() < MAX_STEPS).map(|path| [path, &[step]].concat());
                if let Some(path) = &path {
                    let named = path.iter().filter(|step| step.0 >> 1 != ANY_NAME).count();
                    self.offer(path, (1, (named * MAX_STEPS + path.len()) as f32));
                }
                self.visit(then, path.as_deref(), Some(""));
            }
            (Pattern::Step(_, Target::Attribute(_, name), then), _) => self.visit(then, None, *name),
            (Pattern::Step(_, Target::Text, then), _) => self.visit(then, None, Some("")),
            (Pattern::Equals(text), Some(subject)) => self.best.value = Some(ValueBit::text(subject, text)),
            (Pattern::Number(Comparison::Equal, number), Some(subject)) => {
                self.best.value = Some(ValueBit::number(subject, *number));
            }
            (Pattern::Topic(topic), _) => {
                for (depth, level) in topic.levels().enumerate() {
                    if let Level::Named(level) | Level::Below(level) = level {
                        self.offer(&[Step::level(level)], (2, depth as f32));
                    }
                }
            }
            (Pattern::Word(_, word), _) => self.offer_word(word),
            (Pattern::Pair(_, first, second), _) => {
                self.offer_word(first);
                self.offer_word(second);
            }
            _ => {}
        }
    }

    fn offer_word(&mut self, word: &str) {
        self.offer(&[Step::word(word)], (3, -commonness(word)));
    }

    fn offer(&mut self, steps: &[Step], rank: (u8, f32)) {
        if rank > self.rank {
            self.rank = rank;
            steps.clone_into(&mut self.best.steps);
        }
    }
}
