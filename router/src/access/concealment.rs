//! Keeps the names of hidden topics, elements and attributes out of the directory that admins read.
//!
//! An origin must announce every descriptor of a protected item, or the item would not reach those who may see it.
//! So it announces a *mark* too, for each that it has only in hidden parts, and a second mark to overrule the first
//! once an item shows that descriptor to everybody. Marks count among their items' descriptors. They are therefore
//! stored, flooded and withdrawn like any other, and hold while their origin is out of reach. Nobody subscribes to them.

use foldhash::HashSet;
use xtreenet_mapper::Item;
use xtreenet_topology::CdId;

use crate::overlay::State;
use crate::producer;
use crate::store::items::Packed;

const LABEL_PREFIX: &str = "mark:";
/// A view costs a parse of the item's envelope too. Past this many times the item's size, a feed would take quadratic
/// time, so all of the item counts as hidden.
const MAX_ENVELOPE_RATIO: usize = 64;

#[derive(Clone, Copy)]
enum Mark {
    Hidden,
    Shown,
}

/// Those of an item's announced descriptors that a reader with no role would not find in it, sorted.
#[derive(Default)]
pub(crate) struct Concealed(Vec<CdId>);

impl Concealed {
    /// `families` are the item's own.
    pub(crate) fn of(item: &Item, packed: &Packed, families: &[CdId]) -> Self {
        if !item.is_protected() {
            return Self::default();
        }
        let is_affordable = packed.envelope.len() <= MAX_ENVELOPE_RATIO * packed.body.len();
        let view = is_affordable.then(|| item.view(&[])).flatten();
        let shown: HashSet<CdId> = view.iter().flat_map(producer::announced).collect();
        let mut hidden: Vec<CdId> =
            families.iter().copied().filter(|family| !shown.contains(family)).collect();
        hidden.sort_unstable();
        Self(hidden)
    }

    /// Adds the item's marks to its `families`. Returns those that this router has yet to announce, with their labels.
    /// They must go first, so that no descriptor finds room where its mark has found none.
    pub(crate) fn mark(
        &self,
        families: &mut Vec<CdId>,
        is_announced: impl Fn(CdId) -> bool,
    ) -> Vec<(CdId, String)> {
        let mut new = Vec::new();
        for place in 0..families.len() {
            let family = families[place];
            let is_marked = is_announced(Mark::Hidden.on(family));
            let mark = match self.0.binary_search(&family) {
                Ok(_) if is_marked || !is_announced(family) => Mark::Hidden,
                Err(_) if is_marked => Mark::Shown,
                _ => continue,
            };
            families.push(mark.on(family));
            if !is_announced(mark.on(family)) {
                new.push((mark.on(family), mark.label(family)));
            }
        }
        new
    }
}

/// Whether a client may learn of a descriptor: some origin has it in a part that needs no role.
pub(crate) fn is_listed(state: &State, family: CdId) -> bool {
    if state.directory.label(family).is_none_or(|label| label.starts_with(LABEL_PREFIX)) {
        return false;
    }
    if state.directory.label(Mark::Hidden.on(family)).is_none() {
        return true;
    }
    let [origins, hiding, showing] =
        [family, Mark::Hidden.on(family), Mark::Shown.on(family)].map(|id| state.node.tree(id).origins);
    origins.iter().any(|origin| !hiding.contains(origin) || showing.contains(origin))
}

impl Mark {
    /// It is looked up for each descriptor of each published item, so it is no hash of the label. The two numbers are
    /// arbitrary, and stores and other routers rely on them.
    fn on(self, family: CdId) -> CdId {
        CdId(family.0.wrapping_add(match self {
            Self::Hidden => 0x6869_6464_656e_0001,
            Self::Shown => 0x7368_6f77_6e00_0001,
        }))
    }

    fn label(self, family: CdId) -> String {
        let kind = match self {
            Self::Hidden => "hidden",
            Self::Shown => "shown",
        };
        format!("{LABEL_PREFIX}{kind}:{:016x}", family.0)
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
