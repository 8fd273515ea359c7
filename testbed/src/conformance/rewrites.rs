//! How well near duplicates are told from distinct stories, on the Reuters-21578 newswire.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use xtreenet_mapper::{Hints, Reader, Sketch};

use crate::reuters::{self, Story};

/// How many stories are judged together, as one subscription would see them.
const SLICE: usize = 2000;
/// Only stories of at least this many words are rewritten.
const MIN_WORDS_TO_REWRITE: usize = 120;
/// A heavy rewrite changes one word in this many. A light one changes none.
const HEAVY_PERIOD: usize = 25;
const LIGHT_PERIOD: usize = usize::MAX;

/// The sketches of the stories that a subscription has delivered, by their bands (locality-sensitive hashing).
#[derive(Default)]
struct SketchIndex {
    bands: HashMap<u64, Vec<Sketch>>,
    comparisons: usize,
}

/// Reads the `.sgm` files in `folder`, and prints a line for each slice of them and one for the whole.
pub(crate) fn run(folder: &Path) -> anyhow::Result<()> {
    let stories = reuters::load(folder)?;
    println!("stories  distinct  dropped  rewritten  light kept  heavy kept  comparisons for each");
    for slice in stories.chunks(SLICE).chain([&stories[..]]) {
        let distinct = unlike_each_other(slice);
        let mut delivered = SketchIndex::default();
        let mut dropped = 0;
        for story in &distinct {
            let Some(sketch) = story.sketch()? else { continue };
            if delivered.has_seen(&sketch) {
                dropped += 1;
            } else {
                delivered.insert(&sketch);
            }
        }
        let comparisons = delivered.comparisons as f64 / distinct.len() as f64;
        let long: Vec<_> =
            distinct.iter().filter(|story| story.body.split(' ').count() >= MIN_WORDS_TO_REWRITE).collect();
        let light = delivered.count_kept(&long, LIGHT_PERIOD)?;
        let heavy = delivered.count_kept(&long, HEAVY_PERIOD)?;
        let all = slice.len();
        let distinct = distinct.len();
        let long = long.len();
        println!("{all:7}  {distinct:8}  {dropped:7}  {long:9}  {light:10}  {heavy:10}  {comparisons:20.2}");
    }
    Ok(())
}

impl SketchIndex {
    fn insert(&mut self, sketch: &Sketch) {
        for band in sketch.bands() {
            self.bands.entry(band).or_default().push(sketch.clone());
        }
    }

    /// How many of the stories' rewrites would be delivered, as they are not recognised as near duplicates.
    fn count_kept(&mut self, stories: &[&Story], period: usize) -> anyhow::Result<usize> {
        let mut kept = 0;
        for story in stories {
            match story.rewritten(period).sketch()? {
                Some(sketch) if self.has_seen(&sketch) => {}
                _ => kept += 1,
            }
        }
        Ok(kept)
    }

    /// Compares a sketch with those that share a band with it, and counts the comparisons.
    fn has_seen(&mut self, sketch: &Sketch) -> bool {
        for seen in sketch.bands().filter_map(|band| self.bands.get(&band)).flatten() {
            self.comparisons += 1;
            if seen.resembles(sketch) {
                return true;
            }
        }
        false
    }
}

impl Story {
    /// A newspaper's version: a new title, the last tenth cut, its own spelling, first line and last line,
    /// and every `period`th word changed.
    fn rewritten(&self, period: usize) -> Self {
        let words: Vec<_> = self.body.split(' ').collect();
        let words = (1..).zip(&words[..words.len() * 9 / 10]).map(|(number, &word)| match word {
            _ if number % period == 0 => "changed",
            "pct" => "percent",
            word => word,
        });
        let body = format!("(Agencies) {} More on our site.", words.collect::<Vec<_>>().join(" "));
        Self { title: format!("Update: {}", self.title), body, topics: Vec::new() }
    }

    fn sketch(&self) -> anyhow::Result<Option<Sketch>> {
        let [title, body] = [&self.title, &self.body].map(htmlize::escape_text);
        let feed = format!("<feed><entry><title>{title}</title><content>{body}</content></entry></feed>");
        Ok(Reader::default().read(feed.as_bytes(), &Hints::default())?.items[0].sketch())
    }
}

/// The newswire repeats itself. This leaves out each story that shares over 40 % of its word triples with an
/// earlier one.
fn unlike_each_other(stories: &[Story]) -> Vec<Story> {
    let mut stories_by_triple = HashMap::<String, Vec<usize>>::new();
    let mut kept = Vec::new();
    for (number, story) in stories.iter().enumerate() {
        let text = format!("{} {}", story.title, story.body).to_lowercase();
        let words: Vec<_> =
            text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let triples: HashSet<_> = words.windows(3).map(|triple| triple.join(" ")).collect();
        let limit = triples.len() * 2 / 5;
        // For each earlier story, how many triples it shares with this one.
        let mut shared = vec![0; number];
        for triple in triples {
            let earlier = stories_by_triple.entry(triple).or_default();
            for &other in earlier.iter() {
                shared[other] += 1;
            }
            earlier.push(number);
        }
        if shared.iter().all(|&count| count <= limit) {
            kept.push(story.clone());
        }
    }
    kept
}
