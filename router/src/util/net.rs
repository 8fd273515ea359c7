//! Listening sockets, for clients and for neighbours alike.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

/// Room for thousands of streams that reconnect at once. The system may allow fewer.
const BACKLOG: u32 = 8192;

/// The address that the setting `flag` names.
pub(crate) async fn resolve(flag: &str, address: &str) -> Result<SocketAddr> {
    let found = tokio::net::lookup_host(address).await.ok().and_then(|mut found| found.next());
    found.with_context(|| {
        format!("{flag} {address:?} is not an address of this host; write HOST:PORT, such as 127.0.0.1:7380")
    })
}

pub(crate) fn bind(flag: &str, address: SocketAddr) -> Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        #[cfg(unix)]
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    listen().map_err(|error| {
        anyhow::anyhow!("cannot listen on {address}: {error}; choose another address with {flag}")
    })
}

/// The next connection. After an error, such as running out of file descriptors, it pauses and tries again.
pub(crate) async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, from)) if stream.set_nodelay(true).is_ok() => return (stream, from),
            Ok(_) => {}
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
        }
    }
}

pub(crate) fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}
