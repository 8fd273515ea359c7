//! An origin's part for its archives: it announces their descriptors, and passes searches on to them.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, bail};
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;
use xtreenet_mapper::Item;
use xtreenet_topology::{Announcement, Answer, CdId, Extent, Hit};

use super::judge::{Judge, MAX_ANSWER_BYTES};
use crate::policy::Policy;
use crate::policy::archives::{Archive, Archives, family_of};
use crate::shared::Shared;
use crate::store::items::PackedItem;
use crate::util::blocking;

/// Announces the archives' descriptors. The task that it returns keeps them true through reloads.
pub(crate) fn advertise(shared: Arc<Shared>) -> impl Future<Output = ()> {
    let (mut policies, mut announced) = (shared.policies.clone(), HashSet::<CdId>::new());
    let mut follow = move |policy: Arc<Policy>| {
        let labels = || policy.archives.all.iter().flat_map(|archive| &archive.labels);
        let before = std::mem::replace(&mut announced, labels().map(|label| family_of(label)).collect());
        let announce = |label: &String| Announcement {
            id: family_of(label),
            label: label.clone(),
            extent: Extent::default(),
        };
        shared.overlay.replace_announcements(before.difference(&announced).copied(), labels().map(announce));
    };
    follow(policies.borrow_and_update().clone());
    async move {
        while policies.changed().await.is_ok() {
            follow(policies.borrow_and_update().clone());
        }
        std::future::pending().await
    }
}

/// An answer for each archive that can satisfy the search.
pub(super) async fn answers(shared: &Arc<Shared>, judge: &Arc<Judge>) -> Vec<Answer> {
    let policy = &shared.policy();
    let able = policy.archives.all.iter().filter(|archive| archive.may_satisfy(&judge.filter));
    join_all(able.map(|archive| answer(archive, shared, policy, judge))).await
}

async fn answer(archive: &Archive, shared: &Shared, policy: &Arc<Policy>, judge: &Arc<Judge>) -> Answer {
    let name = format!("{}/{}", shared.store.run.id, archive.name);
    // One that was missing only because it gave a part has more of that part for this round.
    if judge.search.given_up.contains(&name) && archive.is_failing.load(Relaxed) {
        return Answer::default();
    }
    // The other half is for the way back, on which each hop gives up a little sooner than the one before it.
    let time = archive.timeout.min(Duration::from_millis(judge.search.patience_ms) / 2);
    let outcome = tokio::time::timeout(time, ask(archive, shared, policy, judge)).await;
    let outcome = outcome.with_context(|| format!("no answer in {time:?}")).flatten();
    archive.is_failing.store(outcome.is_err(), Relaxed);
    let (answer, is_whole) = outcome.unwrap_or_else(|error| {
        let reason = format!("{error:#}");
        tracing::warn!(archive = archive.name, reason, "an archive is missing from a query");
        (Answer::default(), false)
    });
    Answer { missing: (!is_whole).then_some(name).into_iter().collect(), ..answer }
}

/// Also says whether all that the archive has was judged.
async fn ask(
    archive: &Archive,
    shared: &Shared,
    policy: &Arc<Policy>,
    judge: &Arc<Judge>,
) -> anyhow::Result<(Answer, bool)> {
    let turn = archive.turns.clone().acquire_owned().await?;
    let reply = archive.endpoint.ask(&policy.outbound, &request(&policy.archives, judge)).await?;
    let Some(hints) = reply.hints else { return Ok((Answer::default(), true)) };
    shared.counters.documents_parsed.add(1);
    let (policy, judge, abandoned) = (policy.clone(), judge.clone(), CancellationToken::new());
    let _waiting = abandoned.clone().drop_guard();
    blocking::run(move || {
        let _turn = turn;
        // The reader's reason could quote protected content.
        let Ok(reading) = policy.reader.read(&reply.body, &hints) else {
            bail!("its answer cannot be read; `xtreenet match` on a copy says why");
        };
        let items = reading.items.iter().take_while(|_| !abandoned.is_cancelled());
        let (answer, all_judged) = best(items, &judge, &policy.archives);
        Ok((answer, all_judged && reply.is_whole))
    })
    .await
}

/// What to ask of an endpoint. An archive judges whole items, so with `a -b` a client could tell from an item's
/// absence that it has a hidden `b`. Where anything may be hidden, it is asked only for topic and words.
fn request(archives: &Archives, judge: &Judge) -> Value {
    let options = &judge.options;
    let mut request = match archives.protects {
        true => json!({ "text": judge.filter.text_of_any_view() }),
        false => {
            json!({ "text": options.text, "xpath": options.xpath, "namespaces": options.namespaces })
        }
    };
    request["topic"] = json!(options.topic);
    request["since"] = json!(judge.since);
    let is_given = |value: &Value| !value.is_null() && *value != json!({});
    request.as_object_mut().into_iter().for_each(|keys| keys.retain(|_, value| is_given(value)));
    request
}

fn best<'a>(items: impl Iterator<Item = &'a Item>, judge: &Judge, archives: &Archives) -> (Answer, bool) {
    let (mut ranked, mut all_judged): (Vec<(Hit, &Item)>, _) = (Vec::new(), true);
    for item in items {
        match judge.rank(None, item) {
            Ok(hit) => ranked.extend(hit.map(|hit| (hit, item))),
            Err(_) => all_judged = false,
        }
    }
    ranked.sort_by(|(a, _), (b, _)| a.rank(b));
    let (mut answer, mut bytes) = (Answer::default(), 0);
    for (hit, item) in ranked {
        if answer.hits.len() == judge.limit() || bytes >= MAX_ANSWER_BYTES {
            answer.more = true;
            break;
        }
        let packed = PackedItem::of(item);
        archives.remember(item.id(), packed);
        answer.hits.extend(judge.fill(hit, item).inspect(|hit| bytes += hit.body.len()));
    }
    (answer, all_judged)
}
