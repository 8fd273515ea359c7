//! Word, phrase and proximity filters, beside brute force and an index on each filter's rarest word.
//!
//! Both baselines run the plain evaluator, on a document whose words are split once.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Result, ensure};
use fastrand::Rng;
use xtreenet_mapper::{Filter, FilterSpec};

use super::matching::{self, LoadedIndex};
use super::news::{self, split};
use super::report::{self, Target};
use super::workload;
use super::{Chart, Command};
use crate::reuters::Story;

const DOCUMENTS: usize = 500;
/// Brute force takes too long for more.
const BRUTE_FORCE_DOCUMENTS: usize = 20;
/// No filter has a word that is in more than this share of the stories. That decides how many filters match.
const COMMONEST: f64 = 0.1;

/// A filter, and the word of it that the fewest stories have.
struct TextFilter {
    text: String,
    rarest: String,
}

pub(super) fn run(options: &Command, chart: &mut Chart) -> Result<()> {
    let stories = news::stories(options)?;
    ensure!(stories.len() >= 2 * DOCUMENTS, "there are only {} stories", stories.len());
    // No filter is drawn from a story that it will be matched against.
    let (past, unseen) = stories.split_at(stories.len() - DOCUMENTS);
    let documents: Vec<_> = unseen.iter().map(news::document).collect();
    let text_filters = text_filters(past, options.filters as usize)?;
    let compile = |text_filter: &TextFilter| Filter::compile(&text_filter.spec());
    let filters = text_filters.iter().map(compile).collect::<Result<Vec<_>, _>>()?;

    for size in matching::sizes(text_filters.len()) {
        let loaded = LoadedIndex::new(text_filters[..size].iter().map(|text_filter| Ok(text_filter.spec())))?;
        let ours = loaded.measure("words", &documents, chart)?.cold;
        let (indexed, matches) = by_rarest_word(&text_filters[..size], &filters, unseen, &documents)?;
        ensure!(matches == loaded.matches(&documents)?, "the rarest-word index found {matches} matches");
        let few = &documents[..BRUTE_FORCE_DOCUMENTS];
        let (brute, few_matches) = evaluate(few.iter().map(|document| (document, &filters[..size])))?;
        ensure!(few_matches == loaded.matches(few)?, "brute force found {few_matches} matches");

        report::figure(
            "  filters that match a story",
            matches as f64 * 100.0 / (size * DOCUMENTS) as f64,
            "%",
        );
        for (name, theirs, target) in [("brute force", brute, 100.0), ("rarest word", indexed, 3.0)] {
            chart.add(&format!("words, {name}"), size, theirs);
            report::figure(&format!("  {name}, with the same matches"), theirs, "µs");
            if size == text_filters.len() {
                report::figure_with_target(
                    "  faster than that, cold",
                    theirs / ours,
                    "times",
                    Target::AtLeast(target),
                );
            }
        }
    }
    Ok(())
}

impl TextFilter {
    fn spec(&self) -> FilterSpec {
        FilterSpec { text: Some(self.text.clone()), ..FilterSpec::default() }
    }
}

/// Lucene Monitor's method. Finding the candidates is not timed, which favours it.
fn by_rarest_word(
    text_filters: &[TextFilter],
    filters: &[Filter],
    stories: &[Story],
    documents: &[Vec<u8>],
) -> Result<(f64, usize)> {
    let mut index: HashMap<&str, Vec<&Filter>> = HashMap::new();
    for (text_filter, filter) in text_filters.iter().zip(filters) {
        index.entry(&text_filter.rarest).or_default().push(filter);
    }
    let candidates = |story: &Story| {
        let words: BTreeSet<String> = split(&story.title).chain(split(&story.body)).collect();
        words.iter().filter_map(|word| index.get(&**word)).flatten().copied().collect::<Vec<_>>()
    };
    evaluate(documents.iter().zip(stories.iter().map(candidates)))
}

/// The microseconds to parse a document and evaluate its candidates, and the total of matches.
fn evaluate<'a, C: IntoIterator<Item = &'a Filter>>(
    work: impl Iterator<Item = (&'a Vec<u8>, C)>,
) -> Result<(f64, usize)> {
    let work: Vec<_> = work.collect();
    let count = work.len();
    let mut matches = 0;
    let started = std::time::Instant::now();
    for (document, candidates) in work {
        matches += Filter::count_matching(candidates, &workload::read(document)?[0])?;
    }
    Ok((started.elapsed().as_secs_f64() * 1e6 / count as f64, matches))
}

/// Each filter is drawn from one story, as if its reader wanted more of the same. So its words do occur together.
fn text_filters(stories: &[Story], count: usize) -> Result<Vec<TextFilter>> {
    let texts: Vec<Vec<String>> = stories.iter().map(|story| split(&story.body).collect()).collect();
    let mut frequencies: HashMap<&str, usize> = HashMap::new();
    for word in texts.iter().flat_map(|text| text.iter().collect::<BTreeSet<_>>()) {
        *frequencies.entry(word).or_default() += 1;
    }
    // Each word, after the number of stories that have it.
    let texts: Vec<Vec<(usize, &str)>> =
        texts.iter().map(|text| text.iter().map(|word| (frequencies[&**word], &**word)).collect()).collect();
    let mut rng = Rng::with_seed(1);
    let commonest = (COMMONEST * stories.len() as f64) as usize;

    let mut draw = |kind: usize| {
        let text = rng.choice(&texts).filter(|text| !text.is_empty())?;
        let [a, b, c] = [(); 3].map(|()| rng.usize(..text.len()));
        // In turn: two words, three words, a phrase, and two words near each other.
        let (places, between, quote): (&[usize], _, _) = match kind % 4 {
            0 => (&[a, b], " ", ""),
            1 => (&[a, b, c], " ", ""),
            2 => (&[a, a + 1], " ", "\""),
            _ => (&[a, a + rng.usize(1..=6)], " NEAR/5 ", ""),
        };
        let usable = |&place: &usize| text.get(place).copied().filter(|&(stories, _)| stories <= commonest);
        let words: Vec<(usize, &str)> = places.iter().map(usable).collect::<Option<_>>()?;
        let spellings: Vec<&str> = words.iter().map(|&(_, word)| word).collect();
        let text = format!("{quote}{}{quote}", spellings.join(between));
        (words[0] != words[1]).then_some(TextFilter { text, rarest: words.iter().min()?.1.into() })
    };
    let text_filters: Option<_> = (0..count).map(|kind| (0..10_000).find_map(|_| draw(kind))).collect();
    text_filters
        .ok_or_else(|| anyhow::anyhow!("the stories have too few uncommon words to draw filters from"))
}
