//! One health record, and a different view of it for each role.

use anyhow::Result;
use serde_json::{Value, json};

use super::say;
use super::stage::{Stage, read};
use crate::cli::json::{items, text};
use crate::store::random;

const PROBLEMS: &str = "//section[code/@code='11450-4']";
const COLUMN: usize = 50;

pub(super) async fn play(stage: &mut Stage) -> Result<()> {
    let [lab, doctor, clerk] = [(); 3].map(|()| hex::encode(random::<12>()));
    let at_the_lab = json!({
        "clients": [{ "name": "lab", "token": lab, "can": ["publish"] }],
        "protect": [{ "xpath": PROBLEMS, "roles": ["doctor"] }],
    });
    let at_the_clinic = json!({ "clients": [
        { "name": "doctor", "token": doctor, "can": ["subscribe", "query"], "roles": ["doctor"] },
        { "name": "clerk", "token": clerk, "can": ["subscribe", "query"], "roles": ["billing"] },
    ]});
    stage.add("lab", None, serde_json::from_value(at_the_lab)?).await?;
    stage.add("clinic", Some("lab"), serde_json::from_value(at_the_clinic)?).await?;
    say!("Two routers are running on this machine: lab -- clinic");
    say!("The lab's router keeps {PROBLEMS} for doctors. The clinic's has no such rule.");

    let readers = [
        ("doctor", stage.visitor("clinic", Some(&doctor))?),
        ("clerk", stage.visitor("clinic", Some(&clerk))?),
    ];
    let filter = json!({ "xpath": "/ClinicalDocument" });
    let subscriptions = [readers[0].1.subscribe(&filter).await?, readers[1].1.subscribe(&filter).await?];
    stage.visitor("lab", Some(&lab))?.post("/v1/publish", include_str!("visit.xml")).await?;
    say!(
        "A doctor and a clerk at the clinic both subscribe to {filter}, and the lab publishes one record.\n"
    );

    let mut views = Vec::new();
    for ((_, reader), subscription) in readers.iter().zip(&subscriptions) {
        views.push(lines(&read(reader, subscription, &filter).await?));
    }
    say!("    {:COLUMN$}The clerk gets\n", "The doctor gets");
    // The clerk's lines are among the doctor's, so each can stand beside its twin.
    let mut clerks = views[1].iter().peekable();
    for line in &views[0] {
        say!(
            "{}",
            format!("    {line:COLUMN$}{}", clerks.next_if_eq(&line).map_or("", String::as_str)).trim_end()
        );
    }
    for line in clerks {
        say!("    {:COLUMN$}{line}", "");
    }

    say!("\nWhat is hidden cannot be found by asking, either. A query for the word \"asthma\":\n");
    for (name, reader) in &readers {
        say!("    the {name} finds {}", items(reader.get("/v1/query?text=asthma").await?).len());
    }
    say!("\nTry it, as the doctor and as the clerk:\n");
    for (_, reader) in &readers {
        let token = reader.token.as_deref().unwrap_or_default();
        say!("    curl -H 'Authorization: Bearer {token}' '{}/v1/query?text=policy&view=full'", reader.url);
    }
    say!("\nEither token also opens the clinic's console, at {}/", readers[0].1.url);
    Ok(())
}

fn lines(items: &[Value]) -> Vec<String> {
    let lines = items.iter().flat_map(|item| text(&item["xml"]).lines());
    lines.filter(|line| !line.trim().is_empty() && !line.starts_with("<?")).map(str::to_owned).collect()
}
