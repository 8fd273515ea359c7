//! Three newspapers and their readers.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::overlay::{DemoOverlay, poll_until, read_when_complete};
use super::{port, say};
use crate::cli::json::{items, list, text};
use crate::config::{Config, Role};

struct Paper {
    name: &'static str,
    /// The router at which it publishes.
    router: &'static str,
    feed: &'static str,
}

static PAPERS: [Paper; 3] = [
    Paper { name: "Harbour Gazette", router: "coast", feed: include_str!("harbour-gazette.xml") },
    Paper { name: "Upland Courier", router: "hills", feed: include_str!("upland-courier.xml") },
    Paper { name: "Evening Signal", router: "city", feed: include_str!("evening-signal.xml") },
];

pub(super) async fn run(overlay: &mut DemoOverlay) -> Result<()> {
    overlay.start_router("hub", None, Config { role: Role::Interior, ..Config::default() }).await?;
    for edge in ["coast", "hills", "city"] {
        overlay.start_router(edge, Some("hub"), Config::default()).await?;
    }
    let city = overlay.client("city", None)?;
    let coast = overlay.client("coast", None)?;
    say!("Four routers are running on this machine. The hub only forwards.\n");
    say!("    coast --+\n            +-- hub -- city\n    hills --+");

    let readers = [
        ("city", json!({ "topic": "/business/energy", "dedup": "near" })),
        ("hills", json!({ "xpath": "//item[category='places/coast']" })),
        ("coast", json!({ "text": "storm -ferry" })),
    ];
    let mut subscriptions = Vec::new();
    for (router, filter) in &readers {
        subscriptions.push(overlay.client(router, None)?.subscribe(filter).await?);
    }

    say!("\nThree readers subscribe, and three newspapers publish. All three carry one agency story.\n");
    for &Paper { name: paper, router, feed } in &PAPERS {
        let receipt = overlay.client(router, None)?.post("/v1/publish", feed).await?;
        say!("    {paper:<16} {} items at {router}", receipt["accepted"]);
        // Every router must know of every paper before the readers look.
        for (reader, _) in &readers {
            let reader = overlay.client(reader, None)?;
            let probe = json!({ "xpath": format!("//title[.='{paper}']") });
            poll_until(
                "the announcements",
                async || Ok(items(reader.post("/v1/query", &probe).await?).pop()),
            )
            .await?;
        }
    }

    for ((router, filter), subscription) in readers.iter().zip(&subscriptions) {
        say!("\nThe reader at {router} asked for {filter} and got:\n");
        for item in read_when_complete(&overlay.client(router, None)?, subscription, filter).await? {
            show(overlay, &item, router)?;
        }
    }

    let question = json!({ "text": "storm", "top_k": 3 });
    say!(
        "\nNews is breaking. Somebody at city with no subscription asks the network for {question}, best first:\n"
    );
    for item in items(city.post("/v1/query", &question).await?) {
        show(overlay, &item, "city")?;
    }

    port::run(overlay).await?;

    let hub = overlay.client("hub", None)?.get("/v1/status").await?["counters"].take();
    say!(
        "\nThe hub forwarded {} items and parsed {} documents.",
        hub["items_forwarded"],
        hub["documents_parsed"]
    );

    say!("\nTry it. Read the front page, and see the network and its trees, in city's console:\n");
    say!("    {}/", city.url);
    say!("\nFollow a word at city, and from another terminal publish at coast:\n");
    say!("    curl -N '{}/v1/events?text=comet'", city.url);
    say!("    curl {}/v1/publish -d '<news><title>Comet seen at dawn</title></news>'", coast.url);
    say!("\nOr ask a question, or give the first reader's feed to a feed reader:\n");
    say!("    curl '{}/v1/query?topic=/places/*'", city.url);
    say!("    curl {}/v1/subscriptions/{}/feed", city.url, subscriptions[0]);
    Ok(())
}

fn show(overlay: &DemoOverlay, item: &Value, reader: &str) -> Result<()> {
    let paper = paper_of(text(&item["source"]))?;
    let mut others = Vec::new();
    for source in list(&item["also_in"]) {
        others.push(paper_of(text(source))?.name);
    }
    say!("    {}\n      {}: {}", text(&item["title"]), paper.name, overlay.path(paper.router, reader)?);
    if !others.is_empty() {
        say!("      delivered once; also in {}", others.join(" and "));
    }
    Ok(())
}

/// An item's source is its feed's address or title.
fn paper_of(source: &str) -> Result<&'static Paper> {
    PAPERS.iter().find(|paper| paper.feed.contains(source)).with_context(|| format!("no paper is {source:?}"))
}
