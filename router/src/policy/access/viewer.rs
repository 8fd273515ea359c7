//! What a client may see of an item.

use xtreenet_mapper::{Item, Topic};

use crate::api::{Cause, Refusal};

/// A client's roles, and the topics and sources to which it is confined. It travels with the client's queries.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Viewer {
    #[prost(string, repeated, tag = 1)]
    pub roles: Vec<String>,
    /// Normalised topic paths. An empty list allows every topic.
    #[prost(string, repeated, tag = 2)]
    pub topics: Vec<String>,
    /// An empty list allows every source.
    #[prost(string, repeated, tag = 3)]
    pub sources: Vec<String>,
}

impl Viewer {
    /// The item without what is hidden from this client, or `None` if all of it is.
    pub(crate) fn see(&self, item: &Item) -> Option<Item> {
        item.view(&self.roles).filter(|view| self.reaches(view))
    }

    /// Whether a view lies within the client's topics and sources.
    pub(crate) fn reaches(&self, view: &Item) -> bool {
        self.has_source(view)
            && (self.topics.is_empty() || view.topics().iter().any(|topic| self.has_topic(topic)))
    }

    /// The test is stricter than for reading: *every* topic of the item must be within the client's topics.
    pub(crate) fn may_publish(&self, item: &Item) -> Result<(), Refusal> {
        let refuse = |what, allowed: &[String]| {
            Err(Cause::Forbidden.because(format_args!("the client may publish only {what} {allowed:?}")))
        };
        if !self.has_source(item) {
            return refuse("with the `source` parameter set to one of", &self.sources);
        }
        if !self.topics.is_empty()
            && (item.topics().is_empty() || !item.topics().iter().all(|topic| self.has_topic(topic)))
        {
            return refuse("items that have topics, all of them within", &self.topics);
        }
        Ok(())
    }

    fn has_source(&self, item: &Item) -> bool {
        self.sources.is_empty() || self.sources.iter().any(|source| item.source() == Some(source))
    }

    fn has_topic(&self, topic: &Topic) -> bool {
        let mut rests = self.topics.iter().filter_map(|allowed| topic.as_str().strip_prefix(allowed));
        rests.any(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}
