//! Accepts neighbours' connections, and dials the configured ones for ever.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use xtreenet_topology::{CloseReason, RouterId};

use super::Overlay;
use super::link::{self, ConfiguredPeer, Initiator, LinkEnd, LinkError};
use crate::policy::PolicyWatch;
use crate::policy::tls::Names;
use crate::util::net;

/// For each of resolving a name, connecting, and the TLS handshake.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// The pause between dials of a configured peer doubles from the first of these to the second.
const MIN_BACKOFF: Duration = Duration::from_millis(25);
const MAX_BACKOFF: Duration = Duration::from_millis(500);
/// Accepted connections, links included. Further ones wait in the system's backlog.
const MAX_CONNECTIONS: usize = 1024;

impl Overlay {
    /// Runs a link on each connection that a neighbour makes.
    pub(crate) async fn run_listener(self: Arc<Self>, policy: PolicyWatch, listener: TcpListener) {
        let mut links = JoinSet::new();
        let mut last_failure = String::new();
        loop {
            tokio::select! {
                (stream, from) = net::accept(&listener), if links.len() < MAX_CONNECTIONS => {
                    let overlay = self.clone();
                    let policy = policy.clone();
                    links.spawn(async move {
                        let end = accept(&overlay, &policy, stream, from).await;
                        (from, end.unwrap_or_else(LinkEnd::from))
                    });
                }
                Some(done) = links.join_next() => {
                    let (from, end) = done.expect("a link has panicked");
                    log_link_end(&from.ip().to_string(), &end, &mut last_failure);
                }
            }
        }
    }

    /// Keeps a link to the configured peer at `address`: it dials again whenever the link ends.
    pub(crate) async fn run_configured_link(self: Arc<Self>, policy: PolicyWatch, address: String) {
        let index = self.with(|state| {
            state.configured_peers.push(ConfiguredPeer { address: address.clone(), id: None, error: None });
            state.configured_peers.len() - 1
        });
        let mut backoff = MIN_BACKOFF;
        let mut last_failure = String::new();
        loop {
            let end = connect(&self, &policy, &address, Initiator::Configured).await;
            let end = end.unwrap_or_else(LinkEnd::from);
            log_link_end(&address, &end, &mut last_failure);
            if let LinkError::Closed(CloseReason::Redundant(peer)) = &end.error {
                // The peer is linked by another connection, or is this router itself. That is no failure.
                self.with(|state| state.configured_peers[index].answered(peer.clone()));
                while self.is_self_or_neighbour(peer) {
                    sleep(MAX_BACKOFF).await;
                }
            } else {
                self.with(|state| state.configured_peers[index].error = Some(end.error.to_string()));
            }
            // A peer that closes each link right after the hello would otherwise be dialled in a tight loop.
            let worked = end.peer.is_some() && !end.was_closed_by_peer();
            backoff = if worked { MIN_BACKOFF } else { (2 * backoff).min(MAX_BACKOFF) };
            let jitter = 0.5 + fastrand::f64() / 2.0;
            sleep(backoff.mul_f64(jitter)).await;
        }
    }

    fn is_self_or_neighbour(&self, router: &RouterId) -> bool {
        self.with(|state| state.node.id() == router || state.node.links().any(|link| link.peer == *router))
    }
}

/// Runs a link on an accepted connection. An error means that the TLS handshake failed.
async fn accept(
    overlay: &Overlay,
    policy: &PolicyWatch,
    stream: TcpStream,
    from: SocketAddr,
) -> io::Result<LinkEnd> {
    let Some(tls) = policy.borrow().tls.overlay.clone() else {
        return Ok(link::run(overlay, stream, from.to_string(), Initiator::Neighbour, None).await);
    };
    let stream = timeout(CONNECT_TIMEOUT, tls.acceptor.accept(stream)).await??;
    let names = Names::of(stream.get_ref().1.peer_certificates());
    Ok(link::run(overlay, stream, from.to_string(), Initiator::Neighbour, Some(names)).await)
}

/// Dials `address`, and runs a link there. An error means that there was no connection to run it on.
pub(super) async fn connect(
    overlay: &Overlay,
    policy: &PolicyWatch,
    address: &str,
    initiator: Initiator,
) -> io::Result<LinkEnd> {
    let policy = policy.borrow().clone();
    let mut targets: Vec<SocketAddr> =
        timeout(CONNECT_TIMEOUT, tokio::net::lookup_host(address)).await??.collect();
    targets.retain(|target| policy.tls.overlay.is_some() || policy.insecure || net::is_loopback(target.ip()));
    if targets.is_empty() {
        return Err(io::Error::other(
            "it is not on loopback, so it needs tls.overlay (see `xtreenet init`) or --insecure",
        ));
    }
    let stream = timeout(CONNECT_TIMEOUT, TcpStream::connect(&targets[..])).await??;
    stream.set_nodelay(true)?;
    let Some(tls) = &policy.tls.overlay else {
        return Ok(link::run(overlay, stream, address.to_owned(), initiator, None).await);
    };
    let stream =
        timeout(CONNECT_TIMEOUT, tls.connector.connect(stream.peer_addr()?.ip().into(), stream)).await??;
    let names = Names::of(stream.get_ref().1.peer_certificates());
    Ok(link::run(overlay, stream, address.to_owned(), initiator, Some(names)).await)
}

/// Logs the end of a link, but not the same failure at every attempt. `last_failure` is kept from call to call.
pub(super) fn log_link_end(address: &str, end: &LinkEnd, last_failure: &mut String) {
    let reason = end.error.to_string();
    let failure = format!("{address} {reason}");
    let repeated = failure == *last_failure;
    *last_failure = failure;
    match (&end.peer, &end.error) {
        (_, LinkError::Closed(CloseReason::Redundant(_) | CloseReason::Declined)) => {
            tracing::debug!(address, "no link: {reason}")
        }
        (Some(peer), LinkError::Closed(CloseReason::Rearranged)) => {
            tracing::info!(%peer, address, "link down: {reason}")
        }
        (None, LinkError::Closed(CloseReason::Rearranged)) => {}
        (Some(peer), _) if !(repeated && end.was_closed_by_peer()) => {
            tracing::warn!(%peer, address, "link down: {reason}")
        }
        _ if !repeated => tracing::warn!(address, "no link: {reason}"),
        _ => {}
    }
}
