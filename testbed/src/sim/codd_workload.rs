//! Who wants which documents in CoDD's experiments. Subscribers are numbered from 1, since router 0 is the source.
//!
//! There are two workloads. With *interest classes*, each subscriber wants one topic, and a document has a few topics
//! at random. With XML, the mapper works out beforehand which real documents have which anchors and pass which
//! definitions. Anchors are turned into topics and definitions into words, so that the simulator needs no XML.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, ensure};
use fastrand::Rng;
use xtreenet_mapper::{
    Anchor, Definition, DefinitionSet, Filter, FilterSpec, Frequencies, Index, Item, Matcher,
};

use super::content::Content;
use super::scenario::StepKind;
use crate::bench::workload;

const CLASSES: u32 = 20;
/// A document goes to this many classes, which makes the selectivity 0.2. As many are shuffled.
const CLASSES_AT_ONCE: usize = 4;
/// This many filters are tried for each subscriber, since most match few documents.
const FILTERS_TRIED: usize = 25;
/// The share of subscribers that a document matches, in the paper's NITF workload.
const XML_SELECTIVITY: f64 = 0.28;

#[derive(Clone)]
pub(super) struct CoddWorkload {
    /// Each subscriber's topics.
    wanted: Vec<Vec<u32>>,
    /// Each subscriber's definition, as a word. Empty with interest classes.
    definitions: Vec<u32>,
    topics: u32,
    /// The XML documents, which are published in turn. Empty with interest classes.
    documents: Vec<Document>,
    published: usize,
    rng: Rng,
}

#[derive(Clone)]
struct Document {
    topics: Vec<u32>,
    /// The definitions that it passes.
    words: Vec<u32>,
    /// For each subscriber, whether the document matches its filter.
    matches: Vec<bool>,
}

/// A filter, with the numbers of the items that it matches.
struct MatchedFilter {
    spec: FilterSpec,
    filter: Filter,
    items: BTreeSet<usize>,
}

/// A topic for each descriptor that some filter is anchored on, by the descriptor's family and ID.
#[derive(Default)]
struct TopicTable(BTreeMap<(u64, u64), u32>);

impl CoddWorkload {
    pub(super) fn classes(subscribers: usize, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let wanted = (0..subscribers).map(|_| vec![rng.u32(..CLASSES)]).collect();
        Self { wanted, definitions: Vec::new(), topics: CLASSES, documents: Vec::new(), published: 0, rng }
    }

    /// Gives each subscriber one of the XPath filters in `folder`. The mapper decides the matches and the descriptors.
    pub(super) fn xml(folder: &Path, file: &str, subscribers: usize, seed: u64) -> anyhow::Result<Self> {
        let workload = workload::outside(folder, file)?.into_iter().next();
        let workload = workload.with_context(|| format!("{} has no workloads/{file}*", folder.display()))?;
        let items = workload::items(workload.documents.iter())?;
        let mut frequencies = Frequencies::default();
        for item in &items {
            frequencies.observe(item);
        }

        let mut rng = Rng::with_seed(seed);
        let mut candidates = Vec::new();
        for spec in rng.choose_multiple(workload.filters(), FILTERS_TRIED * subscribers) {
            let spec = spec?;
            candidates.push(MatchedFilter { filter: Filter::compile(&spec)?, spec, items: BTreeSet::new() });
        }
        ensure!(candidates.len() >= subscribers, "there are fewer filters than routers");
        match_all(&mut candidates, &items);
        let mut filters = with_paper_selectivity(candidates, subscribers, items.len());
        rng.shuffle(&mut filters);

        let mut topics = TopicTable::default();
        let mut wanted = Vec::new();
        let mut definitions = Vec::new();
        let mut words = BTreeMap::new();
        let mut at_origin = DefinitionSet::default();
        for MatchedFilter { spec, filter, .. } in &filters {
            let anchors = filter.anchors(&frequencies);
            wanted.push(topics.add_anchors(&anchors));
            let encoded =
                spec.clone().into_definitions(&anchors, &[]).of_anchors.context("a filter is no XPath")?;
            let definition = Definition::compile(&encoded)?;
            let next = words.len() as u32;
            let word = *words.entry(encoded).or_insert(next);
            at_origin.insert(word, definition);
            definitions.push(word);
        }
        let mut matcher = Matcher::default();
        let documents = items.iter().enumerate().map(|(number, item)| Document {
            topics: topics.of_item(item),
            words: at_origin.passed(item, &mut matcher).expect("no document is protected"),
            matches: filters.iter().map(|filter| filter.items.contains(&number)).collect(),
        });
        let documents = documents.collect();
        Ok(Self { wanted, definitions, topics: topics.0.len() as u32, documents, published: 0, rng })
    }

    pub(super) fn name(&self) -> String {
        match self.documents.len() {
            0 => format!("{CLASSES} interest classes"),
            count => format!("XPath filters with {} anchors, on {count} documents in turn", self.topics),
        }
    }

    pub(super) fn subscribers(&self) -> usize {
        self.wanted.len()
    }

    pub(super) fn topics(&self) -> impl Iterator<Item = u32> {
        0..self.topics
    }

    /// The step that makes a subscriber's subscription.
    pub(super) fn subscription(&self, router: usize) -> StepKind {
        let also = Vec::from_iter(self.definitions.get(router - 1).copied());
        StepKind::Subscribe { router, topics: self.wanted[router - 1].clone(), word: None, also, back: 0 }
    }

    /// The next document to publish, and how many subscribers it matches.
    pub(super) fn next_document(&mut self) -> (Content, u64) {
        self.published += 1;
        if let Some(Document { topics, words, matches }) = self.document(self.published - 1) {
            let content = Content { topics: topics.clone(), words: words.clone(), ..Content::default() };
            return (content, matches.iter().map(|&matches| u64::from(matches)).sum());
        }
        let topics = self.rng.choose_multiple(0..CLASSES, CLASSES_AT_ONCE);
        let matches = self.wanted.iter().filter(|class| topics.contains(&class[0])).count();
        (Content { topics, ..Content::default() }, matches as u64)
    }

    /// Whether a document that has one of a subscriber's topics matches its filter.
    pub(super) fn matches(&self, subscriber: usize, document: usize) -> bool {
        self.document(document).is_none_or(|document| document.matches[subscriber - 1])
    }

    /// Splits some classes in halves, and merges random pairs of the halves. Returns the subscribers whose class has
    /// changed. The XML workload never changes.
    pub(super) fn shuffle(&mut self) -> Vec<usize> {
        if !self.documents.is_empty() {
            return Vec::new();
        }
        let classes = self.rng.choose_multiple(0..CLASSES, CLASSES_AT_ONCE);
        let mut halves = Vec::new();
        for &class in &classes {
            let mut indices: Vec<usize> =
                (0..self.wanted.len()).filter(|&index| self.wanted[index] == [class]).collect();
            self.rng.shuffle(&mut indices);
            halves.push(indices.split_off(indices.len() / 2));
            halves.push(indices);
        }
        self.rng.shuffle(&mut halves);
        let mut changed = Vec::new();
        for (pair, &class) in halves.chunks(2).zip(&classes) {
            for &index in pair.iter().flatten() {
                if self.wanted[index][0] != class {
                    self.wanted[index][0] = class;
                    changed.push(index + 1);
                }
            }
        }
        changed
    }

    fn document(&self, number: usize) -> Option<&Document> {
        self.documents.get(number.checked_rem(self.documents.len())?)
    }
}

impl TopicTable {
    /// Returns the topics of a filter's anchors, and numbers those that are new.
    fn add_anchors(&mut self, anchors: &[Anchor]) -> Vec<u32> {
        let mut topics = Vec::new();
        for anchor in anchors {
            if let Anchor::Descriptor { family, id } = anchor {
                let next = self.0.len() as u32;
                topics.push(*self.0.entry((family.get(), id.get())).or_insert(next));
            }
        }
        topics
    }

    /// The topics of an item's descriptors.
    fn of_item(&self, item: &Item) -> Vec<u32> {
        // An announced descriptor is its own family.
        let mut descriptors: BTreeSet<_> =
            item.announced().into_iter().map(|announced| (announced.id.get(), announced.id.get())).collect();
        for refinement in item.refined(|family| self.has_refinement_of(family.get())).iter() {
            let family = refinement.family.get();
            let id = refinement.id.get();
            if id == family {
                // This stands for every refinement of the family.
                descriptors.extend(self.in_family(family));
            } else {
                descriptors.insert((family, id));
            }
        }
        descriptors.iter().filter_map(|descriptor| self.0.get(descriptor).copied()).collect()
    }

    fn has_refinement_of(&self, family: u64) -> bool {
        self.in_family(family).any(|(_, id)| id != family)
    }

    fn in_family(&self, family: u64) -> impl Iterator<Item = (u64, u64)> {
        self.0.range((family, 0)..=(family, u64::MAX)).map(|(&descriptor, _)| descriptor)
    }
}

/// Fills in each filter's `items`.
fn match_all(filters: &mut [MatchedFilter], items: &[Item]) {
    let mut index = Index::default();
    let mut ids = Vec::new();
    for MatchedFilter { filter, .. } in filters.iter() {
        ids.push(index.insert(filter).index());
    }
    // Equal filters share an ID.
    let mut items_by_id = BTreeMap::<usize, BTreeSet<usize>>::new();
    let mut matcher = Matcher::default();
    for (number, item) in items.iter().enumerate() {
        for id in matcher.run(&index, item).matched.iter() {
            items_by_id.entry(id.index()).or_default().insert(number);
        }
    }
    for (filter, id) in filters.iter_mut().zip(ids) {
        filter.items = items_by_id.get(&id).cloned().unwrap_or_default();
    }
}

/// Sorts the filters by selectivity, and keeps the `count` consecutive ones whose mean is nearest the paper's.
fn with_paper_selectivity(mut filters: Vec<MatchedFilter>, count: usize, items: usize) -> Vec<MatchedFilter> {
    filters.sort_by_key(|filter| filter.items.len());
    let target = (XML_SELECTIVITY * (count * items) as f64) as usize;
    let distance = |&start: &usize| {
        let matches: usize = filters[start..start + count].iter().map(|filter| filter.items.len()).sum();
        matches.abs_diff(target)
    };
    let start = (0..=filters.len() - count).min_by_key(distance).unwrap_or(0);
    filters.drain(start..start + count).collect()
}
