//! Where each word stands in an item: P2P-DIET's occurrence table (section 4), one for each field.
//!
//! # Layout
//!
//! A position is the number of words before a word in its field. Each distinct word has a [`WordId`], and its
//! occurrences form a linked list through `sequence`, so no word needs a vector of its own. For
//! `Oil up, oil down`:
//!
//! | Position | 0 | 1 | 2 | 3 |
//! |---|---|---|---|---|
//! | `sequence[..].word` | 0 | 1 | 0 | 2 |
//! | `sequence[..].next` | 2 | end | end | end |
//!
//! | `WordId` | Spelling | `first` | `last` | `count` |
//! |---|---|---|---|---|
//! | 0 | `oil` | 0 | 2 | 2 |
//! | 1 | `up` | 1 | 1 | 1 |
//! | 2 | `down` | 3 | 3 | 1 |
//!
//! Each list ascends, so position 0 is never a `next`, and 0 can mean the end of a list.
//!
//! # Finding a phrase
//!
//! Only the occurrences of the phrase's rarest word are tried. For `"oil down"` that is `down`, the second
//! word. It occurs at 3, so the phrase can start only at 2, and comparing word IDs from there confirms that
//! it does.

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
/// The `next` of a word's last occurrence.
const END_OF_LIST: u32 = 0;

/// A word's position in a field, from 0. It is signed, so that a distance can be subtracted from it freely.
pub(super) type Position = i64;

/// An item's words. A field is split when it is first asked for.
pub(crate) struct ItemWords<'a> {
    item: &'a Item,
    /// Indexed by `Field as usize`.
    fields: [OnceCell<FieldWords>; 4],
}

/// The occurrence table of one field.
#[derive(Default)]
pub(crate) struct FieldWords {
    /// The distinct words, end to end.
    spellings: String,
    /// Indexed by [`WordId`].
    distinct: Vec<Word>,
    /// Finds a word by the hash of its spelling.
    ids: HashTable<WordId>,
    hasher: RandomState,
    /// Indexed by position.
    sequence: Vec<Occurrence>,
}

/// Names a distinct word within one field.
#[derive(Clone, Copy, PartialEq, Eq)]
struct WordId(u32);

struct Word {
    /// A range of [`FieldWords::spellings`].
    spelling: Range<u32>,
    /// The position of the first occurrence.
    first: u32,
    /// The position of the last occurrence so far, to which the next is linked.
    last: u32,
    count: u32,
}

struct Occurrence {
    word: WordId,
    /// The position of the same word's next occurrence, or [`END_OF_LIST`].
    next: u32,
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
        let expected_words = (text.len() / 5).min(1024);
        let mut words = Self {
            spellings: String::with_capacity(expected_words * 4),
            distinct: Vec::with_capacity(expected_words),
            ids: HashTable::with_capacity(expected_words),
            sequence: Vec::with_capacity(expected_words),
            ..Self::default()
        };
        super::split(text, |word| words.push(word));
        words
    }

    /// Every word, in order.
    pub(crate) fn words(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.sequence.iter().map(|occurrence| self.word(occurrence.word).spelling(&self.spellings))
    }

    /// Every word, once.
    pub(crate) fn distinct(&self) -> impl Iterator<Item = &str> {
        self.distinct.iter().map(|word| word.spelling(&self.spellings))
    }

    /// How often `word` occurs.
    pub(crate) fn count(&self, word: &str) -> u32 {
        self.find(word).map_or(0, |id| self.word(id).count)
    }

    /// Whether `phrase` occurs. The search, and the spending of `budget`, stop at the first occurrence.
    pub(super) fn has_phrase(&self, phrase: &Phrase, budget: &mut Budget) -> Result<bool, OverBudget> {
        let words = self.look_up(phrase, budget)?;
        for start in self.candidate_starts(&words) {
            if self.has_words_at(start, &words, budget)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The positions at which `phrase` starts, ascending.
    pub(super) fn phrase_starts(
        &self,
        phrase: &Phrase,
        budget: &mut Budget,
    ) -> Result<Vec<Position>, OverBudget> {
        let words = self.look_up(phrase, budget)?;
        let mut starts = Vec::new();
        for start in self.candidate_starts(&words) {
            if self.has_words_at(start, &words, budget)? {
                starts.push(start as Position);
            }
        }
        Ok(starts)
    }

    /// The IDs of the phrase's words. Empty if the field lacks any of them.
    #[inline]
    fn look_up(&self, phrase: &Phrase, budget: &mut Budget) -> Result<SmallVec<[WordId; 8]>, OverBudget> {
        let words: Option<SmallVec<_>> = phrase.words().map(|word| self.find(word)).collect();
        let words = words.unwrap_or_default();
        budget.spend(1 + words.len())?;
        Ok(words)
    }

    /// Where a phrase of these words would start, for each occurrence of the rarest of them.
    fn candidate_starts(&self, words: &[WordId]) -> impl Iterator<Item = usize> {
        let rarest = words.iter().map(|&id| self.word(id)).enumerate().min_by_key(|(_, word)| word.count);
        let offset_in_phrase = rarest.map_or(0, |(offset, _)| offset);
        let first = rarest.map(|(_, word)| word.first);
        let next =
            |&position: &u32| Some(self.sequence[position as usize].next).filter(|&next| next != END_OF_LIST);
        successors(first, next).filter_map(move |position| (position as usize).checked_sub(offset_in_phrase))
    }

    fn has_words_at(&self, start: usize, words: &[WordId], budget: &mut Budget) -> Result<bool, OverBudget> {
        let pairs = self.sequence[start..].iter().zip(words);
        let matching = pairs.take_while(|(found, wanted)| found.word == **wanted).count();
        budget.spend(1 + matching / WORDS_PER_STEP)?;
        Ok(matching == words.len())
    }

    fn word(&self, id: WordId) -> &Word {
        &self.distinct[id.0 as usize]
    }

    fn find(&self, spelling: &str) -> Option<WordId> {
        let has_spelling = |&id: &WordId| self.word(id).spelling(&self.spellings) == spelling;
        self.ids.find(self.hasher.hash_one(spelling), has_spelling).copied()
    }

    /// Appends the field's next word.
    fn push(&mut self, spelling: &str) {
        let position = self.sequence.len() as u32;
        let id = match self.find(spelling) {
            Some(id) => {
                let word = &mut self.distinct[id.0 as usize];
                self.sequence[word.last as usize].next = position;
                word.last = position;
                word.count += 1;
                id
            }
            None => self.add_distinct(spelling, position),
        };
        self.sequence.push(Occurrence { word: id, next: END_OF_LIST });
    }

    fn add_distinct(&mut self, spelling: &str, position: u32) -> WordId {
        let Self { spellings, distinct, ids, hasher, .. } = self;
        let id = WordId(distinct.len() as u32);
        let start = spellings.len() as u32;
        spellings.push_str(spelling);
        distinct.push(Word {
            spelling: start..spellings.len() as u32,
            first: position,
            last: position,
            count: 1,
        });
        let rehash = |id: &WordId| hasher.hash_one(distinct[id.0 as usize].spelling(spellings));
        ids.insert_unique(hasher.hash_one(spelling), id, rehash);
        id
    }
}

impl Word {
    fn spelling<'a>(&self, spellings: &'a str) -> &'a str {
        &spellings[self.spelling.start as usize..self.spelling.end as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_is_as_the_module_comment_shows() {
        let table = FieldWords::new("Oil up, oil down");
        let sequence: Vec<_> = table.sequence.iter().map(|at| (at.word.0, at.next)).collect();
        assert_eq!(sequence, [(0, 2), (1, END_OF_LIST), (0, END_OF_LIST), (2, END_OF_LIST)]);
        let words: Vec<_> = table.distinct.iter().map(|word| (word.first, word.last, word.count)).collect();
        assert_eq!(words, [(0, 2, 2), (1, 1, 1), (3, 3, 1)]);
        let mut budget = Budget::BASE;
        assert_eq!(table.phrase_starts(&Phrase("oil down".into()), &mut budget), Ok(vec![2]));
    }
}
