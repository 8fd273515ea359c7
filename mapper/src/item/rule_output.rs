//! The topics and fields that the origin's rules gave an item.
//!
//! They travel with the item, because the other routers do not have the origin's rules.

/// The result of applying all the rules to one item, or to one view of it. The protobuf tags are part of the
/// packed form.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct RuleOutput {
    #[prost(string, repeated, tag = "1")]
    pub topics: Vec<String>,
    #[prost(string, optional, tag = "2")]
    pub title: Option<String>,
    #[prost(string, optional, tag = "3")]
    pub summary: Option<String>,
    #[prost(string, optional, tag = "4")]
    pub author: Option<String>,
    #[prost(string, optional, tag = "5")]
    pub link: Option<String>,
    #[prost(string, optional, tag = "6")]
    pub guid: Option<String>,
    /// The date as the rule found it, not yet parsed.
    #[prost(string, optional, tag = "7")]
    pub published: Option<String>,
}

/// A field that a rule can give.
#[derive(Clone, Copy, Debug)]
pub(crate) enum RuleField {
    Title,
    Summary,
    Author,
    Link,
    Guid,
    Published,
}

impl RuleOutput {
    #[inline]
    pub(crate) fn get(&self, field: RuleField) -> Option<&str> {
        match field {
            RuleField::Title => self.title.as_deref(),
            RuleField::Summary => self.summary.as_deref(),
            RuleField::Author => self.author.as_deref(),
            RuleField::Link => self.link.as_deref(),
            RuleField::Guid => self.guid.as_deref(),
            RuleField::Published => self.published.as_deref(),
        }
    }

    pub(crate) fn set(&mut self, field: RuleField, value: String) {
        match field {
            RuleField::Title => self.title = Some(value),
            RuleField::Summary => self.summary = Some(value),
            RuleField::Author => self.author = Some(value),
            RuleField::Link => self.link = Some(value),
            RuleField::Guid => self.guid = Some(value),
            RuleField::Published => self.published = Some(value),
        }
    }
}
