//! The requests that the router sends: where they may go, and how long and large their answers may be.

mod address;
mod describe;
mod resolver;
pub(crate) mod retry;
pub(crate) mod signature;
pub(crate) mod urls;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use reqwest::redirect::Policy;
use reqwest::{Client, Request, Response, Url};
use tokio::sync::OnceCell;

use self::address::AllowedAddresses;
use self::describe::describe;
use self::resolver::{FilteringResolver, Lookup};
use crate::util::blocking;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// For a whole exchange, unless the request sets its own.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_IDLE_PER_HOST: usize = 8;

/// The router's HTTP client. Each reload makes a new one, so no open connection outlives the rule that allowed it.
pub(crate) struct Outbound {
    allowed: AllowedAddresses,
    lookup: Lookup,
    /// For [`AddressScope::Restricted`]. Each client is made on first use, since reading the system's root certificates is slow.
    restricted_client: OnceCell<Client>,
    /// For [`AddressScope::Unrestricted`]. The two share no connections.
    unrestricted_client: OnceCell<Client>,
}

/// Which addresses a request may be sent to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AddressScope {
    /// To public addresses and those in `callbacks.allow`, since a client or a public server chose the URL.
    Restricted,
    /// To any address, since the operator or one of the operator's own servers chose the URL.
    Unrestricted,
}

impl Outbound {
    /// `allow` lists the networks that clients' callbacks may be in, besides public ones.
    pub(crate) fn new(allow: &[String]) -> Result<Self> {
        let allowed = AllowedAddresses::new(allow).context("callbacks.allow")?;
        Ok(Self {
            allowed,
            lookup: resolver::system_lookup,
            restricted_client: OnceCell::new(),
            unrestricted_client: OnceCell::new(),
        })
    }

    /// Refuses a URL whose host is an address that is not allowed. Names are checked as they are looked up.
    pub(crate) fn check(&self, url: &Url) -> Result<(), String> {
        match urls::address(url) {
            Some(address) if !self.allowed.contains(address) => {
                Err(format!("{address} is not a public address; the operator can list it in callbacks.allow"))
            }
            _ => Ok(()),
        }
    }

    /// Follows no redirect. An error does not quote the URL, which may hold a secret.
    pub(crate) async fn send(&self, mut request: Request, scope: AddressScope) -> Result<Response, String> {
        if scope == AddressScope::Restricted {
            self.check(request.url())?;
        }
        let cell = match scope {
            AddressScope::Restricted => &self.restricted_client,
            AddressScope::Unrestricted => &self.unrestricted_client,
        };
        let client = cell.get_or_try_init(|| self.build_client(scope)).await?;
        // Only the builder turns a URL's user and password into a header.
        let mut builder = client.request(request.method().clone(), request.url().clone());
        builder = builder
            .headers(request.headers().clone())
            .timeout(*request.timeout().unwrap_or(&REQUEST_TIMEOUT));
        if let Some(body) = request.body_mut().take() {
            builder = builder.body(body);
        }
        builder.send().await.map_err(describe)
    }

    /// The scope for the URLs that `response` names. A server at an address that is not allowed must be the operator's
    /// own, since no client could have sent the router there. Only such a server may name other private addresses.
    pub(crate) fn scope_after(&self, response: &Response) -> AddressScope {
        match response.remote_addr() {
            Some(address) if !self.allowed.contains(address.ip()) => AddressScope::Unrestricted,
            _ => AddressScope::Restricted,
        }
    }

    async fn build_client(&self, scope: AddressScope) -> Result<Client, String> {
        let mut builder = Client::builder()
            .no_proxy()
            .redirect(Policy::none())
            .user_agent(concat!("XTreeNet/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .pool_max_idle_per_host(MAX_IDLE_PER_HOST);
        if scope == AddressScope::Restricted {
            builder = builder.dns_resolver(Arc::new(FilteringResolver {
                allowed: self.allowed.clone(),
                lookup: self.lookup,
            }));
        }
        blocking::run(move || builder.build()).await.map_err(describe)
    }
}

/// The body of an answer, or `None` if it has more than `limit` bytes.
pub(crate) async fn read(mut response: Response, limit: usize) -> Result<Option<Vec<u8>>, String> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(describe)? {
        if body.len() + chunk.len() > limit {
            return Ok(None);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Some(body))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use reqwest::Method;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    const HOSTS: [Ipv4Addr; 2] = [Ipv4Addr::new(127, 0, 0, 2), Ipv4Addr::LOCALHOST];

    /// Every name has the two addresses at which the tests serve.
    fn outbound(allow: &[&str]) -> Outbound {
        let allow: Vec<String> = allow.iter().map(|&network| network.into()).collect();
        let lookup: Lookup = |_| Box::pin(async { Ok(HOSTS.map(|host| (host, 0).into()).into()) });
        Outbound { lookup, ..Outbound::new(&allow).unwrap() }
    }

    /// Serves on one port of both hosts, and returns that port.
    async fn serve() -> u16 {
        let listeners = loop {
            let first = TcpListener::bind((HOSTS[0], 0)).await.unwrap();
            if let Ok(second) = TcpListener::bind((HOSTS[1], first.local_addr().unwrap().port())).await {
                break [first, second];
            }
        };
        let port = listeners[0].local_addr().unwrap().port();
        for listener in listeners {
            tokio::spawn(async move {
                while let Ok((mut stream, _)) = listener.accept().await {
                    assert!(stream.read(&mut [0; 4096]).await.unwrap() > 0);
                    let answer = "HTTP/1.1 302 Found\r\nlocation: /\r\nconnection: close\r\n\r\nmoved";
                    stream.write_all(answer.as_bytes()).await.unwrap();
                }
            });
        }
        port
    }

    async fn get(outbound: &Outbound, host: &str, port: u16) -> Result<Response, String> {
        let url = format!("http://{host}:{port}/s3cret").parse().unwrap();
        outbound.send(Request::new(Method::GET, url), AddressScope::Restricted).await
    }

    #[tokio::test]
    async fn loopback_is_refused_by_name_and_in_every_spelling() {
        let outbound = outbound(&[]);
        let port = serve().await;
        for host in ["localhost", "127.0.0.1", "127.1", "0x7f.1", "2130706433", "[::ffff:127.0.0.1]"] {
            let error = get(&outbound, host, port).await.unwrap_err();
            assert!(error.contains("callbacks.allow") && !error.contains("s3cret"), "{host}: {error}");
        }
        assert!(outbound.check(&"http://[::1]/".parse().unwrap()).is_err());
    }

    #[tokio::test]
    async fn only_the_allowed_addresses_of_a_name_are_tried() {
        let port = serve().await;
        for allowed in HOSTS {
            let response = get(&outbound(&[&allowed.to_string()]), "localhost", port).await.unwrap();
            assert_eq!(response.remote_addr().unwrap().ip(), allowed);
        }
    }

    #[tokio::test]
    async fn a_redirect_is_not_followed_and_an_answer_is_read_only_up_to_its_limit() {
        let outbound = outbound(&["127.0.0.0/8"]);
        let port = serve().await;
        for (limit, body) in [(5, Some(b"moved".to_vec())), (4, None)] {
            let response = get(&outbound, "127.0.0.1", port).await.unwrap();
            assert_eq!(response.status(), 302);
            assert_eq!(read(response, limit).await, Ok(body));
        }
    }
}
