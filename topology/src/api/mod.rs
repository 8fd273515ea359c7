//! The data that passes between a [`Node`](crate::Node) and its driver. The protocol's state is not here.

mod action;
mod config;
mod definition;
mod delivery;
mod log;
mod question;
mod replay;
mod status;

pub(crate) use action::ActionQueue;
pub use action::{Action, CloseReason};
pub use config::{Config, MAX_ADDRESS_BYTES, Membership, Reorganisation};
pub use definition::{Definition, DefinitionChanges, DefinitionLimits, DefinitionStatus, Passed, Precision};
pub(crate) use definition::{MAX_DEFINITION_BYTES, ROUTE_WEIGHT};
pub use delivery::{Cursor, CursorChange, Delivery, Gap, Interest, ReceivedItem};
pub use log::{
    Announcement, Batch, ItemDescriptors, LogExtent, LogPosition, LoggedItem, MAX_ANNOUNCED, MAX_LABEL_BYTES,
};
pub use question::{Answer, Hit, Question};
pub use replay::Replay;
pub use status::{Counters, Interface, LinkStatus, RouterStatus, TableSizes, TreeStatus};
