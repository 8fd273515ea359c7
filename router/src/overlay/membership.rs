//! Does what the node asks for in an overlay that builds itself: dials routers, stores their addresses, and leaves.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use xtreenet_topology::{DialId, RouterId};

use super::Overlay;
use super::connect::{connect, log_link_end};
use super::link::{Initiator, LinkEnd};
use crate::policy::PolicyWatch;
use crate::store::{Result, Store, addresses};
use crate::util::blocking;

const STORE_RETRY_INTERVAL: Duration = Duration::from_secs(5);
/// The node ends its leaving sooner than this by itself. This limit is in case its timer task has stopped.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(7);
/// The most addresses whose last failure is kept, so that a repeat of it is not logged.
const MAX_LOGGED_FAILURES: usize = 1024;

/// Takes the node's actions on membership to the tasks below.
pub(super) struct MembershipChannels {
    /// The channel has no limit of its own, since the node bounds the dials that are under way.
    dials: mpsc::UnboundedSender<DialRequest>,
    /// Waits here until [`Overlay::run_chosen_links`] takes it.
    dial_queue: Option<mpsc::UnboundedReceiver<DialRequest>>,
    /// The latest addresses of other routers, to be stored.
    addresses: watch::Sender<Vec<String>>,
    /// `Some` once the router has left, with the edges that did not confirm having all its items.
    left: watch::Sender<Option<Vec<RouterId>>>,
}

struct DialRequest {
    dial: DialId,
    address: String,
}

impl MembershipChannels {
    pub(super) fn new() -> Self {
        let (dials, queue) = mpsc::unbounded_channel();
        Self { dials, dial_queue: Some(queue), addresses: Default::default(), left: Default::default() }
    }

    pub(super) fn request_dial(&self, dial: DialId, address: String) {
        self.dials.send(DialRequest { dial, address }).ok();
    }

    pub(super) fn remember(&self, addresses: Vec<String>) {
        self.addresses.send_replace(addresses);
    }

    pub(super) fn set_left(&self, unconfirmed: Vec<RouterId>) {
        self.left.send_replace(Some(unconfirmed));
    }
}

impl Overlay {
    /// Dials the routers that the node chooses, under the same rules for TLS as a configured peer, and runs those links.
    pub(crate) async fn run_chosen_links(self: Arc<Self>, policy: PolicyWatch) {
        let mut requests =
            self.with(|state| state.membership.dial_queue.take()).expect("this runs only once");
        let mut links = JoinSet::new();
        let mut last_failures = HashMap::<String, String>::new();
        loop {
            tokio::select! {
                Some(request) = requests.recv() => {
                    links.spawn(self.clone().run_chosen_link(policy.clone(), request));
                }
                Some(done) = links.join_next() => {
                    let (address, end) = done.expect("a link has panicked");
                    if last_failures.len() >= MAX_LOGGED_FAILURES {
                        last_failures.clear();
                    }
                    log_link_end(&address, &end, last_failures.entry(address.clone()).or_default());
                }
            }
        }
    }

    /// Stores the other routers' addresses whenever they change, so that a restart can find the overlay again.
    pub(crate) async fn run_address_saver(self: Arc<Self>) {
        let mut latest = self.with(|state| state.membership.addresses.subscribe());
        loop {
            let list = latest.borrow_and_update().clone();
            // The list is empty at the start, and must not replace the stored one then.
            if !list.is_empty() {
                let store = self.store.clone();
                if blocking::run(move || save_addresses(&store, &list)).await.is_err() {
                    // The store has logged the error.
                    sleep(STORE_RETRY_INTERVAL).await;
                    continue;
                }
            }
            latest.changed().await.expect("the overlay keeps the sender");
        }
    }

    /// In an overlay that builds itself, waits until the edges have this router's items, and its neighbours have linked
    /// up around it. With only configured links, it returns at once.
    pub(crate) async fn leave(&self) {
        let mut left = self.with(|state| {
            state.node.leave(state.now);
            state.membership.left.subscribe()
        });
        if let Ok(Ok(left)) = timeout(LEAVE_TIMEOUT, left.wait_for(Option::is_some)).await
            && let Some(edges @ [_, ..]) = left.as_deref()
        {
            tracing::warn!(?edges, "these edges may lack items of this router until it runs again");
        }
    }

    /// Returns the address, and how its link ended.
    async fn run_chosen_link(
        self: Arc<Self>,
        policy: PolicyWatch,
        request: DialRequest,
    ) -> (String, LinkEnd) {
        let DialRequest { dial, address } = request;
        match connect(&self, &policy, &address, Initiator::Chosen(dial)).await {
            Ok(end) => (address, end),
            Err(error) => {
                self.with(|state| state.node.dial_failed(dial, state.now));
                (address, error.into())
            }
        }
    }
}

fn save_addresses(store: &Store, list: &[String]) -> Result<()> {
    store.write(|db| addresses::replace(db, list))?;
    tracing::info!(addresses = list.len(), "remembered where the others listen");
    Ok(())
}
