//! How well near duplicates are told from distinct stories, on the Reuters-21578 newswire.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use xtreenet_mapper::{Hints, Reader, Sketch};

use crate::reuters::{self, Story};

/// How many stories are judged together, as one subscription would see them.
const SLICE: usize = 2000;
/// Only stories of at least this many words are rewritten.
const LONG: usize = 120;

/// What a subscription has delivered.
#[derive(Default)]
struct Memory {
    bands: HashMap<u64, Vec<Sketch>>,
    comparisons: usize,
}

/// Reads the `.sgm` files in `folder`, and prints a line for each slice of them and one for the whole.
pub(crate) fn run(folder: &Path) -> anyhow::Result<()> {
    let stories = reuters::load(folder)?;
    println!("stories  distinct  dropped  rewritten  light kept  heavy kept  comparisons for each");
    for slice in stories.chunks(SLICE).chain([&stories[..]]) {
        let distinct = unlike_each_other(slice);
        let mut memory = Memory::default();
        let mut dropped = 0;
        for story in &distinct {
            let Some(sketch) = story.sketch()? else { continue };
            if memory.has_seen(&sketch) {
                dropped += 1;
            } else {
                sketch.bands().for_each(|band| memory.bands.entry(band).or_default().push(sketch.clone()));
            }
        }
        let comparisons = memory.comparisons as f64 / distinct.len() as f64;
        let long: Vec<_> = distinct.iter().filter(|story| story.body.split(' ').count() >= LONG).collect();
        let mut kept = [0, 0];
        for story in &long {
            for (count, rewrite) in kept.iter_mut().zip([story.rewritten(usize::MAX), story.rewritten(25)]) {
                *count += usize::from(!rewrite.sketch()?.is_some_and(|sketch| memory.has_seen(&sketch)));
            }
        }
        let (all, distinct, long, [light, heavy]) = (slice.len(), distinct.len(), long.len(), kept);
        println!("{all:7}  {distinct:8}  {dropped:7}  {long:9}  {light:10}  {heavy:10}  {comparisons:20.2}");
    }
    Ok(())
}

impl Memory {
    fn has_seen(&mut self, sketch: &Sketch) -> bool {
        let candidates = sketch.bands().filter_map(|band| self.bands.get(&band)).flatten();
        candidates.inspect(|_| self.comparisons += 1).any(|seen| seen.resembles(sketch))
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

/// The wire repeats itself. This leaves out each story that shares over 40 % of its word triples with an
/// earlier one.
fn unlike_each_other(stories: &[Story]) -> Vec<Story> {
    let (mut holders, mut kept) = (HashMap::<String, Vec<usize>>::new(), Vec::new());
    for (number, story) in stories.iter().enumerate() {
        let text = format!("{} {}", story.title, story.body).to_lowercase();
        let words: Vec<_> =
            text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let triples: HashSet<_> = words.windows(3).map(|triple| triple.join(" ")).collect();
        let (limit, mut shared) = (triples.len() * 2 / 5, vec![0; number]);
        for triple in triples {
            let earlier = holders.entry(triple).or_default();
            earlier.iter().for_each(|&other| shared[other] += 1);
            earlier.push(number);
        }
        if shared.iter().all(|&count| count <= limit) {
            kept.push(story.clone());
        }
    }
    kept
}
