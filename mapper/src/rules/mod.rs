//! Configured rules, which tell what other XML means: its topics, its fields, and where its items are.

mod allowance;
mod error;
mod taxonomy;
mod template;

use std::collections::{BTreeMap, BTreeSet};

pub(crate) use allowance::Allowance;
pub use error::RuleError;
use serde::Deserialize;

use self::taxonomy::Taxonomy;
use self::template::Template;
use crate::item::Labels;
use crate::text::html;
use crate::xml::{Node, NodeId, View};
use crate::xpath::{Unprefixed, XPath};
use crate::{OverBudget, ReadError, Topic};

/// The most nodes that one rule may match in one item.
const MAX_MATCHES: usize = 10_000;
/// The most topics that rules may give one item.
const MAX_TOPICS: usize = 1_000;

/// One entry of a router's `rules`.
///
/// Every expression is XPath 1.0, in which a name with no prefix matches in any namespace. Those beside `match`
/// are evaluated at each node that it selects.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RuleSpec {
    #[serde(rename = "match")]
    nodes: String,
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

#[derive(Debug, Default)]
pub(crate) struct Rules(Vec<Rule>);

#[derive(Debug)]
struct Rule {
    nodes: XPath,
    splits: bool,
    topics: Vec<Template>,
    taxonomy: Option<Taxonomy>,
    fields: Vec<(Slot, XPath)>,
}

/// Where a field's value goes.
type Slot = fn(&mut Labels) -> &mut Option<String>;

/// Why a rule could not be applied. It never holds any of the item's content.
pub(crate) enum Failure {
    Work(OverBudget),
    TooMany(usize, &'static str),
}

impl Rules {
    pub(crate) fn new(
        specs: &[RuleSpec],
        load: &dyn Fn(&str) -> Result<Vec<u8>, String>,
    ) -> Result<Self, RuleError> {
        let compile = |(number, spec)| Rule::new(spec, load).map_err(|error| error.within("rules", number));
        specs.iter().enumerate().map(compile).collect::<Result<_, _>>().map(Self)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The elements that become items, in document order. Empty if the document stays whole.
    pub(crate) fn parts(&self, document: View<'_>) -> Result<Vec<NodeId>, ReadError> {
        let mut elements = Vec::new();
        for (number, rule) in self.0.iter().enumerate().filter(|(_, rule)| rule.splits) {
            let nodes = rule
                .nodes
                .nodes(document.root())
                .map_err(|error| Failure::Work(error).of("rules", number))?;
            elements.extend(nodes.into_iter().filter(|node| node.is_element()));
        }
        elements.sort_unstable_by_key(|element| element.id());
        elements.dedup_by(|inner, outer| outer.contains(inner.id()));
        elements.retain(|element| element.id() != document.root_element().id());
        Ok(elements.into_iter().map(Node::id).collect())
    }

    /// What the rules say of an item. The first value for a field stands, and topics add up.
    pub(crate) fn labels(
        &self,
        item: View<'_>,
        allowance: &mut Allowance,
    ) -> Result<Option<Labels>, ReadError> {
        if self.is_empty() {
            return Ok(None);
        }
        let (mut labels, mut topics) = (Labels::default(), BTreeSet::new());
        for (number, rule) in self.0.iter().enumerate() {
            rule.apply(item, &mut labels, &mut topics).map_err(|failure| failure.of("rules", number))?;
        }
        labels.topics = topics.iter().map(Topic::to_string).collect();
        allowance.keep(prost::Message::encoded_len(&labels))?;
        Ok((labels != Labels::default()).then_some(labels))
    }
}

impl Rule {
    fn new(spec: &RuleSpec, load: &dyn Fn(&str) -> Result<Vec<u8>, String>) -> Result<Self, RuleError> {
        let nodes = compile("match", &spec.nodes, &spec.namespaces)?;
        if spec.split && !nodes.selects_nodes() {
            return Err(RuleError::new("match", "a rule that splits must select elements; write a path"));
        }
        let given: [(_, _, Slot); 6] = [
            ("title", &spec.title, |labels| &mut labels.title),
            ("summary", &spec.summary, |labels| &mut labels.summary),
            ("author", &spec.author, |labels| &mut labels.author),
            ("link", &spec.link, |labels| &mut labels.link),
            ("guid", &spec.guid, |labels| &mut labels.guid),
            ("published", &spec.published, |labels| &mut labels.published),
        ];
        let mut fields = Vec::new();
        for (key, source, slot) in given {
            if let Some(source) = source {
                fields.push((slot, compile(key, source, &spec.namespaces)?));
            }
        }
        let topics = spec.topics.iter().map(|source| Template::new(source, &spec.namespaces));
        let topics = topics.collect::<Result<Vec<_>, _>>()?;
        if !spec.split && topics.is_empty() && fields.is_empty() {
            return Err(RuleError::new("match", "this rule does nothing; give it topics, a title or split"));
        }
        let taxonomy = match (&spec.taxonomy, &spec.language) {
            (None, None) => None,
            (None, Some(_)) => {
                return Err(RuleError::new("language", "it picks a taxonomy's labels; name a taxonomy"));
            }
            (Some(file), language) => {
                let taxonomy = load(file).and_then(|json| Taxonomy::new(&json, language.as_deref()));
                Some(taxonomy.map_err(|cause| RuleError::new("taxonomy", format!("{file}: {cause}")))?)
            }
        };
        Ok(Self { nodes, splits: spec.split, topics, taxonomy, fields })
    }

    fn apply(
        &self,
        item: View<'_>,
        labels: &mut Labels,
        topics: &mut BTreeSet<Topic>,
    ) -> Result<(), Failure> {
        let nodes = match self.nodes.selects_nodes() {
            true => self.nodes.nodes(item.root())?,
            false => Vec::from_iter(self.nodes.boolean(item.root())?.then(|| item.item_element())),
        };
        if nodes.len() > MAX_MATCHES {
            return Err(Failure::TooMany(MAX_MATCHES, "matching nodes"));
        }
        for node in nodes {
            for (slot, expression) in &self.fields {
                if slot(labels).is_none() {
                    let values = expression.strings(node)?;
                    *slot(labels) = values
                        .iter()
                        .map(|value| html::collapse_spaces(value))
                        .find(|value| !value.is_empty());
                }
            }
            for template in &self.topics {
                topics.extend(template.topics(node, self.taxonomy.as_ref())?);
                if topics.len() > MAX_TOPICS {
                    return Err(Failure::TooMany(MAX_TOPICS, "topics"));
                }
            }
        }
        Ok(())
    }
}

impl Failure {
    /// The refusal of a document by the entry at `index` in the configuration's `section`.
    pub(crate) fn of(self, section: &str, index: usize) -> ReadError {
        let cause = match self {
            Self::Work(error) => error.to_string(),
            Self::TooMany(limit, what) => {
                format!("it has more than the limit of {limit} {what}; send smaller items")
            }
        };
        ReadError::limit(format!("the router's {section}[{index}] cannot be applied to an item: {cause}"))
    }
}

impl From<OverBudget> for Failure {
    fn from(error: OverBudget) -> Self {
        Self::Work(error)
    }
}

/// Compiles the value of `key`. Wrapping a document, or a new version of its namespace, must not evade a rule.
pub(crate) fn compile(
    key: &'static str,
    source: &str,
    namespaces: &BTreeMap<String, String>,
) -> Result<XPath, RuleError> {
    XPath::compile(source, namespaces, Unprefixed::AnyNamespace)
        .map_err(|error| RuleError::new(key, format!("in {source:?}, {error}")))
}
