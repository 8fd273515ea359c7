//! Released names that have better ones. They stay so that programs written against them still compile.

use std::sync::Arc;

/// Deprecated: use [`StepLabel`]. This is a re-export, since a type alias could not be called as `Step(n)`.
pub use crate::outline::StepLabel as Step;
use crate::{ExplainedDescriptor, Filter, Item, Outline, PartVerdict, PathSetId, RequiredPath, StepLabel};

/// The released name of [`ExplainedDescriptor`].
#[deprecated(note = "use `ExplainedDescriptor`")]
pub type Spelled = ExplainedDescriptor;

/// The released name of [`PartVerdict`].
#[deprecated(note = "use `PartVerdict`")]
pub type Finding = PartVerdict;

/// The released name of [`RequiredPath`].
#[deprecated(note = "use `RequiredPath`")]
pub type Trail = RequiredPath;

/// The released name of [`PathSetId`].
#[deprecated(note = "use `PathSetId`")]
pub type Place = PathSetId;

impl Filter {
    /// The released name of [`required_path`](Self::required_path).
    #[deprecated(note = "use `required_path`")]
    pub fn trail(&self) -> RequiredPath {
        self.required_path()
    }
}

impl Item {
    /// The released name of [`word_and_topic_labels`](Self::word_and_topic_labels).
    #[deprecated(note = "use `word_and_topic_labels`")]
    pub fn leaf_steps(&self) -> Vec<StepLabel> {
        self.word_and_topic_labels()
    }
}

impl Outline {
    /// The released name of [`successors`](Self::successors).
    #[deprecated(note = "use `successors`")]
    pub fn moves(&mut self, from: PathSetId) -> Option<Arc<[(StepLabel, PathSetId)]>> {
        self.successors(from)
    }
}
