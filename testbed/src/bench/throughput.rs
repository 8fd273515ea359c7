//! Items from edge to edge, synced at both ends, beside bare SQLite inserts with the same batches and syncing.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::Command;
use super::chain::Chain;
use super::news::ItemGenerator;
use super::report::{self, Target};

/// Items in a feed.
pub(super) const FEED: usize = 100;

pub(super) fn run(options: &Command) -> Result<()> {
    let bare = bare_inserts(&ItemGenerator::new(options)?, options.time(12))?;
    report::figure("bare SQLite", bare, "/s");

    let chain = Chain::start(options)?;
    let started = Instant::now();
    let items = chain.produce(FEED, options.time(1), None)? as f64;
    let published = started.elapsed();
    chain.drain()?;
    let delivered = started.elapsed();
    chain.origin.client.wait_until_indexed()?;
    let indexed = started.elapsed();

    report::figure("published and delivered", items / delivered.as_secs_f64(), "/s");
    report::figure("delivery ended after publishing by", (delivered - published).as_secs_f64(), "s");
    report::figure("indexing ended after publishing by", (indexed - published).as_secs_f64(), "s");
    let rate = items / indexed.as_secs_f64();
    report::figure("published, delivered and indexed", rate, "/s");
    report::figure_with_target("that as a share of bare SQLite", rate / bare, "times", Target::AtLeast(0.25));
    for (name, router) in [("origin", &chain.origin), ("middle", &chain.middle), ("far edge", &chain.far)] {
        let cpu = router.process.cpu_time()?.as_secs_f64() * 1e6 / items;
        report::figure(&format!("CPU for an item at the {name}"), cpu, "µs");
    }
    Ok(())
}

/// Rows a second.
fn bare_inserts(generator: &ItemGenerator, time: Duration) -> Result<f64> {
    let folder = tempfile::tempdir()?;
    let mut db = rusqlite::Connection::open(folder.path().join("bare.db"))?;
    db.pragma_update(None, "journal_mode", "WAL")?;
    db.pragma_update(None, "synchronous", "FULL")?;
    db.execute("CREATE TABLE items (n INTEGER PRIMARY KEY, body BLOB)", [])?;
    let feed: Vec<String> = (0..FEED).map(|n| generator.item("news", n)).collect();
    let started = Instant::now();
    let mut rows = 0;
    while started.elapsed() < time {
        let transaction = db.transaction()?;
        for item in &feed {
            rows += transaction
                .prepare_cached("INSERT INTO items (body) VALUES (?)")?
                .execute([item.as_bytes()])?;
        }
        transaction.commit()?;
    }
    Ok(rows as f64 / started.elapsed().as_secs_f64())
}
