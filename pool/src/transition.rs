//! The step into a state, with a summary of the filters that lie beyond it (FoXtrot, section 4).
//!
//! A summary only ever widens, until its last filter goes. That may cost a request, and never a match.

use bytes::{Buf, BufMut};
use xtreenet_mapper::{Outline, Step, ValueBit};

use crate::layout::{Key, LOTS};

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Transition {
    /// The lots of the filters that end here, a bit for each.
    pub lots: u64,
    /// A Bloom filter of the labels that lead on.
    pub onward: u32,
    pub values: Values,
}

/// The transition of a single filter, in less room.
#[derive(Clone, Copy)]
pub(crate) struct Strand {
    /// The number of its one bit among the lots and then the labels.
    bit: u8,
    value: u16,
}

/// What a change says of one state.
pub(crate) struct Record {
    pub state: Key,
    /// How many more or fewer of the home's filters pass this way.
    pub filters: i32,
    /// For those that are added.
    pub transition: Transition,
}

/// A Bloom filter of the values that the filters need, kept as the list of its bits. Most states lie on the paths
/// of very few filters, and one with many would have a filter too full to prune.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Values([u16; 4]);

const UNUSED: u16 = 0;

pub(crate) fn onward_bit(step: Step) -> u32 {
    1 << (step.0 % u32::BITS)
}

impl Transition {
    pub(crate) fn merge(&mut self, other: &Self) {
        self.lots |= other.lots;
        self.onward |= other.onward;
        other.values.bits().for_each(|bit| self.values.add(Some(bit)));
    }

    /// The numbers of its [`lots`](Self::lots).
    pub(crate) fn ending_lots(self) -> impl Iterator<Item = u32> {
        let first = self.lots.trailing_zeros();
        (first..LOTS - self.lots.leading_zeros()).filter(move |lot| self.lots >> lot & 1 != 0)
    }

    /// The same transition, if it has only what one filter gives it.
    pub(crate) fn strand(self) -> Option<Strand> {
        let bits = u128::from(self.onward) << u64::BITS | u128::from(self.lots);
        let strand = Strand { bit: bits.trailing_zeros() as u8, value: self.values.0[0] };
        (bits.is_power_of_two() && Self::from(strand) == self).then_some(strand)
    }
}

impl From<Strand> for Transition {
    fn from(Strand { bit, value }: Strand) -> Self {
        let (bits, mut values) = (1u128 << bit, Values::default());
        values.add(Some(ValueBit(value)));
        Self { lots: bits as u64, onward: (bits >> u64::BITS) as u32, values }
    }
}

impl Record {
    pub(crate) const BYTES: usize = 32;

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.put_u64(self.state.0);
        out.put_u64(self.transition.lots);
        out.put_u32(self.transition.onward);
        out.put_i32(self.filters);
        self.transition.values.0.iter().for_each(|&bit| out.put_u16(bit));
    }

    pub(crate) fn read_all(records: &[u8]) -> impl Iterator<Item = Self> {
        records.chunks_exact(Self::BYTES).map(|mut record| {
            let state = Key(record.get_u64());
            let (lots, onward, filters) = (record.get_u64(), record.get_u32(), record.get_i32());
            let values = Values([(); 4].map(|()| record.get_u16()));
            Self { state, filters, transition: Transition { lots, onward, values } }
        })
    }
}

impl Values {
    /// Too many values, or a filter that needs none. Whatever is merged with it is full too.
    const FULL: Self = Self([u16::MAX; 4]);

    pub(crate) fn add(&mut self, value: Option<ValueBit>) {
        let bit = value.map(|value| value.0).filter(|&bit| bit != UNUSED && bit != u16::MAX);
        match (bit, self.0.iter_mut().find(|held| **held == UNUSED || Some(**held) == bit)) {
            (Some(bit), Some(held)) => *held = bit,
            _ => *self = Self::FULL,
        }
    }

    /// False only if no filter beyond can match.
    pub(crate) fn allow(self, outline: &Outline) -> bool {
        self == Self::FULL || self.bits().any(|bit| outline.may_have(bit))
    }

    fn bits(self) -> impl Iterator<Item = ValueBit> {
        self.0.into_iter().filter(|&bit| bit != UNUSED).map(ValueBit)
    }
}
