//! Finds the subscriptions that have to be told of a gap.
//!
//! The node reports a gap for an origin and a family. Nothing in memory leads from a family to its subscriptions, and
//! gaps are rare, so this reads all the stored subscriptions.

use std::collections::{BTreeMap, HashMap};

use xtreenet_topology::{CdId, Gap};

use crate::edge::consumer::filter_plan::FilterPlan;
use crate::shared::Shared;
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{Result, SubscriptionId};

const SUBSCRIPTIONS_PER_READ: usize = 1024;

/// By the name of the origin, the subscriptions that may have lost items there. They are ascending, each once.
pub(super) fn affected_subscriptions<'a>(
    shared: &Shared,
    gaps: impl Iterator<Item = &'a Gap>,
) -> Result<BTreeMap<String, Vec<SubscriptionId>>> {
    let mut gaps_by_family: HashMap<CdId, Vec<&Gap>> = HashMap::new();
    for gap in gaps {
        gaps_by_family.entry(gap.family).or_default().push(gap);
    }
    let mut affected: BTreeMap<String, Vec<SubscriptionId>> = BTreeMap::new();
    if gaps_by_family.is_empty() {
        return Ok(affected);
    }

    let mut after = SubscriptionId::default();
    loop {
        let rows = shared.store.read(|db| subscriptions::after(db, after, SUBSCRIPTIONS_PER_READ))?;
        let Some(last) = rows.last() else { return Ok(affected) };
        after = last.id;
        for row in &rows {
            let families = shared.overlay.families(FilterPlan::from_row(row)?.anchors());
            let gaps = families.iter().filter_map(|family| gaps_by_family.get(family)).flatten();
            for gap in gaps.filter(|gap| affects(gap, row)) {
                let subscription_ids = affected.entry(gap.origin.to_string()).or_default();
                if subscription_ids.last() != Some(&row.id) {
                    subscription_ids.push(row.id);
                }
            }
        }
    }
}

/// Subscriptions up to `after_serial` had the items before they were lost. And a subscription that starts after the
/// newest lost item never wanted any of them.
fn affects(gap: &Gap, subscription: &SubscriptionRow) -> bool {
    subscription.id > SubscriptionId(gap.after_serial) && subscription.since <= gap.until
}
