//! Matching by filters that lie outside this edge, as in a pool.
//!
//! The remote index is given views and gives back subscription IDs, so it decides nothing about access. A request to it
//! costs a round trip, and therefore carries the views of many items.

use parking_lot::RwLock;
use xtreenet_mapper::Item;

use super::candidates::ViewMatch;
use super::parts::{ParsedItem, PartBuilder};
use super::views::{VisibleView, visible_views};
use crate::edge::consumer::registry::Registry;
use crate::policy::access::Clients;
use crate::store::subscriptions::SubscriptionRow;
use crate::store::{Result, SubscriptionId};

const MAX_REQUEST_VIEWS: usize = 256;
/// A view that is larger than this goes in a request of its own.
const MAX_REQUEST_BYTES: usize = 2 << 20;
/// A request has so few views that its answer would stay within this even if each view matched every subscription.
/// It always has room for one view.
const MAX_ANSWER_MATCHES: usize = 1 << 23;

/// Takes the place of the edge's own filter index. It reads the filters from the store.
pub(crate) trait RemoteIndex: Send + Sync {
    /// The store has subscriptions up to this ID. Views that are submitted from now on must be matched against them.
    fn stored_upto(&self, subscription_id: SubscriptionId);

    /// Runs `delete_rows`, and forgets the subscriptions which that took out of the store. Returns their rows.
    fn delete(&self, delete_rows: &dyn Fn() -> Result<Vec<SubscriptionRow>>) -> Result<Vec<SubscriptionRow>>;

    /// The matches of each view, in order. It blocks however long that takes. `None` if the router stops first.
    fn matches(&self, views: Vec<Item>) -> Option<Vec<RemoteMatches>>;
}

/// The subscriptions whose filters matched one view, and those whose filters took too much work on it.
pub(crate) struct RemoteMatches {
    pub matched: Vec<SubscriptionId>,
    pub over_budget: Vec<SubscriptionId>,
}

/// The router began to stop before the remote index had answered.
pub(super) struct RouterStopping;

/// Gathers views into requests, and passes each item on in order once all its views have been answered.
pub(super) struct RemoteMatcher<'a> {
    index: &'a dyn RemoteIndex,
    registry: &'a RwLock<Registry>,
    clients: &'a Clients,
    max_views: usize,
    /// The items that have not been passed on, oldest first.
    waiting: Vec<WaitingItem<'a>>,
    /// The views for the next request.
    request: Vec<RequestedView>,
    request_bytes: usize,
}

struct WaitingItem<'a> {
    parsed: ParsedItem<'a>,
    /// Those of its views that have been answered and have candidates.
    views: Vec<ViewMatch>,
}

struct RequestedView {
    /// The place of the view's item in [`RemoteMatcher::waiting`].
    item_index: usize,
    visible: VisibleView,
}

impl<'a> RemoteMatcher<'a> {
    pub(super) fn new(
        index: &'a dyn RemoteIndex,
        registry: &'a RwLock<Registry>,
        clients: &'a Clients,
    ) -> Self {
        let subscriptions = registry.read().len();
        let max_views = (MAX_ANSWER_MATCHES / (1 + subscriptions)).clamp(1, MAX_REQUEST_VIEWS);
        Self {
            index,
            registry,
            clients,
            max_views,
            waiting: Vec::new(),
            request: Vec::new(),
            request_bytes: 0,
        }
    }

    /// Adds an item's views to the next request, and sends that whenever it is full.
    pub(super) fn push(
        &mut self,
        parsed: ParsedItem<'a>,
        parts: &mut PartBuilder<'_>,
    ) -> Result<(), RouterStopping> {
        let views: Vec<_> = visible_views(&self.registry.read(), self.clients, &parsed.item).collect();
        // The whole item's size stands for that of each view.
        let view_bytes = parsed.received.envelope.len() + parsed.received.body.len();
        self.waiting.push(WaitingItem { parsed, views: Vec::new() });
        for visible in views {
            if self.request.len() >= self.max_views || self.request_bytes + view_bytes > MAX_REQUEST_BYTES {
                self.send_request()?;
                // The newest item still has a view to match. All before it are complete.
                let complete = self.waiting.len() - 1;
                for item in self.waiting.drain(..complete) {
                    parts.add(item.parsed, item.views);
                }
            }
            self.request.push(RequestedView { item_index: self.waiting.len() - 1, visible });
            self.request_bytes += view_bytes;
        }
        Ok(())
    }

    /// Sends the last request, and passes on the remaining items.
    pub(super) fn finish(mut self, parts: &mut PartBuilder<'_>) -> Result<(), RouterStopping> {
        self.send_request()?;
        for item in self.waiting {
            parts.add(item.parsed, item.views);
        }
        Ok(())
    }

    /// Waits for the answer, and adds each view's candidates to its item.
    fn send_request(&mut self) -> Result<(), RouterStopping> {
        let request = std::mem::take(&mut self.request);
        self.request_bytes = 0;
        if request.is_empty() {
            return Ok(());
        }
        let views = request.iter().map(|requested| requested.visible.view.clone()).collect();
        let answers = self.index.matches(views).ok_or(RouterStopping)?;
        for (RequestedView { item_index, visible }, answer) in request.into_iter().zip(answers) {
            let item = &mut self.waiting[item_index];
            let registry = self.registry.read();
            let matched = registry.with_ids(&answer.matched);
            let over_budget = registry.with_ids(&answer.over_budget);
            if let Some(found) =
                visible.select(matched, over_budget, &registry, item.parsed.received.accepted)
            {
                item.views.push(found);
            }
        }
        Ok(())
    }
}
