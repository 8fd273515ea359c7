//! An item as JSON.

use serde::Serialize;
use xtreenet_mapper::{Item, Snippet};

use super::options::ItemFormat;

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Item)]
pub(crate) struct ItemJson {
    #[serde(flatten)]
    #[schema(value_type = SnippetSchema)]
    snippet: Snippet,
    #[serde(skip_serializing_if = "Option::is_none")]
    score: Option<f64>,
    /// Other sources whose copies were dropped as duplicates.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub also_in: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    xml: Option<String>,
}

/// An item's fields, as plain text.
// The mapper knows nothing of OpenAPI, so this mirrors its `Snippet`. The test below compares their keys.
#[derive(utoipa::ToSchema)]
#[schema(as = Snippet)]
#[expect(dead_code, reason = "only its schema is used")]
struct SnippetSchema {
    id: String,
    guid: Option<String>,
    source: Option<String>,
    title: Option<String>,
    link: Option<String>,
    /// Cut at about 500 characters.
    summary: Option<String>,
    author: Option<String>,
    #[schema(format = DateTime)]
    published: Option<String>,
    topics: Vec<String>,
}

impl ItemJson {
    /// `item` must be the client's view already.
    pub(crate) fn new(item: &Item, view: ItemFormat, score: Option<f64>) -> Self {
        Self {
            snippet: item.snippet(),
            score,
            also_in: Vec::new(),
            xml: (view == ItemFormat::Full).then(|| item.xml()),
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::{Value, json};
    use utoipa::PartialSchema;
    use xtreenet_mapper::{Hints, Reader};

    use super::*;

    #[test]
    fn the_schema_has_exactly_the_keys_of_the_mappers_snippet() {
        let keys = |object: &Value| object.as_object().unwrap().keys().cloned().collect::<BTreeSet<_>>();
        let item = Reader::default().read(b"<note>oil</note>", &Hints::default()).unwrap().items.remove(0);
        assert_eq!(keys(&json!(SnippetSchema::schema())["properties"]), keys(&json!(item.snippet())));
    }
}
