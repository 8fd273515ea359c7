//! Checks a request for a subscription, and works out all that is to be stored for it.

use std::time::Duration;

use prost::Message;
use xtreenet_mapper::Filter;

use super::filter_plan::FilterPlan;
use super::registry::TopK;
use super::{Consumer, webhook};
use crate::api::options::{Dedup, Options};
use crate::api::{Cause, Refusal};
use crate::config::Period;
use crate::edge::query;
use crate::store::callbacks::Callback;
use crate::store::subscriptions::SubscriptionRow;
use crate::store::{Result, StoreError, SubscriptionId};

const DEFAULT_TOP_K_WINDOW: Period = Period::hours(24);
/// How long to wait for the origins' statistics, from which terms get their weights.
const WEIGHTS_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lifetime {
    /// The subscription lasts until it is deleted, or expires unread.
    Durable,
    /// The handler that made the subscription deletes it when its connection ends. A restart deletes it too.
    Transient,
}

/// A subscription's options, and the filter that is compiled from them.
pub(super) struct CompiledOptions {
    pub options: Options,
    pub filter: Filter,
}

/// All that is needed to store a subscription and to activate it.
///
/// One request may make very many, so the large and rare parts are boxed.
pub(super) struct PreparedSubscription {
    /// For a new subscription, the ID is 0 until the row is stored.
    pub row: SubscriptionRow,
    pub plan: FilterPlan,
    pub dedup: Dedup,
    pub top_k: Option<Box<TopK>>,
    pub webhook: Option<Box<Callback>>,
}

impl CompiledOptions {
    /// Refuses options that are wrong. It does not look at the webhook.
    pub(super) fn check(options: Options) -> Result<Self, Refusal> {
        let filter = options.filter()?;
        options.age()?;
        if options.score.is_some() {
            options.scoring(&filter, &[])?;
        }
        match (options.top_k()?, options.window) {
            (Some(_), _) if options.score.is_none() && options.text.is_none() => {
                Err(Refusal::invalid("top_k needs something to rank by: add score or text"))
            }
            (None, Some(_)) => Err(Refusal::invalid("window has no meaning without top_k")),
            _ => Ok(Self { options, filter }),
        }
    }

    /// The options of a stored subscription, which were checked when it was made.
    pub(super) fn from_row(row: &SubscriptionRow) -> Result<Self> {
        let options: Options = serde_json::from_str(&row.spec).map_err(StoreError::damaged)?;
        let filter = options.filter().map_err(StoreError::damaged)?;
        Ok(Self { options, filter })
    }

    /// `None` unless the options have a `top_k`.
    pub(super) fn top_k(&self, plan: &FilterPlan) -> Result<Option<Box<TopK>>, Refusal> {
        let Some(k) = self.options.top_k else { return Ok(None) };
        let Period(window) = self.options.window.unwrap_or(DEFAULT_TOP_K_WINDOW);
        let scoring = self.options.scoring(&self.filter, &plan.weights)?;
        Ok(scoring.map(|scoring| Box::new(TopK { scoring, k, window })))
    }

    fn needs_weights(&self) -> bool {
        self.options.top_k.is_some() && self.options.ranks_by_relevance()
    }
}

impl Consumer {
    /// Prepares a subscription for each request, in order. It may block on the overlay, so hold no lock.
    pub(super) fn prepare(
        &self,
        requests: &[CompiledOptions],
        owner: Option<&str>,
        lifetime: Lifetime,
    ) -> Result<Vec<PreparedSubscription>, Refusal> {
        let mut weights = self.fetch_weights(requests)?.into_iter();
        let now = self.shared.now();
        let policy = self.shared.policy();
        let mut prepared = Vec::with_capacity(requests.len());
        for request in requests {
            let CompiledOptions { options, filter } = request;
            let mut plan = FilterPlan::new(self.shared.anchors(filter));
            if request.needs_weights() {
                plan.weights = weights.next().unwrap_or_default();
            }
            let row = SubscriptionRow {
                id: SubscriptionId::default(),
                owner: owner.map(str::to_owned),
                spec: serde_json::to_string(options).expect("options are plain data"),
                plan: plan.encode_to_vec(),
                created: now,
                since: now.minus(options.age()?.unwrap_or_default()),
                last_read: now,
                url_token: 1,
                transient: lifetime == Lifetime::Transient,
            };
            let top_k = request.top_k(&plan)?;
            let webhook = webhook::from_options(options, &policy)?;
            prepared.push(PreparedSubscription { row, plan, dedup: options.dedup, top_k, webhook });
        }
        Ok(prepared)
    }

    /// Refuses subscriptions that would take their owner over a limit. Hold `changing` until they are active.
    pub(super) fn check_limits(
        &self,
        owner: Option<&str>,
        prepared: &[PreparedSubscription],
    ) -> Result<(), Refusal> {
        let limits = self.shared.policy().limits;
        let mut registry = self.registry.write();
        let owner = registry.find_or_add_owner(owner);
        let usage = registry.usage(owner);
        let new_descriptors: usize = prepared.iter().map(|new| new.plan.descriptor_count()).sum();
        check_limit("subscriptions", usage.subscriptions + prepared.len(), limits.subscriptions)?;
        check_limit("descriptors", usage.descriptors + new_descriptors, limits.descriptors)
    }

    /// The terms' weights for each of the requests that need them, in order.
    fn fetch_weights(&self, requests: &[CompiledOptions]) -> Result<Vec<Vec<f32>>, Refusal> {
        let needing = requests.iter().filter(|request| request.needs_weights());
        let filters: Vec<_> = needing.map(|request| (&request.filter, &request.options)).collect();
        tokio::runtime::Handle::current().block_on(query::term_weights(
            &self.shared,
            &filters,
            WEIGHTS_TIMEOUT,
        ))
    }
}

/// `what` is the limit's key in the configuration.
fn check_limit(what: &str, total: usize, limit: usize) -> Result<(), Refusal> {
    if total > limit {
        let detail =
            format!("the client would have {total} {what}, over the limit of {limit} (limits.{what})");
        return Err(Cause::Forbidden.because(format_args!("{detail}; delete subscriptions first")));
    }
    Ok(())
}
