//! An item as JSON.

use serde::Serialize;
use xtreenet_mapper::{Item, Snippet};

use crate::options::View;

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Item)]
pub(crate) struct Shown {
    #[serde(flatten)]
    #[schema(value_type = crate::http::shapes::Snippet)]
    snippet: Snippet,
    #[serde(skip_serializing_if = "Option::is_none")]
    score: Option<f64>,
    /// Other sources whose copies were dropped as duplicates.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub also_in: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    xml: Option<String>,
}

impl Shown {
    /// `item` must be the client's view already.
    pub(crate) fn new(item: &Item, view: View, score: Option<f64>) -> Self {
        Self {
            snippet: item.snippet(),
            score,
            also_in: Vec::new(),
            xml: (view == View::Full).then(|| item.xml()),
        }
    }
}

/// The distinct sources among `others` that are named and are not `own`.
pub(crate) fn other_sources(own: Option<&str>, mut others: Vec<String>) -> Vec<String> {
    others.retain(|other| !other.is_empty() && Some(other.as_str()) != own);
    others.sort_unstable();
    others.dedup();
    others
}
