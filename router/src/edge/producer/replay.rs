//! Reads from the log what an edge has missed.

use std::time::{Duration, Instant};

use xtreenet_mapper::{Condition, DescriptorId, family_is_indexed};
use xtreenet_topology::{Batch, Descriptor, Logged, Mapped, Replay, Seq, Stamp};

use super::{Producer, descriptors, search_terms};
use crate::store::items::PackedItem;
use crate::store::{Result, log};

const CANDIDATES_PER_STEP: usize = 1024;
/// A page goes out after this long even if it is not full, well before the edge would ask again.
const PAGE_TIME: Duration = Duration::from_millis(300);

impl Producer {
    pub(crate) fn replay(&self, replay: Replay) {
        let (batches, upto) = self.page(&replay).unwrap_or_else(|error| {
            tracing::warn!("cannot replay from the log: {error}");
            (Vec::new(), Seq(0))
        });
        self.shared.overlay.replayed(replay, &batches, upto);
    }

    fn page(&self, replay: &Replay) -> Result<(Vec<Batch>, Seq)> {
        let store = &self.shared.store;
        let mut upto = store.read(|db| {
            // Starting too early costs only time, so a failure here is left for the reads below to report.
            let start = replay.start(|time| log::last_before(db, time).unwrap_or_default());
            Ok(start.max(log::tail(db)?))
        })?;
        let terms = search_terms(&self.condition(replay), &self.shared.overlay);
        let (started, mut batches, mut bytes) = (Instant::now(), Vec::new(), 0);
        while upto < replay.upto() {
            let (candidates, covered) = self.candidates(terms.as_deref(), upto, replay.upto());
            let (loaded, reached) =
                store.read(|db| log::load(db, candidates.iter().copied(), Replay::PAGE_BYTES - bytes))?;
            upto = reached.filter(|reached| Some(reached) != candidates.last()).unwrap_or(covered);

            let items = PackedItem::unpack_all(loaded.iter().map(|(_, packed)| packed))?;
            for ((stamp, packed), (item, announced)) in
                loaded.into_iter().zip(items.iter().zip(self.families_of(&items)))
            {
                let refined = descriptors::refined(item, |family| replay.is_refined(family));
                if replay.selects(stamp, &Mapped { announced, refined }) {
                    bytes += add(&mut batches, stamp, packed);
                }
            }
            if bytes >= Replay::PAGE_BYTES || started.elapsed() >= PAGE_TIME {
                break;
            }
        }
        Ok((batches, upto))
    }

    /// The next items to look at, and the number up to which there are no others. Where the index does not reach
    /// or does not work, that is every item.
    fn candidates(&self, terms: Option<&str>, after: Seq, upto: Seq) -> (Vec<Seq>, Seq) {
        let indexed = self.index.read(|snapshot| {
            let (Some(terms), true) = (terms, snapshot.upto > after) else { return Ok(None) };
            let end = upto.min(snapshot.upto);
            let found = snapshot.oldest(terms, after, end, CANDIDATES_PER_STEP)?;
            let covered = found.get(CANDIDATES_PER_STEP - 1).copied().unwrap_or(end);
            Ok(Some((found, covered)))
        });
        indexed.ok().flatten().unwrap_or_else(|| {
            let end = upto.0.min(after.0 + CANDIDATES_PER_STEP as u64);
            ((after.0 + 1..=end).map(Seq).collect(), Seq(end))
        })
    }

    fn condition(&self, replay: &Replay) -> Condition {
        // The families whose refinements are in the search index.
        let mut indexed = replay.descriptors().map(Descriptor::family).collect();
        self.shared.overlay.retain_by_label(&mut indexed, family_is_indexed);
        let condition = |descriptor: Descriptor| {
            let family = DescriptorId::new(descriptor.family().0);
            match descriptor.refinement() {
                Some(id) if indexed.contains(&descriptor.family()) => Condition::Any(vec![
                    Condition::Has(DescriptorId::new(id.0)),
                    Condition::Has(family.unlisted()),
                ]),
                _ => Condition::Has(family),
            }
        };
        Condition::Any(replay.descriptors().map(condition).collect())
    }
}

/// Adds an item to its document's batch. Returns how many bytes that adds to the page.
fn add(
    batches: &mut Vec<Batch>,
    Stamp { seq, accepted }: Stamp,
    PackedItem { envelope, body }: PackedItem,
) -> usize {
    let (bytes, item) = (body.len(), Logged { seq, body });
    match batches.last_mut().filter(|batch| batch.accepted == accepted && batch.envelope == envelope) {
        Some(batch) => {
            batch.items.push(item);
            bytes
        }
        None => {
            let bytes = bytes + envelope.len();
            batches.push(Batch { accepted, envelope, items: vec![item] });
            bytes
        }
    }
}
