//! The union of many interface lists, kept up to date by counting.

use smallvec::SmallVec;

use crate::interface::{Port, PortSet};

/// For each port, how many of the lists have it. No count is zero.
#[derive(Default)]
pub(super) struct PortCounts(SmallVec<[(Port, u32); 2]>);

impl PortCounts {
    /// The union.
    pub(super) fn ports(&self) -> PortSet {
        self.0.iter().map(|&(port, _)| port).collect()
    }

    /// One more list has `port`. Returns whether it is the first.
    pub(super) fn count_up(&mut self, port: Port) -> bool {
        if let Some((_, count)) = self.0.iter_mut().find(|(other, _)| *other == port) {
            *count += 1;
            return false;
        }
        self.0.push((port, 1));
        true
    }

    /// One list fewer has `port`. Returns whether it was the last.
    pub(super) fn count_down(&mut self, port: Port) -> bool {
        let position = self.0.iter().position(|&(other, _)| other == port);
        let position = position.expect("a port on a subscriber list has been counted");
        let (_, count) = &mut self.0[position];
        *count -= 1;
        if *count > 0 {
            return false;
        }
        self.0.swap_remove(position);
        true
    }
}
