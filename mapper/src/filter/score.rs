//! Ranking: by an XPath number, or by relevance to a filter's words.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Filter, FilterError, Part, compile_xpath};
use crate::words::{ItemWords, Scope};
use crate::xpath::XPath;
use crate::{Field, Item, OverBudget};

/// The usual value for how soon repeats of a word stop counting.
const BM25_K1: f64 = 1.2;
/// The usual value for how much length counts against an item.
const BM25_B: f64 = 0.75;
/// In words. It stands in for BM25's average length of an item, which would differ between routers.
const REFERENCE_LENGTH: f64 = 150.0;
/// A word in the title counts as this many elsewhere.
const TITLE_BOOST: f64 = 3.0;

/// An XPath number by which items are ranked.
#[derive(Clone, Debug)]
pub struct Score(Arc<XPath>);

/// A word that counts toward relevance.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Term {
    word: String,
    /// The author or the whole text. A word that is asked for in the title counts anywhere in the text.
    pub(crate) scope: Scope,
}

impl Score {
    /// Compiles an XPath expression, with `namespaces` as further prefixes.
    ///
    /// # Errors
    ///
    /// If the expression is malformed or past a limit.
    pub fn compile(xpath: &str, namespaces: &BTreeMap<String, String>) -> Result<Self, FilterError> {
        let xpath = compile_xpath(xpath, namespaces).map_err(|error| FilterError::new(Part::Score, error))?;
        Ok(Self(xpath.into()))
    }

    /// The item's score, which is NaN if the expression gives no number for it.
    ///
    /// # Errors
    ///
    /// If the expression takes too much work.
    pub fn of(&self, item: &Item) -> Result<f64, OverBudget> {
        self.0.number(item.tree().root())
    }
}

impl Term {
    /// The word, without case or accents.
    pub fn word(&self) -> &str {
        &self.word
    }
}

impl Filter {
    /// The distinct words of `text` that are not negated, in the order written.
    pub fn terms(&self) -> Vec<Term> {
        let mut terms = Vec::new();
        let Some(query) = &self.expressions.text else { return terms };
        let mut seen = foldhash::HashSet::default();
        query.positive_words(&mut |scope, word| {
            let is_author = scope == Scope::Field(Field::Author);
            let is_new = seen.insert((is_author, word));
            if is_new {
                terms.push(Term { word: word.into(), scope: if is_author { scope } else { Scope::Text } });
            }
        });
        terms
    }

    /// BM25, with one weight for each of [`terms`](Self::terms), and 1 for each that is not given.
    ///
    /// It depends only on the item and the weights, so scores from different routers compare.
    pub fn relevance(&self, item: &Item, weights: &[f32]) -> f64 {
        let words = ItemWords::new(item);
        let length = boosted_sum(Scope::Text, |field| words.of(field).words().len() as f64);
        let damping = BM25_K1 * (1.0 - BM25_B + BM25_B * length / REFERENCE_LENGTH);
        let weights = weights.iter().copied().chain(std::iter::repeat(1.0));
        let mut relevance = 0.0;
        for (term, weight) in self.terms().iter().zip(weights) {
            let frequency = boosted_sum(term.scope, |field| words.of(field).count(&term.word).into());
            relevance += f64::from(weight) * frequency * (BM25_K1 + 1.0) / (frequency + damping);
        }
        relevance
    }
}

/// The sum of `count` over the fields of `scope`, in which the title counts [`TITLE_BOOST`] times.
fn boosted_sum(scope: Scope, count: impl Fn(Field) -> f64) -> f64 {
    let boost = |field| if field == Field::Title { TITLE_BOOST } else { 1.0 };
    scope.fields().iter().map(|&field| boost(field) * count(field)).sum()
}

/// The weight of a term, given how many `items` there are and how many of them have the term. It is BM25's
/// inverse document frequency, and is always above 0.
pub fn term_weight(items: u64, with_term: u64) -> f32 {
    ((items.saturating_sub(with_term) as f64 + 0.5) / (with_term as f64 + 0.5)).ln_1p() as f32
}
