//! A fine filter on a busy feed, and the traffic that it saves.

use anyhow::{Context, Result};
use serde_json::json;

use super::overlay::{DemoOverlay, read_when_complete};
use super::say;
use crate::cli::client::ApiClient;
use crate::cli::json::text;

const SHIPS: [&str; 5] = ["Albatross", "Curlew", "Gannet", "Petrel", "Tern"];
const CARGOES: [&str; 4] = ["coal", "grain", "salt", "timber"];
const ARRIVALS: usize = 50;

/// Needs the routers of [`news`](super::news).
pub(super) async fn run(overlay: &DemoOverlay) -> Result<()> {
    let coast = overlay.client("coast", None)?;
    let city = overlay.client("city", None)?;
    let published = async || count(&coast, "/counters/items_published").await;
    let arrived = async || count(&city, "/routing/items_arrived").await;
    let published_before = published().await?;
    let arrived_before = arrived().await?;

    // No single word or value picks out these ships, so only the whole filter can.
    let filter = json!({ "xpath": "//item[tonnes > 9000 and cargo != 'coal']" });
    let subscription = city.subscribe(&filter).await?;
    coast.post("/v1/publish", arrivals()).await?;
    say!("\nThe port at coast lists every ship that docks. A trader at city asked for {filter} and got:\n");
    for item in read_when_complete(&city, &subscription, &filter).await? {
        say!("    {}", text(&item["title"]));
    }

    let published = published().await? - published_before;
    let arrived = arrived().await? - arrived_before;
    say!(
        "\nThe filter travelled to coast and ran there. Of {published} items published, {arrived} crossed the network, \
         which saved {} % of the traffic.",
        100 * published.saturating_sub(arrived) / published.max(1)
    );
    Ok(())
}

/// A feed that is older than the newspapers, so that their stories stay on top of the console's front page.
fn arrivals() -> String {
    let item = |number: usize| {
        let ship = SHIPS[number % SHIPS.len()];
        let cargo = CARGOES[number % CARGOES.len()];
        let tonnes = 200 * (number + 1);
        format!(
            "<item><title>The {ship} docks with {tonnes} tonnes of {cargo}</title>\
             <pubDate>Sun, 01 Mar 2026 06:{number:02}:00 GMT</pubDate>\
             <cargo>{cargo}</cargo><tonnes>{tonnes}</tonnes></item>"
        )
    };
    let items: String = (0..ARRIVALS).map(item).collect();
    format!("<rss version='2.0'><channel><title>Port arrivals</title>{items}</channel></rss>")
}

/// The number at a JSON pointer in a router's status.
async fn count(router: &ApiClient, pointer: &str) -> Result<u64> {
    let status = router.get("/v1/status").await?;
    status
        .pointer(pointer)
        .and_then(|count| count.as_u64())
        .with_context(|| format!("the status lacks {pointer}"))
}
