//! Words: how text is split into them, and the language that asks for them.

mod split;

pub(crate) use split::split;
