//! Who is asking, and what they may do and see.

mod clients;
mod concealment;
mod rate;
mod seal;
mod viewer;

pub(crate) use clients::{Client, ClientSpec, Clients, Right, token_digest};
pub(crate) use concealment::{Concealed, is_listed};
pub(crate) use rate::Rates;
pub(crate) use seal::{Purpose, Seal};
pub(crate) use viewer::Viewer;
