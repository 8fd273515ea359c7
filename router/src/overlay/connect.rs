//! Accepts neighbours' connections, and dials the configured ones for ever.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use xtreenet_topology::{Closure, RouterId};

use super::Overlay;
use super::link::{self, Dialler, Ended, LinkError};
use crate::net;
use crate::policy::Current;
use crate::tls::Names;

const CONNECT_TIME: Duration = Duration::from_secs(3);
const FIRST_REDIAL: Duration = Duration::from_millis(25);
const LONGEST_REDIAL: Duration = Duration::from_millis(500);
/// Accepted connections, links included. Further ones wait in the system's backlog.
const MAX_CONNECTIONS: usize = 1024;

/// A configured neighbour.
#[derive(Clone)]
pub(crate) struct Dial {
    pub address: String,
    /// The router that last answered there.
    pub peer: Option<RouterId>,
    /// Why the link is down.
    pub error: Option<String>,
}

pub(crate) async fn listen(overlay: Arc<Overlay>, policy: Current, listener: TcpListener) {
    let (mut links, mut last_complaint) = (JoinSet::new(), String::new());
    loop {
        tokio::select! {
            (stream, from) = net::accept(&listener), if links.len() < MAX_CONNECTIONS => {
                let (overlay, policy) = (overlay.clone(), policy.clone());
                links.spawn(async move { (from, accept(&overlay, &policy, stream, from).await.unwrap_or_else(Ended::from)) });
            }
            Some(done) = links.join_next() => {
                let (from, ended) = done.expect("a link has panicked");
                report(&from.ip().to_string(), &ended, &mut last_complaint);
            }
        }
    }
}

pub(crate) async fn dial(overlay: Arc<Overlay>, policy: Current, address: String) {
    let place = overlay.with(|state| {
        state.dials.push(Dial { address: address.clone(), peer: None, error: None });
        state.dials.len() - 1
    });
    let (mut pause, mut last_complaint) = (FIRST_REDIAL, String::new());
    loop {
        let ended =
            connect(&overlay, &policy, &address, Dialler::Configured).await.unwrap_or_else(Ended::from);
        report(&address, &ended, &mut last_complaint);
        if let LinkError::Closed(Closure::Redundant(peer)) = &ended.error {
            overlay.with(|state| {
                state.dials[place] = Dial { address: address.clone(), peer: Some(peer.clone()), error: None }
            });
            while overlay
                .with(|state| state.node.id() == peer || state.node.links().any(|link| link.peer == *peer))
            {
                sleep(LONGEST_REDIAL).await;
            }
        } else {
            overlay.with(|state| state.dials[place].error = Some(ended.error.to_string()));
        }
        // A neighbour that turns this router away after its hello would otherwise be called in a tight loop.
        let worked = ended.peer.is_some() && !matches!(ended.error, LinkError::Closed(Closure::Farewell(_)));
        pause = if worked { FIRST_REDIAL } else { (2 * pause).min(LONGEST_REDIAL) };
        sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
    }
}

async fn accept(
    overlay: &Overlay,
    policy: &Current,
    stream: TcpStream,
    from: SocketAddr,
) -> io::Result<Ended> {
    let Some(tls) = policy.borrow().tls.overlay.clone() else {
        return Ok(link::run(overlay, stream, from.to_string(), Dialler::Neighbour, None).await);
    };
    let stream = timeout(CONNECT_TIME, tls.acceptor.accept(stream)).await??;
    let names = Names::of(stream.get_ref().1.peer_certificates());
    Ok(link::run(overlay, stream, from.to_string(), Dialler::Neighbour, Some(names)).await)
}

pub(super) async fn connect(
    overlay: &Overlay,
    policy: &Current,
    address: &str,
    dialler: Dialler,
) -> io::Result<Ended> {
    let policy = policy.borrow().clone();
    let mut targets: Vec<SocketAddr> =
        timeout(CONNECT_TIME, tokio::net::lookup_host(address)).await??.collect();
    targets.retain(|target| policy.tls.overlay.is_some() || policy.insecure || net::is_loopback(target.ip()));
    if targets.is_empty() {
        return Err(io::Error::other(
            "it is not on loopback, so it needs tls.overlay (see `xtreenet init`) or --insecure",
        ));
    }
    let stream = timeout(CONNECT_TIME, TcpStream::connect(&targets[..])).await??;
    stream.set_nodelay(true)?;
    let Some(tls) = &policy.tls.overlay else {
        return Ok(link::run(overlay, stream, address.to_owned(), dialler, None).await);
    };
    let stream =
        timeout(CONNECT_TIME, tls.connector.connect(stream.peer_addr()?.ip().into(), stream)).await??;
    let names = Names::of(stream.get_ref().1.peer_certificates());
    Ok(link::run(overlay, stream, address.to_owned(), dialler, Some(names)).await)
}

/// Logs the end of a link, but not the same failure at every attempt.
pub(super) fn report(address: &str, ended: &Ended, last_complaint: &mut String) {
    let (reason, turned_away) =
        (ended.error.to_string(), matches!(ended.error, LinkError::Closed(Closure::Farewell(_))));
    let repeated = std::mem::replace(last_complaint, format!("{address} {reason}")) == *last_complaint;
    match (&ended.peer, &ended.error) {
        (_, LinkError::Closed(Closure::Redundant(_) | Closure::Declined)) => {
            tracing::debug!(address, "no link: {reason}")
        }
        (Some(peer), LinkError::Closed(Closure::Rearranged)) => {
            tracing::info!(%peer, address, "link down: {reason}")
        }
        (None, LinkError::Closed(Closure::Rearranged)) => {}
        (Some(peer), _) if !(repeated && turned_away) => {
            tracing::warn!(%peer, address, "link down: {reason}")
        }
        _ if !repeated => tracing::warn!(address, "no link: {reason}"),
        _ => {}
    }
}
