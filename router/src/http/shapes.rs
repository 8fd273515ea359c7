//! For `/openapi.json` only: the shapes of the mapper's types, and of requests that handlers take apart key by key.
//!
//! The mapper knows nothing of OpenAPI, so its types are mirrored. The test below compares their keys, and the test
//! `openapi` checks all of these against real requests and answers.

#![expect(dead_code, reason = "nothing is ever made of these types")]

use utoipa::{IntoParams, ToSchema};

use crate::api::options::{Dedup, ItemFormat, Options};
use crate::edge::query::QueryParameters;

/// A filter's anchors. Every item that it matches has one, and coarse routing brings all items that do.
#[derive(ToSchema)]
pub(super) struct Explanation {
    descriptors: Vec<ExplainedDescriptor>,
    topic_patterns: Vec<String>,
    /// The filter has no anchor, so coarse routing brings it every item.
    any_item: bool,
}

#[derive(ToSchema)]
#[schema(as = Spelled)]
struct ExplainedDescriptor {
    id: String,
    spelling: String,
    /// The announced descriptor that it refines.
    refines: Option<String>,
}

#[derive(ToSchema)]
pub(super) struct Verdict {
    matches: bool,
    parts: Vec<PartVerdict>,
}

#[derive(ToSchema)]
#[schema(as = Finding)]
struct PartVerdict {
    /// `topic`, `xpath` or `text`.
    part: String,
    matches: bool,
    reason: String,
}

#[derive(ToSchema)]
pub(super) struct NewSubscription {
    #[serde(flatten)]
    options: Options,
    /// A webhook's URL.
    callback: Option<String>,
    /// Signs what the webhook is sent.
    secret: Option<String>,
    view: Option<ItemFormat>,
}

#[derive(ToSchema)]
#[schema(as = Question)]
pub(super) struct QueryRequest {
    #[serde(flatten)]
    options: Options,
    #[serde(flatten)]
    query_parameters: QueryParameters,
}

#[derive(ToSchema)]
#[schema(as = Trial)]
pub(super) struct ExplainRequest {
    #[serde(flatten)]
    options: Options,
    /// XML, for each of whose items to say why it does or does not match.
    document: Option<String>,
}

#[derive(ToSchema)]
pub(super) struct HubRequest {
    /// `subscribe` or `unsubscribe`.
    #[serde(rename = "hub.mode")]
    mode: String,
    /// The `self` link of a subscription's feed.
    #[serde(rename = "hub.topic")]
    topic: String,
    #[serde(rename = "hub.callback")]
    callback: String,
    #[serde(rename = "hub.lease_seconds")]
    lease_seconds: Option<u64>,
    #[serde(rename = "hub.secret")]
    secret: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct FilterParameters {
    /// A topic and all below it. One or more of topic, xpath and text must be given
    topic: Option<String>,
    /// An XPath 1.0 expression
    xpath: Option<String>,
    /// Words, phrases and operators
    text: Option<String>,
    /// PREFIX=URI, for xpath
    namespace: Option<Vec<String>>,
    dedup: Option<Dedup>,
    /// An XPath number to rank by
    score: Option<String>,
    top_k: Option<u32>,
    /// An age such as 1h, or a date in RFC 3339
    since: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct ViewParameter {
    /// `full` adds each item's XML
    view: Option<ItemFormat>,
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};
    use utoipa::PartialSchema;
    use xtreenet_mapper::{Frequencies, Hints, Reader};

    use super::*;

    #[track_caller]
    fn assert_mirrors<Shape: PartialSchema>(real: &Value) {
        let keys = |object: &Value| {
            object.as_object().unwrap().keys().cloned().collect::<std::collections::BTreeSet<_>>()
        };
        assert_eq!(keys(&json!(Shape::schema())["properties"]), keys(real));
    }

    #[test]
    fn each_shape_has_exactly_the_keys_of_the_mappers_type() {
        let item = Reader::default().read(b"<note>oil</note>", &Hints::default()).unwrap().items.remove(0);
        let filter = Options { text: Some("oil".into()), ..Options::default() }.filter().unwrap();
        let explanation = json!(filter.explain(&Frequencies::default()));
        let verdict = json!(filter.explain_item(&item));
        assert_mirrors::<Explanation>(&explanation);
        assert_mirrors::<ExplainedDescriptor>(&explanation["descriptors"][0]);
        assert_mirrors::<Verdict>(&verdict);
        assert_mirrors::<PartVerdict>(&verdict["parts"][0]);
    }
}
