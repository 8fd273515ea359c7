//! Disk work and heavy matching stay off the reactor.

use std::sync::Arc;

use tokio::sync::Semaphore;

/// Runs `work` on a thread that may block. It runs to its end even if the caller stops waiting.
pub(crate) async fn run<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    finish(tokio::task::spawn_blocking(work)).await
}

/// As [`run`], once one of the `turns` is free. The work keeps its turn until it ends, so callers that come and go
/// cannot have more of it running than there are turns.
pub(crate) async fn run_in_turn<T: Send + 'static>(
    turns: &Arc<Semaphore>,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    let turn = turns.clone().acquire_owned().await;
    run(move || {
        let _turn = turn;
        work()
    })
    .await
}

/// The outcome of work that was started on such a thread.
pub(crate) async fn finish<T>(task: tokio::task::JoinHandle<T>) -> T {
    match task.await {
        Ok(value) => value,
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        // The runtime is shutting down, and is about to drop this task too.
        Err(_) => std::future::pending().await,
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn work_keeps_its_turn_when_its_caller_has_gone() {
        let (turns, (finish, finished)) = (Arc::new(Semaphore::new(1)), std::sync::mpsc::channel());
        assert!(run_in_turn(&turns, move || finished.recv()).now_or_never().is_none());
        assert_eq!(turns.available_permits(), 0);
        finish.send(()).unwrap();
        assert!(turns.acquire().await.is_ok());
    }
}
