//! XTreeNet's overlay protocol, as a state machine with no I/O and no XML.
//!
//! A [`Node`] is one router's share of the protocol. Its driver hands it bytes, local events and the time, and
//! carries out the [`Action`]s that it asks for. The daemon and the simulator are two such drivers.
//!
//! Each idea has a module:
//!
//! | Module | Idea |
//! |---|---|
//! | `link` | a neighbour, with its two bounded queues |
//! | `map` | link state and shortest paths |
//! | `directory` | who publishes each announced descriptor, and so who coordinates it |
//! | `trees` | publisher and subscriber interface lists, and the forwarding table |
//! | `recovery` | cursors, watermarks and catch-up from the origin's log |
//! | `query` | questions sent down the publisher trees, and the merging of their answers |
//! | `membership` | routers that choose their own links: joining, leaving and moving |
//! | `wire` | frames |
//! | `node` | what happens to the above when a frame arrives or the driver calls |

mod action;
mod config;
mod directory;
mod id;
mod link;
mod map;
mod membership;
mod node;
mod ports;
mod query;
mod recovery;
mod status;
mod trees;
mod wire;

pub use action::{Action, Closure};
pub use config::Config;
pub use id::{CdId, Descriptor, Epoch, InvalidRouterId, LinkId, RouterId, Seq, Time};
pub use link::TooManyLinks;
pub use membership::{DialId, MAX_ADDRESS_BYTES, Membership, Reorganisation};
pub use node::Node;
pub use query::{Answer, Hit, QueryId, Question};
pub use recovery::{
    Announcement, Batch, Cursor, CursorChange, Delivery, Extent, Gap, Logged, MAX_ANNOUNCED, MAX_LABEL_BYTES,
    Mapped, Received, Replay, Stamp, Want,
};
pub use status::{Counters, Footprint, Interface, LinkStatus, RouterStatus, TreeStatus};
pub use wire::MAX_ITEM_BYTES;
