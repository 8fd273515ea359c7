//! Runs disk work and heavy matching on tokio's blocking threads, so that they stay off the reactor.

use std::sync::Arc;

use tokio::sync::Semaphore;

/// Runs `work` on a thread that may block. It runs to its end even if the caller stops waiting.
pub(crate) async fn run<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    finish(tokio::task::spawn_blocking(work)).await
}

/// As [`run`], once one of the `permits` is free. The work itself holds the permit, so even callers that stop
/// waiting cannot have more work running than there are permits.
pub(crate) async fn run_with_permit<T: Send + 'static>(
    permits: &Arc<Semaphore>,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    let permit = permits.clone().acquire_owned().await;
    run(move || {
        let _permit = permit;
        work()
    })
    .await
}

/// Waits for work that was started with `spawn_blocking`. If the work panicked, the panic goes on here.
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
    async fn work_keeps_its_permit_when_its_caller_has_gone() {
        let permits = Arc::new(Semaphore::new(1));
        let (finish, finished) = std::sync::mpsc::channel();
        assert!(run_with_permit(&permits, move || finished.recv()).now_or_never().is_none());
        assert_eq!(permits.available_permits(), 0);
        finish.send(()).unwrap();
        assert!(permits.acquire().await.is_ok());
    }
}
