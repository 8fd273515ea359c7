//! Filters: what a subscription or query asks for, and its plain evaluation.
//!
//! A [`Filter`] has up to three parts, all of which must match: a topic pattern, a word query and an XPath
//! expression. [`Filter::matches`] evaluates them directly, and is the definition against which every faster
//! method is tested.
//!
//! | Module | Job |
//! |---|---|
//! | [`topic`] | Topic patterns. The other two languages are in [`words`](crate::words) and [`xpath`](crate::xpath) |
//! | [`pattern`], [`relax`] | The part of a filter that can be indexed, and how it is derived |
//! | [`verdict`] | Why a filter does or does not match an item |
//! | [`score`] | Ranking the items that match |
//! | [`advertisement`] | Whether a producer's items can match at all |

mod advertisement;
mod error;
pub(crate) mod pattern;
mod relax;
mod score;
mod topic;
mod verdict;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use advertisement::Advertisement;
pub use error::{FilterError, Part};
pub(crate) use relax::Relaxed;
pub use score::{Score, Term, term_weight};
use serde::{Deserialize, Serialize};
pub(crate) use topic::PatternLevel;
pub use topic::TopicPattern;
pub use verdict::{PartVerdict, Verdict};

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
    pub(crate) expressions: Expressions,
    pub(crate) digest: FilterDigest,
}

/// A filter's word query and XPath: the parts whose evaluation needs a work budget, and which an index cannot
/// always decide. They are shared, so that an index can keep them without the filter.
#[derive(Clone, Debug, Default)]
pub(crate) struct Expressions {
    pub(crate) text: Option<Arc<Query>>,
    pub(crate) xpath: Option<Arc<XPath>>,
}

/// Identifies a filter in an index, which takes filters with equal digests to be the same. The hash is
/// cryptographic, so that a subscriber cannot craft a filter that would be taken for another subscriber's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct FilterDigest([u8; 16]);

impl Filter {
    /// Parses and checks all the parts of `spec`.
    ///
    /// # Errors
    ///
    /// If no part is given, or one is malformed or past a limit.
    pub fn compile(spec: &FilterSpec) -> Result<Self, FilterError> {
        if spec.topic.is_none() && spec.xpath.is_none() && spec.text.is_none() {
            return Err(FilterError::empty());
        }
        let topic: Option<TopicPattern> = spec.topic.as_deref().map(str::parse).transpose()?;
        let mut expressions = Expressions::default();
        if let Some(source) = &spec.xpath {
            let xpath = compile_xpath(source, &spec.namespaces)
                .map_err(|error| FilterError::new(Part::Xpath, error))?;
            expressions.xpath = Some(Arc::new(xpath));
        }
        if let Some(source) = &spec.text {
            let query = Query::parse(source).map_err(|error| FilterError::new(Part::Text, error))?;
            expressions.text = Some(Arc::new(query));
        }
        let digest = FilterDigest::new(topic.as_ref(), spec);
        Ok(Self { topic, expressions, digest })
    }

    /// Evaluates the filter plainly. For many filters, use an [`Index`](crate::Index).
    ///
    /// # Errors
    ///
    /// If `text` or `xpath` takes too much work. The parts are tried in the order topic, text, XPath, and the
    /// first that does not match ends the evaluation.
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
        let mut count = 0;
        for filter in filters {
            count += usize::from(filter.matches_with(item, &words)?);
        }
        Ok(count)
    }

    fn matches_with(&self, item: &Item, words: &ItemWords<'_>) -> Result<bool, OverBudget> {
        if let Some(pattern) = &self.topic
            && !item.topics().iter().any(|topic| pattern.matches(topic))
        {
            return Ok(false);
        }
        self.expressions.matches(item, words, Budget::of(item.tree()))
    }
}

impl Expressions {
    pub(crate) fn is_empty(&self) -> bool {
        self.text.is_none() && self.xpath.is_none()
    }

    /// Whether each expression that is there matches. Each may spend the whole `budget`.
    pub(crate) fn matches(
        &self,
        item: &Item,
        words: &ItemWords<'_>,
        budget: Budget,
    ) -> Result<bool, OverBudget> {
        let mut for_text = budget;
        let mut for_xpath = budget;
        Ok(self.text_holds(words, &mut for_text)? && self.xpath_holds(item, &mut for_xpath)?)
    }

    /// As [`Self::matches`], but both expressions pay from the one `budget`.
    pub(crate) fn matches_paying(
        &self,
        item: &Item,
        words: &ItemWords<'_>,
        budget: &mut Budget,
    ) -> Result<bool, OverBudget> {
        Ok(self.text_holds(words, budget)? && self.xpath_holds(item, budget)?)
    }

    fn text_holds(&self, words: &ItemWords<'_>, budget: &mut Budget) -> Result<bool, OverBudget> {
        self.text.as_ref().map_or(Ok(true), |query| query.holds(words, budget))
    }

    fn xpath_holds(&self, item: &Item, budget: &mut Budget) -> Result<bool, OverBudget> {
        self.xpath.as_ref().map_or(Ok(true), |xpath| xpath.boolean_paying(item.tree().root(), budget))
    }
}

impl FilterDigest {
    /// Covers the topic in its normal spelling, and the rest of `spec` as it was written.
    fn new(topic: Option<&TopicPattern>, spec: &FilterSpec) -> Self {
        /// Ends each string. No UTF-8 holds this byte.
        const TERMINATOR: u8 = 0xff;
        let parts = [topic.map(TopicPattern::as_str), spec.xpath.as_deref(), spec.text.as_deref()];
        let bindings = spec.namespaces.iter().flat_map(|(prefix, uri)| [prefix.as_str(), uri]);
        let mut hasher = blake3::Hasher::new();
        for string in parts.map(Option::unwrap_or_default).into_iter().chain(bindings) {
            hasher.update(string.as_bytes()).update(&[TERMINATOR]);
        }
        let hash = hasher.finalize();
        Self(std::array::from_fn(|at| hash.as_bytes()[at]))
    }
}

fn compile_xpath(source: &str, namespaces: &BTreeMap<String, String>) -> Result<XPath, SyntaxError> {
    // A binding counts as one byte more than its strings, so that an empty one is not free.
    let namespace_bytes: usize = namespaces.iter().map(|(prefix, uri)| 1 + prefix.len() + uri.len()).sum();
    if namespace_bytes > MAX_NAMESPACE_BYTES {
        let message = format!("its namespaces are over the limit of {MAX_NAMESPACE_BYTES} bytes; bind fewer");
        return Err(SyntaxError::new(source, 0, message));
    }
    XPath::compile(source, namespaces, Unprefixed::MainNamespace)
}
