//! Carries out what the node wants in order to choose its own links: calls, stored addresses, and leaving.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use xtreenet_topology::{DialId, RouterId};

use super::Overlay;
use super::connect::{connect, report};
use super::link::{Dialler, Ended};
use crate::blocking;
use crate::policy::Current;
use crate::store::addresses;

const STORE_RETRY: Duration = Duration::from_secs(5);
/// The node gives up sooner. This is in case its timer has stopped.
const LEAVING_TIME: Duration = Duration::from_secs(7);
/// Addresses whose last failure is kept, so that it is logged only once.
const MAX_COMPLAINTS: usize = 1024;

/// Where the node's wishes go.
pub(super) struct Wishes {
    /// The node bounds the calls that are under way.
    calls: mpsc::UnboundedSender<(DialId, String)>,
    unmade_calls: Option<mpsc::UnboundedReceiver<(DialId, String)>>,
    pub addresses: watch::Sender<Vec<String>>,
    /// Once the router has left, the edges that did not confirm.
    pub left: watch::Sender<Option<Vec<RouterId>>>,
}

impl Wishes {
    pub(super) fn new() -> Self {
        let (calls, unmade) = mpsc::unbounded_channel();
        Self { calls, unmade_calls: Some(unmade), addresses: Default::default(), left: Default::default() }
    }

    pub(super) fn call(&self, dial: DialId, address: String) {
        drop(self.calls.send((dial, address)));
    }
}

impl Overlay {
    /// Dials whom the node chooses, by the same rules as a configured neighbour, and runs those links.
    pub(crate) async fn make_calls(self: Arc<Self>, policy: Current) {
        let mut calls = self.with(|state| state.wishes.unmade_calls.take()).expect("this runs only once");
        let (mut links, mut complaints) = (JoinSet::new(), HashMap::<String, String>::new());
        loop {
            tokio::select! {
                Some((dial, address)) = calls.recv() => {
                    links.spawn(self.clone().call(policy.clone(), dial, address));
                }
                Some(done) = links.join_next() => {
                    let (address, ended) = done.expect("a link has panicked");
                    if complaints.len() >= MAX_COMPLAINTS {
                        complaints.clear();
                    }
                    report(&address, &ended, complaints.entry(address.clone()).or_default());
                }
            }
        }
    }

    /// Stores the latest addresses. The store reports its own trouble.
    pub(crate) async fn keep_addresses(self: Arc<Self>) {
        let mut latest = self.with(|state| state.wishes.addresses.subscribe());
        loop {
            let (store, list) = (self.store.clone(), latest.borrow_and_update().clone());
            let is_empty = list.is_empty();
            let save = move || {
                let saved = store.write(|db| addresses::replace(db, &list));
                saved.map(|()| tracing::info!(addresses = list.len(), "remembered where the others listen"))
            };
            if is_empty || blocking::run(save).await.is_ok() {
                latest.changed().await.expect("the overlay keeps the sender");
            } else {
                sleep(STORE_RETRY).await;
            }
        }
    }

    /// Hands over items and neighbours, if this router is in an overlay that builds itself.
    pub(crate) async fn leave(&self) {
        let mut left = self.with(|state| {
            state.node.leave(state.now);
            state.wishes.left.subscribe()
        });
        if let Ok(Ok(left)) = timeout(LEAVING_TIME, left.wait_for(Option::is_some)).await
            && let Some(edges @ [_, ..]) = left.as_deref()
        {
            tracing::warn!(?edges, "these edges may lack items of this router until it runs again");
        }
    }

    async fn call(self: Arc<Self>, policy: Current, dial: DialId, address: String) -> (String, Ended) {
        let ended = connect(&self, &policy, &address, Dialler::Chosen(dial)).await;
        let ended = ended.inspect_err(|_| self.with(|state| state.node.dial_failed(dial, state.now)));
        (address, ended.unwrap_or_else(Ended::from))
    }
}
