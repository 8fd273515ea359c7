//! An origin's work for its archives: it announces their descriptors, and passes searches on to them.
//!
//! An archive is not trusted to filter or rank. It answers with a document, whose items the [`Evaluator`] treats like
//! those of the log. An archive that fails, or sends only part of its matches, is named as missing: `router/archive`.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, bail};
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;
use xtreenet_mapper::Item;
use xtreenet_topology::{Announcement, Answer, CdId, Hit, LogExtent};

use super::evaluator::{Evaluator, MAX_ANSWER_BYTES};
use crate::policy::Policy;
use crate::policy::archives::{Archive, Archives, family_of};
use crate::shared::Shared;
use crate::store::items::PackedItem;
use crate::util::blocking;

/// The best hits of one archive.
struct ArchiveHits {
    answer: Answer,
    /// Whether the archive sent all its matches, and every one of them could be evaluated.
    is_complete: bool,
}

/// Announces the archives' descriptors at once. The task that it returns does so again after each reload, and never
/// ends.
pub(crate) fn advertise(shared: Arc<Shared>) -> impl Future<Output = ()> {
    let mut policies = shared.policies.clone();
    let policy = policies.borrow_and_update().clone();
    let mut announced = announce(&shared, &policy.archives, &HashSet::new());
    async move {
        while policies.changed().await.is_ok() {
            let policy = policies.borrow_and_update().clone();
            announced = announce(&shared, &policy.archives, &announced);
        }
        std::future::pending().await
    }
}

/// Announces the families of `archives`, and withdraws those of `previous` that are not among them. Returns the
/// families that are then announced.
fn announce(shared: &Shared, archives: &Archives, previous: &HashSet<CdId>) -> HashSet<CdId> {
    let labels = archives.all.iter().flat_map(|archive| &archive.labels);
    let announcements: Vec<Announcement> = labels
        .map(|label| Announcement {
            id: family_of(label),
            label: label.clone(),
            extent: LogExtent::default(),
        })
        .collect();
    let current: HashSet<CdId> = announcements.iter().map(|announcement| announcement.id).collect();
    shared.overlay.replace_announcements(previous.difference(&current).copied(), announcements);
    current
}

/// An answer for each archive that may satisfy the search. The archives are asked at the same time.
pub(super) async fn answers(shared: &Arc<Shared>, evaluator: &Arc<Evaluator>) -> Vec<Answer> {
    let policy = &shared.policy();
    let relevant = policy.archives.all.iter().filter(|archive| archive.may_satisfy(&evaluator.filter));
    join_all(relevant.map(|archive| answer(archive, shared, policy, evaluator))).await
}

async fn answer(
    archive: &Archive,
    shared: &Shared,
    policy: &Arc<Policy>,
    evaluator: &Arc<Evaluator>,
) -> Answer {
    let name = format!("{}/{}", shared.store.run.id, archive.name);
    // An archive that failed in an earlier round is not waited for again. One that was missing only because it sent
    // part of its matches is asked again, since that part may have hits for this round.
    if evaluator.request.already_missing.contains(&name) && archive.is_failing.load(Relaxed) {
        return Answer::default();
    }
    // Half of the round's time is left for the way back: each hop gives up a little sooner than the hop that asked it.
    let time = archive.timeout.min(Duration::from_millis(evaluator.request.timeout_ms) / 2);
    let outcome = tokio::time::timeout(time, search(archive, shared, policy, evaluator)).await;
    let outcome = outcome.with_context(|| format!("no answer in {time:?}")).flatten();
    archive.is_failing.store(outcome.is_err(), Relaxed);
    match outcome {
        Ok(ArchiveHits { answer, is_complete: true }) => answer,
        Ok(ArchiveHits { answer, is_complete: false }) => Answer { missing: vec![name], ..answer },
        Err(error) => {
            let reason = format!("{error:#}");
            tracing::warn!(archive = archive.name, reason, "an archive is missing from a query");
            Answer { missing: vec![name], ..Answer::default() }
        }
    }
}

/// Sends the search to the archive's endpoint, and evaluates the items of the reply.
async fn search(
    archive: &Archive,
    shared: &Shared,
    policy: &Arc<Policy>,
    evaluator: &Arc<Evaluator>,
) -> anyhow::Result<ArchiveHits> {
    let permit = archive.permits.clone().acquire_owned().await?;
    let reply = archive.endpoint.ask(&policy.outbound, &request_json(&policy.archives, evaluator)).await?;
    let Some(hints) = reply.hints else {
        return Ok(ArchiveHits { answer: Answer::default(), is_complete: true });
    };
    shared.counters.documents_parsed.add(1);

    let policy = policy.clone();
    let evaluator = evaluator.clone();
    // A timeout drops this future, but cannot stop the blocking thread. The guard then tells that thread to stop.
    let abandoned = CancellationToken::new();
    let _cancel_on_drop = abandoned.clone().drop_guard();
    blocking::run(move || {
        let _permit = permit;
        // The reader's error is dropped, since it could quote protected content.
        let Ok(reading) = policy.reader.read(&reply.body, &hints) else {
            bail!("its answer cannot be read; `xtreenet match` on a copy says why");
        };
        let items = reading.items.iter().take_while(|_| !abandoned.is_cancelled());
        let mut hits = best_hits(items, &evaluator, &policy.archives);
        hits.is_complete &= reply.is_complete;
        Ok(hits)
    })
    .await
}

/// The body of the request to an endpoint.
///
/// An archive filters whole items, hidden parts included. With the text `a -b`, a client could therefore tell from an
/// item's absence that it has a hidden `b`. So where anything may be hidden, the archive gets no XPath, and a text that
/// only asks for words to be present.
fn request_json(archives: &Archives, evaluator: &Evaluator) -> Value {
    let options = &evaluator.options;
    let mut request = if archives.has_protect_rules {
        json!({ "text": evaluator.filter.text_of_any_view() })
    } else {
        json!({ "text": options.text, "xpath": options.xpath, "namespaces": options.namespaces })
    };
    request["topic"] = json!(options.topic);
    request["since"] = json!(evaluator.since);
    if let Some(object) = request.as_object_mut() {
        object.retain(|_, value| !value.is_null() && *value != json!({}));
    }
    request
}

/// The best hits among an archive's items. Their items are cached, so that a client can then fetch them by ID.
fn best_hits<'a>(
    items: impl Iterator<Item = &'a Item>,
    evaluator: &Evaluator,
    archives: &Archives,
) -> ArchiveHits {
    let mut ranked: Vec<(Hit, &Item)> = Vec::new();
    let mut is_complete = true;
    for item in items {
        match evaluator.rank(None, item) {
            Ok(Some(hit)) => ranked.push((hit, item)),
            Ok(None) => {}
            Err(_) => is_complete = false,
        }
    }
    ranked.sort_by(|(a, _), (b, _)| a.rank(b));

    let mut answer = Answer::default();
    let mut bytes = 0;
    for (hit, item) in ranked {
        if answer.hits.len() == evaluator.limit() || bytes >= MAX_ANSWER_BYTES {
            answer.more = true;
            break;
        }
        archives.cache_item(item.id(), PackedItem::of(item));
        if let Some(hit) = evaluator.add_body(hit, item) {
            bytes += hit.body.len();
            answer.hits.push(hit);
        }
    }
    ArchiveHits { answer, is_complete }
}
