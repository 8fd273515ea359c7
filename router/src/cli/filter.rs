//! A filter and its options, from flags.

use serde_json::{Value, json};
use xtreenet_mapper::FilterSpec;

#[derive(clap::Args)]
pub(super) struct FilterFlags {
    /// A topic and all below it, such as /energy or '/*/oil'
    #[arg(long, value_name = "T")]
    topic: Option<String>,
    /// An XPath 1.0 expression, such as "//item[category='oil']"
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    xpath: Option<String>,
    /// Words, such as 'title:oil "price cut" -olive'
    #[arg(long, value_name = "Q", allow_hyphen_values = true)]
    text: Option<String>,
    /// Bind a prefix for --xpath. May be repeated
    #[arg(long = "namespace", value_name = "PREFIX=URI", value_parser = parse_binding)]
    namespaces: Vec<(String, String)>,
}

/// A filter and its options.
#[derive(clap::Args)]
pub(super) struct FilterOptions {
    #[command(flatten)]
    filter: FilterFlags,
    /// What to drop: nothing, other sources' copies, or light rewrites too [default: exact]
    #[arg(long, value_parser = ["off", "exact", "near"])]
    dedup: Option<String>,
    /// An XPath number to rank by, higher first [default: relevance to --text, else newest first]
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    score: Option<String>,
    /// Only the K best
    #[arg(long, value_name = "K")]
    top_k: Option<u32>,
    /// Items accepted since then, such as 2h or 2026-03-01T09:00:00Z
    #[arg(long, value_name = "WHEN")]
    since: Option<String>,
    /// Print each item's XML too
    #[arg(long)]
    full: bool,
}

impl FilterFlags {
    /// `None` if no filter is given.
    pub(super) fn spec(&self) -> Option<FilterSpec> {
        let is_given = self.topic.is_some() || self.xpath.is_some() || self.text.is_some();
        is_given.then(|| FilterSpec {
            topic: self.topic.clone(),
            xpath: self.xpath.clone(),
            text: self.text.clone(),
            namespaces: self.namespaces.iter().cloned().collect(),
        })
    }
}

impl FilterOptions {
    /// The JSON object that the API takes, or `None` if no filter is given.
    pub(super) fn json(&self) -> Option<Value> {
        let mut object = json!(self.filter.spec()?);
        let options = [
            ("dedup", json!(self.dedup)),
            ("score", json!(self.score)),
            ("top_k", json!(self.top_k)),
            ("since", json!(self.since)),
        ];
        for (key, value) in options.into_iter().filter(|(_, value)| !value.is_null()) {
            object[key] = value;
        }
        Some(object)
    }

    pub(super) fn view(&self) -> &'static str {
        if self.full { "full" } else { "snippet" }
    }
}

fn parse_binding(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(prefix, uri)| (prefix.to_owned(), uri.to_owned())).ok_or("write PREFIX=URI")
}
