//! What a producer says that it holds, and the filters that this can satisfy (P2P-DIET, section 2).

use super::Filter;
use crate::words::FieldWords;
use crate::{Field, Topic};

/// A description of items that a producer keeps itself. The default rules nothing out.
#[derive(Default)]
pub struct Advertisement {
    /// Only this topic and those below it are worth asking for. `None` allows any.
    topic: Option<Topic>,
    /// Indexed by field: every value that it can have, if those are known.
    values: [Option<Vec<FieldWords>>; Field::ALL.len()],
}

impl Advertisement {
    /// Only `topic` and what lies below it are worth asking for.
    #[must_use]
    pub fn within(self, topic: Topic) -> Self {
        Self { topic: Some(topic), ..self }
    }

    /// The field is empty or has one of these values. With none, the items lack the field.
    #[must_use]
    pub fn with_values<'a>(mut self, field: Field, values: impl IntoIterator<Item = &'a str>) -> Self {
        self.values[field as usize] = Some(values.into_iter().map(FieldWords::new).collect());
        self
    }

    /// False only if no item as advertised can match. XPath and negations rule nothing out.
    pub fn may_satisfy(&self, filter: &Filter) -> bool {
        if let (Some(pattern), Some(topic)) = (&filter.topic, &self.topic)
            && !pattern.may_match_within(topic)
        {
            return false;
        }
        let values = |field: Field| self.values[field as usize].as_deref();
        filter.expressions.text.as_ref().is_none_or(|query| query.may_match(&values))
    }
}

impl Filter {
    /// A looser `text`, which matches a whole item whenever this filter's `text` matches some view of that
    /// item. `None` if no word can be required. (A view is an item without the parts that a client may not
    /// see.)
    ///
    /// It asks only that words be present, with no negation or order, and no field but the author. Give it in
    /// place of the filter to a party that searches whole items, such as an archive. With `oil -gas` itself,
    /// an archive would leave out an item whose hidden part has `gas`, and its absence would give that word
    /// away.
    pub fn text_of_any_view(&self) -> Option<String> {
        self.expressions.text.as_ref()?.loosened()
    }
}
