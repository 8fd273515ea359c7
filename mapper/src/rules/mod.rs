//! A router's `rules`, which say what XML means: its topics, its fields, and for XML that is no feed, where
//! its items are.
//!
//! The rule `{match: //alert, split: true, title: headline, topics: ["cap/{severity}"]}` makes an item of
//! each `alert` element. `<alert><headline>Flood</headline><severity>Severe</severity></alert>` then has the
//! title `Flood` and the topic `/cap/severe`.
//!
//! Rules are applied once, at the origin, in two passes: [`Rules::item_elements`] on the document, and then
//! [`Rules::apply`] on each item. The result, a [`RuleOutput`], travels with the item.

mod error;
mod quota;
mod taxonomy;
mod template;

use std::collections::{BTreeMap, BTreeSet};

pub use error::RuleError;
pub(crate) use error::RuleFailure;
pub(crate) use quota::ReadQuota;
use serde::Deserialize;

use self::taxonomy::Taxonomy;
use self::template::TopicTemplate;
use crate::item::{RuleField, RuleOutput};
use crate::text::html;
use crate::xml::{Node, NodeId, TreeView};
use crate::xpath::{Unprefixed, XPath};
use crate::{OverBudget, ReadError, Topic};

/// The most nodes that one rule may match in one item.
const MAX_MATCHES: usize = 10_000;
/// The most topics that rules may give one item.
const MAX_TOPICS: usize = 1_000;

/// One entry of a router's `rules`.
///
/// Every expression is XPath 1.0, in which a name with no prefix matches in any namespace. Those beside
/// `match` are evaluated at each node that it selects.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RuleSpec {
    #[serde(rename = "match")]
    selector: String,
    /// Each element that `match` selects in a document that is no feed becomes an item.
    #[serde(default)]
    split: bool,
    /// Paths with expressions in braces, such as `/cap/{severity}`.
    #[serde(default)]
    topics: Vec<String>,
    /// The file through which the values in braces are turned from codes into paths.
    taxonomy: Option<String>,
    /// Which of the taxonomy's languages to take.
    language: Option<String>,
    title: Option<String>,
    summary: Option<String>,
    author: Option<String>,
    link: Option<String>,
    guid: Option<String>,
    published: Option<String>,
    #[serde(default)]
    namespaces: BTreeMap<String, String>,
}

/// The compiled rules, in the order of the configuration.
#[derive(Debug, Default)]
pub(crate) struct Rules(Vec<Rule>);

#[derive(Debug)]
struct Rule {
    /// The rule's `match`: a path, or a condition on the whole item.
    selector: XPath,
    splits: bool,
    topics: Vec<TopicTemplate>,
    taxonomy: Option<Taxonomy>,
    fields: Vec<(RuleField, XPath)>,
}

/// Returns the content of the taxonomy file with this name, or why it cannot.
type LoadFile<'a> = &'a dyn Fn(&str) -> Result<Vec<u8>, String>;

impl Rules {
    pub(crate) fn new(specs: &[RuleSpec], load: LoadFile<'_>) -> Result<Self, RuleError> {
        let mut rules = Vec::with_capacity(specs.len());
        for (index, spec) in specs.iter().enumerate() {
            rules.push(Rule::new(spec, load).map_err(|error| error.within("rules", index))?);
        }
        Ok(Self(rules))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The elements that become items, in document order. Empty if the document stays whole.
    pub(crate) fn item_elements(&self, document: TreeView<'_>) -> Result<Vec<NodeId>, ReadError> {
        let mut elements = Vec::new();
        for (index, rule) in self.0.iter().enumerate().filter(|(_, rule)| rule.splits) {
            let nodes = rule.selector.nodes(document.root());
            let nodes = nodes.map_err(|error| RuleFailure::from(error).into_read_error("rules", index))?;
            elements.extend(nodes.into_iter().filter(|node| node.is_element()));
        }
        // Items do not nest: the outermost element wins. If that is the root element, the document stays
        // whole.
        elements.sort_unstable_by_key(|element| element.id());
        elements.dedup_by(|inner, outer| outer.contains(inner.id()));
        elements.retain(|element| element.id() != document.root_element().id());
        Ok(elements.into_iter().map(Node::id).collect())
    }

    /// Applies every rule to an item's document. A field keeps the first value that it is given, and topics
    /// add up. `None` if the rules give nothing.
    pub(crate) fn apply(
        &self,
        item: TreeView<'_>,
        quota: &mut ReadQuota,
    ) -> Result<Option<RuleOutput>, ReadError> {
        if self.is_empty() {
            return Ok(None);
        }
        let mut output = RuleOutput::default();
        let mut topics = BTreeSet::new();
        for (index, rule) in self.0.iter().enumerate() {
            rule.apply(item, &mut output, &mut topics)
                .map_err(|failure| failure.into_read_error("rules", index))?;
        }
        output.topics = topics.iter().map(Topic::to_string).collect();
        quota.charge_retained(prost::Message::encoded_len(&output))?;
        Ok((output != RuleOutput::default()).then_some(output))
    }
}

impl Rule {
    fn new(spec: &RuleSpec, load: LoadFile<'_>) -> Result<Self, RuleError> {
        let selector = compile("match", &spec.selector, &spec.namespaces)?;
        if spec.split && !selector.selects_nodes() {
            return Err(RuleError::new("match", "a rule that splits must select elements; write a path"));
        }
        let fields = compile_fields(spec)?;
        let topics = spec.topics.iter().map(|source| TopicTemplate::new(source, &spec.namespaces));
        let topics = topics.collect::<Result<Vec<_>, _>>()?;
        if !spec.split && topics.is_empty() && fields.is_empty() {
            return Err(RuleError::new("match", "this rule does nothing; give it topics, a title or split"));
        }
        let taxonomy = load_taxonomy(spec, load)?;
        Ok(Self { selector, splits: spec.split, topics, taxonomy, fields })
    }

    /// Fills in the fields of `output` that have no value yet, and adds to `topics`.
    fn apply(
        &self,
        item: TreeView<'_>,
        output: &mut RuleOutput,
        topics: &mut BTreeSet<Topic>,
    ) -> Result<(), RuleFailure> {
        for node in self.matching_nodes(item)? {
            for (field, expression) in &self.fields {
                if output.get(*field).is_none()
                    && let Some(value) = first_value(expression, node)?
                {
                    output.set(*field, value);
                }
            }
            for template in &self.topics {
                topics.extend(template.expand(node, self.taxonomy.as_ref())?);
                if topics.len() > MAX_TOPICS {
                    return Err(RuleFailure::TooMany { limit: MAX_TOPICS, what: "topics" });
                }
            }
        }
        Ok(())
    }

    /// The nodes at which the rule's expressions are evaluated. For a condition that holds, the item's
    /// element.
    fn matching_nodes<'a>(&self, item: TreeView<'a>) -> Result<Vec<Node<'a>>, RuleFailure> {
        if !self.selector.selects_nodes() {
            let holds = self.selector.boolean(item.root())?;
            return Ok(if holds { vec![item.item_element()] } else { Vec::new() });
        }
        let nodes = self.selector.nodes(item.root())?;
        if nodes.len() > MAX_MATCHES {
            return Err(RuleFailure::TooMany { limit: MAX_MATCHES, what: "matching nodes" });
        }
        Ok(nodes)
    }
}

/// The first value of `expression` that is not blank, with single spaces.
fn first_value(expression: &XPath, node: Node<'_>) -> Result<Option<String>, OverBudget> {
    let values = expression.strings(node)?;
    Ok(values.iter().map(|value| html::collapse_spaces(value)).find(|value| !value.is_empty()))
}

fn compile_fields(spec: &RuleSpec) -> Result<Vec<(RuleField, XPath)>, RuleError> {
    let mut fields = Vec::new();
    for (field, key, source) in [
        (RuleField::Title, "title", &spec.title),
        (RuleField::Summary, "summary", &spec.summary),
        (RuleField::Author, "author", &spec.author),
        (RuleField::Link, "link", &spec.link),
        (RuleField::Guid, "guid", &spec.guid),
        (RuleField::Published, "published", &spec.published),
    ] {
        if let Some(source) = source {
            fields.push((field, compile(key, source, &spec.namespaces)?));
        }
    }
    Ok(fields)
}

fn load_taxonomy(spec: &RuleSpec, load: LoadFile<'_>) -> Result<Option<Taxonomy>, RuleError> {
    match (&spec.taxonomy, &spec.language) {
        (None, None) => Ok(None),
        (None, Some(_)) => Err(RuleError::new("language", "it picks a taxonomy's labels; name a taxonomy")),
        (Some(file), language) => {
            let taxonomy = load(file).and_then(|json| Taxonomy::new(&json, language.as_deref()));
            taxonomy.map(Some).map_err(|cause| RuleError::new("taxonomy", format!("{file}: {cause}")))
        }
    }
}

/// Compiles the XPath that is the value of `key`. A name with no prefix matches in any namespace, so that a
/// rule still applies when a document comes wrapped in another, or in a new version of its namespace.
pub(crate) fn compile(
    key: &'static str,
    source: &str,
    namespaces: &BTreeMap<String, String>,
) -> Result<XPath, RuleError> {
    XPath::compile(source, namespaces, Unprefixed::AnyNamespace)
        .map_err(|error| RuleError::new(key, format!("in {source:?}, {error}")))
}
