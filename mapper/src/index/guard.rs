//! Guards, which let the walk skip a part of the trie in which no filter can match.
//!
//! Most states belong to a single filter, and most filters name something that the item has nowhere. A visit
//! to such a state would cost a cache miss and find nothing. So a transition carries a [`Guard`]: up to two
//! *features* that every path beyond it requires. The walk tests them against [`ItemFeatures`], a Bloom
//! filter of the item.
//!
//! A feature says that some node of the item has a certain symbol. Where it can, it also gives a name of that
//! node (for a test) or of its parent (for a child), since the two together are much rarer. Below, `a` is the
//! name in the latest step that no `back` has undone.
//!
//! | Operation | The feature that it requires |
//! |---|---|
//! | `child b`, after a step to `a` | A node `b` whose parent is an `a` |
//! | `test t`, after a step to `a` | A node `a` that passes `t` |
//! | Either of those at the root, or `descendant b` | A node `b`, or a node that passes `t` |
//! | Any other | None |
//!
//! In the [example](super), the transition `child urgent` is followed only by `back 1, child title`. Its
//! guard is "a `title` whose parent is a `story`", so T3 is skipped for an item with no such title. The
//! transition `child story` has an empty guard, since the two paths beyond it require no feature in common.
//!
//! # Invariants
//!
//! - Every path that goes on beyond a transition requires every feature of its guard. An insert narrows the
//!   guard to keep this true, by dropping features, and never adds one. A removal leaves the guard alone, so
//!   it may be weaker than it could be.
//! - [`RequiredFeature::of_path`] and [`ItemFeatures::add`] must agree: if an operation succeeds, the item
//!   has that operation's feature.
//! - A guard is made of symbol IDs, but holds no reference to them. The paths that it guards do.
//! - A guard says nothing of the filters that are accepted on its own transition. They are reported even if
//!   it fails.
//! - The Bloom filter has no false negatives, so a guard never hides a match. A false positive costs one
//!   visit.

use smallvec::SmallVec;

use super::bloom::BloomFilter;
use super::label::{Label, OpKind};
use super::symbols::SymbolId;

/// How many operations beyond its transition a guard considers. This keeps an insert linear in the path's
/// length.
const MAX_LOOKAHEAD: usize = 32;

/// Two features in no order, either of which may be [`FeatureHash::NONE`].
#[derive(Clone, Copy, Default)]
pub(super) struct Guard([FeatureHash; 2]);

/// The feature that one operation requires of the item.
#[derive(Clone, Copy)]
pub(super) struct RequiredFeature {
    hash: FeatureHash,
    /// The operation is a test. A new guard prefers those.
    is_test: bool,
}

/// A Bloom filter of the features of one item, with a bit for each [`FeatureHash`]: 8 KB.
#[derive(Default)]
pub(super) struct ItemFeatures(Box<BloomFilter<1024>>);

/// A feature in 16 bits, so that a transition has room for two. Features with one hash count as the same.
#[derive(Clone, Copy, Default, PartialEq)]
struct FeatureHash(u16);

impl Guard {
    /// The guard of a transition beyond which there is one path, whose further operations require `rest`.
    pub(super) fn new(rest: &[RequiredFeature]) -> Self {
        // Choose the two features that an item is likeliest to lack: tests before steps, and of each sort the
        // later before the earlier.
        let last_first = || lookahead(rest).iter().rev().filter(|feature| feature.hash != FeatureHash::NONE);
        let tests = last_first().filter(|feature| feature.is_test);
        let steps = last_first().filter(|feature| !feature.is_test);
        let mut guard = Self::default();
        for (slot, feature) in guard.0.iter_mut().zip(tests.chain(steps)) {
            *slot = feature.hash;
        }
        guard
    }

    /// Makes the guard true of one more path, by dropping the features that `rest` does not require.
    pub(super) fn narrow(&mut self, rest: &[RequiredFeature]) {
        for hash in &mut self.0 {
            if *hash != FeatureHash::NONE && lookahead(rest).iter().all(|feature| feature.hash != *hash) {
                *hash = FeatureHash::NONE;
            }
        }
    }
}

impl RequiredFeature {
    /// One for each label of a path.
    pub(super) fn of_path(path: &[Label]) -> SmallVec<[Self; 32]> {
        let mut features = SmallVec::with_capacity(path.len());
        // A stack with the name of each step that is not yet undone, or `None` for a step to the root.
        let mut step_names: SmallVec<[Option<SymbolId>; 32]> = SmallVec::new();
        for label in path {
            let kind = label.kind();
            let current_name = step_names.last().copied().flatten();
            let hash = match kind {
                OpKind::Child | OpKind::Test => FeatureHash::new(current_name, label.symbol()),
                OpKind::Descendant => FeatureHash::new(None, label.symbol()),
                _ => FeatureHash::NONE,
            };
            features.push(Self { hash, is_test: kind == OpKind::Test });
            match kind {
                OpKind::Child | OpKind::Descendant => step_names.push(Some(label.symbol())),
                OpKind::Root => step_names.push(None),
                OpKind::Back => {
                    step_names.truncate(step_names.len().saturating_sub(label.steps_back() as usize))
                }
                _ => {}
            }
        }
        features
    }
}

impl ItemFeatures {
    pub(super) fn clear(&mut self) {
        self.0.clear();
        // So that an unused half of a guard passes, with no case of its own in `may_satisfy`.
        self.insert(FeatureHash::NONE);
    }

    /// Adds each of `symbols` alone, and together with each of `names`.
    ///
    /// The symbols are a node's tests, with its own names; or a node's names, with those of its parent.
    #[inline]
    pub(super) fn add(&mut self, symbols: &[SymbolId], names: &[SymbolId]) {
        for &symbol in symbols {
            self.insert(FeatureHash::new(None, symbol));
            for &name in names {
                self.insert(FeatureHash::new(Some(name), symbol));
            }
        }
    }

    /// False only if the item lacks a feature of the guard.
    #[inline]
    pub(super) fn may_satisfy(&self, Guard([first, second]): Guard) -> bool {
        // `&` takes no branch, where `&&` would take one that is hard to predict.
        self.0.may_contain(first.0.into()) & self.0.may_contain(second.0.into())
    }

    #[inline]
    fn insert(&mut self, hash: FeatureHash) {
        self.0.insert(hash.0.into());
    }
}

impl FeatureHash {
    /// Stands for no feature. Every item has it, so a real feature that hashes to it merely rules nothing
    /// out.
    const NONE: Self = Self(0);

    /// The symbol's ID plus an offset that depends on the name. IDs are dense, so the symbols that go with
    /// one name do not collide until the table has had more than 65,536 symbols at once.
    #[inline]
    fn new(name: Option<SymbolId>, symbol: SymbolId) -> Self {
        // With no name the offset is 1, which keeps symbol 0 from being `NONE`. A name's offset is a 16-bit
        // Fibonacci hash of its ID plus one, since 0 would hash to 0.
        let offset = name.map_or(1, |name| name.0.wrapping_add(1).wrapping_mul(0x9e37_79b9) >> 16);
        Self(symbol.0.wrapping_add(offset) as u16)
    }
}

fn lookahead(rest: &[RequiredFeature]) -> &[RequiredFeature] {
    &rest[..rest.len().min(MAX_LOOKAHEAD)]
}
