//! Topic paths with XPath expressions in braces.

use std::collections::{BTreeMap, BTreeSet};

use super::taxonomy::Taxonomy;
use super::{MAX_TOPICS, RuleError, RuleFailure, compile};
use crate::Topic;
use crate::xml::Node;
use crate::xpath::XPath;

/// A longer value is running text rather than a name, and gives no topic.
const MAX_VALUE_BYTES: usize = 512;

/// A template such as `/cap/{severity}/{category}`.
#[derive(Debug)]
pub(super) struct TopicTemplate {
    /// Each expression, with the text before it.
    parts: Vec<(String, XPath)>,
    /// The text after the last expression.
    suffix: String,
}

impl TopicTemplate {
    pub(super) fn new(source: &str, namespaces: &BTreeMap<String, String>) -> Result<Self, RuleError> {
        let mistake = |what| RuleError::new("topics", format!("{source:?} {what}"));
        let mut parts = Vec::new();
        let mut rest = source;
        while let Some((before, after)) = rest.split_once('{').filter(|(before, _)| !before.contains('}')) {
            let length =
                expression_length(after).ok_or_else(|| mistake("has a { that is never closed; add a }"))?;
            parts.push((before.to_owned(), compile("topics", &after[..length], namespaces)?));
            rest = &after[length + 1..];
        }
        if rest.contains('}') {
            return Err(mistake("has a } that closes nothing; remove it"));
        }
        if parts.is_empty() && Topic::new(rest).is_none() {
            return Err(mistake("is no topic; write a path such as /alerts/{severity}"));
        }
        Ok(Self { parts, suffix: rest.to_owned() })
    }

    /// One topic for each combination of the expressions' values at `node`, and so none if an expression has
    /// no value. With a taxonomy, each value is a code that stands for its path, and an unknown code is no
    /// value.
    pub(super) fn expand(
        &self,
        node: Node<'_>,
        taxonomy: Option<&Taxonomy>,
    ) -> Result<Vec<Topic>, RuleFailure> {
        // Each expression multiplies the paths so far by its distinct values.
        let mut paths = vec![String::new()];
        for (before, expression) in &self.parts {
            let values = expression.strings(node)?;
            let values: BTreeSet<&str> = (values.iter().map(|value| value.trim()))
                .filter(|value| !value.is_empty() && value.len() <= MAX_VALUE_BYTES)
                .filter_map(|value| taxonomy.map_or(Some(value), |taxonomy| taxonomy.path(value)))
                .collect();
            if paths.len() * values.len() > MAX_TOPICS {
                return Err(RuleFailure::TooMany { limit: MAX_TOPICS, what: "topics" });
            }
            paths = paths
                .iter()
                .flat_map(|path| values.iter().map(move |value| [path, before, *value].concat()))
                .collect();
        }
        Ok(paths.into_iter().filter_map(|path| Topic::new(&(path + &self.suffix))).collect())
    }
}

/// The offset of the first `}` that is not in a string literal.
fn expression_length(text: &str) -> Option<usize> {
    let mut open_quote = None;
    for (at, byte) in text.bytes().enumerate() {
        match (open_quote, byte) {
            (None, b'}') => return Some(at),
            (None, b'"' | b'\'') => open_quote = Some(byte),
            (Some(quote), _) if quote == byte => open_quote = None,
            _ => {}
        }
    }
    None
}
