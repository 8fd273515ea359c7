//! Connections: their number, their time limits, TLS, and their end.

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

/// Connections beyond the limit are told so, and closed. Beyond this many more, they are only closed.
const MAX_TURNED_AWAY: usize = 256;
const TURN_AWAY_TIME: Duration = Duration::from_secs(2);
/// The request line and all headers.
const MAX_HEADER_BYTES: usize = 256 << 10;
/// A refusal can go out while the client is still sending. It gets this long to notice before the connection is
/// reset, which could discard the answer.
const LINGER_TIME: Duration = Duration::from_secs(1);

/// What is known of a request's connection.
#[derive(Clone, Copy)]
pub(super) struct Connection {
    pub from: IpAddr,
    pub over_limit: bool,
}

pub(super) async fn run(listener: TcpListener, routes: Router, shared: Arc<Shared>) {
    let mut connections = JoinSet::new();
    while let Some((stream, from)) = shared.stopping.run_until_cancelled(net::accept(&listener)).await {
        while connections.try_join_next().is_some() {}
        let excess = (connections.len() + 1).saturating_sub(shared.policy().limits.connections);
        let serving = serve(stream, from, excess > 0, routes.clone(), shared.clone());
        match excess {
            0 => drop(connections.spawn(serving)),
            1..=MAX_TURNED_AWAY => {
                drop(connections.spawn(async { drop(timeout(TURN_AWAY_TIME, serving).await) }))
            }
            _ => {}
        }
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

async fn serve(stream: TcpStream, from: SocketAddr, over_limit: bool, routes: Router, shared: Arc<Shared>) {
    let (connection, policy) = (Connection { from: from.ip(), over_limit }, shared.policy());
    let Some(tls) = &policy.tls.http else { return converse(stream, connection, routes, &shared).await };
    // Boxed, so that a connection without TLS does not carry room for it.
    Box::pin(async {
        match timeout(policy.limits.header_time.0, tls.accept(stream)).await {
            Ok(Ok(stream)) => converse(stream, connection, routes, &shared).await,
            failure => tracing::debug!(%from, ?failure, "no TLS handshake"),
        }
    })
    .await;
}

async fn converse(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    connection: Connection,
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
        // An error here is the client's going away, or its not speaking HTTP.
        if shared.stopping.run_until_cancelled(serving.as_mut()).await.is_none() {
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
