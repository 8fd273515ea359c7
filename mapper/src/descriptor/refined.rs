//! An item's refinements: its words, word pairs, values and n-grams.
//!
//! For each family, the result has either all of the item's refinements or none. A partial list would lose
//! the item for a subscriber who wants one of the rest. So each family has a [`Quota`], and one that goes
//! over it becomes *unlisted*: what was listed for it is dropped, and one entry whose `id` is its `family`
//! stands for all.
//!
//! Every family of a protected item is unlisted, since a view can have a value or a word pair that the whole
//! item lacks.

use foldhash::HashMap;

use super::DescriptorId;
use super::announced::{MAX_ANNOUNCED, MAX_SPELLING_BYTES, has_grams, named_nodes, scopes_with_words};
use super::grams::every_gram;
use super::spelling::{Family, NodeName, Refinement, SpellingBuffer, has_text_refinement};
use crate::Item;
use crate::filter::pattern::MAX_VALUE_BYTES;
use crate::words::{ItemWords, Scope};
use crate::xml::{Node, NodeKind};
use crate::xpath::number_of;

/// The quota of a family of words, pairs or values. They are counted roughly, repeats included, and a value
/// counts once though it may be listed both as a text and as a number.
const MAX_REFINED: usize = 65_536;
/// The most text whose n-grams are listed for one family, in bytes.
const MAX_GRAM_BYTES: usize = 16 << 10;

/// A word, value or n-gram that an item has. Only the routers between its publishers and subscribers know it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Refined {
    /// The one announced descriptor that it refines.
    pub family: DescriptorId,
    /// Equal to `family` if the item's refinements are too many to list or are protected. The item then goes
    /// to every subscriber that wants any refinement of the family.
    pub id: DescriptorId,
}

/// Says of a family, which is given with its ID, whether to list its refinements.
type IsWanted<'a> = &'a dyn Fn(Family<'_>, DescriptorId) -> bool;

impl Item {
    /// The refined descriptors of the announced ones for which `wanted` is true, sorted and each once.
    ///
    /// A family that is not wanted costs one hash for each node that has it. A protected item gives only
    /// descriptors whose `id` is their `family`: a view can match where the whole item does not.
    pub fn refined(&self, wanted: impl Fn(DescriptorId) -> bool) -> Vec<Refined> {
        self.distinct_refinements(&|_, family| wanted(family))
    }

    /// What a store indexes the item by, so that a [`Condition`](crate::Condition) can find it. Sorted, and
    /// each once.
    ///
    /// It has the announced descriptors, and the refinements that are words or values, but no pairs or
    /// n-grams. An unlisted family of words or values has its [`unlisted`](DescriptorId::unlisted) marker
    /// instead.
    pub fn indexed(&self) -> Vec<DescriptorId> {
        let token = |Refined { family, id }| if id == family { family.unlisted() } else { id };
        let refinements = list_refinements(self, &|family, _| family.is_indexed());
        let mut ids: Vec<_> = refinements.into_iter().map(token).collect();
        self.visit_announced(|id, _| ids.push(id));
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// Sorted, and each once.
    pub(super) fn distinct_refinements(&self, is_wanted: IsWanted<'_>) -> Vec<Refined> {
        let mut refined = list_refinements(self, is_wanted);
        refined.sort_unstable();
        refined.dedup();
        refined
    }
}

/// In no order, and with repeats.
fn list_refinements(item: &Item, is_wanted: IsWanted<'_>) -> Vec<Refined> {
    let mut list = RefinementList {
        is_wanted,
        initial_quota: if item.is_protected() { Quota::Unlisted } else { Quota::Used(0) },
        quotas: HashMap::default(),
        buffer: SpellingBuffer::default(),
        open_family: DescriptorId(0),
        refined: Vec::with_capacity(256),
    };
    let words = ItemWords::new(item);
    for scope in scopes_with_words(item) {
        list.add_words(scope, &words);
        list.add_word_pairs(scope, &words);
    }
    for (node, name) in named_nodes(item) {
        list.add_values(node, name);
        list.add_grams(node, name);
    }
    list.finish()
}

/// Each `add_*` method opens a family, charges its quota, and then pushes refinements of that family.
struct RefinementList<'a> {
    is_wanted: IsWanted<'a>,
    initial_quota: Quota,
    /// For each wanted family that has been opened.
    quotas: HashMap<DescriptorId, Quota>,
    /// It starts with the spelling of the open family.
    buffer: SpellingBuffer,
    open_family: DescriptorId,
    refined: Vec<Refined>,
}

/// How much of its limit a family has used.
#[derive(Clone, Copy, PartialEq)]
enum Quota {
    Used(usize),
    Unlisted,
}

impl RefinementList<'_> {
    fn add_words(&mut self, scope: Scope, words: &ItemWords<'_>) {
        let Some(quota) = self.open(Family::Words(scope)) else { return };
        let fields = scope.fields().iter().map(|&field| words.of(field));
        let count = fields.clone().map(|field| field.distinct().count()).sum();
        if !quota.charge(count, MAX_REFINED) {
            return;
        }
        for field in fields {
            for word in field.distinct() {
                self.push(Refinement::Text(word));
            }
        }
    }

    fn add_word_pairs(&mut self, scope: Scope, words: &ItemWords<'_>) {
        let Some(quota) = self.open(Family::Pairs(scope)) else { return };
        let fields = scope.fields().iter().map(|&field| words.of(field));
        let count = fields.clone().map(|field| field.words().len()).sum();
        if !quota.charge(count, MAX_REFINED) {
            return;
        }
        for field in fields {
            for (first, second) in field.words().zip(field.words().skip(1)) {
                self.push(Refinement::WordPair(first, second));
            }
        }
    }

    /// The node's value, and those of its text children: `a/text() = 'x'` asks for a refinement of
    /// `element:a` too.
    fn add_values(&mut self, node: Node<'_>, name: NodeName<'_>) {
        let Some(quota) = self.open(Family::Node(name)) else { return };
        let texts = || node.children().filter(|child| child.kind() == NodeKind::Text);
        if !quota.charge(texts().count().max(1), MAX_REFINED) {
            return;
        }
        self.push_value(node);
        // A text that is the only child has the node's own value.
        let has_several_children = node.children().nth(1).is_some();
        if has_several_children {
            for text in texts() {
                self.push_value(text);
            }
        }
    }

    fn add_grams(&mut self, node: Node<'_>, name: NodeName<'_>) {
        if !has_grams(node) {
            return;
        }
        let Some(quota) = self.open(Family::Grams(name)) else { return };
        let Some(text) = node.short_text(MAX_GRAM_BYTES) else {
            *quota = Quota::Unlisted;
            return;
        };
        if !quota.charge(text.len(), MAX_GRAM_BYTES) {
            return;
        }
        for gram in every_gram(&text) {
            self.push(Refinement::Text(gram));
        }
    }

    /// Makes `family` the open one. Returns its quota if it is wanted and not yet unlisted.
    fn open(&mut self, family: Family<'_>) -> Option<&mut Quota> {
        self.open_family = self.buffer.spell_family(family);
        // An item with a longer spelling or more families overflows, and so goes to every subscriber anyway.
        let overflows = self.buffer.as_str().len() > MAX_SPELLING_BYTES || self.quotas.len() > MAX_ANNOUNCED;
        if overflows || !(self.is_wanted)(family, self.open_family) {
            return None;
        }
        let quota = self.quotas.entry(self.open_family).or_insert(self.initial_quota);
        (*quota != Quota::Unlisted).then_some(quota)
    }

    /// Pushes the node's value as a text and as a number.
    fn push_value(&mut self, node: Node<'_>) {
        if let Some(text) = node.short_text(MAX_VALUE_BYTES)
            && has_text_refinement(&text)
        {
            self.push(Refinement::Text(&text));
        }
        let number = number_of(node);
        if !number.is_nan() {
            self.push(Refinement::Number(number));
        }
    }

    fn push(&mut self, refinement: Refinement<'_>) {
        let id = self.buffer.spell_refinement(refinement);
        self.refined.push(Refined { family: self.open_family, id });
    }

    /// Replaces the refinements of each unlisted family by the one entry that stands for all.
    fn finish(self) -> Vec<Refined> {
        let Self { quotas: mut unlisted, mut refined, .. } = self;
        unlisted.retain(|_, quota| *quota == Quota::Unlisted);
        refined.retain(|refined| !unlisted.contains_key(&refined.family));
        refined.extend(unlisted.into_keys().map(|family| Refined { family, id: family }));
        refined
    }
}

impl Quota {
    /// Uses `amount` more. Returns whether the family is still within `limit`; if not, it becomes unlisted.
    fn charge(&mut self, amount: usize, limit: usize) -> bool {
        *self = match *self {
            Self::Used(used) if used.saturating_add(amount) <= limit => Self::Used(used + amount),
            _ => Self::Unlisted,
        };
        *self != Self::Unlisted
    }
}
