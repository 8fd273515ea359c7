//! Decides what each subscription gets of what it matched, and stores that together with the cursors.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rusqlite::Connection;
use xtreenet_mapper::Item;
use xtreenet_topology::{Gap, Time};

use super::Consumer;
use super::matching::{Arrival, Candidate, Matched, Standing, ViewMatch};
use super::plan::Plan;
use crate::api::options::Dedup;
use crate::store::deliveries::{self, Content, Delivery, Outcome, Outcomes};
use crate::store::ids::{self, IdRow};
use crate::store::items::{ItemKey, ItemTable};
use crate::store::{DeliveryNo, KeyIndex, Result, SubscriptionId, cursors, ranks, subscriptions};

/// One commit's work.
pub(super) struct Admission<'a> {
    db: &'a Connection,
    keys: &'a KeyIndex,
    items: ItemTable<'a>,
    now: Time,
    pub last: DeliveryNo,
    pub made: Vec<(Delivery, Option<Item>)>,
}

impl Consumer {
    pub(super) fn admit(&self, runs: &[Matched]) -> Result<()> {
        let is_idle =
            |run: &Matched| run.arrivals.is_empty() && run.gaps.is_empty() && run.cursors.is_empty();
        if runs.iter().all(is_idle) {
            return Ok(());
        }
        let gaps = self.concerned(runs.iter().flat_map(|run| &run.gaps))?;
        let mut writer = self.inbox.writer();
        let made = self.shared.store.write(|db| {
            let mut admission = Admission::new(db, &self.shared.store.keys, self.shared.now())?;
            gaps.iter().try_for_each(|(origin, subscription_ids)| admission.gap(origin, subscription_ids))?;
            runs.iter().flat_map(|run| &run.arrivals).try_for_each(|arrival| admission.item(arrival))?;
            runs.iter().flat_map(|run| &run.cursors).try_for_each(|change| cursors::save(db, change))?;
            deliveries::set_last(db, admission.last)?;
            Ok(admission.made)
        })?;
        let outcomes = made.iter().flat_map(|(delivery, _)| &delivery.outcomes.0);
        self.shared
            .counters
            .items_delivered
            .add(outcomes.filter(|(_, outcome)| *outcome == Outcome::Delivered).count());
        writer.post(made, runs.iter().map(|run| run.pinned).sum(), &self.shared.store);
        Ok(())
    }

    /// For each origin with gaps, the subscriptions that may have lost items to them.
    fn concerned<'a>(
        &self,
        gaps: impl Iterator<Item = &'a Gap>,
    ) -> Result<BTreeMap<String, Vec<SubscriptionId>>> {
        let mut by_family: HashMap<_, Vec<&Gap>> = HashMap::new();
        gaps.for_each(|gap| by_family.entry(gap.family).or_default().push(gap));
        let (mut concerned, mut last) =
            (BTreeMap::<String, Vec<SubscriptionId>>::new(), SubscriptionId::default());
        while !by_family.is_empty()
            && let records @ [.., newest] =
                &self.shared.store.read(|db| subscriptions::after(db, last, 1024))?[..]
        {
            last = newest.id;
            for record in records {
                let anchors = Plan::of(record)?.interest(record).anchors;
                let families = self.shared.overlay.families(&anchors);
                let gaps = families.iter().filter_map(|family| by_family.get(family)).flatten();
                for gap in gaps.filter(|gap| record.id.0 > gap.after_serial && record.since <= gap.until) {
                    let subscription_ids = concerned.entry(gap.origin.to_string()).or_default();
                    subscription_ids.extend(
                        Some(record.id)
                            .filter(|subscription_id| subscription_ids.last() != Some(subscription_id)),
                    );
                }
            }
        }
        Ok(concerned)
    }
}

impl<'a> Admission<'a> {
    pub(super) fn new(db: &'a Connection, keys: &'a KeyIndex, now: Time) -> Result<Self> {
        Ok(Self { db, keys, items: ItemTable::new(db), now, last: deliveries::last(db)?, made: Vec::new() })
    }

    fn gap(&mut self, origin: &str, subscription_ids: &[SubscriptionId]) -> Result<()> {
        tracing::warn!(
            origin,
            subscriptions = subscription_ids.len(),
            "retention at an origin took items before they got here"
        );
        let reason =
            format!("retention at the router {origin} took items that may have matched before they got here");
        self.note_gap(reason, subscription_ids)
    }

    pub(super) fn note_gap(&mut self, reason: String, subscription_ids: &[SubscriptionId]) -> Result<()> {
        let outcomes = Outcomes(
            subscription_ids.iter().map(|&subscription_id| (subscription_id, Outcome::Gap)).collect(),
        );
        let (number, content) = (self.last.next(), Content::Gap(reason));
        self.record(
            Delivery { number, at: self.now, content, source: String::new(), sketch: None, outcomes },
            None,
            None,
        )
    }

    /// An item can arrive again: by another tree, from another origin, or in a replay for a newer subscription.
    pub(super) fn item(&mut self, Arrival { item, packed, views }: &Arrival) -> Result<()> {
        let remembered = ids::find(self.db, self.keys, item.id())?;
        let mut key = match remembered {
            Some(known) if self.items.holds(known.item)? => Some(known.item),
            _ => None,
        };
        let earlier = key.map(|key| deliveries::of_item(self.db, key)).transpose()?.unwrap_or_default();
        // If retention has taken some of its deliveries, any subscription that was old enough may have been in them.
        let offered = remembered
            .filter(|known| known.deliveries > earlier.len())
            .map_or(SubscriptionId::default(), |known| known.offered);
        let is_new = |candidate: &&Candidate| {
            candidate.subscription_id > offered
                && earlier.iter().all(|delivery| delivery.outcomes.of(candidate.subscription_id).is_none())
        };

        let mut known = remembered.filter(|known| known.is_stale(self.now));
        for view in views {
            let candidates: Vec<&Candidate> = view.candidates.iter().filter(is_new).collect();
            let Some(newest) = candidates.last() else { continue };
            let key = match key {
                Some(key) => key,
                None => *key.insert(self.items.insert(packed)?),
            };
            let known = known.get_or_insert(remembered.unwrap_or(IdRow::new(key, self.now)));
            (known.item, known.deliveries, known.offered) =
                (key, known.deliveries + 1, known.offered.max(newest.subscription_id));
            self.view(item, key, view, &candidates)?;
        }
        known.map_or(Ok(()), |known| {
            ids::remember(self.db, self.keys, item.id(), IdRow { seen: self.now, ..known })
        })
    }

    fn view(&mut self, item: &Item, key: ItemKey, view: &ViewMatch, candidates: &[&Candidate]) -> Result<()> {
        let copies = view
            .fingerprint
            .map(|fingerprint| deliveries::copies(self.db, self.keys, fingerprint, &view.source));
        let rewrites = view.sketch.as_ref().map(|sketch| deliveries::resembling(self.db, sketch));
        let originals = [
            (Dedup::Exact, Outcome::Duplicate, copies.transpose()?.unwrap_or_default()),
            (Dedup::Near, Outcome::NearDuplicate, rewrites.transpose()?.unwrap_or_default()),
        ];

        let (mut outcomes, mut echoed, mut strictest) = (Vec::new(), BTreeSet::new(), Dedup::Off);
        for &&Candidate { subscription_id, dedup, ref standing } in candidates {
            let has =
                |original: &&Delivery| original.outcomes.of(subscription_id) == Some(Outcome::Delivered);
            let original = (originals.iter().filter(|(least, ..)| dedup >= *least))
                .find_map(|(_, outcome, originals)| Some((*outcome, originals.iter().find(has)?.number)));
            let outcome = match (standing, original) {
                (Standing::OverBudget, _) => Outcome::OverBudget,
                (Standing::Migrated(Outcome::Delivered), _) => {
                    strictest = dedup;
                    Outcome::Delivered
                }
                (&Standing::Migrated(outcome), original) => {
                    echoed.extend(original.filter(|it| it.0 == outcome).map(|it| it.1));
                    outcome
                }
                (_, Some((outcome, original))) => {
                    echoed.insert(original);
                    outcome
                }
                (Standing::Ranked(rank), None)
                    if !ranks::enter(
                        self.db,
                        subscription_id,
                        rank.score,
                        rank.k,
                        rank.window,
                        self.now,
                    )? =>
                {
                    Outcome::Outranked
                }
                _ => {
                    strictest = strictest.max(dedup);
                    Outcome::Delivered
                }
            };
            outcomes.push((subscription_id, outcome));
        }

        let number = self.last.next();
        echoed.into_iter().try_for_each(|original| deliveries::add_echo(self.db, original, number))?;
        // It is remembered as an original only as far as somebody who got it will ask.
        let fingerprint = view.fingerprint.filter(|_| strictest >= Dedup::Exact);
        let sketch = view.sketch.clone().filter(|_| strictest == Dedup::Near);
        let (content, source, outcomes) = (Content::Item(key), view.source.clone(), Outcomes(outcomes));
        self.record(
            Delivery { number, at: self.now, content, source, sketch, outcomes },
            fingerprint,
            Some(item),
        )
    }

    fn record(
        &mut self,
        delivery: Delivery,
        fingerprint: Option<[u8; 16]>,
        item: Option<&Item>,
    ) -> Result<()> {
        deliveries::insert(self.db, self.keys, &delivery, fingerprint)?;
        self.last = delivery.number;
        self.made.push((delivery, item.cloned()));
        Ok(())
    }
}
