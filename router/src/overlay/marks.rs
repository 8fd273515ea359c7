//! Keeps the names of hidden topics, elements and attributes out of the directory that admins read.
//!
//! An origin must announce every descriptor of a protected item, or the item would not reach the clients that may see
//! it. So for each descriptor that it has only in hidden parts, it also announces a [`Mark::Hidden`]. Once an item
//! shows that descriptor to everybody, it announces a [`Mark::Shown`], which overrules the first mark.
//!
//! A mark is itself an announced descriptor of its item. It is therefore stored, flooded and withdrawn like any other,
//! and holds while its origin is out of reach. No subscription wants a mark.

use xtreenet_topology::CdId;

use super::{Overlay, State};

const LABEL_PREFIX: &str = "mark:";
/// The lock is released after this many descriptors have been checked, so that forwarding goes on.
const DESCRIPTORS_PER_LOCK: usize = 1024;

/// What an origin says of one of its announced descriptors.
#[derive(Clone, Copy)]
pub(crate) enum Mark {
    /// An item has the descriptor only in parts that need a role.
    Hidden,
    /// Another item has it in a part that needs no role.
    Shown,
}

impl Mark {
    /// The ID of this mark on `family`.
    ///
    /// It is computed for each descriptor of each published item, so it is a sum and not a hash of the label. The two
    /// constants are arbitrary, and must never change: stores and other routers rely on them.
    pub(crate) fn on(self, family: CdId) -> CdId {
        CdId(family.0.wrapping_add(match self {
            Self::Hidden => 0x6869_6464_656e_0001,
            Self::Shown => 0x7368_6f77_6e00_0001,
        }))
    }

    /// The label under which this mark on `family` is announced.
    pub(crate) fn label(self, family: CdId) -> String {
        let kind = match self {
            Self::Hidden => "hidden",
            Self::Shown => "shown",
        };
        format!("{LABEL_PREFIX}{kind}:{:016x}", family.0)
    }
}

impl Overlay {
    /// The announced descriptor with this label, if clients may learn of it.
    pub(crate) fn find_visible(&self, label: &str) -> Option<CdId> {
        self.with(|state| {
            let (family, _) = state.directory.labels().find(|&(_, other)| other == label)?;
            state.is_visible(family).then_some(family)
        })
    }

    /// The announced descriptors that clients may learn of, and whose labels are `prefix` followed by a name that
    /// `is_wanted` accepts. Each comes with that name, in no order.
    pub(crate) fn list_visible(&self, prefix: &str, is_wanted: impl Fn(&str) -> bool) -> Vec<(String, CdId)> {
        let mut named: Vec<(String, CdId)> = self.with(|state| {
            let labels = state.directory.labels();
            labels.filter_map(|(family, label)| Some((label.strip_prefix(prefix)?.into(), family))).collect()
        });
        // The caller's test runs on the copy, without the lock.
        named.retain(|(name, _)| is_wanted(name));
        let mut visible = Vec::new();
        for chunk in named.chunks(DESCRIPTORS_PER_LOCK) {
            self.with(|state| {
                visible.extend(chunk.iter().filter(|(_, family)| state.is_visible(*family)).cloned());
            });
        }
        visible
    }
}

impl State {
    /// Whether clients may learn of a descriptor: it is no mark, and some origin has it in a part that needs no role.
    pub(super) fn is_visible(&self, family: CdId) -> bool {
        if self.directory.label(family).is_none_or(|label| label.starts_with(LABEL_PREFIX)) {
            return false;
        }
        if self.directory.label(Mark::Hidden.on(family)).is_none() {
            return true;
        }
        let origins = self.node.tree(family).origins;
        let hiding = self.node.tree(Mark::Hidden.on(family)).origins;
        let showing = self.node.tree(Mark::Shown.on(family)).origins;
        origins.iter().any(|origin| !hiding.contains(origin) || showing.contains(origin))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_marks_that_stores_hold_never_change() {
        let marks = [Mark::Hidden, Mark::Shown].map(|mark| (mark.on(CdId(u64::MAX)).0, mark.label(CdId(7))));
        assert_eq!(marks[0], (0x6869_6464_656e_0000, "mark:hidden:0000000000000007".into()));
        assert_eq!(marks[1], (0x7368_6f77_6e00_0000, "mark:shown:0000000000000007".into()));
    }
}
