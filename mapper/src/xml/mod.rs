//! The XML tree, its strict parser, and the tree views through which everything else reads it.
//!
//! A feed is parsed once into a [`Document`], and [`Document::split`] says which elements are its items. Each
//! item is then read through a [`TreeView`]: the same tree with the other items left out, and nothing copied.
//! What all the items have in common, the document without any of them, is the envelope.
//!
//! A tree view has nothing to do with roles. For an item as one client may see it, see `item::views`.
//!
//! | File | Content |
//! |---|---|
//! | `tree` | The arena that holds the nodes. Start here |
//! | `view`, `node` | Which nodes an item sees, and moving between them |
//! | `parse` | Text to tree, with the help of `syntax`, `names` and `dtd` |
//! | `write` | Tree to text |
//! | `prefixes` | Well-known namespaces |

mod dtd;
mod error;
mod names;
mod node;
mod parse;
mod prefixes;
mod syntax;
#[cfg(test)]
mod tests;
mod tree;
mod view;
mod write;

pub(crate) use error::{XmlError, position_after};
pub(crate) use prefixes::{RDF, XML_NAMESPACE, built_in_namespace, usual_namespace};
pub use syntax::is_char;
pub(crate) use syntax::{is_name_char, is_space, leading_ncname};
pub(crate) use tree::{Document, NodeId, NodeKind};
pub(crate) use view::{Node, TreeView};

/// The most bytes of text in one document. With the limit on expansion, it keeps offsets within 32 bits.
pub(crate) const MAX_DOCUMENT_BYTES: usize = 1 << 30;
/// How deep elements may nest.
pub(crate) const MAX_DEPTH: usize = 256;
/// The most attributes and namespace declarations on one element.
pub(crate) const MAX_ATTRIBUTES: usize = 10_000;
/// The most elements, attributes, texts, comments and processing instructions in one document.
pub(crate) const MAX_NODES: usize = 4_000_000;
/// How many bytes entities may add to a document, beyond doubling it.
pub(crate) const MAX_ENTITY_BYTES: usize = 1 << 20;
/// How deep entities may refer to each other.
pub(crate) const MAX_ENTITY_DEPTH: usize = 16;
