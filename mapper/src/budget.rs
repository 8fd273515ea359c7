//! The bound on the work of one XPath or word query on one item, and so on its time and memory.
//!
//! Work is counted in steps and not timed, so that the outcome does not depend on the machine or its load. An
//! evaluation starts with a [`Budget`], pays as it goes, and stops with [`OverBudget`] when it cannot pay.

use crate::xml::TreeView;

/// The steps that every evaluation may take. A step is about one node visited, or one position of a word
/// tried.
const BASE_STEPS: usize = 1_000_000;
/// The steps added for each byte of the document, so that linear work is never refused.
const STEPS_PER_BYTE: usize = 4;

/// An origin runs other edges' filters while its publishers wait, so it gives each about the work of reading the item.
const DEFINITION_BASE_STEPS: usize = 2000;
const DEFINITION_STEPS_PER_BYTE: usize = 2;
/// All of an origin's definitions together get this many times what one does.
const DEFINITIONS_AT_FULL_COST: usize = 32;

/// An XPath expression or a word query needed more work on an item than one evaluation may take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, thiserror::Error)]
#[error(
    "the expression went over its work budget ({BASE_STEPS} steps, and {STEPS_PER_BYTE} for each byte of the item); \
     avoid // inside predicates, and long chains of a common word"
)]
#[non_exhaustive]
pub struct OverBudget;

/// The steps that are left.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget(usize);

/// A budget that many evaluations on one document share, with a cap on what each may take.
pub(crate) struct SharedBudget {
    each: usize,
    left: usize,
}

impl SharedBudget {
    /// For all the definitions that an origin runs on this document.
    pub(crate) fn for_definitions(view: TreeView<'_>) -> Self {
        let each =
            view.bytes().saturating_mul(DEFINITION_STEPS_PER_BYTE).saturating_add(DEFINITION_BASE_STEPS);
        Self { each, left: each.saturating_mul(DEFINITIONS_AT_FULL_COST) }
    }

    /// Lends one evaluation its share, and takes back what it leaves.
    pub(crate) fn lend<T>(
        &mut self,
        evaluate: impl FnOnce(&mut Budget) -> Result<T, OverBudget>,
    ) -> Result<T, OverBudget> {
        let share = self.each.min(self.left);
        if share == 0 {
            return Err(OverBudget);
        }
        let mut budget = Budget(share);
        let result = evaluate(&mut budget);
        self.left -= if result.is_ok() { share - budget.0 } else { share };
        result
    }
}

impl Budget {
    /// For an evaluation that has no document, such as that of an advertisement.
    pub(crate) const BASE: Self = Self(BASE_STEPS);

    /// The budget of one evaluation on this document.
    pub(crate) fn of(view: TreeView<'_>) -> Self {
        Self(view.bytes().saturating_mul(STEPS_PER_BYTE).saturating_add(BASE_STEPS))
    }

    /// This budget, cut to a quarter `times` times.
    pub(crate) fn quartered(self, times: u32) -> Self {
        Self(self.0 >> (2 * times))
    }

    /// Pays `steps`. If fewer are left, it fails and takes none.
    pub(crate) fn spend(&mut self, steps: usize) -> Result<(), OverBudget> {
        self.0 = self.0.checked_sub(steps).ok_or(OverBudget)?;
        Ok(())
    }

    /// Pays for searching, comparing or hashing text.
    pub(crate) fn pay_for_scan(&mut self, bytes: usize) -> Result<(), OverBudget> {
        self.spend(bytes / 16)
    }

    /// Pays for building a string, or for going through one by characters.
    pub(crate) fn pay_for_copy(&mut self, bytes: usize) -> Result<(), OverBudget> {
        self.spend(1 + bytes / 2)
    }
}
