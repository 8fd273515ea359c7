//! The producer's edge: documents come in, and their items are logged, mapped and offered to the overlay.
//!
//! ```text
//! publish -> prepared -> append -> commit (sync) -> the overlay
//!                                    '-> indexer -> the search index -> replay, and queries
//! ```
//!
//! | File | Job |
//! |---|---|
//! | `publish`, `prepared` | Parse and check a document, many documents at a time |
//! | `append`, `commit` | Write documents to the log with group commit, and offer their items |
//! | `log` | The log's head and its families' extents |
//! | `descriptors`, `hidden` | An item's descriptors, and the marks on those in its hidden parts |
//! | `definitions` | The subscribers' whole filters, which decide where an item goes |
//! | `indexer`, `backlog`, `tokens` | Write the search index behind the log |
//! | `replay` | Read from the log what an edge has missed |

mod append;
mod backlog;
mod commit;
mod definitions;
mod descriptors;
mod hidden;
mod indexer;
mod log;
mod prepared;
mod publish;
mod replay;
mod tokens;

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore, mpsc};
use xtreenet_mapper::Item;
use xtreenet_topology::CdId;

use self::append::{AppendRequest, MAX_QUEUED_DOCUMENTS};
use self::backlog::Backlog;
use self::definitions::Definitions;
use self::log::LogState;
pub(crate) use self::publish::PublishReceipt;
pub(crate) use self::tokens::{UNPROTECTED_TOKEN, index_query};
use crate::shared::Shared;
use crate::store::Result;
use crate::store::search_index::SearchIndex;

pub(crate) struct Producer {
    pub shared: Arc<Shared>,
    pub index: SearchIndex,
    /// Held from the numbering of items until they are offered, so that the node gets them in order.
    pub log: Mutex<LogState>,
    /// The documents that wait for the next commit.
    append_queue: mpsc::Sender<AppendRequest>,
    /// Bounds how many documents are parsed or tokenised at once. Many more than there are cores would only take
    /// memory.
    parse_permits: Arc<Semaphore>,
    /// Wakes the indexer after a commit.
    log_grown: Notify,
    backlog: Backlog,
    definitions: Definitions,
    /// Held during an update of the index. A query may make one too, and two at once would index the same items.
    indexing: Mutex<()>,
}

impl Producer {
    /// Announces what the log holds. Also returns the task that commits, which the caller must run.
    pub(crate) fn open(shared: Arc<Shared>) -> Result<(Arc<Self>, impl Future<Output = ()> + use<>)> {
        let (append_queue, requests) = mpsc::channel(MAX_QUEUED_DOCUMENTS);
        let permits = std::thread::available_parallelism().map_or(2, |cores| cores.get() + 1);
        let producer = Arc::new(Self {
            index: SearchIndex::open(&shared.store.folder, &shared.store.run)?,
            log: Mutex::new(LogState::open(&shared)?),
            append_queue,
            parse_permits: Arc::new(Semaphore::new(permits)),
            log_grown: Notify::new(),
            backlog: Backlog::default(),
            definitions: Definitions::default(),
            indexing: Mutex::new(()),
            shared,
        });
        Ok((producer.clone(), producer.run_group_commits(requests)))
    }

    /// For each of some logged items, the families under which it is offered: those of its own that this router
    /// announces, and the overflow descriptor if it has others. Marks are left out.
    fn offered_families(&self, items: &[Item]) -> Vec<Vec<CdId>> {
        let mut per_item: Vec<_> = items.iter().map(descriptors::announced).collect();
        let log = self.log.lock();
        for families in &mut per_item {
            descriptors::replace_unannounced(families, |family| log.extents.contains_key(&family));
        }
        per_item
    }
}
