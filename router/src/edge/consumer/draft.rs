//! Checks a request for a subscription, and works out all that is to be stored for it.

use std::time::Duration;

use prost::Message;
use xtreenet_mapper::Filter;

use super::plan::Plan;
use super::registry::Ranking;
use super::{Consumer, webhook};
use crate::api::options::{Dedup, Options};
use crate::api::{Cause, Refusal};
use crate::config::Period;
use crate::edge::query;
use crate::store::callbacks::Callback;
use crate::store::subscriptions::SubscriptionRow;
use crate::store::{Result, StoreError, SubscriptionId};

const DEFAULT_WINDOW: Period = Period::hours(24);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lifetime {
    Durable,
    /// Its maker deletes it when the connection ends, and so does a restart.
    Transient,
}

/// A subscription that has passed every check.
pub(super) struct Draft {
    pub record: SubscriptionRow,
    pub plan: Plan,
    pub dedup: Dedup,
    pub ranking: Option<Box<Ranking>>,
    pub webhook: Option<Box<Callback>>,
}

impl Consumer {
    pub(super) fn draft(
        &self,
        chunk: &[(Filter, Options)],
        owner: Option<&str>,
        lifetime: Lifetime,
    ) -> Result<Vec<Draft>, Refusal> {
        // A top-K subscription keeps the weights of its day, so that its scores stay comparable with each other.
        let needs_weights = |options: &Options| options.top_k.is_some() && options.ranks_by_relevance();
        let weighed: Vec<_> =
            chunk.iter().filter(|(_, options)| needs_weights(options)).map(|(f, o)| (f, o)).collect();
        let weighing = query::term_weights(&self.shared, &weighed, Duration::from_secs(1));
        let mut weights = tokio::runtime::Handle::current().block_on(weighing)?.into_iter();

        let (now, policy) = (self.shared.now(), self.shared.policy());
        let draft = |(filter, options): &(Filter, Options)| {
            let mut plan = Plan::new(self.shared.anchors(filter));
            if needs_weights(options) {
                plan.weights = weights.next().unwrap_or_default();
            }
            let record = SubscriptionRow {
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
            let (ranking, webhook) = (ranking(options, filter, &plan)?, webhook::of(options, &policy)?);
            Ok(Draft { record, plan, dedup: options.dedup, ranking, webhook })
        };
        chunk.iter().map(draft).collect()
    }

    pub(super) fn check_limits(&self, owner: Option<&str>, drafts: &[Draft]) -> Result<(), Refusal> {
        let (limits, mut registry) = (self.shared.policy().limits, self.registry.write());
        let owner = registry.owner(owner);
        let owner = &registry.owners[owner as usize];
        let descriptors = owner.descriptors + drafts.iter().map(|draft| draft.plan.size()).sum::<usize>();
        let subscriptions = owner.subscriptions + drafts.len();
        for (what, total, limit) in [
            ("subscriptions", subscriptions, limits.subscriptions),
            ("descriptors", descriptors, limits.descriptors),
        ] {
            if total > limit {
                let detail = format!(
                    "the client would have {total} {what}, over the limit of {limit} (limits.{what})"
                );
                return Err(Cause::Forbidden.because(format_args!("{detail}; delete subscriptions first")));
            }
        }
        Ok(())
    }
}

/// A stored subscription's options, filter and plan.
pub(super) fn revive(record: &SubscriptionRow) -> Result<(Options, Filter, Plan)> {
    let options: Options = serde_json::from_str(&record.spec).map_err(StoreError::damaged)?;
    let filter = options.filter().map_err(StoreError::damaged)?;
    Ok((options, filter, Plan::of(record)?))
}

/// Finds whatever is wrong with a request, and otherwise gives its filter.
pub(super) fn check(options: &Options) -> Result<Filter, Refusal> {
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
        _ => Ok(filter),
    }
}

pub(super) fn ranking(
    options: &Options,
    filter: &Filter,
    plan: &Plan,
) -> Result<Option<Box<Ranking>>, Refusal> {
    let Some(k) = options.top_k else { return Ok(None) };
    let Period(window) = options.window.unwrap_or(DEFAULT_WINDOW);
    Ok(options.scoring(filter, &plan.weights)?.map(|scoring| Box::new(Ranking { scoring, k, window })))
}
