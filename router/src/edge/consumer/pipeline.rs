//! Takes the node's deliveries through matching and admission, on several cores and yet in order.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use xtreenet_mapper::Matcher;
use xtreenet_topology::Delivery;

use super::Consumer;
use super::matching::Matched;
use crate::util::blocking;

/// Deliveries are matched in runs of about this size, and a few runs share a commit.
const RUN_BYTES: usize = 1 << 20;
const RUNS_PER_COMMIT: usize = 4;
const MAX_MATCHING_THREADS: usize = 8;
const RETRY_TIME: Duration = Duration::from_millis(500);

/// A run that is being matched.
struct Matching {
    parts: mpsc::Receiver<Matched>,
    task: JoinHandle<()>,
}

impl Consumer {
    /// Matches runs of deliveries on several cores, while those before are being stored. They keep their order.
    pub(crate) async fn receive(self: Arc<Self>, deliveries: mpsc::UnboundedReceiver<Delivery>) {
        let cores = std::thread::available_parallelism().map_or(2, usize::from);
        // One run more is being collected than waits here.
        let (started, to_collect) = mpsc::channel(cores.clamp(2, MAX_MATCHING_THREADS) - 1);
        let (matched, to_admit) = mpsc::channel(RUNS_PER_COMMIT);
        tokio::join!(
            self.match_all(deliveries, started),
            collect(to_collect, matched),
            self.admit_all(to_admit)
        );
    }

    async fn match_all(
        self: &Arc<Self>,
        mut deliveries: mpsc::UnboundedReceiver<Delivery>,
        started: mpsc::Sender<Matching>,
    ) {
        let idle: Arc<Mutex<Vec<Matcher>>> = Arc::default();
        while let Ok(turn) = started.reserve().await
            && let Some(first) = deliveries.recv().await
        {
            let (mut weight, mut run) = (first.weight, vec![first]);
            while weight < RUN_BYTES
                && let Ok(next) = deliveries.try_recv()
            {
                weight += next.weight;
                run.push(next);
            }
            let (consumer, idle, (matched, parts)) = (self.clone(), idle.clone(), mpsc::channel(1));
            let task = tokio::task::spawn_blocking(move || {
                let mut matcher = idle.lock().pop().unwrap_or_default();
                consumer.match_run(run, &mut matcher, |part| drop(matched.blocking_send(part)));
                idle.lock().push(matcher);
            });
            turn.send(Matching { parts, task });
        }
    }

    async fn admit_all(self: &Arc<Self>, mut to_admit: mpsc::Receiver<Matched>) {
        let mut waiting = Vec::new();
        while to_admit.recv_many(&mut waiting, RUNS_PER_COMMIT).await > 0 {
            let runs: Arc<[Matched]> = waiting.drain(..).collect();
            if runs.iter().any(|run| run.is_abandoned) {
                return;
            }
            // While the disk fails, the node's queue fills. It then drops items, and fetches them again later.
            while let (consumer, runs) = (self.clone(), runs.clone())
                && blocking::run(move || consumer.admit(&runs)).await.is_err()
            {
                tokio::time::sleep(RETRY_TIME).await;
            }
            let weight = runs.iter().map(|run| run.weight).sum();
            self.shared.overlay.deliveries_stored(weight);
        }
    }
}

async fn collect(mut started: mpsc::Receiver<Matching>, matched: mpsc::Sender<Matched>) {
    while let Some(Matching { mut parts, task }) = started.recv().await {
        while let Some(part) = parts.recv().await {
            matched.send(part).await.ok();
        }
        // A later run's cursors must not be stored if this one did not reach its end.
        blocking::finish(task).await;
    }
}
