//! The transition into a state, with a summary of the filters that lie beyond it (FoXtrot, section 4).
//!
//! # Layout
//!
//! The automaton is a trie of the filters' paths, so each state but the start has exactly one transition into it. That
//! [`Transition`] is stored under the key of the state that it leads to. There are no lists of children: to expand a
//! state, a member hashes each label that the item offers onto the state's key, and looks the result up.
//!
//! | Field | Summarises | Is used to |
//! |---|---|---|
//! | `buckets` | the filters that end at the state | find the members that must check the item |
//! | `next_labels` | the filters that go on | skip lookups, and stop at a state with no way out |
//! | `values` | both | prune: skip the transition if the item has none of the values |
//!
//! # Invariants
//!
//! - Each field may have false positives, and has no false negatives. A false positive costs a lookup, a request or a
//!   check. It cannot cause a wrong match, since only the check of a whole filter produces matches.
//! - A summary only widens. Removing a filter leaves its bits set, until the state's last filter goes and the
//!   transition goes with it.
//!
//! # Example
//!
//! Two filters make two states:
//!
//! ```text
//! 1: /order[@id='7']          2: /order/part[.='Bolt']
//!
//! into          buckets         next_labels   values
//! /order        {bucket of 1}   {part}        {@id='7', 'Bolt'}
//! /order/part   {bucket of 2}   {}            {'Bolt'}
//! ```
//!
//! `<order id='8'><part>Nut</part></order>` has neither value, so it is pruned before `/order`, and no member checks
//! it. With `id='7'` it enters `/order`, so the owner of filter 1's bucket checks it, and it is pruned before
//! `/order/part`. A third filter `/order`, which needs no value, would make the first summary let every item pass.

use bytes::{Buf, BufMut};
use xtreenet_mapper::{Outline, StepLabel, ValueBit};

use crate::ids::BucketNo;
use crate::state_key::StateKey;

/// The transition into a state. The default is that of no filters, and leads nowhere.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Transition {
    /// The buckets of the filters that end at the state.
    pub buckets: BucketSet,
    /// The labels of the transitions out of the state.
    pub next_labels: LabelSet,
    /// One needed value from each filter that ends at the state or beyond it.
    pub values: ValueSummary,
}

/// A [`Transition`] that has only what a single filter gives it, in 4 bytes.
#[derive(Clone, Copy)]
pub(crate) struct CompactTransition {
    /// The one bit that is set: 0 to 63 for a bit of `buckets`, and 64 to 95 for a bit of `next_labels`.
    bit: u8,
    /// The first slot of `values`.
    value: u16,
}

/// Adds some of a home's filters to a state, or removes them.
pub(crate) struct StateDelta {
    pub state: StateKey,
    /// The change in the number of the home's filters that end at the state or pass through it.
    pub filter_count: i32,
    /// The summary of the added filters. It is the default in a removal.
    pub transition: Transition,
}

/// An exact set of buckets, with a bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct BucketSet(u64);

/// A Bloom filter of labels, with 32 bits and one hash function.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct LabelSet(pub u32);

/// A Bloom filter of values with 2^16 bits, stored as a list of the up to four bits that are set.
///
/// Most states lie on the paths of very few filters, so a short list serves them. With a fifth bit, the summary
/// becomes [`ANY`](Self::ANY) and prunes nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct ValueSummary([u16; 4]);

impl Transition {
    /// Adds a filter that ends at the state.
    pub(crate) fn add_ending_filter(&mut self, bucket: BucketNo, needed_value: Option<ValueBit>) {
        self.buckets.0 |= 1 << bucket.0;
        self.values.insert(needed_value);
    }

    /// Adds a filter that leaves the state by `next_label`.
    pub(crate) fn add_passing_filter(&mut self, next_label: StepLabel, needed_value: Option<ValueBit>) {
        self.next_labels.0 |= LabelSet::mask(next_label);
        self.values.insert(needed_value);
    }

    /// Widens this transition to cover the filters of `other` too.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.buckets.0 |= other.buckets.0;
        self.next_labels.0 |= other.next_labels.0;
        for bit in other.values.bits() {
            self.values.insert(Some(bit));
        }
    }

    /// The compact form, if that loses nothing.
    pub(crate) fn to_compact(self) -> Option<CompactTransition> {
        let bits = u128::from(self.next_labels.0) << BucketNo::COUNT | u128::from(self.buckets.0);
        if !bits.is_power_of_two() {
            return None;
        }
        let compact = CompactTransition { bit: bits.trailing_zeros() as u8, value: self.values.0[0] };
        (Self::from(compact) == self).then_some(compact)
    }
}

impl From<CompactTransition> for Transition {
    fn from(compact: CompactTransition) -> Self {
        let bits = 1u128 << compact.bit;
        let mut values = ValueSummary::default();
        values.insert(Some(ValueBit(compact.value)));
        Self {
            buckets: BucketSet(bits as u64),
            next_labels: LabelSet((bits >> BucketNo::COUNT) as u32),
            values,
        }
    }
}

impl StateDelta {
    pub(crate) const ENCODED_BYTES: usize = 32;

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u64(self.state.0);
        out.put_u64(self.transition.buckets.0);
        out.put_u32(self.transition.next_labels.0);
        out.put_i32(self.filter_count);
        for slot in self.transition.values.0 {
            out.put_u16(slot);
        }
    }

    /// Decodes a sequence of deltas, and ignores an incomplete one at its end.
    pub(crate) fn decode_all(encoded: &[u8]) -> impl Iterator<Item = Self> {
        encoded.chunks_exact(Self::ENCODED_BYTES).map(Self::decode)
    }

    fn decode(mut encoded: &[u8]) -> Self {
        let state = StateKey(encoded.get_u64());
        let buckets = BucketSet(encoded.get_u64());
        let next_labels = LabelSet(encoded.get_u32());
        let filter_count = encoded.get_i32();
        let mut values = ValueSummary::default();
        for slot in &mut values.0 {
            *slot = encoded.get_u16();
        }
        Self { state, filter_count, transition: Transition { buckets, next_labels, values } }
    }
}

impl BucketSet {
    pub(crate) fn iter(self) -> impl Iterator<Item = BucketNo> {
        let lowest = self.0.trailing_zeros();
        let past_highest = BucketNo::COUNT - self.0.leading_zeros();
        (lowest..past_highest).filter(move |bucket| self.0 >> bucket & 1 != 0).map(BucketNo)
    }
}

impl LabelSet {
    /// For the start state, which has no transition into it to say which labels lead on.
    pub(crate) const ALL: Self = Self(u32::MAX);

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn may_contain(self, label: StepLabel) -> bool {
        self.0 & Self::mask(label) != 0
    }

    /// A label is a hash already, so its low bits choose the bit.
    fn mask(label: StepLabel) -> u32 {
        1 << (label.0 % u32::BITS)
    }
}

impl ValueSummary {
    const EMPTY_SLOT: u16 = 0;
    const ANY_SLOT: u16 = u16::MAX;
    /// Lets every item pass. A summary that has become `ANY` stays so, as does any that it is merged into.
    const ANY: Self = Self([Self::ANY_SLOT; 4]);

    /// False only if the item can match none of the summarised filters.
    pub(crate) fn may_match(self, outline: &Outline) -> bool {
        self == Self::ANY || self.bits().any(|bit| outline.may_have(bit))
    }

    /// Adds the value that one filter needs, or `None` for a filter that needs no value.
    fn insert(&mut self, needed_value: Option<ValueBit>) {
        // A value that hashes to one of the two reserved numbers cannot be listed, and counts as no value.
        if let Some(ValueBit(bit)) = needed_value
            && bit != Self::EMPTY_SLOT
            && bit != Self::ANY_SLOT
            && let Some(slot) = self.0.iter_mut().find(|slot| **slot == Self::EMPTY_SLOT || **slot == bit)
        {
            *slot = bit;
        } else {
            *self = Self::ANY;
        }
    }

    fn bits(self) -> impl Iterator<Item = ValueBit> {
        self.0.into_iter().filter(|&slot| slot != Self::EMPTY_SLOT).map(ValueBit)
    }
}

#[cfg(test)]
mod tests {
    use xtreenet_mapper::{Filter, FilterSpec, Hints, Reader, RequiredPath};

    use super::*;

    fn path_of(xpath: &str) -> RequiredPath {
        Filter::compile(&FilterSpec { xpath: Some(xpath.into()), ..FilterSpec::default() })
            .unwrap()
            .required_path()
    }

    fn is_taken(transition: Transition, xml: &str) -> bool {
        let items = Reader::default().read(xml.as_bytes(), &Hints::default()).unwrap().items;
        transition.values.may_match(&Outline::new(&items[0]))
    }

    /// The example in the module's documentation.
    #[test]
    fn a_transition_is_pruned_only_if_every_filter_beyond_it_lacks_its_value() {
        let first = path_of("/order[@id='7']");
        let second = path_of("/order/part[.='Bolt']");
        let mut into_order = Transition::default();
        into_order.add_ending_filter(BucketNo(1), first.value);
        into_order.add_passing_filter(second.steps[1], second.value);
        let mut into_part = Transition::default();
        into_part.add_ending_filter(BucketNo(2), second.value);
        assert!(into_order.buckets.iter().eq([BucketNo(1)]));
        assert!(into_order.next_labels.may_contain(second.steps[1]) && into_part.next_labels.is_empty());

        let order_7 = "<order id='7'><part>Nut</part></order>";
        let order_8 = "<order id='8'><part>Nut</part></order>";
        assert!(!is_taken(into_order, order_8));
        assert!(is_taken(into_order, order_7) && !is_taken(into_part, order_7));

        into_order.add_ending_filter(BucketNo(3), path_of("/order").value);
        assert!(is_taken(into_order, order_8));
    }
}
