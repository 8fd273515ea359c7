//! An item's announced descriptors.
//!
//! They are taken from the whole item, and must cover every view of it too. A view has no element or
//! attribute that the whole item lacks, so that holds by itself for names. A view may derive its topics
//! and fields from other elements, so a protected item announces the topics of all its views, and every scope
//! of words.

use std::ops::ControlFlow;

use foldhash::HashSet;

use super::DescriptorId;
use super::grams::MIN_GRAM_BYTES;
use super::spelling::{Family, NodeName, SpellingBuffer, WORD_SCOPES};
use crate::Item;
use crate::words::Scope;
use crate::xml::{Node, NodeKind};

/// The most announced descriptors of one item. HL7's example health records have under 600.
pub(super) const MAX_ANNOUNCED: usize = 4096;
/// The longest spelling that is announced.
pub(super) const MAX_SPELLING_BYTES: usize = 512;

/// A descriptor that every router learns of.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Announced {
    /// The hash of the spelling.
    pub id: DescriptorId,
    /// Such as `topic:/places/usa` or `element:title`. At most 512 bytes.
    pub spelling: String,
}

impl Announced {
    /// Every item has this.
    pub fn any_item() -> Self {
        Self::of(Family::AnyItem)
    }

    /// An item has this in place of descriptors that are too many or too long to announce. Every router with
    /// any subscription or query must want it.
    pub fn overflow() -> Self {
        Self::of(Family::Overflow)
    }

    fn of(family: Family<'_>) -> Self {
        let mut buffer = SpellingBuffer::default();
        let id = buffer.spell_family(family);
        Self { id, spelling: buffer.as_str().into() }
    }
}

impl Item {
    /// The descriptors that the item's origin announces, each once. They cover every view of the item.
    ///
    /// The first is [`Announced::any_item`]. The last is [`Announced::overflow`] if any had to be left out.
    pub fn announced(&self) -> Vec<Announced> {
        let mut announced = Vec::with_capacity(64);
        self.visit_announced(|id, spelling| announced.push(Announced { id, spelling: spelling.into() }));
        announced
    }

    /// The IDs of [`announced`](Self::announced), without the cost of keeping their spellings.
    pub fn announced_ids(&self) -> Vec<DescriptorId> {
        let mut ids = Vec::with_capacity(64);
        self.visit_announced(|id, _| ids.push(id));
        ids
    }

    /// Calls `visit` with the ID and the spelling of each of [`announced`](Self::announced).
    pub(super) fn visit_announced(&self, mut visit: impl FnMut(DescriptorId, &str)) {
        let mut seen = HashSet::with_capacity_and_hasher(64, Default::default());
        let mut buffer = SpellingBuffer::default();
        let outcome = visit_families(self, &mut |family| {
            let id = buffer.spell_family(family);
            let is_new = seen.insert(id);
            if is_new {
                if seen.len() > MAX_ANNOUNCED || buffer.as_str().len() > MAX_SPELLING_BYTES {
                    return ControlFlow::Break(());
                }
                visit(id, buffer.as_str());
            }
            ControlFlow::Continue(())
        });
        if outcome.is_break() {
            let id = buffer.spell_family(Family::Overflow);
            visit(id, buffer.as_str());
        }
    }
}

/// Calls `visit` with every family that the item has, with repeats, until it breaks.
fn visit_families(item: &Item, visit: &mut dyn FnMut(Family<'_>) -> ControlFlow<()>) -> ControlFlow<()> {
    visit(Family::AnyItem)?;
    for scope in scopes_with_words(item) {
        visit(Family::Words(scope))?;
        visit(Family::Pairs(scope))?;
    }

    let topics_of_views = item.is_protected().then(|| item.topics_of_all_views());
    for topic in topics_of_views.as_deref().unwrap_or(item.topics()) {
        // A filter for a topic matches all below it, so the topic's ancestors are announced too.
        let path = topic.as_str();
        for (ancestor_end, _) in path.match_indices('/').skip(1) {
            visit(Family::Topic(&path[..ancestor_end]))?;
        }
        visit(Family::Topic(path))?;
    }

    for (node, name) in named_nodes(item) {
        visit(Family::Node(name))?;
        if let Some(parent) = node.parent()
            && node.is_element()
            && parent.is_element()
        {
            visit(Family::Child { parent: parent.local_name(), child: node.local_name() })?;
        }
        if has_grams(node) {
            visit(Family::Grams(name))?;
        }
    }
    ControlFlow::Continue(())
}

/// The scopes in which some view of the item may have words. For a protected item that is all of them, since
/// a view may take a field from another element than the whole item does.
pub(super) fn scopes_with_words(item: &Item) -> impl Iterator<Item = Scope> {
    let has_text = |scope: Scope| scope.fields().iter().any(|&field| !item.text(field).is_empty());
    WORD_SCOPES.into_iter().filter(move |&scope| item.is_protected() || has_text(scope))
}

/// The elements and attributes of the item's document.
pub(super) fn named_nodes(item: &Item) -> impl Iterator<Item = (Node<'_>, NodeName<'_>)> {
    item.tree().root().subtree().filter_map(|node| match node.kind() {
        NodeKind::Element => Some((node, NodeName::Element(node.local_name()))),
        NodeKind::Attribute => Some((node, NodeName::Attribute(node.local_name()))),
        _ => None,
    })
}

/// Whether the node's value is long enough to have an n-gram. If not, its value in a view has none either,
/// since that is never longer.
pub(super) fn has_grams(node: Node<'_>) -> bool {
    node.short_text(MIN_GRAM_BYTES - 1).is_none()
}
