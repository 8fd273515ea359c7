//! Filters: what a subscription or query asks for, and its plain evaluation.

mod advertisement;
mod error;
mod explain;
pub(crate) mod pattern;
mod relax;
mod score;
mod topic;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use advertisement::Advertisement;
pub use error::{FilterError, Part};
pub use explain::{Explanation, Finding, Spelled, Verdict};
pub use score::{Score, Term, term_weight};
use serde::{Deserialize, Serialize};
pub(crate) use topic::Level;
pub use topic::TopicPattern;

use crate::budget::Budget;
use crate::syntax_error::SyntaxError;
use crate::words::{ItemWords, Query};
use crate::xpath::{Unprefixed, XPath};
use crate::{Item, OverBudget};

/// The most bytes in a filter's prefixes and namespaces together.
const MAX_NAMESPACE_BYTES: usize = 16 << 10;

/// A filter as its user writes it. All the parts that are given must match.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FilterSpec {
    /// A topic, which matches all below it too. `*` stands for one level and `**` for any number.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topic: Option<String>,
    /// XPath 1.0, taken as a boolean on the item's document.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub xpath: Option<String>,
    /// A query in the word language.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    /// Prefixes for `xpath`, on top of the built-in ones.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub namespaces: BTreeMap<String, String>,
}

/// A compiled filter. A clone is cheap.
#[derive(Clone, Debug)]
pub struct Filter {
    pub(crate) topic: Option<TopicPattern>,
    pub(crate) costly: CostlyParts,
    pub(crate) digest: Digest,
}

/// The parts that an index cannot always decide, and may have to keep.
#[derive(Clone, Debug, Default)]
pub(crate) struct CostlyParts {
    pub(crate) text: Option<Arc<Query>>,
    pub(crate) xpath: Option<Arc<XPath>>,
}

/// Stands for a filter where it is not kept. It is cryptographic, so that nobody can take over another's filter.
pub(crate) type Digest = [u8; 16];

impl Filter {
    /// # Errors
    ///
    /// If no part is given, or one is malformed or past a limit.
    pub fn compile(spec: &FilterSpec) -> Result<Self, FilterError> {
        if spec.topic.is_none() && spec.xpath.is_none() && spec.text.is_none() {
            return Err(FilterError::empty());
        }
        let topic: Option<TopicPattern> = spec.topic.as_deref().map(str::parse).transpose()?;
        let xpath = spec.xpath.as_deref().map(|xpath| compile_xpath(xpath, &spec.namespaces)).transpose();
        let xpath = xpath.map_err(|error| FilterError::new(Part::Xpath, error))?;
        let text = spec.text.as_deref().map(Query::parse).transpose();
        let text = text.map_err(|error| FilterError::new(Part::Text, error))?;

        let mut hasher = blake3::Hasher::new();
        let parts = [topic.as_ref().map(TopicPattern::as_str), spec.xpath.as_deref(), spec.text.as_deref()];
        let bindings = spec.namespaces.iter().flat_map(|(prefix, uri)| [prefix.as_str(), uri]);
        for part in parts.map(Option::unwrap_or_default).into_iter().chain(bindings) {
            // No UTF-8 holds this byte.
            hasher.update(part.as_bytes()).update(&[0xff]);
        }
        let hash = hasher.finalize();
        let costly = CostlyParts { text: text.map(Arc::new), xpath: xpath.map(Arc::new) };
        Ok(Self { topic, costly, digest: std::array::from_fn(|at| hash.as_bytes()[at]) })
    }

    /// Evaluates the filter plainly. For many filters, use an [`Index`](crate::Index).
    ///
    /// # Errors
    ///
    /// If `text` or `xpath` takes too much work, and the parts before it match: they go in the order topic, text, XPath.
    pub fn matches(&self, item: &Item) -> Result<bool, OverBudget> {
        self.matches_with(item, &ItemWords::new(item))
    }

    /// Evaluates many filters plainly, and splits the item's words only once: the benchmarks' baseline.
    #[doc(hidden)]
    pub fn count_matching<'a>(
        filters: impl IntoIterator<Item = &'a Self>,
        item: &Item,
    ) -> Result<usize, OverBudget> {
        let words = ItemWords::new(item);
        filters.into_iter().map(|filter| filter.matches_with(item, &words).map(usize::from)).sum()
    }

    fn matches_with(&self, item: &Item, words: &ItemWords<'_>) -> Result<bool, OverBudget> {
        if let Some(pattern) = &self.topic
            && !item.topics().iter().any(|topic| pattern.matches(topic))
        {
            return Ok(false);
        }
        self.costly.matches(item, words, Budget::of(item.tree()))
    }
}

impl CostlyParts {
    /// Each part has the whole `budget`.
    pub(crate) fn matches(
        &self,
        item: &Item,
        words: &ItemWords<'_>,
        budget: Budget,
    ) -> Result<bool, OverBudget> {
        if let Some(query) = &self.text
            && !query.matches(words, budget)?
        {
            return Ok(false);
        }
        self.xpath.as_ref().map_or(Ok(true), |xpath| xpath.boolean_within(item.tree().root(), budget))
    }
}

fn compile_xpath(source: &str, namespaces: &BTreeMap<String, String>) -> Result<XPath, SyntaxError> {
    if namespaces.iter().map(|(prefix, uri)| 1 + prefix.len() + uri.len()).sum::<usize>()
        > MAX_NAMESPACE_BYTES
    {
        let message = format!("its namespaces are over the limit of {MAX_NAMESPACE_BYTES} bytes; bind fewer");
        return Err(SyntaxError::new(source, 0, message));
    }
    XPath::compile(source, namespaces, Unprefixed::MainNamespace)
}
