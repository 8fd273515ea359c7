//! An edge's request for a page of the log, as the origin's driver sees it.

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::log::{ItemDescriptors, LogPosition};
use crate::id::{CdId, DefinitionId, Descriptor, RouterId, Seq, Time};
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
    /// For each descriptor, the ranges that ask for it.
    ranges: HashMap<Descriptor, SmallVec<[RangeRequest; 1]>>,
    /// The families of which a refinement is asked for.
    refined: HashSet<CdId>,
}

/// A range asks for a descriptor.
#[derive(Clone, Copy, Debug, PartialEq)]
struct RangeRequest {
    /// In `fetch.ranges`.
    position: u32,
    /// The range wants only those of the descriptor's items that pass this.
    definition: Option<DefinitionId>,
}

impl Replay {
    /// A page is full at this size.
    pub const PAGE_BYTES: usize = 1 << 20;

    pub(crate) fn new(asker: RouterId, reply: SourceRouted, fetch: Fetch) -> Self {
        let mut ranges: HashMap<Descriptor, SmallVec<_>> = HashMap::default();
        let mut refined = HashSet::default();
        for (range, position) in fetch.ranges.iter().zip(0..) {
            let family = CdId(range.family);
            for (descriptor, place) in descriptors_of(range).zip(0..) {
                let definition = range.definition_ids.get(place).copied().map(DefinitionId);
                let request = RangeRequest { position, definition };
                // An item that is marked with its whole family may have any descriptor of that family.
                for key in [descriptor, Descriptor::whole_family(family)] {
                    let requests = ranges.entry(key).or_default();
                    if requests.last() != Some(&request) {
                        requests.push(request);
                    }
                }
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

    /// The descriptors that are asked for, each once, to look up in an index.
    pub fn descriptors(&self) -> impl Iterator<Item = Descriptor> {
        let mut seen = HashSet::default();
        self.fetch.ranges.iter().flat_map(descriptors_of).filter(move |&descriptor| seen.insert(descriptor))
    }

    /// Whether [`Self::selects`] needs an item's refinements of `family`.
    pub fn is_refined(&self, family: CdId) -> bool {
        self.refined.contains(&family)
    }

    /// Whether the item is asked for, if it passes every definition.
    pub fn selects(&self, item: LogPosition, descriptors: &ItemDescriptors) -> bool {
        self.selects_defined(item, descriptors, |_| true)
    }

    /// Whether the item is asked for. `may_pass` is called only for definitions whose anchors the item has.
    ///
    /// A fetch names definitions only by their IDs. `may_pass` must be true of any that the driver does not have.
    pub fn selects_defined(
        &self,
        item: LogPosition,
        descriptors: &ItemDescriptors,
        mut may_pass: impl FnMut(DefinitionId) -> bool,
    ) -> bool {
        let mut requests = descriptors.iter().filter_map(|descriptor| self.ranges.get(&descriptor)).flatten();
        item.seq <= self.upto()
            && requests.any(|request| {
                self.includes(&self.fetch.ranges[request.position as usize], item)
                    && request.definition.is_none_or(&mut may_pass)
            })
    }

    /// Whether an item of the range's family lies after the start of the range and after the previous page.
    pub(crate) fn includes(&self, range: &FetchRange, item: LogPosition) -> bool {
        item.seq.0 > range.after.max(self.fetch.after) && item.accepted.0 >= range.since
    }
}

fn descriptors_of(range: &FetchRange) -> impl Iterator<Item = Descriptor> {
    range.descriptor_ids.iter().map(|&id| Descriptor::new(CdId(range.family), CdId(id)))
}
