//! Topic paths with XPath expressions in braces.

use std::collections::{BTreeMap, BTreeSet};

use super::taxonomy::Taxonomy;
use super::{Failure, MAX_TOPICS, RuleError, compile};
use crate::Topic;
use crate::xml::Node;
use crate::xpath::XPath;

/// A longer value is running text rather than a name, and gives no topic.
const MAX_VALUE_BYTES: usize = 512;

#[derive(Debug)]
pub(super) struct Template {
    /// Each expression, with the text before it.
    parts: Vec<(String, XPath)>,
    end: String,
}

impl Template {
    pub(super) fn new(source: &str, namespaces: &BTreeMap<String, String>) -> Result<Self, RuleError> {
        let mistake = |what| RuleError::new("topics", format!("{source:?} {what}"));
        let (mut parts, mut rest) = (Vec::new(), source);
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
        Ok(Self { parts, end: rest.to_owned() })
    }

    /// One topic for each combination of values, and so none if an expression has no value.
    pub(super) fn topics(&self, node: Node<'_>, taxonomy: Option<&Taxonomy>) -> Result<Vec<Topic>, Failure> {
        let mut paths = vec![String::new()];
        for (before, expression) in &self.parts {
            let values = expression.strings(node)?;
            let values: BTreeSet<&str> = (values.iter().map(|value| value.trim()))
                .filter(|value| !value.is_empty() && value.len() <= MAX_VALUE_BYTES)
                .filter_map(|value| taxonomy.map_or(Some(value), |taxonomy| taxonomy.path(value)))
                .collect();
            if paths.len() * values.len() > MAX_TOPICS {
                return Err(Failure::TooMany(MAX_TOPICS, "topics"));
            }
            paths = paths
                .iter()
                .flat_map(|path| values.iter().map(move |value| [path, before, *value].concat()))
                .collect();
        }
        Ok(paths.into_iter().filter_map(|path| Topic::new(&(path + &self.end))).collect())
    }
}

/// The bytes before the first `}` that is not in a string.
fn expression_length(text: &str) -> Option<usize> {
    let mut quote = None;
    text.bytes().position(|byte| {
        match (quote, byte) {
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        quote.is_none() && byte == b'}'
    })
}
