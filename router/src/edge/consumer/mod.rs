//! The consumer's edge: subscriptions, and the way of an item from the node to their readers.
//!
//! ```text
//! the node -> matching (views, exact filters) -> admission (duplicates, top-K, sync) -> inbox -> reading
//! ```

mod admission;
mod draft;
mod follow;
mod inbox;
mod listeners;
mod matching;
mod migration;
mod opening;
mod pipeline;
mod plan;
mod reading;
mod reads;
mod registry;
mod remote;
mod subscribe;
mod subscription_table;
mod webhook;

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

pub(crate) use self::draft::Lifetime;
pub(crate) use self::follow::Follower;
use self::inbox::Inbox;
pub(crate) use self::migration::{Migrated, Ticket};
pub(crate) use self::opening::{Credentials, Subscription};
use self::reading::Position;
pub(crate) use self::reading::{Delivered, InboxEntry};
use self::reads::Reads;
use self::registry::Registry;
pub(crate) use self::remote::{RemoteIndex, RemoteMatches};
use crate::policy::access::Seal;
use crate::shared::Shared;
use crate::store::{Result, cursors};

pub(crate) struct Consumer {
    pub shared: Arc<Shared>,
    pub seal: Seal,
    pub inbox: Inbox,
    reads: Reads,
    registry: RwLock<Registry>,
    /// If there is one, it has the filters.
    remote: Option<Arc<dyn RemoteIndex>>,
    /// Held while subscriptions are made or deleted, so that the node hears of them in the order of their numbers.
    changing: Mutex<()>,
    /// Held while a subscription is fetched from another router.
    importing: tokio::sync::Mutex<()>,
}

impl Consumer {
    /// Takes up the stored subscriptions where they were.
    pub(crate) fn open(shared: Arc<Shared>, remote: Option<Arc<dyn RemoteIndex>>) -> Result<Arc<Self>> {
        let cursors = shared.store.read(cursors::all)?;
        shared.overlay.restore_cursors(cursors);
        let consumer = Self {
            seal: Seal::new(&shared.store.run.secret),
            inbox: Inbox::open(&shared.store)?,
            reads: Reads::default(),
            registry: RwLock::new(Registry::new(remote.is_some())),
            remote,
            changing: Mutex::new(()),
            importing: Default::default(),
            shared,
        };
        consumer.load()?;
        Ok(Arc::new(consumer))
    }
}
