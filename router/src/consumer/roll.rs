//! Subscriptions by serial number. This is all that an edge keeps of them in memory while their filters lie elsewhere.

use xtreenet_topology::Time;

use super::registry::Member;
use crate::options::Dedup;

#[derive(Default)]
pub(super) struct Roll {
    /// Ascending. One that has lost its last subscription stays until there are many such.
    runs: Vec<Run>,
    empty: usize,
}

/// Subscriptions that differ only in their serial numbers, as those of one request do. It is no larger than one
/// [`Member`].
struct Run {
    first: u64,
    /// A bit for each serial number from `first` on.
    present: u16,
    since: Time,
    owner: u32,
    dedup: Dedup,
}

impl Roll {
    /// Serial numbers must rise.
    pub(super) fn push(&mut self, Member { serial, since, owner, dedup }: Member) {
        let is_alike =
            |run: &&mut Run| run.present != 0 && (run.since, run.owner, run.dedup) == (since, owner, dedup);
        match self.runs.last_mut().filter(is_alike).and_then(|run| Some((run.bit(serial)?, run))) {
            Some((bit, run)) => run.present |= bit,
            None => self.runs.push(Run { first: serial, present: 1, since, owner, dedup }),
        }
    }

    pub(super) fn get(&self, serial: u64) -> Option<Member> {
        let Run { since, owner, dedup, .. } = self.runs[self.find(serial)?.0];
        Some(Member { serial, since, owner, dedup })
    }

    pub(super) fn remove(&mut self, serial: u64) -> Option<Member> {
        let (member, (place, bit)) = (self.get(serial)?, self.find(serial)?);
        self.runs[place].present &= !bit;
        self.empty += usize::from(self.runs[place].present == 0);
        if 2 * self.empty > self.runs.len() {
            self.runs.retain(|run| run.present != 0);
            self.runs.shrink_to_fit();
            self.empty = 0;
        }
        Some(member)
    }

    /// The place of a subscription's run, and its bit there.
    fn find(&self, serial: u64) -> Option<(usize, u16)> {
        let place = self.runs.partition_point(|run| run.first <= serial).checked_sub(1)?;
        let run = &self.runs[place];
        run.bit(serial).filter(|bit| run.present & bit != 0).map(|bit| (place, bit))
    }
}

impl Run {
    fn bit(&self, serial: u64) -> Option<u16> {
        1u16.checked_shl((serial - self.first).try_into().ok()?)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_holds_what_a_plain_map_does() {
        let (mut roll, mut plain, mut rng) = (Roll::default(), BTreeMap::new(), fastrand::Rng::with_seed(1));
        let mut next = Member { serial: 0, since: Time(0), owner: 0, dedup: Dedup::Off };
        for round in 0..4000 {
            match rng.u8(..40) {
                0 => next.serial += rng.u64(..40),
                1 => next.since.0 += 1,
                2 => next.owner = rng.u32(..3),
                3 => next.dedup = [Dedup::Off, Dedup::Exact][rng.usize(..2)],
                _ => next.serial += 1,
            }
            if !plain.contains_key(&next.serial) && next.serial > 0 {
                roll.push(next);
                plain.insert(next.serial, next);
            }
            next.serial += u64::from(rng.bool());
            // Late rounds empty it faster than it fills.
            for _ in 0..round / 500 {
                let serial = rng.u64(..next.serial.max(1));
                assert_eq!(roll.remove(serial), plain.remove(&serial));
            }
        }
        (0..next.serial + 20).for_each(|serial| assert_eq!(roll.get(serial), plain.get(&serial).copied()));
        plain.into_iter().for_each(|(serial, member)| assert_eq!(roll.remove(serial), Some(member)));
        assert!(roll.runs.is_empty());
    }

    #[test]
    fn the_subscriptions_of_one_request_take_two_bytes_each() {
        let mut roll = Roll::default();
        (1..=1000)
            .for_each(|serial| roll.push(Member { serial, since: Time(5), owner: 0, dedup: Dedup::Off }));
        assert!(size_of_val(&*roll.runs) <= 2000 && size_of::<Run>() <= size_of::<Member>());
    }
}
