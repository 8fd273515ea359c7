//! Reads from the log what an edge has missed.
//!
//! A [`Replay`] names descriptors and ranges of the log. The answer is one page: the selected items, oldest first, and
//! the number up to which there are no others. The edge asks again from there. The search index suggests candidates,
//! and each candidate is parsed, mapped and tested again, since the log does not keep an item's descriptors.

use std::time::{Duration, Instant};

use xtreenet_mapper::{Condition, DescriptorId, family_is_indexed};
use xtreenet_topology::{Batch, Descriptor, ItemDescriptors, LogPosition, LoggedItem, Passed, Replay, Seq};

use super::{Producer, descriptors, index_query};
use crate::store::items::PackedItem;
use crate::store::{Result, log};

const CANDIDATES_PER_STEP: usize = 1024;
/// A page goes out after this long even if it is not full, well before the edge would ask again.
const PAGE_TIME: Duration = Duration::from_millis(300);

/// The answer to one [`Replay`].
#[derive(Default)]
struct ReplayPage {
    batches: Vec<Batch>,
    bytes: usize,
    /// The page has every selected item up to this number.
    upto: Seq,
}

/// The next items that a replay may select.
struct Candidates {
    /// Ascending.
    numbers: Vec<Seq>,
    /// There is no other candidate up to this number.
    complete_upto: Seq,
}

impl Producer {
    /// Reads one page for `replay`, and gives it to the overlay.
    pub(crate) fn replay(&self, replay: Replay) {
        let page = match self.read_page(&replay) {
            Ok(page) => page,
            Err(error) => {
                tracing::warn!("cannot replay from the log: {error}");
                // An empty page that reaches up to 0 makes the edge ask again.
                ReplayPage::default()
            }
        };
        self.shared.overlay.replayed(replay, &page.batches, page.upto);
    }

    fn read_page(&self, replay: &Replay) -> Result<ReplayPage> {
        let start = self.shared.store.read(|db| {
            // Starting too early costs only time, so a failure here is left for the reads below to report.
            let start = replay.start(|time| log::last_before(db, time).unwrap_or_default());
            Ok(start.max(log::trimmed_upto(db)?))
        })?;
        let query = index_query(&self.replay_condition(replay), &self.shared.overlay);
        let started = Instant::now();
        let mut page = ReplayPage { upto: start, ..ReplayPage::default() };
        while page.upto < replay.upto() {
            let candidates = self.replay_candidates(query.as_deref(), page.upto, replay.upto());
            self.extend_page(&mut page, replay, &candidates)?;
            if page.bytes >= Replay::PAGE_BYTES || started.elapsed() >= PAGE_TIME {
                break;
            }
        }
        Ok(page)
    }

    /// Loads as many candidates as the page has room for, and adds those that the replay selects.
    fn extend_page(&self, page: &mut ReplayPage, replay: &Replay, candidates: &Candidates) -> Result<()> {
        let room = Replay::PAGE_BYTES - page.bytes;
        let loaded = self.shared.store.read(|db| log::load(db, candidates.numbers.iter().copied(), room))?;
        page.upto = match loaded.reached {
            // Room ran out before the last candidate.
            Some(reached) if Some(&reached) != candidates.numbers.last() => reached,
            _ => candidates.complete_upto,
        };

        let items = loaded.parse()?;
        let families = self.offered_families(&items);
        for (((position, packed), item), announced) in loaded.items.into_iter().zip(&items).zip(families) {
            let refined = descriptors::refined(item, |family| replay.is_refined(family));
            let descriptors = ItemDescriptors { announced, refined };
            // A change of definitions waits for every tester, and publishers wait behind it. So each item has its own.
            let mut tester = self.definitions.tester();
            let mut outcome = None;
            let may_pass = |id| {
                if !tester.has(id) {
                    return true;
                }
                match outcome.get_or_insert_with(|| tester.test(item, &packed, &descriptors.announced)) {
                    Passed::These(passed) => passed.binary_search(&id).is_ok(),
                    Passed::Unknown => true,
                }
            };
            if replay.selects_defined(position, &descriptors, may_pass) {
                page.push(position, packed);
            }
        }
        Ok(())
    }

    /// The first candidates above `after`, and none above `upto`. Every item is a candidate where there is no `query`,
    /// or where the index does not reach or does not work.
    fn replay_candidates(&self, query: Option<&str>, after: Seq, upto: Seq) -> Candidates {
        let from_index = self.index.read(|snapshot| match query {
            Some(query) if snapshot.watermark > after => {
                let end = upto.min(snapshot.watermark);
                let numbers = snapshot.oldest(query, after, end, CANDIDATES_PER_STEP)?;
                // A full step may have left out candidates above its last one.
                let complete_upto = numbers.get(CANDIDATES_PER_STEP - 1).copied().unwrap_or(end);
                Ok(Some(Candidates { numbers, complete_upto }))
            }
            _ => Ok(None),
        });
        if let Ok(Some(candidates)) = from_index {
            return candidates;
        }
        let end = upto.0.min(after.0 + CANDIDATES_PER_STEP as u64);
        Candidates { numbers: (after.0 + 1..=end).map(Seq).collect(), complete_upto: Seq(end) }
    }

    /// A condition that is true of every item with one of the replay's descriptors.
    fn replay_condition(&self, replay: &Replay) -> Condition {
        // The index has the refinements of only some kinds of family. For the others, the whole family is looked up.
        let mut indexed_families = replay.descriptors().map(Descriptor::family).collect();
        self.shared.overlay.retain_by_label(&mut indexed_families, family_is_indexed);
        let condition = |descriptor: Descriptor| {
            let family = DescriptorId::new(descriptor.family().0);
            match descriptor.refinement() {
                Some(id) if indexed_families.contains(&descriptor.family()) => Condition::Any(vec![
                    Condition::Has(DescriptorId::new(id.0)),
                    // An item has this in place of refinements that are protected, or too many to list.
                    Condition::Has(family.unlisted()),
                ]),
                _ => Condition::Has(family),
            }
        };
        Condition::Any(replay.descriptors().map(condition).collect())
    }
}

impl ReplayPage {
    /// Adds an item to the last batch if it has that batch's time and envelope, and otherwise starts a batch.
    fn push(
        &mut self,
        LogPosition { seq, accepted }: LogPosition,
        PackedItem { envelope, body }: PackedItem,
    ) {
        self.bytes += body.len();
        let item = LoggedItem { seq, body };
        match self.batches.last_mut() {
            Some(batch) if batch.accepted == accepted && batch.envelope == envelope => batch.items.push(item),
            _ => {
                self.bytes += envelope.len();
                self.batches.push(Batch { accepted, envelope, items: vec![item] });
            }
        }
    }
}
