//! The two halves of an edge router, and the tasks that keep them going.

use std::sync::Arc;

use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;

use crate::config::PoolSpec;
use crate::consumer::Consumer;
use crate::overlay::{EdgeQueues, Errand};
use crate::producer::Producer;
use crate::push::Pusher;
use crate::shared::Shared;
use crate::sources::Sources;
use crate::store::Result;
use crate::{blocking, pool, query, retention};

/// Replays and searches each have their own few threads, so that neither holds up the other.
const REPLAYS_AT_ONCE: usize = 4;
const SEARCHES_AT_ONCE: usize = 8;

pub(crate) struct Edge {
    pub shared: Arc<Shared>,
    pub producer: Arc<Producer>,
    pub consumer: Arc<Consumer>,
    pub pusher: Arc<Pusher>,
    pub sources: Arc<Sources>,
}

impl Edge {
    pub(crate) async fn start(
        shared: Arc<Shared>,
        queues: EdgeQueues,
        pool: Option<PoolSpec>,
        tasks: &mut JoinSet<()>,
    ) -> Result<Arc<Self>> {
        let (index, driver) = pool.map(|spec| pool::join(shared.clone(), spec)).unzip();
        let (edge, committing, polling) = blocking::run(move || -> Result<_> {
            // Subscriptions come first. Were the log announced while only some of them are loaded, catching up with it
            // would take the rest for new, and read it again from their start.
            let consumer = Consumer::open(shared.clone(), index)?;
            let (producer, committing) = Producer::open(shared.clone())?;
            let (sources, polling) = Sources::open(producer.clone())?;
            Ok((
                Arc::new(Self { pusher: Pusher::new(consumer.clone()), sources, consumer, producer, shared }),
                committing,
                polling,
            ))
        })
        .await?;
        tasks.spawn(committing);
        tasks.spawn(edge.shared.store.clone().keep_checkpointing());
        if let Some(driver) = driver {
            tasks.spawn(driver().run());
        }
        tasks.spawn(query::advertise(edge.shared.clone()));
        tasks.spawn(edge.producer.clone().keep_indexing());
        tasks.spawn(edge.consumer.clone().receive(queues.deliveries));
        tasks.spawn(edge.clone().run_errands(queues.errands));
        tasks.spawn(edge.pusher.clone().run());
        tasks.spawn(polling);
        tasks.spawn(retention::keep_house(edge.clone()));
        Ok(edge)
    }

    async fn run_errands(self: Arc<Self>, mut errands: mpsc::UnboundedReceiver<Errand>) {
        let turns = Arc::new((Semaphore::new(REPLAYS_AT_ONCE), Semaphore::new(SEARCHES_AT_ONCE)));
        let mut running = JoinSet::new();
        loop {
            tokio::select! {
                Some(errand) = errands.recv() => drop(running.spawn(self.clone().run_errand(errand, turns.clone()))),
                Some(done) = running.join_next() => done.expect("an errand has panicked"),
                else => return,
            }
        }
    }

    async fn run_errand(self: Arc<Self>, errand: Errand, turns: Arc<(Semaphore, Semaphore)>) {
        let (replays, searches) = &*turns;
        match errand {
            Errand::Replay(replay) => {
                let _turn = replays.acquire().await;
                blocking::run(move || self.producer.replay(replay)).await;
            }
            Errand::Export { id, request } => {
                let (_turn, consumer) = (searches.acquire().await, self.consumer.clone());
                self.shared.overlay.answer(id, blocking::run(move || consumer.export(request)).await);
            }
            Errand::Search { id, body, abandoned } => {
                let answer = query::answer(&self.producer, body, searches, &abandoned).await;
                self.shared.overlay.answer(id, answer);
            }
        }
    }
}
