//! All that an edge router does beyond forwarding. An interior router runs none of it.
//!
//! The modules are layers. Each imports only those below it:
//!
//! | Module | Job |
//! |---|---|
//! | `jobs` | Runs the replays, searches and exports that the overlay asks for |
//! | `retention` | Keeps the store within its age and size |
//! | `push` | Sends subscriptions' items to webhooks and WebSub subscribers |
//! | `atom` | Writes a subscription's items as a feed |
//! | `pool` | Has a pool of edges match items, in place of the consumer's own index |
//! | `consumer` | Keeps subscriptions, and matches, stores and reads their items |
//! | `sources` | Polls feeds, and publishes them |
//! | `query` | Asks the overlay's origins, and answers from this one's log |
//! | `producer` | Reads documents into the log, and offers their items to the overlay |

pub(crate) mod atom;
pub(crate) mod consumer;
mod jobs;
mod pool;
pub(crate) mod producer;
pub(crate) mod push;
pub(crate) mod query;
mod retention;
pub(crate) mod sources;

use std::sync::Arc;

use tokio::task::JoinSet;

use self::consumer::Consumer;
use self::jobs::JobRunner;
use self::producer::Producer;
use self::push::CallbackDispatcher;
use self::retention::Retainer;
use self::sources::Sources;
use crate::config::PoolSpec;
use crate::overlay::EdgeQueues;
use crate::shared::Shared;
use crate::store::Result;
use crate::util::blocking;

/// The parts of an edge that the HTTP handlers call.
pub(crate) struct Edge {
    pub shared: Arc<Shared>,
    pub producer: Arc<Producer>,
    pub consumer: Arc<Consumer>,
    pub dispatcher: Arc<CallbackDispatcher>,
    pub sources: Arc<Sources>,
}

impl Edge {
    /// Loads the edge's state from the store, and adds its background work to `tasks`.
    pub(crate) async fn start(
        shared: Arc<Shared>,
        queues: EdgeQueues,
        pool: Option<PoolSpec>,
        tasks: &mut JoinSet<()>,
    ) -> Result<Arc<Self>> {
        let (remote_index, make_pool_driver) = pool.map(|spec| pool::join(shared.clone(), spec)).unzip();
        let (edge, committing, polling) = blocking::run(move || -> Result<_> {
            // The consumer opens first. If the log were announced while only some subscriptions are loaded, the node
            // would take the others for new ones, and replay the log for them from their start.
            let consumer = Consumer::open(shared.clone(), remote_index)?;
            let (producer, committing) = Producer::open(shared.clone())?;
            let (sources, polling) = Sources::open(producer.clone())?;
            let dispatcher = CallbackDispatcher::new(consumer.clone());
            Ok((Arc::new(Self { shared, producer, consumer, dispatcher, sources }), committing, polling))
        })
        .await?;

        let Self { shared, producer, consumer, dispatcher, .. } = &*edge;
        tasks.spawn(committing);
        tasks.spawn(shared.store.clone().run_checkpoints());
        if let Some(make_driver) = make_pool_driver {
            tasks.spawn(make_driver().run());
        }
        tasks.spawn(query::advertise(shared.clone()));
        tasks.spawn(producer.clone().run_indexer());
        tasks.spawn(consumer.clone().run_pipeline(queues.deliveries));
        tasks.spawn(consumer.clone().run_role_watch());
        tasks.spawn(JobRunner::new(producer.clone(), consumer.clone()).run(queues.jobs));
        tasks.spawn(dispatcher.clone().run());
        tasks.spawn(polling);
        tasks.spawn(Retainer::new(producer.clone(), consumer.clone()).run_retention());
        Ok(edge)
    }
}
