//! Reads XML into items, matches filters, and maps both to content descriptors. No I/O.

mod fingerprint;
#[allow(dead_code)]
mod item;
mod protect;
mod read;
mod rules;

pub use fingerprint::{Fingerprint, Sketch};
pub use item::{Field, Item, ItemId, ParseItemIdError, Snippet, Topic};
pub use protect::ProtectSpec;
pub use read::{Hints, ReadError, Reader, Reading};
pub use rules::{RuleError, RuleSpec};

// Filters, and the XML tree that they work on.

mod syntax_error;
#[allow(dead_code, unused_imports)]
mod words;
#[allow(dead_code, unused_imports)]
mod xml;
#[allow(dead_code, unused_imports)]
mod xpath;

pub use xpath::OverBudget;
