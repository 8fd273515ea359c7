//! What the subscriptions ask of the overlay: their stored anchors, and definitions made from their filters.
//!
//! A definition is not stored. It is made again whenever it is needed, from the subscription's row and its owner's
//! roles, so a subscription of an earlier release has one too.
//!
//! Invariant: the node has each active subscription's interests exactly as [`Consumer::interest`] gives them. The
//! registry therefore keeps each owner's roles as they were when the interests were given, and changes them only in a
//! *reload*, which gives the node all interests afresh.

use std::sync::Arc;
use std::time::Duration;

use super::Consumer;
use super::filter_plan::FilterPlan;
use crate::api::options::Options;
use crate::overlay::{FilterRequest, FilterRouting, SubscriptionInterest};
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{Result, StoreError, SubscriptionId};
use crate::util::blocking;

const SUBSCRIPTIONS_PER_READ: usize = 1024;
const RELOAD_RETRY_DELAY: Duration = Duration::from_millis(500);
/// With more subscriptions than this, a reload would find room for few more of their definitions, and would hold up
/// deliveries for long.
const MAX_RELOADED_FOR_PRECISION: usize = 50_000;

impl Consumer {
    /// How an active subscription is routed.
    pub(crate) fn routing_of(&self, row: &SubscriptionRow) -> Result<FilterRouting> {
        let interest = self.interest(row, &FilterPlan::from_row(row)?)?;
        Ok(self.shared.overlay.routing_of(&interest.request, Some(row.id)))
    }

    /// Reloads whenever a new policy changes the roles of a client that has subscriptions, for ever.
    pub(crate) async fn run_role_watch(self: Arc<Self>) {
        let mut policies = self.shared.policies.clone();
        loop {
            let consumer = self.clone();
            blocking::run(move || {
                let _changing = consumer.changing.lock();
                consumer.follow_role_changes();
            })
            .await;
            if policies.changed().await.is_err() {
                std::future::pending::<()>().await;
            }
        }
    }

    /// What an active subscription with this plan wants from the overlay.
    pub(super) fn interest(&self, row: &SubscriptionRow, plan: &FilterPlan) -> Result<SubscriptionInterest> {
        let options: Options = serde_json::from_str(&row.spec).map_err(StoreError::damaged)?;
        let roles = self.registry.read().routed_roles(row.owner.as_deref());
        Ok(SubscriptionInterest {
            subscription: row.id,
            since: row.since,
            reaches_back: row.since < row.created,
            request: FilterRequest::new(options.spec(), plan.anchors(), &roles),
        })
    }

    /// Reloads if the roles of a client with subscriptions have changed. Hold `changing`.
    pub(super) fn follow_role_changes(&self) {
        let policy = self.shared.policy();
        let have_changed = self.registry.write().update_routed_roles(&policy.clients);
        if have_changed {
            self.reload_interests();
        }
    }

    /// Reloads if half of the subscriptions have gone, and some of the rest had found no room for their definitions.
    /// Hold `changing`.
    pub(super) fn regain_precision(&self) {
        let has_halved = self.registry.write().take_halving();
        if has_halved
            && self.subscription_count() <= MAX_RELOADED_FOR_PRECISION
            && self.shared.overlay.is_short_of_definitions()
        {
            self.reload_interests();
        }
    }

    /// The node moves no cursor until it has every interest again, so a store that cannot be read only delays items.
    fn reload_interests(&self) {
        let overlay = &self.shared.overlay;
        overlay.begin_reload();
        let mut after = SubscriptionId::default();
        while !self.shared.stopping.is_cancelled() {
            match self.interests_after(after) {
                Ok(interests) => {
                    let Some(last) = interests.last() else {
                        overlay.end_reload();
                        return;
                    };
                    after = last.subscription;
                    overlay.subscribe(&interests);
                }
                Err(error) => {
                    tracing::warn!(
                        "cannot read the subscriptions, so their items wait at the origins: {error}"
                    );
                    std::thread::sleep(RELOAD_RETRY_DELAY);
                }
            }
        }
    }

    fn interests_after(&self, after: SubscriptionId) -> Result<Vec<SubscriptionInterest>> {
        let rows = self.shared.store.read(|db| subscriptions::after(db, after, SUBSCRIPTIONS_PER_READ))?;
        rows.iter().map(|row| self.interest(row, &FilterPlan::from_row(row)?)).collect()
    }
}
