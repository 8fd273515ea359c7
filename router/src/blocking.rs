//! Disk work and heavy matching stay off the reactor.

/// Runs `work` on a thread that may block. It runs to its end even if the caller stops waiting.
pub(crate) async fn run<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    finish(tokio::task::spawn_blocking(work)).await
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
