//! An edge's request for a page of the log, as the origin's driver sees it.

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::log::{ItemDescriptors, LogPosition};
use crate::id::{CdId, Descriptor, RouterId, Seq, Time};
use crate::wire::message::{Fetch, FetchRange, SourceRouted};

/// Which items of this router's log an edge has missed.
///
/// Read the log in order from [`Self::start`] to [`Self::upto`], keep what [`Self::selects`] accepts, and stop at about
/// [`Self::PAGE_BYTES`]. The edge asks again for the rest.
#[derive(Debug)]
pub struct Replay {
    /// The edge that sent the fetch.
    pub(crate) asker: RouterId,
    /// The fetch's path and request number, which the page carries back.
    pub(crate) reply: SourceRouted,
    pub(crate) fetch: Fetch,
    /// For each descriptor, the positions in `fetch.ranges` of the ranges that ask for it.
    ranges: HashMap<Descriptor, SmallVec<[u32; 2]>>,
    /// The families of which a refinement is asked for.
    refined: HashSet<CdId>,
}

impl Replay {
    /// A page is full at this size.
    pub const PAGE_BYTES: usize = 1 << 20;

    pub(crate) fn new(asker: RouterId, reply: SourceRouted, fetch: Fetch) -> Self {
        let mut ranges: HashMap<Descriptor, SmallVec<_>> = HashMap::default();
        let mut refined = HashSet::default();
        for (range, position) in fetch.ranges.iter().zip(0..) {
            let family = CdId(range.family);
            // An item that is marked with its whole family matches every range of that family.
            ranges.entry(Descriptor::whole_family(family)).or_default().push(position);
            for descriptor in descriptors_of(range) {
                ranges.entry(descriptor).or_default().push(position);
                if descriptor.refinement().is_some() {
                    refined.insert(family);
                }
            }
        }
        Self { asker, reply, fetch, ranges, refined }
    }

    /// No item up to this number is asked for. `last_before` gives the newest item accepted before a time.
    pub fn start(&self, last_before: impl FnOnce(Time) -> Seq) -> Seq {
        // A range starts either at a time or after a number. The earliest start counts, but not before the last page.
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
        self.fetch.ranges.iter().flat_map(descriptors_of)
    }

    /// Whether [`Self::selects`] needs an item's refinements of `family`.
    pub fn is_refined(&self, family: CdId) -> bool {
        self.refined.contains(&family)
    }

    /// Whether the item is asked for.
    pub fn selects(&self, item: LogPosition, descriptors: &ItemDescriptors) -> bool {
        let announced = descriptors.announced.iter().map(|&family| Descriptor::announced(family));
        let ranges = announced
            .chain(descriptors.refined.iter().copied())
            .filter_map(|descriptor| self.ranges.get(&descriptor));
        item.seq <= self.upto()
            && ranges.flatten().any(|&range| self.includes(&self.fetch.ranges[range as usize], item))
    }

    /// Whether an item of the range's family lies after the start of the range and after the previous page.
    pub(crate) fn includes(&self, range: &FetchRange, item: LogPosition) -> bool {
        item.seq.0 > range.after.max(self.fetch.after) && item.accepted.0 >= range.since
    }
}

fn descriptors_of(range: &FetchRange) -> impl Iterator<Item = Descriptor> {
    range.descriptor_ids.iter().map(|&id| Descriptor::new(CdId(range.family), CdId(id)))
}
