//! Definitions: a subscription's filter in the form in which it travels to origins, which run it on their items.
//!
//! An [anchor](crate::Filter::anchors) brings every item that a filter matches, and many more. A definition goes with
//! the anchor, and narrows it. The rule is the same as for descriptors: **if a filter matches a client's view of an
//! item, the item passes the definition**. Whatever cannot be decided counts as passed.
//!
//! There are two kinds:
//!
//! | Kind | An item passes if | It narrows |
//! |---|---|---|
//! | A filter and a client's roles | The filter matches the view for those roles | The filter's anchors |
//! | Some families | It has one of them, and its origin had no room to announce that one | [`overflow`](crate::Announced::overflow) |
//!
//! With the roles, whether an item reaches an edge depends only on what the subscriber may see. Without them, a client
//! who can read the edge's counters could test hidden parts for any word. A filter that is only a topic has no
//! definition for its anchors, so it brings an item to the edge even if the topic is hidden from the subscriber.
//!
//! Every subscription wants `overflow`. The second kind keeps that cheap: all filters of words share one definition,
//! "lacks `words:text`". A filter that is anchored on a topic has its own definition there too, since topics are what
//! an origin runs out of room for.

mod set;

use std::collections::BTreeMap;

use prost::Message;
pub use set::DefinitionSet;

use crate::{Anchor, DescriptorId, Filter, FilterError, FilterSpec, TopicPattern};

/// Raise this whenever a filter that was valid can match an item that it did not match before, or a definition gets a
/// new field. An origin runs only definitions of its own version, and sends by the anchors for the others.
const VERSION: u32 = 1;

/// The definitions of one subscription, encoded. Subscriptions that are written alike get the same bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EncodedDefinitions {
    /// Narrows each of the filter's anchors. `None` for a filter that is only a topic, whose anchors are exact.
    pub of_anchors: Option<Vec<u8>>,
    /// Narrows [`Announced::overflow`](crate::Announced::overflow).
    pub of_overflow: Vec<u8>,
}

/// A definition that is ready for a [`DefinitionSet`].
#[derive(Clone, Debug)]
pub struct Definition(Test);

#[derive(Clone, Debug)]
enum Test {
    Matches {
        filter: Filter,
        roles: Vec<String>,
        /// The length of the definition's encoding.
        bytes: usize,
    },
    /// Each family once.
    Lacks(Vec<DescriptorId>),
}

/// Why a definition cannot be run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DefinitionError {
    /// The bytes are no definition.
    #[error("it cannot be decoded")]
    Malformed,
    /// It comes from a release in which filters mean something else.
    #[error("it has version {0}, and this router runs version {VERSION}")]
    Version(u32),
    /// Its filter does not compile.
    #[error(transparent)]
    Filter(#[from] FilterError),
}

/// The encoding. It is part of the wire format.
#[derive(Message)]
struct Encoded {
    #[prost(uint32, tag = 1)]
    version: u32,
    #[prost(string, optional, tag = 2)]
    topic: Option<String>,
    #[prost(string, optional, tag = 3)]
    xpath: Option<String>,
    #[prost(string, optional, tag = 4)]
    text: Option<String>,
    #[prost(btree_map = "string, string", tag = 5)]
    namespaces: BTreeMap<String, String>,
    /// Sorted, and each once.
    #[prost(string, repeated, tag = 6)]
    roles: Vec<String>,
    /// If there are any, the definition is of the second kind. Sorted, and each once.
    #[prost(fixed64, repeated, tag = 7)]
    unannounced_families: Vec<u64>,
}

impl FilterSpec {
    /// The definitions of a subscription with this filter and these of its `anchors`, for a client with `roles`.
    pub fn into_definitions(self, anchors: &[Anchor], roles: &[String]) -> EncodedDefinitions {
        let Self { topic, xpath, text, namespaces } = self;
        let pattern: Option<TopicPattern> = topic.as_deref().and_then(|topic| topic.parse().ok());
        let topic_id = pattern.as_ref().map(TopicPattern::descriptor_id);
        let other_family = |anchor: &Anchor| match anchor {
            Anchor::Descriptor { family, .. } if Some(*family) != topic_id => Some(family.get()),
            _ => None,
        };
        let families: Option<Vec<u64>> = anchors.iter().map(other_family).collect();

        let is_only_topic = xpath.is_none() && text.is_none();
        let of_filter = Encoded {
            version: VERSION,
            topic: pattern.map(|pattern| pattern.to_string()).or(topic),
            namespaces: if xpath.is_some() { namespaces } else { BTreeMap::new() },
            xpath,
            text,
            roles: sorted_set(roles.to_vec()),
            unannounced_families: Vec::new(),
        };
        let of_filter = of_filter.encode_to_vec();
        let of_overflow = match families {
            Some(families) if !families.is_empty() => {
                Encoded { version: VERSION, unannounced_families: sorted_set(families), ..Encoded::default() }
                    .encode_to_vec()
            }
            _ => of_filter.clone(),
        };
        EncodedDefinitions { of_anchors: (!is_only_topic).then_some(of_filter), of_overflow }
    }
}

impl Definition {
    /// Decodes and compiles one of [`EncodedDefinitions`].
    ///
    /// # Errors
    ///
    /// If this release cannot run it. Its anchors must then take its place.
    pub fn compile(bytes: &[u8]) -> Result<Self, DefinitionError> {
        let Encoded { version, topic, xpath, text, namespaces, roles, unannounced_families } =
            Encoded::decode(bytes).map_err(|_| DefinitionError::Malformed)?;
        if version != VERSION {
            return Err(DefinitionError::Version(version));
        }
        if !unannounced_families.is_empty() {
            // Another router may have repeated a family, and a set takes time for each repeat to remove it.
            let families = sorted_set(unannounced_families).into_iter().map(DescriptorId::new);
            return Ok(Self(Test::Lacks(families.collect())));
        }
        let filter = Filter::compile(&FilterSpec { topic, xpath, text, namespaces })?;
        Ok(Self(Test::Matches { filter, roles, bytes: bytes.len() }))
    }
}

fn sorted_set<T: Ord>(mut values: Vec<T>) -> Vec<T> {
    values.sort_unstable();
    values.dedup();
    values
}
