//! Adds definitions to a random scenario. The draws come from a generator of their own, so the rest stays as it is.
//!
//! Seeds go in blocks of six, which have every mix of faults. Of every four blocks:
//!
//! | Block | Routers have |
//! |--:|---|
//! | 0 | definitions, and room for all |
//! | 1 | no definitions |
//! | 2, 3 | some of: small budgets, widening, older routers among them, and a word that no origin understands |

use fastrand::Rng;

use super::{FaultMix, START_MS, TOPICS, WORDS};
use crate::sim::definitions::DefinitionSettings;
use crate::sim::scenario::{Scenario, Step, StepKind};

/// About what a definition weighs with one route.
const DEFINITION_WEIGHT: usize = 400;

impl Scenario {
    /// `active` are the routers that have producers and consumers.
    pub(super) fn add_definitions(&mut self, active: &[usize]) {
        let mut rng = Rng::with_seed(!self.seed);
        self.settings.definitions = match self.seed / 6 % 4 {
            0 => Some(DefinitionSettings::default()),
            1 => return,
            _ => Some(strained_settings(&mut rng)),
        };
        self.add_churn(active, &mut rng);
        for step in &mut self.steps {
            match &mut step.kind {
                StepKind::Subscribe { also, .. } if rng.u8(..4) > 0 => {
                    let count = rng.usize(1..=2);
                    *also = rng.choose_multiple(0..WORDS, count);
                }
                StepKind::Restart { other_release, .. } => *other_release = rng.u8(..4) == 0,
                _ => {}
            }
        }
    }

    /// Adds more subscriptions that come and go, so that budgets fill up and empty under traffic. Unless the scenario
    /// is calm, it adds reloads too.
    fn add_churn(&mut self, active: &[usize], rng: &mut Rng) {
        let end = self.steps.iter().map(|step| step.at).max().unwrap_or(0).max(START_MS + 1);
        let is_calm = FaultMix::of(self.seed) == FaultMix::Calm;
        let busy = &active[..active.len().min(3)];
        for _ in 0..rng.usize(..40) {
            let router = busy[rng.usize(..busy.len())];
            let kind = match rng.u8(..10) {
                0 if !is_calm => StepKind::Reload { router },
                1..3 => StepKind::Unsubscribe { router, nth: rng.usize(..16) },
                _ => StepKind::Subscribe {
                    router,
                    topics: if rng.u8(..8) == 0 { Vec::new() } else { vec![rng.u32(..TOPICS)] },
                    word: (rng.u8(..4) > 0).then(|| rng.u32(..WORDS)),
                    also: Vec::new(),
                    back: 0,
                },
            };
            // Half come just around another step, where they race with a publish or a fault.
            let near_another = self.steps[rng.usize(..self.steps.len())].at + rng.u64(..40);
            let at = if rng.bool() {
                near_another.saturating_sub(20).max(START_MS)
            } else {
                rng.u64(START_MS..end)
            };
            self.steps.push(Step { at, times: 1, every: 0, kind });
        }
    }
}

fn strained_settings(rng: &mut Rng) -> DefinitionSettings {
    let mut settings = DefinitionSettings::default();
    if rng.bool() {
        settings.sent_bytes = Some(rng.usize(..12 * DEFINITION_WEIGHT));
    }
    if rng.u8(..3) == 0 {
        settings.held_bytes = Some(rng.usize(..8 * DEFINITION_WEIGHT));
    }
    if rng.u8(..3) == 0 {
        settings.widen_from = Some(rng.usize(1..=3));
        settings.widen_sample = Some(rng.u64(1..=4));
    }
    if rng.bool() {
        settings.older_every = rng.usize(2..=6);
    }
    if rng.u8(..4) == 0 {
        settings.declined_word = Some(rng.u32(..WORDS));
    }
    settings
}
