//! One health record, and a different view of it for each role.

use anyhow::Result;
use serde_json::{Value, json};

use super::overlay::{DemoOverlay, read_when_complete};
use super::say;
use crate::cli::json::{items, text};
use crate::store::random;

const PROBLEMS: &str = "//section[code/@code='11450-4']";
const COLUMN: usize = 50;

pub(super) async fn run(overlay: &mut DemoOverlay) -> Result<()> {
    let new_token = || hex::encode(random::<12>());
    let lab = new_token();
    let doctor = new_token();
    let clerk = new_token();
    let at_the_lab = json!({
        "clients": [{ "name": "lab", "token": lab, "can": ["publish"] }],
        "protect": [{ "xpath": PROBLEMS, "roles": ["doctor"] }],
    });
    let at_the_clinic = json!({ "clients": [
        { "name": "doctor", "token": doctor, "can": ["subscribe", "query"], "roles": ["doctor"] },
        { "name": "clerk", "token": clerk, "can": ["subscribe", "query"], "roles": ["billing"] },
    ]});
    overlay.start_router("lab", None, serde_json::from_value(at_the_lab)?).await?;
    overlay.start_router("clinic", Some("lab"), serde_json::from_value(at_the_clinic)?).await?;
    say!("Two routers are running on this machine: lab -- clinic");
    say!("The lab's router keeps {PROBLEMS} for doctors. The clinic's has no such rule.");

    let as_doctor = overlay.client("clinic", Some(&doctor))?;
    let as_clerk = overlay.client("clinic", Some(&clerk))?;
    let filter = json!({ "xpath": "/ClinicalDocument" });
    let doctors_subscription = as_doctor.subscribe(&filter).await?;
    let clerks_subscription = as_clerk.subscribe(&filter).await?;
    overlay.client("lab", Some(&lab))?.post("/v1/publish", include_str!("visit.xml")).await?;
    say!(
        "A doctor and a clerk at the clinic both subscribe to {filter}, and the lab publishes one record.\n"
    );

    let doctors_view = lines(&read_when_complete(&as_doctor, &doctors_subscription, &filter).await?);
    let clerks_view = lines(&read_when_complete(&as_clerk, &clerks_subscription, &filter).await?);
    show_side_by_side(&doctors_view, &clerks_view)?;

    let readers = [("doctor", &as_doctor), ("clerk", &as_clerk)];
    say!("\nWhat is hidden cannot be found by asking, either. A query for the word \"asthma\":\n");
    for (name, reader) in &readers {
        say!("    the {name} finds {}", items(reader.get("/v1/query?text=asthma").await?).len());
    }
    say!("\nTry it, as the doctor and as the clerk:\n");
    for (_, reader) in &readers {
        let token = reader.token.as_deref().unwrap_or_default();
        say!("    curl -H 'Authorization: Bearer {token}' '{}/v1/query?text=policy&view=full'", reader.url);
    }
    say!("\nEither token also opens the clinic's console, at {}/", as_doctor.url);
    Ok(())
}

/// The clerk's lines are among the doctor's, so each is printed beside the same line of the doctor's view.
fn show_side_by_side(doctors_view: &[String], clerks_view: &[String]) -> Result<()> {
    say!("    {:COLUMN$}The clerk gets\n", "The doctor gets");
    let mut clerks_lines = clerks_view.iter().peekable();
    for line in doctors_view {
        let clerks_line = clerks_lines.next_if_eq(&line).map_or("", String::as_str);
        say!("{}", format!("    {line:COLUMN$}{clerks_line}").trim_end());
    }
    for line in clerks_lines {
        say!("    {:COLUMN$}{line}", "");
    }
    Ok(())
}

fn lines(items: &[Value]) -> Vec<String> {
    let lines = items.iter().flat_map(|item| text(&item["xml"]).lines());
    lines.filter(|line| !line.trim().is_empty() && !line.starts_with("<?")).map(str::to_owned).collect()
}
