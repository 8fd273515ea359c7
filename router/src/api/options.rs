//! A filter with its options, as clients write it for subscriptions and queries.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use xtreenet_mapper::{Filter, FilterSpec, Item, OverBudget, Score};

use super::refusal::Refusal;
use crate::config::Period;

pub(crate) const MAX_TOP_K: u32 = 10_000;

// The first four keys are those of `FilterSpec`, which serde cannot flatten into a type that refuses unknown keys.
// `spec` stops compiling if that gains a key, and the test below fails if it reads or writes one otherwise.
#[derive(Clone, Default, Deserialize, Serialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields, expecting = "a JSON object with one or more of topic, xpath and text")]
pub(crate) struct Options {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topic: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub xpath: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub namespaces: BTreeMap<String, String>,
    pub dedup: Dedup,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub score: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub top_k: Option<u32>,
    /// For subscriptions only.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, example = "24h")]
    pub window: Option<Period>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<String>,
    /// A subscription's webhook, with its `secret` and `view`. They are stored apart, and never shown.
    #[serde(skip_serializing)]
    pub callback: Option<String>,
    #[serde(skip_serializing)]
    pub secret: Option<String>,
    #[serde(skip_serializing)]
    pub view: Option<ItemFormat>,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Dedup {
    Off,
    #[default]
    Exact,
    Near,
}

/// How much of an item to show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = View)]
pub(crate) enum ItemFormat {
    #[default]
    Snippet,
    Full,
}

/// What ranks items, other than their date.
#[derive(Clone)]
pub(crate) enum Scoring {
    Xpath(Score),
    /// With a weight for each of the filter's terms.
    Relevance(Filter, Vec<f32>),
}

/// Reads a client's JSON. An error names the key at fault.
pub(crate) fn from_json<T: DeserializeOwned>(text: &str) -> Result<T, Refusal> {
    if !text.trim_start().starts_with('{') {
        return Err(Refusal::invalid(
            r#"expected a JSON object such as {"topic": "energy"}, with topic, xpath or text"#,
        ));
    }
    // Tracking the path costs time, so it is done only after a plain parse has failed.
    serde_json::from_str(text).map_err(|error| {
        match serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(text)) {
            Err(with_path) => Refusal::invalid(with_path),
            // The second parse does not look past the object, so the fault is in what follows it.
            Ok(_) => Refusal::invalid(format_args!(
                "{error}; several filters need Content-Type: application/x-ndjson"
            )),
        }
    })
}

/// As [`from_json`], for an object that has been parsed already.
pub(crate) fn from_object<T: DeserializeOwned>(object: Map<String, Value>) -> Result<T, Refusal> {
    serde_path_to_error::deserialize(Value::Object(object)).map_err(Refusal::invalid)
}

impl Options {
    pub(crate) fn spec(&self) -> FilterSpec {
        FilterSpec {
            topic: self.topic.clone(),
            xpath: self.xpath.clone(),
            text: self.text.clone(),
            namespaces: self.namespaces.clone(),
        }
    }

    pub(crate) fn filter(&self) -> Result<Filter, Refusal> {
        Filter::compile(&self.spec()).map_err(Refusal::invalid)
    }

    pub(crate) fn has_webhook(&self) -> bool {
        self.callback.is_some() || self.secret.is_some() || self.view.is_some()
    }

    /// Whether the ranking needs the weights of words.
    pub(crate) fn ranks_by_relevance(&self) -> bool {
        self.score.is_none() && self.text.is_some()
    }

    /// How to score items, or `None` to rank them by date. A term that `weights` has no entry for weighs 1.
    pub(crate) fn scoring(&self, filter: &Filter, weights: &[f32]) -> Result<Option<Scoring>, Refusal> {
        if let Some(score) = &self.score {
            return Ok(Some(Scoring::Xpath(
                Score::compile(score, &self.namespaces).map_err(Refusal::invalid)?,
            )));
        }
        let weights =
            || (0..filter.terms().len()).map(|term| weights.get(term).copied().unwrap_or(1.0)).collect();
        Ok(self.ranks_by_relevance().then(|| Scoring::Relevance(filter.clone(), weights())))
    }

    pub(crate) fn top_k(&self) -> Result<Option<u32>, Refusal> {
        match self.top_k {
            Some(k) if !(1..=MAX_TOP_K).contains(&k) => {
                Err(Refusal::invalid(format_args!("top_k must be from 1 to {MAX_TOP_K}")))
            }
            k => Ok(k),
        }
    }

    /// How far back `since` reaches.
    pub(crate) fn age(&self) -> Result<Option<Duration>, Refusal> {
        let Some(since) = &self.since else { return Ok(None) };
        if let Ok(date) = since.parse::<Timestamp>() {
            return Ok(Some(Timestamp::now().duration_since(date).try_into().unwrap_or_default()));
        }
        since.parse().map(|Period(age)| Some(age)).map_err(|_| {
            Refusal::invalid(format_args!(
                "since: {since:?} is neither an age such as 1h nor a date such as 2026-03-01T09:00:00Z"
            ))
        })
    }
}

impl Scoring {
    pub(crate) fn of(&self, view: &Item) -> Result<f64, OverBudget> {
        match self {
            Self::Xpath(score) => score.of(view),
            Self::Relevance(filter, weights) => Ok(filter.relevance(view, weights)),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_filter_is_read_and_written_as_the_mapper_does_it() {
        let [topic, xpath, text] = ["oil", "//c:info", "price"].map(|part| Some(part.to_owned()));
        let whole = FilterSpec { topic, xpath, text, namespaces: [("c".into(), "urn:cap".into())].into() };
        for spec in [whole, FilterSpec::default()] {
            let mut written = json!(spec);
            let options: Options = from_json(&written.to_string()).unwrap();
            assert_eq!(options.spec(), spec);
            written["dedup"] = "exact".into();
            assert_eq!(json!(options), written);
        }
    }
}
