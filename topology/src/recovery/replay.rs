//! An edge's request for a page of the log, as the origin's driver sees it.

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use crate::wire::message::{Fetch, Range, Routed};
use crate::{CdId, Descriptor, Mapped, RouterId, Seq, Stamp, Time};

/// Which items of this router's log an edge has missed.
///
/// Read the log in order from [`Self::start`] to [`Self::upto`], keep what [`Self::selects`] accepts, and stop at about
/// [`Self::PAGE_BYTES`]. The edge asks again for the rest.
#[derive(Debug)]
pub struct Replay {
    pub(crate) asker: RouterId,
    /// The reply's way back.
    pub(crate) reply: Routed,
    pub(crate) fetch: Fetch,
    /// The positions of the ranges that ask for each descriptor.
    ranges: HashMap<Descriptor, SmallVec<[u32; 2]>>,
    refined: HashSet<CdId>,
}

impl Replay {
    /// A page is full at this size.
    pub const PAGE_BYTES: usize = 1 << 20;

    pub(crate) fn new(asker: RouterId, reply: Routed, fetch: Fetch) -> Self {
        let mut ranges: HashMap<Descriptor, SmallVec<_>> = HashMap::default();
        let mut refined = HashSet::default();
        for (range, position) in fetch.ranges.iter().zip(0..) {
            let family = CdId(range.family);
            ranges.entry(Descriptor::whole_family(family)).or_default().push(position);
            for descriptor in members(range) {
                ranges.entry(descriptor).or_default().push(position);
                refined.extend(descriptor.refinement().map(|_| family));
            }
        }
        Self { asker, reply, fetch, ranges, refined }
    }

    /// No item up to this number is asked for. `last_before` gives the newest item accepted before a time.
    pub fn start(&self, last_before: impl FnOnce(Time) -> Seq) -> Seq {
        let (by_time, by_number): (Vec<_>, Vec<_>) =
            self.fetch.ranges.iter().partition(|range| range.after == 0);
        let first_time = by_time.iter().map(|range| Time(range.since)).min();
        let starts = by_number.iter().map(|range| Seq(range.after)).chain(first_time.map(last_before));
        starts.min().unwrap_or(self.upto()).max(Seq(self.fetch.after))
    }

    /// No item over this number is asked for.
    pub fn upto(&self) -> Seq {
        Seq(self.fetch.upto)
    }

    /// The descriptors that are asked for, to look up in an index.
    pub fn descriptors(&self) -> impl Iterator<Item = Descriptor> {
        self.fetch.ranges.iter().flat_map(members)
    }

    /// Whether [`Self::selects`] needs an item's refinements of `family`.
    pub fn is_refined(&self, family: CdId) -> bool {
        self.refined.contains(&family)
    }

    /// Whether the item is asked for.
    pub fn selects(&self, item: Stamp, mapped: &Mapped) -> bool {
        let announced = mapped.announced.iter().map(|&family| Descriptor::announced(family));
        let ranges = announced
            .chain(mapped.refined.iter().copied())
            .filter_map(|descriptor| self.ranges.get(&descriptor));
        item.seq <= self.upto()
            && ranges.flatten().any(|&range| self.includes(&self.fetch.ranges[range as usize], item))
    }

    /// Whether an item of the range's family comes late enough for it, and for this page.
    pub(crate) fn includes(&self, range: &Range, item: Stamp) -> bool {
        item.seq.0 > range.after.max(self.fetch.after) && item.accepted.0 >= range.since
    }
}

fn members(range: &Range) -> impl Iterator<Item = Descriptor> {
    range.members.iter().map(|&member| Descriptor::new(CdId(range.family), CdId(member)))
}
