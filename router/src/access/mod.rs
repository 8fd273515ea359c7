//! Who is asking, and what they may do and see.

mod clients;
mod rate;
mod seal;
mod viewer;

pub(crate) use clients::{Client, ClientSpec, Clients, Right, token_digest};
pub(crate) use rate::Rates;
pub(crate) use seal::{Purpose, Seal};
pub(crate) use viewer::Viewer;
