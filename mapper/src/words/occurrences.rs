//! Where each word stands in an item: P2P-DIET's occurrence table (section 4).

use std::cell::OnceCell;
use std::hash::BuildHasher;
use std::iter::successors;
use std::ops::Range;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use smallvec::SmallVec;

use super::query::Phrase;
use crate::budget::{Budget, OverBudget};
use crate::{Field, Item};

/// How many words of a phrase are compared for one step of the budget.
const WORDS_PER_STEP: usize = 8;

/// An item's words. A field is split when it is first asked for.
pub(crate) struct ItemWords<'a> {
    item: &'a Item,
    fields: [OnceCell<FieldWords>; 4],
}

#[derive(Default)]
pub(crate) struct FieldWords {
    spellings: String,
    distinct: Vec<Word>,
    /// Indexes into `distinct`, by spelling.
    known: HashTable<u32>,
    hasher: RandomState,
    /// For each place: its word, and that word's next place, or 0 if it has none.
    sequence: Vec<(u32, u32)>,
}

struct Word {
    spelling: Range<u32>,
    first: u32,
    last: u32,
    count: u32,
}

impl<'a> ItemWords<'a> {
    pub(crate) fn new(item: &'a Item) -> Self {
        Self { item, fields: Default::default() }
    }

    pub(crate) fn of(&self, field: Field) -> &FieldWords {
        self.fields[field as usize].get_or_init(|| FieldWords::new(self.item.text(field)))
    }
}

impl FieldWords {
    pub(crate) fn new(text: &str) -> Self {
        let expected = (text.len() / 5).min(1024);
        let mut words = Self {
            spellings: String::with_capacity(expected * 4),
            distinct: Vec::with_capacity(expected),
            known: HashTable::with_capacity(expected),
            sequence: Vec::with_capacity(expected),
            ..Self::default()
        };
        super::split(text, |word| words.push(word));
        words
    }

    /// Every word, in order.
    pub(crate) fn words(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.sequence.iter().map(|&(word, _)| self.distinct[word as usize].spelling(&self.spellings))
    }

    /// Every word, once.
    pub(crate) fn distinct(&self) -> impl Iterator<Item = &str> {
        self.distinct.iter().map(|word| word.spelling(&self.spellings))
    }

    pub(crate) fn count(&self, word: &str) -> u32 {
        self.find(word).map_or(0, |word| self.distinct[word as usize].count)
    }

    /// The places at which `phrase` starts, ascending. Only those of its rarest word are tried, and each is paid
    /// for as the iterator comes to it.
    pub(super) fn places(
        &self,
        phrase: &Phrase,
        budget: &mut Budget,
    ) -> Result<impl Iterator<Item = Result<i64, OverBudget>>, OverBudget> {
        let words: Option<SmallVec<[u32; 8]>> = phrase.words().map(|word| self.find(word)).collect();
        let words = words.unwrap_or_default();
        budget.spend(1 + words.len())?;
        let entries = words.iter().map(|&word| &self.distinct[word as usize]).enumerate();
        let (offset, first) =
            entries.min_by_key(|(_, word)| word.count).map_or((0, None), |(at, word)| (at, Some(word.first)));
        let starts =
            successors(first, |&place| Some(self.sequence[place as usize].1).filter(|&next| next != 0))
                .filter_map(move |place| (place as usize).checked_sub(offset));
        Ok(starts.filter_map(move |start| {
            let found = self.sequence[start..].iter().map(|(word, _)| word);
            let same = found.zip(&words).take_while(|(found, wanted)| found == wanted).count();
            let paid = budget.spend(1 + same / WORDS_PER_STEP);
            paid.map(|()| (same == words.len()).then_some(start as i64)).transpose()
        }))
    }

    fn find(&self, spelling: &str) -> Option<u32> {
        let is_it = |&word: &u32| self.distinct[word as usize].spelling(&self.spellings) == spelling;
        self.known.find(self.hasher.hash_one(spelling), is_it).copied()
    }

    fn push(&mut self, spelling: &str) {
        let place = self.sequence.len() as u32;
        let known = self.find(spelling);
        let id = known.unwrap_or(self.distinct.len() as u32);
        self.sequence.push((id, 0));
        if known.is_some() {
            let word = &mut self.distinct[id as usize];
            self.sequence[std::mem::replace(&mut word.last, place) as usize].1 = place;
            word.count += 1;
            return;
        }
        let Self { spellings, distinct, known, hasher, .. } = self;
        let start = spellings.len() as u32;
        spellings.push_str(spelling);
        distinct.push(Word { spelling: start..spellings.len() as u32, first: place, last: place, count: 1 });
        known.insert_unique(hasher.hash_one(spelling), id, |&id| {
            hasher.hash_one(distinct[id as usize].spelling(spellings))
        });
    }
}

impl Word {
    fn spelling<'a>(&self, spellings: &'a str) -> &'a str {
        &spellings[self.spelling.start as usize..self.spelling.end as usize]
    }
}
