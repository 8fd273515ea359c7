//! The attributes and namespace declarations of a start tag.

use std::ops::Range;

use smallvec::SmallVec;

use super::Parser;
use crate::xml::MAX_ATTRIBUTES;
use crate::xml::error::{ParseResult, UnplacedError};
use crate::xml::names::{NameId, NamespaceId, repeated_attribute};
use crate::xml::syntax::{RawAttribute, next_attribute};
use crate::xml::tree::{NodeKind, usize_range};

impl Parser {
    /// Adds the nodes for what follows the name in `tag`, the start tag of the element that was just opened.
    ///
    /// A declaration also holds for the attributes that are written before it, so declarations get a pass of
    /// their own. That is why they come first in the arena.
    pub(super) fn attributes(&mut self, tag: &str, name_length: usize) -> ParseResult {
        if tag[name_length..].contains("xmlns") {
            self.for_each_attribute(tag, name_length, Self::push_if_declaration)?;
            self.check_distinct(NodeKind::Declaration)?;
        }
        self.for_each_attribute(tag, name_length, Self::push_if_attribute)?;
        self.check_distinct(NodeKind::Attribute)
    }

    /// Calls `visit` for each attribute from the offset `at` of `tag`, with `token_span` set to that
    /// attribute.
    fn for_each_attribute(
        &mut self,
        tag: &str,
        mut at: usize,
        visit: impl Fn(&mut Self, &RawAttribute<'_>) -> ParseResult,
    ) -> ParseResult {
        let tag_span = usize_range(&self.document.nodes[self.open_element as usize].span);
        let is_in_entity = self.entity_depth > 0;
        let span_in_source = |span_in_tag: Range<usize>| {
            if is_in_entity {
                return tag_span.clone();
            }
            let after_bracket = tag_span.start + 1;
            after_bracket + span_in_tag.start..after_bracket + span_in_tag.end
        };
        for _ in 0..=MAX_ATTRIBUTES {
            match next_attribute(tag, &mut at) {
                Ok(Some(attribute)) => {
                    self.token_span = span_in_source(attribute.span.clone());
                    visit(self, &attribute)?;
                }
                Ok(None) => {
                    self.token_span = tag_span;
                    return Ok(());
                }
                Err(error) => {
                    self.token_span = span_in_source(at..at);
                    return Err(error);
                }
            }
        }
        Err(UnplacedError::limit(format!(
            "an element has more than the limit of {MAX_ATTRIBUTES} attributes"
        )))
    }

    fn push_if_declaration(&mut self, attribute: &RawAttribute<'_>) -> ParseResult {
        let (prefix, name) = match attribute.name.strip_prefix("xmlns:") {
            Some(prefix) => (prefix, self.resolver.unprefixed_name(prefix)?),
            None if attribute.name == "xmlns" => ("", NameId::EMPTY),
            None => return Ok(()),
        };
        let value = self.push_with_value(NodeKind::Declaration, name, attribute.value)?;
        self.resolver.declare(self.open_element, prefix, &self.document.values[value])
    }

    fn push_if_attribute(&mut self, attribute: &RawAttribute<'_>) -> ParseResult {
        if attribute.name != "xmlns" && !attribute.name.starts_with("xmlns:") {
            let name = self.resolver.attribute_name(self.open_element, attribute.name)?;
            self.push_with_value(NodeKind::Attribute, name, attribute.value)?;
        }
        Ok(())
    }

    /// Adds a node whose value is `raw`, normalised. Returns where that value is in the document's `values`.
    fn push_with_value(&mut self, kind: NodeKind, name: NameId, raw: &str) -> ParseResult<Range<usize>> {
        let start = self.document.values.len();
        self.dtd.push_attribute_value(&mut self.document.values, raw, self.entity_depth)?;
        let value = start..self.document.values.len();
        self.push_node(kind, name, value.clone(), self.token_span.clone())?;
        Ok(value)
    }

    /// Refuses a prefix that the open element declares twice, or one attribute that it has under two
    /// prefixes. An attribute that is repeated with the same spelling has been refused by the resolver
    /// already.
    fn check_distinct(&self, kind: NodeKind) -> ParseResult {
        let names = &self.resolver.names;
        let tag_nodes = &self.document.nodes[self.open_element as usize..];
        let mut expanded_names: SmallVec<[(NamespaceId, &str); 8]> = tag_nodes
            .iter()
            .filter(|node| node.kind == kind)
            .filter(|node| {
                kind == NodeKind::Declaration || names.namespace_id(node.name) != NamespaceId::NONE
            })
            .map(|node| (names.namespace_id(node.name), names.local(node.name)))
            .collect();
        expanded_names.sort_unstable();
        let Some(pair) = expanded_names.windows(2).find(|pair| pair[0] == pair[1]) else { return Ok(()) };
        let (_, local_name) = pair[0];
        Err(match kind {
            NodeKind::Attribute => repeated_attribute(local_name),
            _ => repeated_attribute(format!("xmlns:{local_name}").trim_end_matches(':')),
        })
    }
}
