//! How well text queries rank across routers, beside FTS5's BM25 with all the stories in one index.
//!
//! A result is relevant if Reuters gave it the query's topic. Neither side sees the labels.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use rusqlite::Connection;
use serde_json::json;

use crate::cluster::{Binary, Client, Router, until};
use crate::reuters::{self, Story};

const TOP_K: usize = 10;
const STORIES_PER_FEED: usize = 500;
/// Frequent topics, each with its name in plain words. Any of the words makes a match.
const QUERIES: [(&str, &str); 24] = [
    ("earn", "earnings forecasts"),
    ("acq", "mergers acquisitions"),
    ("money-fx", "money foreign exchange"),
    ("crude", "crude oil"),
    ("grain", "grain"),
    ("trade", "trade"),
    ("interest", "interest rates"),
    ("wheat", "wheat"),
    ("ship", "shipping"),
    ("corn", "corn"),
    ("dlr", "dollar"),
    ("oilseed", "oilseed"),
    ("money-supply", "money supply"),
    ("sugar", "sugar"),
    ("gnp", "gross national domestic product"),
    ("coffee", "coffee"),
    ("veg-oil", "vegetable oil"),
    ("gold", "gold"),
    ("nat-gas", "natural gas"),
    ("soybean", "soybean"),
    ("bop", "balance of payments"),
    ("livestock", "livestock"),
    ("cpi", "consumer price index"),
    ("reserves", "reserves"),
];

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Holds the `.sgm` files of Reuters-21578
    folder: PathBuf,
    /// How many routers share the stories
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(2..))]
    origins: u32,
    #[command(flatten)]
    binary: Binary,
}

/// The share of relevant results in each ranking.
struct Precisions {
    ours: f64,
    fts5: f64,
    fts5_weighted_title: f64,
}

impl Precisions {
    fn print(&self, name: &str) {
        println!("{name:<14}{:>10.3}{:>8.3}{:>16.3}", self.ours, self.fts5, self.fts5_weighted_title);
    }
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let mut stories = reuters::load(&options.folder)?;
    // A story with no label may never have been judged. Sorting gives each origin subjects of its own, which is
    // the hard case for scores that must compare.
    stories.retain(|story| !story.topics.is_empty());
    stories.sort_by(|a, b| a.topics.cmp(&b.topics));
    let central = index(&stories)?;
    let asker = Router::start(&options.binary, "asker", &[], &[])?;
    let origins = spread(&stories, options, &asker)?;

    println!("Precision at {TOP_K} over {} stories at {} origins.", stories.len(), origins.len());
    println!("{:<14}{:>10}{:>8}{:>16}", "topic", "XTreeNet", "FTS5", "FTS5, title x3");
    let mut rows = Vec::new();
    for (topic, words) in QUERIES {
        let text = words.replace(' ', " OR ");
        let is_relevant = |&n: &usize| stories[n].topics.iter().any(|label| label == topic);
        let precision = |best: Vec<usize>| best.into_iter().filter(is_relevant).count() as f64 / TOP_K as f64;
        let row = Precisions {
            ours: precision(ask(&asker.client, &text)?),
            fts5: precision(bm25(&central, &text, 1)?),
            fts5_weighted_title: precision(bm25(&central, &text, 3)?),
        };
        row.print(topic);
        rows.push(row);
    }
    let mean = |column: fn(&Precisions) -> f64| rows.iter().map(column).sum::<f64>() / rows.len() as f64;
    let means = Precisions {
        ours: mean(|row| row.ours),
        fts5: mean(|row| row.fts5),
        fts5_weighted_title: mean(|row| row.fts5_weighted_title),
    };
    means.print("mean");
    Ok(())
}

/// Publishes a share of the stories at each of some new routers, with their numbers as guids.
fn spread(stories: &[Story], options: &Options, asker: &Router) -> Result<Vec<Router>> {
    let item = |(n, story): (usize, &Story)| {
        let [title, body] = [&story.title, &story.body].map(htmlize::escape_text);
        // A description is HTML, in which a ticker such as <IBM> would be a tag.
        let body = htmlize::escape_text(body);
        format!("<item><guid>{n}</guid><title>{title}</title><description>{body}</description></item>")
    };
    let items: Vec<String> = stories.iter().enumerate().map(item).collect();
    let mut origins = Vec::new();
    for (number, share) in items.chunks(items.len().div_ceil(options.origins as usize)).enumerate() {
        let origin = Router::start(&options.binary, &format!("origin-{number}"), &[asker], &[])?;
        let mut receipt = json!(null);
        for feed in share.chunks(STORIES_PER_FEED) {
            receipt = serde_json::from_str(&origin.client.publish(feed.iter().cloned())?)?;
        }
        let guid = receipt["items"][0]["guid"].as_str().context("a receipt lists guids")?;
        let probe = json!({ "xpath": format!("//guid = {guid}"), "timeout": "100ms" }).to_string();
        // So short a deadline is met only once the origin has indexed its stories.
        until("the stories are found", Duration::from_millis(500), || {
            Ok(asker.client.post("/v1/query", &probe)?["items"][0]["guid"] == guid)
        })?;
        origins.push(origin);
    }
    Ok(origins)
}

/// The numbers of the best stories, as the overlay ranks them.
fn ask(client: &Client, text: &str) -> Result<Vec<usize>> {
    let items = client.query(&json!({ "text": text, "top_k": TOP_K, "dedup": "off", "timeout": "60s" }))?;
    items.iter().map(|item| Ok(item["guid"].as_str().context("an item has a guid")?.parse()?)).collect()
}

fn index(stories: &[Story]) -> Result<Connection> {
    let db = Connection::open_in_memory()?;
    db.execute_batch("CREATE VIRTUAL TABLE stories USING fts5(title, body); BEGIN")?;
    for (n, Story { title, body, .. }) in stories.iter().enumerate() {
        db.execute("INSERT INTO stories (rowid, title, body) VALUES (?, ?, ?)", (n, title, body))?;
    }
    db.execute_batch("COMMIT")?;
    Ok(db)
}

/// The numbers of the best stories, as FTS5 ranks them.
fn bm25(db: &Connection, text: &str, title_weight: u32) -> Result<Vec<usize>> {
    let mut best = db.prepare("SELECT rowid FROM stories(?) ORDER BY bm25(stories, ?, 1) LIMIT ?")?;
    Ok(best.query_map((text, title_weight, TOP_K), |row| row.get(0))?.collect::<Result<_, _>>()?)
}
