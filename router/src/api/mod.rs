//! The types of the client API that the edge and the HTTP handlers both use.

mod item;
pub(crate) mod options;
mod refusal;

pub(crate) use self::item::{ItemJson, other_sources};
pub(crate) use self::refusal::{Cause, Refusal};
