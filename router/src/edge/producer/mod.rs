//! The producer's edge: documents come in, and their items are logged, mapped and offered to the trees.
//!
//! ```text
//! publish -> append (sync) -> the node
//!              '-> indexer -> replay, and `query::search`
//! ```

mod append;
mod backlog;
mod concealment;
mod descriptors;
mod indexer;
mod log;
mod publish;
mod replay;
mod tokens;

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore, mpsc};

use self::append::Append;
use self::backlog::Backlog;
use self::log::LogState;
pub(crate) use self::publish::PublishReceipt;
pub(crate) use self::tokens::{OPEN, search_terms};
use crate::shared::Shared;
use crate::store::Result;
use crate::store::search_index::SearchIndex;

/// Documents that have been read, and wait for the next commit.
const MAX_WAITING: usize = 1024;

pub(crate) struct Producer {
    pub shared: Arc<Shared>,
    pub index: SearchIndex,
    /// Held from the numbering of items until they are offered, so that the node gets them in order.
    pub log: Mutex<LogState>,
    appends: mpsc::Sender<Append>,
    /// Reading more documents at once than there are cores would only take more memory.
    readers: Arc<Semaphore>,
    /// The log has grown.
    grown: Notify,
    backlog: Backlog,
    /// A query may index too, and only one batch is made at a time.
    indexing: Mutex<()>,
}

impl Producer {
    /// Announces what the log holds. Returns the task that commits, for the caller to run.
    pub(crate) fn open(shared: Arc<Shared>) -> Result<(Arc<Self>, impl Future<Output = ()> + use<>)> {
        let (appends, waiting) = mpsc::channel(MAX_WAITING);
        let readers = std::thread::available_parallelism().map_or(2, |cores| cores.get() + 1);
        let producer = Arc::new(Self {
            index: SearchIndex::open(&shared.store.folder, &shared.store.run)?,
            log: Mutex::new(LogState::open(&shared)?),
            appends,
            readers: Arc::new(Semaphore::new(readers)),
            grown: Notify::new(),
            backlog: Backlog::default(),
            indexing: Mutex::new(()),
            shared,
        });
        Ok((producer.clone(), producer.commit_appends(waiting)))
    }
}
