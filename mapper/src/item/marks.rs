//! Protection marks: which nodes of an item are for which roles (XTreeNet, section 2.7).
//!
//! The origin evaluates its `protect` rules once, and the marks travel with the item. Any router can then
//! make a client's view from the marks alone, with no rules of its own.
//!
//! # Layout
//!
//! An audience is a rule's list of roles, and a client is in it if the client has any one of them. An item's
//! marks list the audiences that mark something in it, and an [`AudienceSet`] has one bit for each. A marked
//! node is visible to a client that is in all of the node's audiences, and that can also see the node's
//! parent.
//!
//! Nodes are named by their number in the item's own document, in document order: the root is 0, and
//! attributes and namespace declarations count. A [`NodeId`] would not do, since it depends on which other
//! items were parsed with it.
//!
//! Take `<r><a>x<b/></a><c/></r>`, with `//a` for `doctor` (bit 0) and `//b` for `surgeon` (bit 1). The
//! numbers are `r` 1, `a` 2, `x` 3, `b` 4 and `c` 5, so the marks are:
//!
//! | Node | `number` | `end` | `audiences` |
//! |---|---|---|---|
//! | `a` | 2 | 5 | `0b01` |
//! | `b` | 4 | 5 | `0b10` |
//!
//! # View keys
//!
//! A view is named by a key: the set of audiences none of whose marked nodes is visible. That is the
//! audiences that the client is not in, and those that are of no use to it because their nodes are hidden
//! anyway.
//!
//! | Roles | Is not in | Key | View |
//! |---|---|---|---|
//! | `doctor`, `surgeon` | `0b00` | `0b00` | `<r><a>x<b/></a><c/></r>` |
//! | `doctor` | `0b10` | `0b10` | `<r><a>x</a><c/></r>` |
//! | `surgeon` | `0b01` | `0b11` | `<r><c/></r>` |
//! | none | `0b11` | `0b11` | `<r><c/></r>` |
//!
//! # Invariants
//!
//! - Marked nodes are in document order, each once. A mark on the root hides the whole item.
//! - Hiding the audiences of a key hides the same nodes as hiding those that the key was made from. So
//!   clients have the same key exactly when the same nodes are hidden from them, and key 0 means that none
//!   is.

use super::rule_output::RuleOutput;
use crate::xml::{Node, NodeId, TreeView};

/// A set of an item's audiences: bit `n` stands for `ProtectionMarks::audiences[n]`.
pub(crate) type AudienceSet = u64;

/// What travels with a protected item. The protobuf tags here and below are part of the packed form.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct ProtectionMarks {
    /// At most as many as an [`AudienceSet`] has bits.
    #[prost(message, repeated, tag = "1")]
    pub audiences: Vec<Audience>,
    /// In document order.
    #[prost(message, repeated, tag = "2")]
    pub nodes: Vec<MarkedNode>,
    /// What the origin's rules give each view that hides something. They give nothing to a view that is not
    /// listed.
    #[prost(message, repeated, tag = "3")]
    pub view_outputs: Vec<ViewRuleOutput>,
    /// Topics that some view's categories give and the whole item's do not, because part of a category is
    /// hidden.
    #[prost(string, repeated, tag = "4")]
    pub view_only_topics: Vec<String>,
}

/// The clients that have at least one of these roles.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Audience {
    /// Sorted, without repeats.
    #[prost(string, repeated, tag = "1")]
    pub roles: Vec<String>,
}

/// A node, with its subtree, that only a client in all of `audiences` may see.
#[derive(Clone, Copy, PartialEq, prost::Message)]
pub(crate) struct MarkedNode {
    #[prost(uint32, tag = "1")]
    pub number: u32,
    /// One past the number of the last node in its subtree.
    #[prost(uint32, tag = "2")]
    pub end: u32,
    #[prost(uint64, tag = "3")]
    pub audiences: AudienceSet,
}

/// What the origin's rules give the view that has this key.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct ViewRuleOutput {
    #[prost(uint64, tag = "1")]
    pub key: AudienceSet,
    #[prost(message, optional, tag = "2")]
    pub rule_output: Option<RuleOutput>,
}

impl ProtectionMarks {
    /// Marks nodes of the item's document `tree`. Each of `selected` is a node with the audiences that it is
    /// confined to. A node that several rules selected comes several times.
    pub(crate) fn new(
        tree: TreeView<'_>,
        audiences: Vec<Audience>,
        mut selected: Vec<(NodeId, AudienceSet)>,
    ) -> Self {
        selected.sort_unstable();
        let ids = ids_by_number(tree);
        let nodes = selected.chunk_by(|(a, _), (b, _)| a == b).map(|same_node| {
            let (id, _) = same_node[0];
            let number = ids.partition_point(|&other| other < id);
            let subtree_size = ids[number..].partition_point(|&other| tree.node(id).contains(other));
            MarkedNode {
                number: number as u32,
                end: (number + subtree_size) as u32,
                audiences: same_node.iter().fold(0, |all, (_, audiences)| all | audiences),
            }
        });
        Self { audiences, nodes: nodes.collect(), ..Self::default() }
    }

    /// The audiences that a client with these roles is not in.
    pub(super) fn audiences_excluding(&self, roles: &[String]) -> AudienceSet {
        let mut excluding = 0;
        for (bit, audience) in (0..AudienceSet::BITS).zip(&self.audiences) {
            if !audience.roles.iter().any(|role| roles.contains(role)) {
                excluding |= 1 << bit;
            }
        }
        excluding
    }

    /// The key of the view that hides the nodes of the `hidden` audiences.
    pub(crate) fn view_key(&self, hidden: AudienceSet) -> AudienceSet {
        let mut with_any_node = 0;
        let mut with_visible_node = 0;
        // A node with a lower number than this lies inside a hidden node.
        let mut hidden_until = 0;
        for node in &self.nodes {
            with_any_node |= node.audiences;
            if node.audiences & hidden != 0 {
                hidden_until = hidden_until.max(node.end);
            } else if node.number >= hidden_until {
                with_visible_node |= node.audiences;
            }
        }
        with_any_node & !with_visible_node
    }

    /// What the origin's rules give the view with this key.
    pub(super) fn rule_output_for(&self, key: AudienceSet) -> Option<&RuleOutput> {
        self.view_outputs.iter().find(|view| view.key == key)?.rule_output.as_ref()
    }
}

/// The nodes of an item's document, indexed by the numbers that marks use.
pub(super) fn ids_by_number(tree: TreeView<'_>) -> Vec<NodeId> {
    tree.root().subtree().map(Node::id).collect()
}
