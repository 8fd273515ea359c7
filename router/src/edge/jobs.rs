//! Runs the replays, searches, exports and changes of definitions that the overlay asks of this edge.

use std::sync::Arc;

use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;

use super::consumer::Consumer;
use super::producer::Producer;
use super::query;
use crate::overlay::EdgeJob;
use crate::util::blocking;

const REPLAYS_AT_ONCE: usize = 4;
const SEARCHES_AT_ONCE: usize = 8;

/// Replays and searches have a semaphore each, so that neither kind holds up the other.
pub(super) struct JobRunner {
    producer: Arc<Producer>,
    consumer: Arc<Consumer>,
    replay_permits: Semaphore,
    /// Exports count as searches.
    search_permits: Semaphore,
}

impl JobRunner {
    pub(super) fn new(producer: Arc<Producer>, consumer: Arc<Consumer>) -> Arc<Self> {
        Arc::new(Self {
            producer,
            consumer,
            replay_permits: Semaphore::new(REPLAYS_AT_ONCE),
            search_permits: Semaphore::new(SEARCHES_AT_ONCE),
        })
    }

    pub(super) async fn run(self: Arc<Self>, mut jobs: mpsc::UnboundedReceiver<EdgeJob>) {
        let mut running = JoinSet::new();
        loop {
            tokio::select! {
                Some(job) = jobs.recv() => {
                    running.spawn(self.clone().run_job(job));
                }
                Some(done) = running.join_next() => done.expect("a job has panicked"),
                else => return,
            }
        }
    }

    async fn run_job(self: Arc<Self>, job: EdgeJob) {
        let overlay = &self.producer.shared.overlay;
        match job {
            EdgeJob::Replay(replay) => {
                let _permit = self.replay_permits.acquire().await;
                let producer = self.producer.clone();
                blocking::run(move || producer.replay(replay)).await;
            }
            EdgeJob::Define(changes) => {
                let producer = self.producer.clone();
                blocking::run(move || producer.define(&changes)).await;
            }
            EdgeJob::Export { id, request } => {
                let _permit = self.search_permits.acquire().await;
                let consumer = self.consumer.clone();
                let answer = blocking::run(move || consumer.export(request)).await;
                overlay.answer(id, answer);
            }
            EdgeJob::Search { id, body, abandoned } => {
                let answer = query::answer(&self.producer, body, &self.search_permits, &abandoned).await;
                overlay.answer(id, answer);
            }
        }
    }
}
