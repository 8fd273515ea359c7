//! Looks a name up for the connection that is being made, and keeps only the addresses that are allowed.
//!
//! The connection uses this very answer, so a name cannot pass the check with one address and then give another
//! (DNS rebinding).

use std::io;
use std::net::SocketAddr;

use futures_util::future::BoxFuture;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};

use super::address::AllowedAddresses;

/// Resolves a host name. Tests put their own in place of [`system_lookup`].
pub(super) type Lookup = fn(String) -> BoxFuture<'static, io::Result<Vec<SocketAddr>>>;

pub(super) struct FilteringResolver {
    pub allowed: AllowedAddresses,
    pub lookup: Lookup,
}

pub(super) fn system_lookup(name: String) -> BoxFuture<'static, io::Result<Vec<SocketAddr>>> {
    Box::pin(async move { Ok(tokio::net::lookup_host((name, 0)).await?.collect()) })
}

impl Resolve for FilteringResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let allowed = self.allowed.clone();
        let lookup = (self.lookup)(name.as_str().to_owned());
        Box::pin(async move {
            // A name that does not exist gets the same error as one with only private addresses. Otherwise a client
            // could learn which names exist on the private network.
            let mut found = lookup.await.unwrap_or_default();
            found.retain(|address| allowed.contains(address.ip()));
            if found.is_empty() {
                let name = name.as_str();
                return Err(format!("{name} has no address that is public or in callbacks.allow").into());
            }
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}
