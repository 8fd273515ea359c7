//! The consumer's edge: subscriptions, and the way of an item from the node to their readers.
//!
//! ```text
//! the node -> matching (views, exact filters) -> admission (duplicates, top-K, commit) -> inbox -> reading
//! ```
//!
//! | File | Job |
//! |---|---|
//! | `pipeline` | Runs matching on several cores, and admission in order |
//! | `matching` | Finds the subscriptions that each view of an item matches |
//! | `admission` | Decides what each of those subscriptions gets, and stores that with the cursors |
//! | `inbox` | Each subscription's list of deliveries |
//! | `reading`, `entries` | Reads that list, and turns its deliveries into what the client may see |
//! | `follow`, `listeners` | Reads a subscription as its items come |
//! | `access` | Checks a client's right to a subscription |
//! | `subscribe`, `prepare`, `filter_plan`, `webhook` | Makes, loads and deletes subscriptions |
//! | `interests` | What they ask of the overlay |
//! | `registry` | What matching needs of each subscription, in memory |
//! | `read_tracker` | When each subscription was last read, for its expiry |
//! | `migration` | Takes a subscription from one router to another |
//!
//! # Words
//!
//! - A *batch* is what the node hands over at once: items, gaps and cursors. The protocol's crate calls it
//!   [`xtreenet_topology::Delivery`], and these files import it as `ReceivedBatch`.
//! - A *delivery* is always a [row of the store](crate::store::deliveries): one view of an item, or one gap, with its
//!   outcome at each subscription concerned.
//! - A *cursor* on the way in is this edge's place in an origin's log. A *cursor* on the way out is a client's place in
//!   a subscription: the sealed number of a delivery.
//! - A subscription's *owner* is the client that made it.

mod access;
mod admission;
mod entries;
mod filter_plan;
mod follow;
mod inbox;
mod interests;
mod listeners;
mod matching;
mod migration;
mod pipeline;
mod prepare;
mod read_tracker;
mod reading;
mod registry;
mod subscribe;
mod webhook;

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

pub(crate) use self::access::{Credentials, Subscription};
pub(crate) use self::entries::{DeliveredItem, InboxEntry};
pub(crate) use self::follow::Follower;
use self::inbox::Inbox;
pub(crate) use self::matching::{RemoteIndex, RemoteMatches};
pub(crate) use self::migration::{Migrated, Ticket};
pub(crate) use self::prepare::Lifetime;
use self::read_tracker::ReadTracker;
use self::registry::Registry;
use crate::policy::access::Seal;
use crate::shared::Shared;
use crate::store::{Result, cursors};

/// An edge's subscriptions. The crate's root has the [order of locks](crate#the-order-of-locks).
pub(crate) struct Consumer {
    pub shared: Arc<Shared>,
    pub seal: Seal,
    pub inbox: Inbox,
    read_tracker: ReadTracker,
    /// No other lock is taken while this one is held.
    registry: RwLock<Registry>,
    /// In a pool, this matches items in place of the registry's own index.
    remote_index: Option<Arc<dyn RemoteIndex>>,
    /// Held while subscriptions are made or deleted, so that the registry and the node hear of them in the order of
    /// their IDs, and two requests cannot both take the last of a client's limit.
    changing: Mutex<()>,
    /// Held while a subscription migrates here, so that only one at a time is in memory.
    importing: tokio::sync::Mutex<()>,
}

impl Consumer {
    /// Loads the stored subscriptions, which go on from the stored cursors.
    pub(crate) fn open(shared: Arc<Shared>, remote_index: Option<Arc<dyn RemoteIndex>>) -> Result<Arc<Self>> {
        let cursors = shared.store.read(cursors::all)?;
        shared.overlay.restore_cursors(cursors);
        let registry =
            if remote_index.is_some() { Registry::for_remote_index() } else { Registry::default() };
        let consumer = Self {
            seal: Seal::new(&shared.store.run.secret),
            inbox: Inbox::open(&shared.store)?,
            read_tracker: ReadTracker::default(),
            registry: RwLock::new(registry),
            remote_index,
            changing: Mutex::new(()),
            importing: Default::default(),
            shared,
        };
        consumer.load_subscriptions()?;
        Ok(Arc::new(consumer))
    }
}
