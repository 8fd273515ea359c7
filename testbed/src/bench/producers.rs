//! Clients that publish side by side, each on a thread of its own.

use std::thread;

use anyhow::{Context, Result};

const PRODUCERS: usize = 4;

/// Runs `produce` once for each producer, and waits for all of them.
pub(super) fn run(produce: impl Fn() -> Result<()> + Sync) -> Result<()> {
    thread::scope(|scope| {
        let producers: Vec<_> = (0..PRODUCERS).map(|_| scope.spawn(&produce)).collect();
        producers.into_iter().try_for_each(join)
    })
}

pub(super) fn join<T>(thread: thread::ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().ok().context("a client has panicked")?
}
