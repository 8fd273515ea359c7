//! Released names that have a better one. Programs that use them keep compiling.

/// Deprecated: use [`CloseReason`](crate::CloseReason).
pub use crate::api::CloseReason as Closure;
use crate::api::{Interest, ItemDescriptors, LogExtent, LogPosition, LoggedItem, ReceivedItem, TableSizes};
use crate::node::Node;

/// The released name of [`LogExtent`].
#[deprecated(note = "use `LogExtent`")]
pub type Extent = LogExtent;

/// The released name of [`TableSizes`].
#[deprecated(note = "use `TableSizes`")]
pub type Footprint = TableSizes;

/// The released name of [`LoggedItem`].
#[deprecated(note = "use `LoggedItem`")]
pub type Logged = LoggedItem;

/// The released name of [`ItemDescriptors`].
#[deprecated(note = "use `ItemDescriptors`")]
pub type Mapped = ItemDescriptors;

/// The released name of [`ReceivedItem`].
#[deprecated(note = "use `ReceivedItem`")]
pub type Received = ReceivedItem;

/// The released name of [`LogPosition`].
#[deprecated(note = "use `LogPosition`")]
pub type Stamp = LogPosition;

/// The released name of [`Interest`].
#[deprecated(note = "use `Interest`")]
pub type Want = Interest;

impl Node {
    /// The released name of [`Self::table_sizes`].
    #[deprecated(note = "use `table_sizes`")]
    pub fn footprint(&self) -> TableSizes {
        self.table_sizes()
    }
}
