//! Reads XML into items, matches filters, and maps both to content descriptors. No I/O.

mod item;

pub use item::{Field, ItemId, ParseItemIdError, Topic};

// Filters, and the XML tree that they work on.

#[allow(dead_code, unused_imports)]
mod words;
#[allow(dead_code, unused_imports)]
mod xml;
