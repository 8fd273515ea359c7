//! Reads XML into items, matches filters, and maps both to content descriptors. No I/O.

mod fingerprint;
#[allow(dead_code)]
mod item;
mod read;

pub use fingerprint::{Fingerprint, Sketch};
pub use item::{Field, Item, ItemId, ParseItemIdError, Snippet, Topic};
pub use read::{Hints, ReadError, Reader, Reading};

// Filters, and the XML tree that they work on.

mod syntax_error;
#[allow(dead_code, unused_imports)]
mod words;
#[allow(dead_code, unused_imports)]
mod xml;
#[allow(dead_code, unused_imports)]
mod xpath;

pub use xpath::OverBudget;
