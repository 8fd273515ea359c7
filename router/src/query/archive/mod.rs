//! Producers that keep their own items, and answer queries at an HTTP endpoint (P2P-DIET's advertisements).

mod endpoint;
mod label;
mod recent;
mod spec;

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use xtreenet_mapper::{Advertisement, Filter, Item, ItemId};
use xtreenet_topology::{Announcement, Answer, CdId, Extent, Hit};

use self::endpoint::Endpoint;
pub(crate) use self::label::{MAX_ARCHIVE_DESCRIPTORS, advertisement_of};
use self::recent::Recent;
pub(crate) use self::spec::ArchiveSpec;
use super::judge::{Judge, MAX_ANSWER_BYTES};
use crate::blocking;
use crate::config::Config;
use crate::policy::Policy;
use crate::shared::Shared;
use crate::store::items::Packed;

/// For each archive. More queries wait their turn, within their time.
const REQUESTS_AT_ONCE: usize = 16;

#[derive(Default)]
pub(crate) struct Archives {
    all: Vec<Archive>,
    /// Parts of items may be hidden, which the archives know nothing of.
    protects: bool,
    /// It goes with the policy, so that no item outlives the rules that protected it.
    recent: Mutex<Recent>,
}

struct Archive {
    name: String,
    /// One for each topic, which any router can judge a filter by.
    labels: Vec<String>,
    topics: Vec<Advertisement>,
    /// The fields and their values. The values stay at this router.
    fields: Advertisement,
    endpoint: Endpoint,
    timeout: Duration,
    turns: Arc<Semaphore>,
    /// Its last request got no answer that could be used.
    is_failing: AtomicBool,
}

impl Archives {
    pub(crate) fn new(config: &Config) -> anyhow::Result<Self> {
        let mut all: Vec<Archive> = Vec::new();
        for spec in &config.archives {
            ensure!(all.iter().all(|other| other.name != spec.name), "two are named {:?}", spec.name);
            all.push(spec.archive(config).with_context(|| format!("{:?}", spec.name))?);
        }
        ensure!(
            all.iter().map(|archive| archive.labels.len()).sum::<usize>() <= MAX_ARCHIVE_DESCRIPTORS,
            "together they may advertise {MAX_ARCHIVE_DESCRIPTORS} topics; name the topics' parents instead"
        );
        Ok(Self { all, protects: !config.protect.is_empty(), ..Self::default() })
    }

    /// An item that an archive has lately answered with.
    pub(super) fn recall(&self, id: ItemId) -> Option<Packed> {
        self.recent.lock().get(id)
    }

    /// What to ask of an endpoint. An archive judges whole items, so with `a -b` a client could tell from an item's
    /// absence that it has a hidden `b`. Where anything may be hidden, it is asked only for topic and words.
    fn request(&self, judge: &Judge) -> Value {
        let options = &judge.options;
        let mut request = match self.protects {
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
}

/// Announces the archives' descriptors. The task that it returns keeps them true through reloads.
pub(crate) fn advertise(shared: Arc<Shared>) -> impl Future<Output = ()> {
    let (mut policies, mut announced) = (shared.policies.clone(), HashSet::<CdId>::new());
    let mut follow = move |policy: Arc<Policy>| {
        let labels = || policy.archives.all.iter().flat_map(|archive| &archive.labels);
        let before = std::mem::replace(&mut announced, labels().map(|label| label::id(label)).collect());
        let announce = |label: &String| Announcement {
            id: label::id(label),
            label: label.clone(),
            extent: Extent::default(),
        };
        shared.overlay.with(|state| {
            state.node.withdraw(before.difference(&announced).copied(), state.now);
            state.node.announce(labels().map(announce), state.now);
        });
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
    join_all(able.map(|archive| archive.answer(shared, policy, judge))).await
}

impl Archive {
    fn may_satisfy(&self, filter: &Filter) -> bool {
        self.topics.iter().any(|topic| topic.may_satisfy(filter)) && self.fields.may_satisfy(filter)
    }

    async fn answer(&self, shared: &Shared, policy: &Arc<Policy>, judge: &Arc<Judge>) -> Answer {
        let name = format!("{}/{}", shared.store.run.id, self.name);
        // One that was missing only because it gave a part has more of that part for this round.
        if judge.search.given_up.contains(&name) && self.is_failing.load(Relaxed) {
            return Answer::default();
        }
        // The other half is for the way back, on which each hop gives up a little sooner than the one before it.
        let time = self.timeout.min(Duration::from_millis(judge.search.patience_ms) / 2);
        let outcome = tokio::time::timeout(time, self.ask(shared, policy, judge)).await;
        let outcome = outcome.with_context(|| format!("no answer in {time:?}")).flatten();
        self.is_failing.store(outcome.is_err(), Relaxed);
        let (answer, is_whole) = outcome.unwrap_or_else(|error| {
            let reason = format!("{error:#}");
            tracing::warn!(archive = self.name, reason, "an archive is missing from a query");
            (Answer::default(), false)
        });
        Answer { missing: (!is_whole).then_some(name).into_iter().collect(), ..answer }
    }

    /// Also says whether all that the archive has was judged.
    async fn ask(
        &self,
        shared: &Shared,
        policy: &Arc<Policy>,
        judge: &Arc<Judge>,
    ) -> anyhow::Result<(Answer, bool)> {
        let turn = self.turns.clone().acquire_owned().await?;
        let reply = self.endpoint.ask(&policy.outbound, &policy.archives.request(judge)).await?;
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
        let packed = Packed::of(item);
        archives.recent.lock().add(item.id(), packed);
        answer.hits.extend(judge.fill(hit, item).inspect(|hit| bytes += hit.body.len()));
    }
    (answer, all_judged)
}
