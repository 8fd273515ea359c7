//! An item's outline: a path summary (a DataGuide) of its elements, and a Bloom filter of its values.
//!
//! # Layout
//!
//! The summary is a tree with one node for each distinct path of element names, however many elements have
//! that path. A step with `*` or `//` may lead to several paths, so a required path is followed through
//! *sets* of paths. The sets are interned, and the successors of each are memoised. [`index`](crate::index)
//! does the same with sets of nodes.
//!
//! `<a><b><c/></b><b/><c/></a>` has the paths `/a`, `/a/b`, `/a/b/c` and `/a/c`. The successors of {`/a`}
//! are:
//!
//! ```text
//! child b  -> {/a/b}          descendant b  -> {/a/b}
//! child c  -> {/a/c}          descendant c  -> {/a/b/c, /a/c}
//! child *  -> {/a/b, /a/c}    descendant *  -> {/a/b, /a/b/c, /a/c}
//! ```
//!
//! # Invariants
//!
//! - A set is never empty, and its members ascend. Equal sets have equal IDs.
//! - There can be exponentially many sets, so the work is bounded. Past the bound, the outline gives no
//!   answer for a new set. It never gives a partial one.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::label::{NO_ATTRIBUTE, NameHash, StepLabel, ValueBit};
use crate::filter::pattern::{MAX_VALUE_BYTES, StepAxis};
use crate::words::ItemWords;
use crate::xml::{Node, NodeKind};
use crate::xpath::number_of;
use crate::{Field, Item};

/// An outline stops working out successors once they have this many members in all, and [`WORK_PER_PATH`]
/// more for each of its paths.
const BASE_WORK: usize = 1 << 18;
const WORK_PER_PATH: usize = 64;

/// An item's distinct paths of element names, and a Bloom filter of its values.
#[derive(Debug)]
pub struct Outline {
    /// By [`PathId`].
    paths: Vec<SummaryNode>,
    /// One bit for each possible [`ValueBit`].
    values: Vec<u64>,
    /// By [`PathSetId`].
    sets: Vec<PathSet>,
    /// Every set but the root's, to which no step leads.
    set_ids: HashMap<Arc<[PathId]>, PathSetId>,
    work_left: usize,
}

/// The set of paths of one [`Outline`] that some sequence of steps leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathSetId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct PathId(u32);

/// One distinct path.
#[derive(Debug)]
struct SummaryNode {
    last_name: NameHash,
    /// The paths that are one name longer.
    children: Vec<PathId>,
}

#[derive(Debug)]
struct PathSet {
    members: Arc<[PathId]>,
    /// `None` until they are first asked for.
    successors: Option<Arc<[(StepLabel, PathSetId)]>>,
}

impl PathSetId {
    /// Where every required path starts.
    pub const ROOT: Self = Self(0);
}

impl PathId {
    /// The empty path.
    const ROOT: Self = Self(0);
}

impl Item {
    /// The labels of the item's words and of its topics' levels, sorted and each once. Each is a whole
    /// required path, of one step from the root. An [`Outline`] does not have them.
    pub fn word_and_topic_labels(&self) -> Vec<StepLabel> {
        let words = ItemWords::new(self);
        let words = Field::ALL.into_iter().flat_map(|field| words.of(field).distinct()).map(StepLabel::word);
        let levels = self.topics().iter().flat_map(|topic| topic.levels()).map(StepLabel::topic_level);
        let mut labels: Vec<StepLabel> = words.chain(levels).collect();
        labels.sort_unstable();
        labels.dedup();
        labels
    }
}

impl Outline {
    /// Takes one pass over the item's document.
    pub fn new(item: &Item) -> Self {
        let mut outline = Self {
            paths: vec![SummaryNode { last_name: NameHash::WILDCARD, children: Vec::new() }],
            values: vec![0; (1 << u16::BITS) / 64],
            sets: vec![PathSet { members: [PathId::ROOT].into(), successors: None }],
            set_ids: HashMap::default(),
            work_left: 0,
        };
        let mut by_parent_and_name = HashMap::default();
        // The latest element and its ancestors, each with its path.
        let mut open_elements: Vec<(Node<'_>, PathId)> = Vec::new();
        for node in item.tree().root().subtree() {
            outline.add_value(node);
            if !node.is_element() {
                continue;
            }
            while open_elements.last().is_some_and(|(element, _)| !element.contains(node.id())) {
                open_elements.pop();
            }
            let parent = open_elements.last().map_or(PathId::ROOT, |&(_, path)| path);
            let name = NameHash::of(node.local_name());
            let path =
                *by_parent_and_name.entry((parent, name)).or_insert_with(|| outline.add_path(parent, name));
            open_elements.push((node, path));
        }
        outline.work_left = BASE_WORK + WORK_PER_PATH * outline.paths.len();
        outline
    }

    /// False only if the item has no such value.
    pub fn may_have(&self, ValueBit(bit): ValueBit) -> bool {
        self.values[usize::from(bit / 64)] >> (bit % 64) & 1 != 0
    }

    /// The steps to elements that can be made from a set of paths, sorted, each with the set that it leads
    /// to.
    ///
    /// `None` once the outline has taken too much work. The caller must then assume that any path can be
    /// followed.
    pub fn successors(&mut self, from: PathSetId) -> Option<Arc<[(StepLabel, PathSetId)]>> {
        let set = self.sets.get(from.0)?;
        if let Some(memoised) = &set.successors {
            return Some(Arc::clone(memoised));
        }
        if self.work_left == 0 {
            return None;
        }
        let reached = self.reachable_from(&set.members);
        self.work_left = self.work_left.saturating_sub(reached.len());

        let mut successors = Vec::new();
        for group in reached.chunk_by(|(a, _), (b, _)| a == b) {
            let (label, _) = group[0];
            let set = self.intern_set(group.iter().map(|&(_, path)| path).collect());
            successors.push((label, set));
        }
        let successors: Arc<[_]> = successors.into();
        self.sets[from.0].successors = Some(Arc::clone(&successors));
        Some(successors)
    }

    fn add_path(&mut self, parent: PathId, last_name: NameHash) -> PathId {
        let id = PathId(self.paths.len() as u32);
        self.paths.push(SummaryNode { last_name, children: Vec::new() });
        self.paths[parent.0 as usize].children.push(id);
        id
    }

    /// Adds the node's value to the Bloom filter, as a text and as a number.
    fn add_value(&mut self, node: Node<'_>) {
        let attribute = match node.kind() {
            NodeKind::Attribute => node.local_name(),
            NodeKind::Element | NodeKind::Text => NO_ATTRIBUTE,
            _ => return,
        };
        if let Some(text) = node.short_text(MAX_VALUE_BYTES) {
            self.set_bit(ValueBit::of_text(attribute, &text));
        }
        let number = number_of(node);
        if !number.is_nan() {
            self.set_bit(ValueBit::of_number(attribute, number));
        }
    }

    fn set_bit(&mut self, ValueBit(bit): ValueBit) {
        self.values[usize::from(bit / 64)] |= 1 << (bit % 64);
    }

    /// Each path that one step reaches from `members`, once for each label that reaches it. Sorted.
    fn reachable_from(&self, members: &[PathId]) -> Vec<(StepLabel, PathId)> {
        let children_of = |path: PathId| &self.paths[path.0 as usize].children;
        let children: Vec<PathId> = members.iter().flat_map(|&path| children_of(path)).copied().collect();

        let mut descendants = HashSet::default();
        let mut pending = children.clone();
        while let Some(path) = pending.pop() {
            let is_new = descendants.insert(path);
            if is_new {
                pending.extend(children_of(path));
            }
        }

        let mut reached = Vec::with_capacity(2 * (children.len() + descendants.len()));
        let mut reach = |axis, path: PathId| {
            reached.push((StepLabel::element(axis, NameHash::WILDCARD), path));
            reached.push((StepLabel::element(axis, self.paths[path.0 as usize].last_name), path));
        };
        for path in children {
            reach(StepAxis::Child, path);
        }
        for path in descendants {
            reach(StepAxis::Descendant, path);
        }
        reached.sort_unstable();
        reached
    }

    fn intern_set(&mut self, members: Arc<[PathId]>) -> PathSetId {
        match self.set_ids.entry(members) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                let id = PathSetId(self.sets.len());
                self.sets.push(PathSet { members: Arc::clone(new.key()), successors: None });
                *new.insert(id)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Hints, Reader};

    #[test]
    fn the_example_has_the_documented_successors() {
        let document = b"<a><b><c/></b><b/><c/></a>";
        let item = Reader::default().read(document, &Hints::default()).unwrap().items.remove(0);
        let mut outline = Outline::new(&item);
        // Paths are numbered as they first occur.
        let [a, a_b, a_b_c, a_c] = [1, 2, 3, 4].map(PathId);
        let from = outline.intern_set([a].into());
        let successors = outline.successors(from).unwrap();
        assert_eq!(successors.len(), 6);
        for (axis, name, expected) in [
            (StepAxis::Child, NameHash::of("b"), &[a_b][..]),
            (StepAxis::Child, NameHash::of("c"), &[a_c]),
            (StepAxis::Child, NameHash::WILDCARD, &[a_b, a_c]),
            (StepAxis::Descendant, NameHash::of("b"), &[a_b]),
            (StepAxis::Descendant, NameHash::of("c"), &[a_b_c, a_c]),
            (StepAxis::Descendant, NameHash::WILDCARD, &[a_b, a_b_c, a_c]),
        ] {
            let step = StepLabel::element(axis, name);
            let (_, set) = successors.iter().find(|(label, _)| *label == step).unwrap();
            assert_eq!(*outline.sets[set.0].members, *expected);
        }
    }
}
