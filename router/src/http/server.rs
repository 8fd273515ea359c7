//! Accepts HTTP connections: the limit on their number, timeouts, TLS, and graceful shutdown.

use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::shared::Shared;
use crate::util::net;

/// Up to this many connections beyond `limits.connections` are answered with 503. Any more are closed with no answer.
const MAX_REFUSED_CONNECTIONS: usize = 256;
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);
/// The request line and all headers.
const MAX_HEADER_BYTES: usize = 256 << 10;
/// A refusal can go out while the client is still sending. It gets this long to notice before the connection is
/// reset, which could discard the answer.
const LINGER_TIME: Duration = Duration::from_secs(1);

/// What is known of a request's connection.
#[derive(Clone, Copy)]
pub(super) struct ConnectionInfo {
    pub from: IpAddr,
    /// The connection is beyond `limits.connections`, so the guard refuses its request.
    pub over_limit: bool,
}

pub(super) async fn run(listener: TcpListener, routes: Router, shared: Arc<Shared>) {
    let mut connections = JoinSet::new();
    while let Some((stream, from)) = shared.stopping.run_until_cancelled(net::accept(&listener)).await {
        // Reap the connections that have ended, so that `len` counts only open ones.
        while connections.try_join_next().is_some() {}
        let excess = (connections.len() + 1).saturating_sub(shared.policy().limits.connections);
        let connection = ConnectionInfo { from: from.ip(), over_limit: excess > 0 };
        let serving = serve(stream, from, connection, routes.clone(), shared.clone());
        if excess == 0 {
            connections.spawn(serving);
        } else if excess <= MAX_REFUSED_CONNECTIONS {
            connections.spawn(async {
                timeout(REFUSAL_TIMEOUT, serving).await.ok();
            });
        }
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

/// Serves one connection, after a TLS handshake if the policy has a certificate.
async fn serve(
    stream: TcpStream,
    from: SocketAddr,
    connection: ConnectionInfo,
    routes: Router,
    shared: Arc<Shared>,
) {
    let policy = shared.policy();
    let Some(tls) = &policy.tls.http else { return serve_http(stream, connection, routes, &shared).await };
    // Boxed, so that a connection without TLS does not carry room for it.
    Box::pin(async {
        match timeout(policy.limits.header_time.0, tls.accept(stream)).await {
            Ok(Ok(stream)) => serve_http(stream, connection, routes, &shared).await,
            failure => tracing::debug!(%from, ?failure, "no TLS handshake"),
        }
    })
    .await;
}

async fn serve_http(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    connection: ConnectionInfo,
    routes: Router,
    shared: &Shared,
) {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(move |mut request: hyper::Request<_>| {
        request.extensions_mut().insert(connection);
        routes.call(request)
    });
    {
        let mut serving = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(shared.policy().limits.header_time.0)
                .max_buf_size(MAX_HEADER_BYTES)
                .keep_alive(!connection.over_limit)
                .serve_connection(TokioIo::new(&mut stream), service)
        );
        // An error only means that the client has gone or does not speak HTTP, so it is ignored.
        let is_stopping = shared.stopping.run_until_cancelled(serving.as_mut()).await.is_none();
        if is_stopping {
            serving.as_mut().graceful_shutdown();
            serving.await.ok();
            return;
        }
    }
    let linger = async {
        stream.shutdown().await.ok();
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    timeout(LINGER_TIME, linger).await.ok();
}
