//! Items: what is routed, stored, matched and delivered.

mod field;
mod id;
mod topic;

pub use field::Field;
pub use id::{ItemId, ParseItemIdError};
pub use topic::Topic;
