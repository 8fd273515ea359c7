//! The step into a state, with a summary of the filters that lie beyond it (FoXtrot, section 4).
//!
//! A summary only ever widens, until its last filter goes. That may cost a request, and never a match.

use bytes::{Buf, BufMut};
use xtreenet_mapper::{Outline, Step, ValueBit};

use crate::layout::Key;

#[derive(Clone, Copy, Default)]
pub(crate) struct Transition {
    /// The lots of the filters that end here, a bit for each.
    pub lots: u64,
    /// A Bloom filter of the labels that lead on.
    pub onward: u32,
    pub values: Values,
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
#[derive(Clone, Copy, Default)]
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
        self.0 == Self::FULL.0 || self.bits().any(|bit| outline.may_have(bit))
    }

    fn bits(self) -> impl Iterator<Item = ValueBit> {
        self.0.into_iter().filter(|&bit| bit != UNUSED).map(ValueBit)
    }
}
