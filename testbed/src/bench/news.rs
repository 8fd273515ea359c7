//! News stories: Reuters' own, or made-up words by Zipf's law.

use anyhow::{Result, ensure};
use fastrand::Rng;
use quick_xml::escape::partial_escape;
use xtreenet_mapper::Item;

use super::{Command, workload};
use crate::reuters::{self, Story};

const STORIES: usize = 10_000;
const VOCABULARY: f64 = 50_000.0;
/// The size of an item, as XML.
pub(super) const ITEM_BYTES: usize = 1000;
/// What an item takes besides its title and text.
const MARKUP_BYTES: usize = 110;

/// An endless supply of distinct items of about [`ITEM_BYTES`], which cost next to nothing to make.
pub(super) struct ItemGenerator(Vec<EscapedStory>);

/// A story that is cut to size and escaped for XML.
struct EscapedStory {
    title: String,
    body: String,
}

pub(super) fn stories(options: &Command) -> Result<Vec<Story>> {
    if let Some(folder) = &options.data {
        return reuters::load(&folder.join("reuters"));
    }
    let mut rng = Rng::with_seed(1);
    let mut text = |words| (0..words).map(|_| format!("w{} ", VOCABULARY.powf(rng.f64()) as u32)).collect();
    Ok((0..STORIES).map(|_| Story { title: text(8), body: text(200), topics: Vec::new() }).collect())
}

/// A feed of one story.
pub(super) fn document(story: &Story) -> Vec<u8> {
    let [title, body] = [&story.title, &story.body].map(partial_escape);
    format!(
        "<rss><channel><item><title>{title}</title><description>{body}</description></item></channel></rss>"
    )
    .into_bytes()
}

/// As the router splits English.
pub(super) fn split(text: &str) -> impl Iterator<Item = String> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase)
}

/// Each story whole, as an item of a feed.
pub(super) fn items(stories: &[Story]) -> Vec<String> {
    stories.iter().enumerate().map(|(number, story)| item(story, number)).collect()
}

fn item(story: &Story, number: usize) -> String {
    let [title, body] = [&story.title, &story.body].map(partial_escape);
    let topics: String =
        story.topics.iter().map(|topic| format!("<category>{}</category>", partial_escape(topic))).collect();
    format!(
        "<item><guid>g{number}</guid><title>{title}</title>{topics}<description>{body}</description></item>"
    )
}

/// The stories as the mapper reads them.
pub(super) fn parse(stories: &[Story]) -> Result<Vec<Item>> {
    workload::items(stories.iter().map(document).collect::<Vec<_>>().iter())
}

impl ItemGenerator {
    pub(super) fn new(options: &Command) -> Result<Self> {
        let cut = |story: &Story| {
            let body = story.body.get(..ITEM_BYTES.checked_sub(MARKUP_BYTES + story.title.len())?)?;
            Some(EscapedStory {
                title: partial_escape(&story.title).into_owned(),
                body: partial_escape(body).into_owned(),
            })
        };
        let texts: Vec<_> = stories(options)?.iter().filter_map(cut).collect();
        ensure!(!texts.is_empty(), "no story is long enough for an item of {ITEM_BYTES} bytes");
        Ok(Self(texts))
    }

    pub(super) fn item(&self, topic: &str, n: usize) -> String {
        let EscapedStory { title, body } = &self.0[n % self.0.len()];
        format!(
            "<item><guid>g{n}</guid><title>{title} {n}</title><category>{topic}</category>\
             <description>{body}</description></item>"
        )
    }
}
