//! Runs the exact filters on each client's view of the items that arrive.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use xtreenet_mapper::{Item, Matcher, Sketch};
use xtreenet_topology::{CursorChange, Delivery, Gap, Received, Time};

use super::Consumer;
use super::registry::{Member, Registry};
use crate::api::options::Dedup;
use crate::policy::access::{Clients, Viewer};
use crate::store::SubscriptionId;
use crate::store::deliveries::Outcome;
use crate::store::items::PackedItem;

/// Matches go on to admission in parts of about this many, so that a burst for many subscriptions stays bounded.
const MATCHES_PER_PART: usize = 1 << 17;

/// A part of the deliveries, ready to be stored.
#[derive(Default)]
pub(super) struct Matched {
    pub arrivals: Vec<Arrival>,
    pub gaps: Vec<Gap>,
    pub cursors: Vec<CursorChange>,
    /// What to tell the node once it is stored.
    pub weight: usize,
    /// The weight of the deliveries that its items keep in memory.
    pub pinned: usize,
    /// The router is stopping with items unmatched. No later cursor may be stored, so that they are fetched again.
    pub is_abandoned: bool,
}

pub(super) type Unpacked<'a> = (&'a Received, PackedItem, Item);

/// One view of an item, and the owners of subscriptions who see it.
pub(super) struct Audience {
    pub view: Item,
    /// Ascending.
    owners: Vec<u32>,
}

/// An item that matched something.
pub(super) struct Arrival {
    pub item: Item,
    pub packed: PackedItem,
    pub views: Vec<ViewMatch>,
}

/// The subscriptions that one view of an item matched.
pub(super) struct ViewMatch {
    pub source: String,
    /// Only if some of them drop duplicates.
    pub fingerprint: Option<[u8; 16]>,
    /// Only if some of them drop rewrites.
    pub sketch: Option<Sketch>,
    /// Ascending by serial number.
    pub candidates: Vec<Candidate>,
}

pub(super) struct Candidate {
    pub subscription_id: SubscriptionId,
    pub dedup: Dedup,
    pub standing: Standing,
}

pub(super) enum Standing {
    Unranked,
    Ranked(Box<Rank>),
    /// Its filter or score took too much work, so whether it matches is not known.
    OverBudget,
    /// The router from which the subscription has moved has decided.
    Migrated(Outcome),
}

pub(super) struct Rank {
    pub score: f64,
    pub k: u32,
    pub window: Duration,
}

impl ViewMatch {
    /// `None` if there are no candidates.
    pub(super) fn new(view: &Item, candidates: Vec<Candidate>) -> Option<Self> {
        let dedup = candidates.iter().map(|candidate| candidate.dedup).max()?;
        Some(Self {
            source: view.source().unwrap_or_default().to_owned(),
            fingerprint: (dedup >= Dedup::Exact).then(|| view.fingerprint().exact()),
            sketch: if dedup == Dedup::Near { view.sketch() } else { None },
            candidates,
        })
    }
}

impl Consumer {
    /// Gives the matches to `admit`. The last part has the cursors, which hold only once all before it is stored.
    pub(super) fn match_run(
        &self,
        run: Vec<Delivery>,
        matcher: &mut Matcher,
        mut admit: impl FnMut(Matched),
    ) {
        let weight = run.iter().map(|delivery| delivery.weight).sum();
        let (mut part, mut matches) = (Matched { pinned: weight, ..Matched::default() }, 0);
        let (policy, counters) = (self.shared.policy(), &self.shared.counters);
        let same_document =
            |a: &Received, b: &Received| a.envelope.as_ptr_range() == b.envelope.as_ptr_range();
        let documents = run.iter().flat_map(|delivery| delivery.items.chunk_by(same_document));
        let items = documents.flat_map(|document| document.chunks(1024)).flat_map(|received| {
            counters.documents_parsed.add(1);
            self.shared.telemetry.arrived(self.shared.now().since(received[0].accepted), received.len());
            unpack(received)
        });
        let mut matched = |(received, packed, item): Unpacked<'_>, views: Vec<ViewMatch>| {
            if received.origin != self.shared.store.run.id {
                self.shared.observe(&item);
                counters.items_unwanted.add(usize::from(views.is_empty()));
            }
            matches += views.iter().map(|view| view.candidates.len()).sum::<usize>();
            part.arrivals.extend((!views.is_empty()).then_some(Arrival { item, packed, views }));
            if matches >= MATCHES_PER_PART {
                admit(std::mem::replace(&mut part, Matched { pinned: weight, ..Matched::default() }));
                matches = 0;
            }
        };
        if let Some(index) = &self.remote {
            if self.match_remotely(&**index, &policy.clients, items, matched).is_none() {
                return admit(Matched { is_abandoned: true, ..Matched::default() });
            }
        } else {
            for (received, packed, item) in items {
                let views =
                    match_views(&self.registry.read(), &policy.clients, &item, received.accepted, matcher);
                matched((received, packed, item), views);
            }
        }
        for Delivery { gaps, cursors, .. } in run {
            part.gaps.extend(gaps);
            part.cursors.extend(cursors);
        }
        admit(Matched { weight, ..part });
    }
}

/// Parses items of one document. One that cannot be read must not take the others with it.
fn unpack(received: &[Received]) -> Vec<Unpacked<'_>> {
    let pack =
        |received: &Received| PackedItem { envelope: received.envelope.clone(), body: received.body.clone() };
    let packed: Vec<PackedItem> = received.iter().map(pack).collect();
    match (PackedItem::unpack_all(&packed), received) {
        (Ok(items), _) => received.iter().zip(packed).zip(items).map(|((a, b), c)| (a, b, c)).collect(),
        (Err(_), [only]) => {
            tracing::error!(origin = %only.origin, seq = only.seq.0, "an item cannot be read, and is skipped");
            Vec::new()
        }
        (Err(_), _) => received.chunks(1).flat_map(unpack).collect(),
    }
}

fn match_views(
    registry: &Registry,
    clients: &Clients,
    item: &Item,
    accepted: Time,
    matcher: &mut Matcher,
) -> Vec<ViewMatch> {
    let match_view = |audience: Audience| {
        let matches = matcher.run(&registry.index, &audience.view);
        let members = [&matches.matched, &matches.over_budget]
            .map(|filters| filters.iter().flat_map(|&filter| registry.members(filter)).copied());
        audience.among(members, registry, accepted)
    };
    audiences(registry, clients, item).filter_map(match_view).collect()
}

/// Each view of an item that some owner of subscriptions may see.
pub(super) fn audiences(
    registry: &Registry,
    clients: &Clients,
    item: &Item,
) -> impl Iterator<Item = Audience> {
    // The subscriptions of a client that has been removed go on as if it had no roles.
    static NOBODY: LazyLock<Viewer> = LazyLock::new(Viewer::default);
    let viewer = move |owner: u32| {
        clients
            .named(registry.owners[owner as usize].name.as_deref())
            .map_or(&*NOBODY, |client| &client.viewer)
    };
    let mut by_view: BTreeMap<u64, Vec<u32>> = BTreeMap::new();
    for (_, owner) in registry.owners.iter().zip(0..).filter(|(owner, _)| owner.subscriptions > 0) {
        by_view.entry(item.view_key(&viewer(owner).roles)).or_default().push(owner);
    }
    by_view.into_values().filter_map(move |mut owners| {
        let view = item.view(&viewer(owners[0]).roles)?;
        owners.retain(|&owner| viewer(owner).reaches(&view));
        (!owners.is_empty()).then_some(Audience { view, owners })
    })
}

impl Audience {
    /// Picks its own from the subscriptions whose filters matched the view, and from those that went over budget.
    pub(super) fn among(
        &self,
        members: [impl Iterator<Item = Member>; 2],
        registry: &Registry,
        accepted: Time,
    ) -> Option<ViewMatch> {
        let is_for =
            |member: &Member| member.since <= accepted && self.owners.binary_search(&member.owner).is_ok();
        let standing = |member: &Member| match registry.ranking(member.subscription_id) {
            None => Standing::Unranked,
            Some(ranking) => match ranking.scoring.of(&self.view) {
                Ok(score) => Standing::Ranked(Box::new(Rank { score, k: ranking.k, window: ranking.window })),
                Err(_) => Standing::OverBudget,
            },
        };
        let mut candidates = Vec::new();
        for (members, over_budget) in members.into_iter().zip([false, true]) {
            for member in members.filter(is_for) {
                let standing = if over_budget { Standing::OverBudget } else { standing(&member) };
                candidates.push(Candidate {
                    subscription_id: member.subscription_id,
                    dedup: member.dedup,
                    standing,
                });
            }
        }
        candidates.sort_unstable_by_key(|candidate| candidate.subscription_id);
        ViewMatch::new(&self.view, candidates)
    }
}
