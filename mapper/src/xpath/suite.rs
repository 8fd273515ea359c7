//! Raw results, for running outside XPath test suites. No part of the API.

use std::collections::BTreeMap;

use super::ast::Type;
use super::eval::{Context, Evaluator};
use super::node_set::XPathNode;
use super::{Unprefixed, XPath};
use crate::xml::{Document, NodeId};

/// An expression's result at one context node.
#[derive(Debug)]
pub struct Outcome {
    /// The result as a string.
    pub string: String,
    /// If it is a node set: the kind, name and value of each node.
    pub nodes: Option<Vec<[String; 3]>>,
}

/// Evaluates the last of `expressions` at each node that the one before selects, and so on from the root.
///
/// # Errors
///
/// If the document or an expression is refused, or an evaluation goes over budget.
pub fn evaluate(
    document: &str,
    expressions: &[&str],
    namespaces: &BTreeMap<String, String>,
) -> Result<Vec<Outcome>, Box<dyn std::error::Error>> {
    let document = Document::parse(document)?;
    let view = document.whole();
    let mut context_nodes = vec![XPathNode::from(NodeId::ROOT)];
    let mut outcomes = Vec::new();
    for source in expressions {
        let xpath = XPath::compile(source, namespaces, Unprefixed::MainNamespace)?;
        outcomes.clear();
        for node in std::mem::take(&mut context_nodes) {
            let mut evaluator = Evaluator::of(view.root());
            let context = Context::alone(node);
            let mut nodes = Vec::new();
            for found in evaluator.nodes(&xpath.expr, context)? {
                let (kind, name) = match (found.namespace, view.node(found.id)) {
                    (Some(declaration), _) => ("Namespace".into(), evaluator.namespace_prefix(declaration)),
                    (None, node) => (format!("{:?}", node.kind()), node.local_name()),
                };
                nodes.push([kind, name.into(), evaluator.string_value(found)?.into()]);
                context_nodes.push(found);
            }
            let string = evaluator.string(&xpath.expr, context)?.into();
            outcomes.push(Outcome { string, nodes: (xpath.expr.kind() == Type::Nodes).then_some(nodes) });
        }
    }
    Ok(outcomes)
}
