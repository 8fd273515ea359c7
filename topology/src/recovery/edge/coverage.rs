//! Measures whether this edge gets nearly every item that the origins of its families publish.
//!
//! An origin numbers all its items, so its watermarks tell how many it has published. The edge counts the live items
//! among them. If the watermarks go from 100 to 1,124 and 1,000 items came, the edge got 1,000 of 1,024.
//!
//! Items that came by a catch-up are not counted, and the numbers include the origins' other families. So the share is
//! never too high, and the rest is an upper bound on what asking for whole families would add.

use foldhash::HashMap;

use crate::id::{Epoch, RouterId, Seq};

/// "Nearly every item" is all but one in this many.
const ONE_MISSED_IN: u64 = 16;

pub(super) struct Coverage {
    /// For each origin, the highest number that has been seen.
    highest: HashMap<RouterId, (Epoch, Seq)>,
    published: u64,
    received: u64,
    sample: u64,
    /// The outcome of the last sample, until it is taken.
    outcome: Option<Share>,
}

/// The outcome of one sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Share {
    NearlyAll,
    Less,
}

impl Coverage {
    pub(super) fn new(sample: u64) -> Self {
        Self { highest: HashMap::default(), published: 0, received: 0, sample, outcome: None }
    }

    /// Items count from the origin's first watermark on. A second copy, by another tree, does not count.
    pub(super) fn on_items(&mut self, origin: &RouterId, numbers: impl Iterator<Item = Seq>) {
        let Some((_, highest)) = self.highest.get_mut(origin) else { return };
        for seq in numbers {
            if seq > *highest {
                self.published = self.published.saturating_add(seq.0 - highest.0);
                self.received += 1;
                *highest = seq;
            }
        }
    }

    /// Ends the sample if it is complete. The cursors have just moved, so a change of precision now fetches least again.
    pub(super) fn on_watermark(&mut self, origin: &RouterId, epoch: Epoch, upto: Seq) {
        match self.highest.get_mut(origin) {
            Some((known_epoch, highest)) if *known_epoch == epoch => {
                self.published = self.published.saturating_add(upto.0.saturating_sub(highest.0));
                *highest = upto.max(*highest);
            }
            _ => {
                self.highest.insert(origin.clone(), (epoch, upto));
            }
        }
        if self.published >= self.sample {
            let published = std::mem::take(&mut self.published);
            let missed = published - std::mem::take(&mut self.received);
            self.outcome =
                Some(if missed <= published / ONE_MISSED_IN { Share::NearlyAll } else { Share::Less });
        }
    }

    /// Forgets the origins that `keep` does not accept.
    pub(super) fn retain_origins(&mut self, keep: impl Fn(&RouterId) -> bool) {
        self.highest.retain(|origin, _| keep(origin));
    }

    /// The outcome of the sample that has ended since the last call, if one has.
    pub(super) fn take_sample(&mut self) -> Option<Share> {
        self.outcome.take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_in_the_module_doc() {
        let origin = "a".parse().unwrap();
        let mut coverage = Coverage::new(1024);
        coverage.on_watermark(&origin, Epoch(1), Seq(100));
        coverage.on_items(&origin, (101..=1100).map(Seq));
        assert_eq!(coverage.take_sample(), None);
        coverage.on_watermark(&origin, Epoch(1), Seq(1124));
        assert_eq!(coverage.take_sample(), Some(Share::NearlyAll));

        // Every other item comes twice.
        coverage.on_items(&origin, (1125..=2200).map(|seq| Seq(seq & !1)));
        coverage.on_watermark(&origin, Epoch(1), Seq(2200));
        assert_eq!(coverage.take_sample(), Some(Share::Less));
    }
}
