//! An item's descriptors.

use foldhash::{HashMap, HashSet};

use super::spelling::{Family, GRAM_SIZES, Name, Refinement, SCOPES, Speller, every_gram};
use super::{Announced, DescriptorId, Refined};
use crate::Item;
use crate::filter::pattern::MAX_VALUE_BYTES;
use crate::words::{ItemWords, Scope};
use crate::xml::{Kind, Node, is_space};
use crate::xpath::number_of;

/// The most announced descriptors of one item. HL7's example health records have under 600.
const MAX_ANNOUNCED: usize = 4096;
/// The longest spelling that is announced.
const MAX_SPELLING_BYTES: usize = 512;
/// The most words, pairs or values that are listed for one family.
const MAX_REFINED: usize = 65_536;
/// The most text whose grams are listed for one family, in bytes.
const MAX_GRAM_BYTES: usize = 16 << 10;

impl Item {
    /// The descriptors that the item's origin announces, each once. They cover every view of the item.
    ///
    /// The first is [`Announced::any_item`]. The last is [`Announced::overflow`] if any had to be left out.
    pub fn announced(&self) -> Vec<Announced> {
        let mut announced = Vec::with_capacity(64);
        self.each_announced(|id, spelling| announced.push(Announced { id, spelling: spelling.into() }));
        announced
    }

    /// The IDs of [`announced`](Self::announced), without the cost of keeping their spellings.
    pub fn announced_ids(&self) -> Vec<DescriptorId> {
        let mut ids = Vec::with_capacity(64);
        self.each_announced(|id, _| ids.push(id));
        ids
    }

    /// The refined descriptors of the announced ones for which `wanted` is true, sorted and each once.
    ///
    /// A family that is not wanted costs one hash for each node that has it. A protected item gives only
    /// descriptors whose `id` is their `family`: a view can match where the whole item does not.
    pub fn refined(&self, wanted: impl Fn(DescriptorId) -> bool) -> Vec<Refined> {
        self.refine(&|_, family| wanted(family))
    }

    /// The tokens for a query index, sorted and each once: the announced descriptors, words and values, and the
    /// [`unlisted`](DescriptorId::unlisted) marker of each such family whose refinements are not listed.
    pub fn indexed(&self) -> Vec<DescriptorId> {
        let refined = self.list_refined(&|family, _| family.is_indexed()).into_iter();
        let mut ids: Vec<_> =
            refined.map(|Refined { family, id }| if id == family { id.unlisted() } else { id }).collect();
        self.each_announced(|id, _| ids.push(id));
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    pub(super) fn each_announced(&self, mut visit: impl FnMut(DescriptorId, &str)) {
        let mut seen = HashSet::with_capacity_and_hasher(64, Default::default());
        let mut speller = Speller::default();
        let is_whole = self.each_family(&mut |family| {
            let id = speller.family(family);
            if seen.insert(id) {
                if seen.len() > MAX_ANNOUNCED || speller.spelling().len() > MAX_SPELLING_BYTES {
                    return None;
                }
                visit(id, speller.spelling());
            }
            Some(())
        });
        if is_whole.is_none() {
            visit(speller.family(Family::Overflow), speller.spelling());
        }
    }

    /// With repeats. Stops when `visit` gives `None`.
    fn each_family(&self, visit: &mut dyn FnMut(Family<'_>) -> Option<()>) -> Option<()> {
        visit(Family::AnyItem)?;
        for scope in SCOPES.into_iter().filter(|&scope| self.may_have_words(scope)) {
            visit(Family::Words(scope))?;
            visit(Family::Pairs(scope))?;
        }
        let of_views = self.is_protected().then(|| self.topics_of_all_views());
        for topic in of_views.as_deref().unwrap_or(self.topics()) {
            let path = topic.as_str();
            let ends = path.match_indices('/').skip(1).map(|(end, _)| end).chain([path.len()]);
            ends.into_iter().try_for_each(|end| visit(Family::Topic(&path[..end])))?;
        }
        for (node, name) in self.named_nodes() {
            visit(Family::Node(name))?;
            if let Some(parent) = node.parent().filter(|parent| node.is_element() && parent.is_element()) {
                visit(Family::Child(parent.local_name(), node.local_name()))?;
            }
            if has_grams(node) {
                visit(Family::Grams(name))?;
            }
        }
        Some(())
    }

    pub(super) fn refine(&self, wanted: &dyn Fn(Family<'_>, DescriptorId) -> bool) -> Vec<Refined> {
        let mut refined = self.list_refined(wanted);
        refined.sort_unstable();
        refined.dedup();
        refined
    }

    /// In no order, and with repeats.
    fn list_refined(&self, wanted: &dyn Fn(Family<'_>, DescriptorId) -> bool) -> Vec<Refined> {
        let mut refiner = Refiner {
            wanted,
            is_protected: self.is_protected(),
            speller: Speller::default(),
            family: DescriptorId(0),
            spent: HashMap::default(),
            refined: Vec::with_capacity(256),
        };
        let words = ItemWords::new(self);
        for scope in SCOPES.into_iter().filter(|&scope| self.may_have_words(scope)) {
            let fields = || scope.fields().iter().map(|&field| words.of(field));
            if refiner
                .open(Family::Words(scope), MAX_REFINED, || fields().map(|f| f.distinct().count()).sum())
            {
                fields()
                    .flat_map(|field| field.distinct())
                    .for_each(|word| refiner.add(Refinement::Text(word)));
            }
            if refiner.open(Family::Pairs(scope), MAX_REFINED, || fields().map(|f| f.words().len()).sum()) {
                let pairs = fields().flat_map(|field| field.words().zip(field.words().skip(1)));
                pairs.for_each(|(first, second)| refiner.add(Refinement::Pair(first, second)));
            }
        }
        self.named_nodes().for_each(|(node, name)| refiner.node(node, name));
        refiner.finish()
    }

    /// In a view, a field may come from another element than in the whole item.
    fn may_have_words(&self, scope: Scope) -> bool {
        self.is_protected() || scope.fields().iter().any(|&field| !self.text(field).is_empty())
    }

    fn named_nodes(&self) -> impl Iterator<Item = (Node<'_>, Name<'_>)> {
        self.tree().root().subtree().filter_map(|node| match node.kind() {
            Kind::Element => Some((node, Name::Element(node.local_name()))),
            Kind::Attribute => Some((node, Name::Attribute(node.local_name()))),
            _ => None,
        })
    }
}

/// A view's value is never longer than the whole item's, so this holds for the views too.
fn has_grams(node: Node<'_>) -> bool {
    node.short_text(GRAM_SIZES[0] - 1).is_none()
}

/// Blank values are most of an indented document's text nodes, and nobody asks for them.
pub(super) fn is_listed_value(value: &str) -> bool {
    value.len() <= MAX_VALUE_BYTES && !value.chars().all(is_space)
}

struct Refiner<'a> {
    wanted: &'a dyn Fn(Family<'_>, DescriptorId) -> bool,
    is_protected: bool,
    speller: Speller,
    /// The family that was opened last.
    family: DescriptorId,
    /// For each wanted family, how much of its limit is used, or `None` once it is unlisted.
    spent: HashMap<DescriptorId, Option<usize>>,
    refined: Vec<Refined>,
}

impl Refiner<'_> {
    fn node(&mut self, node: Node<'_>, name: Name<'_>) {
        // `a/text() = 'x'` goes by the name `a` too.
        let texts = || node.children().filter(|child| child.kind() == Kind::Text);
        let is_mixed = || node.children().nth(1).is_some();
        if self.open(Family::Node(name), MAX_REFINED, || texts().count().max(1)) {
            self.value(node);
            if is_mixed() {
                texts().for_each(|text| self.value(text));
            }
        }
        let mut text = None;
        let size = || {
            text = node.short_text(MAX_GRAM_BYTES);
            text.as_ref().map_or(usize::MAX, |text| text.len())
        };
        if has_grams(node) && self.open(Family::Grams(name), MAX_GRAM_BYTES, size) {
            every_gram(&text.unwrap_or_default()).for_each(|gram| self.add(Refinement::Text(gram)));
        }
    }

    fn value(&mut self, node: Node<'_>) {
        if let Some(text) = node.short_text(MAX_VALUE_BYTES).filter(|text| is_listed_value(text)) {
            self.add(Refinement::Text(&text));
        }
        let number = number_of(node);
        if !number.is_nan() {
            self.add(Refinement::Number(number));
        }
    }

    /// Whether to list refinements of `family` that take `size` of its `limit`.
    fn open(&mut self, family: Family<'_>, limit: usize, size: impl FnOnce() -> usize) -> bool {
        self.family = self.speller.family(family);
        // An item with a longer spelling or more families overflows, and so goes to everybody.
        let is_announced =
            self.speller.spelling().len() <= MAX_SPELLING_BYTES && self.spent.len() <= MAX_ANNOUNCED;
        if !is_announced || !(self.wanted)(family, self.family) {
            return false;
        }
        let spent = self.spent.entry(self.family).or_insert((!self.is_protected).then_some(0));
        *spent = spent.map(|spent| spent.saturating_add(size())).filter(|&spent| spent <= limit);
        spent.is_some()
    }

    fn add(&mut self, refinement: Refinement<'_>) {
        self.refined.push(Refined { family: self.family, id: self.speller.refine(refinement) });
    }

    fn finish(self) -> Vec<Refined> {
        let Self { mut spent, mut refined, .. } = self;
        spent.retain(|_, spent| spent.is_none());
        refined.retain(|refined| !spent.contains_key(&refined.family));
        refined.extend(spent.into_keys().map(|family| Refined { family, id: family }));
        refined
    }
}
