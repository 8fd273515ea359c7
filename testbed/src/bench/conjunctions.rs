//! Filters of a few words, as people write them, and what they match.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use anyhow::{Result, ensure};
use fastrand::Rng;
use xtreenet_mapper::{Filter, FilterSpec, Index, Item, Matcher};

use super::news::split;
use crate::reuters::Story;

/// A word is *middling* if the share of stories that have it lies in this range.
const MIDDLING_SHARE: Range<f64> = 0.005..0.1;

/// Each story's middling words.
pub(super) struct MiddlingWords(Vec<Vec<String>>);

impl MiddlingWords {
    pub(super) fn of(stories: &[Story]) -> Self {
        let vocabulary = |story: &Story| -> BTreeSet<String> {
            let words = split(&story.title).chain(split(&story.body));
            words.filter(|word| word.starts_with(char::is_alphabetic)).collect()
        };
        let vocabularies: Vec<_> = stories.iter().map(vocabulary).collect();
        let mut counts: HashMap<&str, usize> = HashMap::new();
        for word in vocabularies.iter().flatten() {
            *counts.entry(word).or_default() += 1;
        }
        let is_middling =
            |word: &&String| MIDDLING_SHARE.contains(&(counts[word.as_str()] as f64 / stories.len() as f64));
        Self(vocabularies.iter().map(|words| words.iter().filter(is_middling).cloned().collect()).collect())
    }

    /// Filters that each have `size` middling words of one story.
    pub(super) fn filters(&self, size: usize, count: usize, rng: &mut Rng) -> Result<Vec<FilterSpec>> {
        let usable: Vec<&Vec<String>> = self.0.iter().filter(|words| words.len() >= size).collect();
        ensure!(!usable.is_empty(), "no story has {size} middling words");
        let filter = |_| {
            let words = usable[rng.usize(..usable.len())];
            let mut chosen = rng.choose_multiple(words.iter().map(String::as_str), size);
            rng.shuffle(&mut chosen);
            FilterSpec { text: Some(chosen.join(" ")), ..FilterSpec::default() }
        };
        Ok((0..count).map(filter).collect())
    }
}

/// The lines of a request that subscribes to each filter, and keeps duplicates.
pub(super) fn request(filters: &[FilterSpec]) -> String {
    let line =
        |filter: &FilterSpec| serde_json::json!({ "text": filter.text, "dedup": "off" }).to_string() + "\n";
    filters.iter().map(line).collect()
}

/// For each item, how many of the filters it matches.
pub(super) fn match_counts(filters: &[FilterSpec], items: &[Item]) -> Result<Vec<usize>> {
    let mut index = Index::default();
    let mut copies: Vec<usize> = Vec::new();
    for filter in filters {
        let id = index.insert(&Filter::compile(filter)?).index();
        copies.resize(copies.len().max(id + 1), 0);
        copies[id] += 1;
    }
    let mut matcher = Matcher::default();
    Ok(items
        .iter()
        .map(|item| matcher.run(&index, item).matched.iter().map(|id| copies[id.index()]).sum())
        .collect())
}
