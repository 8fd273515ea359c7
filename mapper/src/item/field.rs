//! The text fields that word filters search.

use std::fmt;

/// A plain-text field of an item.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Field {
    /// The headline.
    Title,
    /// RSS `description` or Atom `summary`.
    Summary,
    /// `content:encoded` or Atom `content`; all the text of a document that is no feed.
    Content,
    /// The authors' names.
    Author,
}

impl Field {
    /// Every field, in the order of `field as usize`.
    pub const ALL: [Self; 4] = [Self::Title, Self::Summary, Self::Content, Self::Author];

    /// The name by which filters know the field.
    pub fn name(self) -> &'static str {
        match self {
            Self::Title => "title",
            Self::Summary => "summary",
            Self::Content => "content",
            Self::Author => "author",
        }
    }

    /// The field that has this [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|field| field.name() == name)
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
