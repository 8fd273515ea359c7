//! The residual check: plain evaluation of a filter's word query or XPath, where the trie could not decide
//! it.
//!
//! The whole expression is evaluated from the item's root. Nothing that the walk found is reused.
//!
//! It runs within a work budget. A filter that goes over that on item after item would take the whole
//! budget's time for each, so the check keeps a *penalty*, which shrinks the budget. An overrun adds 64 to
//! the penalty, up to 320, and an evaluation within budget takes off 1.
//!
//! | Penalty | 0 to 64 | to 128 | to 192 | to 256 | to 320 |
//! |---|---|---|---|---|---|
//! | Share of the usual budget | 1 | 1/4 | 1/16 | 1/64 | 1/256 |

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::budget::{Budget, SharedBudget};
use crate::filter::Expressions;
use crate::words::ItemWords;
use crate::{Item, OverBudget};

/// What an overrun adds to the penalty, and so how many evaluations within budget make up for it.
const PENALTY_PER_OVERRUN: u32 = 64;
const MAX_PENALTY: u32 = 5 * PENALTY_PER_OVERRUN;

pub(super) struct ResidualCheck {
    /// Empty for a filter that is a candidate only because it has several paths.
    expressions: Expressions,
    /// Atomic because matching has only a shared reference to the index.
    penalty: AtomicU32,
}

impl ResidualCheck {
    pub(super) fn new(expressions: Expressions) -> Self {
        Self { expressions, penalty: AtomicU32::new(0) }
    }

    /// Whether the residual holds of `item`, within its share of `budget`. The penalty plays no part.
    pub(super) fn run_sharing(
        &self,
        item: &Item,
        words: &ItemWords<'_>,
        budget: &mut SharedBudget,
    ) -> Result<bool, OverBudget> {
        if self.expressions.is_empty() {
            return Ok(true);
        }
        budget.lend(|share| self.expressions.matches_paying(item, words, share))
    }

    /// Whether the residual holds of `item`. Updates the penalty.
    pub(super) fn run(&self, item: &Item, words: &ItemWords<'_>) -> Result<bool, OverBudget> {
        let penalty = self.penalty.load(Relaxed);
        // The column of the module's table. The first overrun brings no cut.
        let cuts = penalty.div_ceil(PENALTY_PER_OVERRUN).saturating_sub(1);
        let result = self.expressions.matches(item, words, Budget::of(item.tree()).quartered(cuts));
        // Threads may lose each other's updates, which only delays a cut or its undoing.
        match result {
            Err(_) => self.penalty.store((penalty + PENALTY_PER_OVERRUN).min(MAX_PENALTY), Relaxed),
            Ok(_) if penalty > 0 => self.penalty.store(penalty - 1, Relaxed),
            Ok(_) => {}
        }
        result
    }
}
