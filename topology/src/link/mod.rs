//! The links to neighbours: which there are, what waits to be sent on each, and whether they are alive.
//!
//! A link is *open* from the moment that the driver has a connection, and *up* once the [`handshake`] has told which
//! router is at the other end. Only links that are up count as neighbours.
//!
//! A link has two names. The driver knows its [`LinkId`](crate::LinkId), which is never used again. The layers above
//! know its [`Port`](crate::interface::Port), the index of its slot, which a later link takes over.
//!
//! | Module | Content |
//! |---|---|
//! | [`table`] | [`Links`], all the links of a router |
//! | [`state`] | one link |
//! | [`handshake`] | the hello and the close frame, and the choice between two links to one router |
//! | [`queue`] | one link's bounded queues |
//! | [`source_route`] | the next hop of a frame that carries its own path |

pub(crate) mod handshake;
mod queue;
pub(crate) mod source_route;
mod state;
mod table;

pub(crate) use queue::SendClass;
pub(crate) use state::{Direction, Peer};
pub(crate) use table::Links;
pub use table::TooManyLinks;
