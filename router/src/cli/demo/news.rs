//! Three newspapers and their readers.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::say;
use super::stage::{Stage, read, until};
use crate::cli::json::{items, text};
use crate::config::{Config, Role};

/// Each with the router that it pushes to.
const PAPERS: [(&str, &str, &str); 3] = [
    ("Harbour Gazette", "coast", include_str!("harbour-gazette.xml")),
    ("Upland Courier", "hills", include_str!("upland-courier.xml")),
    ("Evening Signal", "city", include_str!("evening-signal.xml")),
];

pub(super) async fn play(stage: &mut Stage) -> Result<()> {
    stage.add("hub", None, Config { role: Role::Interior, ..Config::default() }).await?;
    for edge in ["coast", "hills", "city"] {
        stage.add(edge, Some("hub"), Config::default()).await?;
    }
    let (city, coast) = (stage.visitor("city", None)?, stage.visitor("coast", None)?);
    say!("Four routers are running on this machine. The hub only forwards.\n");
    say!("    coast --+\n            +-- hub -- city\n    hills --+");

    let readers = [
        ("city", json!({ "topic": "/business/energy", "dedup": "near" })),
        ("hills", json!({ "xpath": "//item[category='places/coast']" })),
        ("coast", json!({ "text": "storm -ferry" })),
    ];
    let mut subscriptions = Vec::new();
    for (router, filter) in &readers {
        subscriptions.push(stage.visitor(router, None)?.subscribe(filter).await?);
    }

    say!("\nThree readers subscribe, and three newspapers publish. All three carry one agency story.\n");
    for (paper, router, feed) in PAPERS {
        let receipt = stage.visitor(router, None)?.post("/v1/publish", feed).await?;
        say!("    {paper:<16} {} items at {router}", receipt["accepted"]);
        // Every router must know of every paper before the readers look.
        for (reader, _) in &readers {
            let (reader, probe) =
                (stage.visitor(reader, None)?, json!({ "xpath": format!("//title[.='{paper}']") }));
            until("the announcements", async || Ok(items(reader.post("/v1/query", &probe).await?).pop()))
                .await?;
        }
    }

    for ((router, filter), subscription) in readers.iter().zip(&subscriptions) {
        say!("\nThe reader at {router} asked for {filter} and got:\n");
        for item in read(&stage.visitor(router, None)?, subscription, filter).await? {
            show(stage, &item, router)?;
        }
    }

    let question = json!({ "text": "storm", "top_k": 3 });
    say!(
        "\nNews is breaking. Somebody at city with no subscription asks the network for {question}, best first:\n"
    );
    for item in items(city.post("/v1/query", &question).await?) {
        show(stage, &item, "city")?;
    }

    let hub = stage.visitor("hub", None)?.get("/v1/status").await?["counters"].take();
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

fn show(stage: &Stage, item: &Value, reader: &str) -> Result<()> {
    let source = text(&item["source"]);
    let (paper, origin, _) = paper(source)?;
    let others =
        item["also_in"].as_array().into_iter().flatten().map(|other| Ok(self::paper(text(other))?.0));
    let others = others.collect::<Result<Vec<_>>>()?;
    say!("    {}\n      {paper}: {}", text(&item["title"]), stage.path(origin, reader)?);
    if !others.is_empty() {
        say!("      delivered once; also in {}", others.join(" and "));
    }
    Ok(())
}

/// An item's source is its feed's address or title.
fn paper(source: &str) -> Result<(&'static str, &'static str, &'static str)> {
    PAPERS
        .into_iter()
        .find(|(_, _, feed)| feed.contains(source))
        .with_context(|| format!("no paper is {source:?}"))
}
