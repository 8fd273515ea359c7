//! Who is asking, and what they may do and see.

mod clients;
mod rate;
mod seal;
mod viewer;

pub(crate) use clients::{Client, Clients, token_digest};
pub(crate) use rate::Rates;
pub(crate) use seal::Seal;
pub(crate) use viewer::Viewer;
