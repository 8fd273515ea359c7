//! Who wants which documents in CoDD's experiments. Subscribers are numbered from 1.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, ensure};
use fastrand::Rng;
use xtreenet_mapper::{Anchor, Filter, Frequencies, Hints, Index, Item, Matcher, Reader};

use crate::bench::workload;

const CLASSES: u32 = 20;
/// A document goes to this many classes, which makes the selectivity 0.2. As many are shuffled.
const CLASSES_AT_ONCE: usize = 4;
/// Filters are tried in this number for each subscriber, since most match few documents.
const FILTERS_TRIED: usize = 25;
/// That of the paper's NITF workload.
const XML_SELECTIVITY: f64 = 0.28;

#[derive(Clone)]
pub(super) struct Interests {
    /// Each subscriber's topics.
    wanted: Vec<Vec<u32>>,
    topics: u32,
    /// Published in turn. With none, each topic is an interest class.
    documents: Vec<Document>,
    published: usize,
    rng: Rng,
}

#[derive(Clone)]
struct Document {
    topics: Vec<u32>,
    /// For each subscriber.
    matches: Vec<bool>,
}

impl Interests {
    pub(super) fn classes(subscribers: usize, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let wanted = (0..subscribers).map(|_| vec![rng.u32(..CLASSES)]).collect();
        Self { wanted, topics: CLASSES, documents: Vec::new(), published: 0, rng }
    }

    /// Takes the run of filters, in order of selectivity, whose mean is nearest the paper's. The mapper decides the
    /// matches and the descriptors, and each descriptor that a filter is anchored on becomes a topic.
    pub(super) fn xml(folder: &Path, file: &str, subscribers: usize, seed: u64) -> anyhow::Result<Self> {
        let workload = workload::outside(folder, file)?.into_iter().next();
        let workload = workload.with_context(|| format!("{} has no workloads/{file}*", folder.display()))?;
        let (mut items, mut frequencies) = (Vec::<Item>::new(), Frequencies::default());
        for document in workload.documents.iter() {
            items.extend(Reader::default().read(document, &Hints::default())?.items);
        }
        items.iter().for_each(|item| frequencies.observe(item));

        let (mut rng, mut index, mut filters) = (Rng::with_seed(seed), Index::default(), Vec::new());
        for spec in rng.choose_multiple(workload.filters(), FILTERS_TRIED * subscribers) {
            let filter = Filter::compile(&spec?)?;
            filters.push((index.insert(&filter).index(), filter));
        }
        let mut matcher = Matcher::default();
        let mut run = |item| matcher.run(&index, item).matched.iter().map(|id| id.index()).collect();
        let matched: Vec<BTreeSet<usize>> = items.iter().map(&mut run).collect();
        ensure!(filters.len() >= subscribers, "there are fewer filters than routers");
        let hits = |id: &usize| matched.iter().filter(|matched| matched.contains(id)).count();
        filters.sort_by_cached_key(|(id, _)| hits(id));
        let counts: Vec<usize> = filters.iter().map(|(id, _)| hits(id)).collect();
        let aim = (XML_SELECTIVITY * (subscribers * items.len()) as f64) as usize;
        let runs = counts.windows(subscribers).map(|run| run.iter().sum::<usize>().abs_diff(aim));
        filters.drain(..runs.zip(0..).min().map_or(0, |(_, start)| start));
        filters.truncate(subscribers);
        rng.shuffle(&mut filters);

        let mut topics = BTreeMap::new();
        let mut topic = |anchor| {
            let (Anchor::Descriptor { family, id }, next) = (anchor, topics.len() as u32) else {
                return None;
            };
            Some(*topics.entry((family.get(), id.get())).or_insert(next))
        };
        let anchors = filters.iter().map(|(_, filter)| filter.anchors(&frequencies));
        let wanted = anchors.map(|anchors| anchors.into_iter().filter_map(&mut topic).collect()).collect();
        let families: BTreeSet<u64> =
            topics.keys().filter(|(family, id)| family != id).map(|it| it.0).collect();
        let document = |(item, matched): (&Item, &BTreeSet<usize>)| {
            let announced = item.announced().into_iter().map(|it| (it.id.get(), it.id.get()));
            let refined = item.refined(|family| families.contains(&family.get()));
            let mut has: BTreeSet<_> = announced.collect();
            for (family, id) in refined.iter().map(|it| (it.family.get(), it.id.get())) {
                let members =
                    if family == id { (family, 0)..=(family, u64::MAX) } else { (family, id)..=(family, id) };
                has.extend(topics.range(members).map(|(&descriptor, _)| descriptor));
            }
            Document {
                topics: has.iter().filter_map(|descriptor| topics.get(descriptor).copied()).collect(),
                matches: filters.iter().map(|(id, _)| matched.contains(id)).collect(),
            }
        };
        let documents = items.iter().zip(&matched).map(document).collect();
        Ok(Self { wanted, topics: topics.len() as u32, documents, published: 0, rng })
    }

    pub(super) fn name(&self) -> String {
        match self.documents.len() {
            0 => format!("{CLASSES} interest classes"),
            count => format!("XPath filters with {} descriptors, on {count} documents in turn", self.topics),
        }
    }

    pub(super) fn subscribers(&self) -> usize {
        self.wanted.len()
    }

    pub(super) fn topics(&self) -> impl Iterator<Item = u32> {
        0..self.topics
    }

    pub(super) fn of(&self, subscriber: usize) -> Vec<u32> {
        self.wanted[subscriber - 1].clone()
    }

    /// Its topics, and how many subscribers it matches.
    pub(super) fn next_document(&mut self) -> (Vec<u32>, u64) {
        self.published += 1;
        if let Some(Document { topics, matches }) = self.document(self.published - 1) {
            return (topics.clone(), matches.iter().map(|&matches| u64::from(matches)).sum());
        }
        let topics = self.rng.choose_multiple(0..CLASSES, CLASSES_AT_ONCE);
        let matches = self.wanted.iter().filter(|class| topics.contains(&class[0])).count();
        (topics, matches as u64)
    }

    /// Whether a document that has one of a subscriber's topics matches its filter.
    pub(super) fn matches(&self, subscriber: usize, document: usize) -> bool {
        self.document(document).is_none_or(|document| document.matches[subscriber - 1])
    }

    /// Splits some classes in halves, and merges random pairs of the halves. Returns who has changed class.
    pub(super) fn shuffle(&mut self) -> Vec<usize> {
        if !self.documents.is_empty() {
            return Vec::new();
        }
        let (classes, mut halves) = (self.rng.choose_multiple(0..CLASSES, CLASSES_AT_ONCE), Vec::new());
        for &class in &classes {
            let mut members: Vec<usize> =
                (0..self.wanted.len()).filter(|&it| self.wanted[it] == [class]).collect();
            self.rng.shuffle(&mut members);
            halves.extend([members.split_off(members.len() / 2), members]);
        }
        self.rng.shuffle(&mut halves);
        let mut changed = Vec::new();
        for (pair, &class) in halves.chunks(2).zip(&classes) {
            let members = pair.iter().flatten().copied();
            changed.extend(members.filter(|&it| std::mem::replace(&mut self.wanted[it][0], class) != class));
        }
        changed.into_iter().map(|member| member + 1).collect()
    }

    fn document(&self, number: usize) -> Option<&Document> {
        self.documents.get(number.checked_rem(self.documents.len())?)
    }
}
