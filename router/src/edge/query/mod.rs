//! Queries: asked at one edge, and answered by every origin from its own log and its archives.
//!
//! The asking edge sends a question along the publisher trees of some families. Each origin on those trees answers with
//! its best hits. The routers on the way back merge the answers by score, without reading questions or hits.
//! `message` has what the edges put inside them. There are four kinds of question:
//!
//! | Question | At the asking edge | At each origin |
//! |---|---|---|
//! | The best matches of a filter | `ask`, with `dedup` and `page_token` | `search` and `archive`, with `evaluator` |
//! | How common some words are | `weights`, with `counts` | `weights` |
//! | How many items some families have | `item_counts`, with `counts` | `item_counts` |
//! | One item, by its ID | `lookup` | `lookup` |
//!
//! Start with [`mod@ask`], which explains a query's rounds and pages.

mod archive;
mod ask;
mod counts;
mod dedup;
mod evaluator;
mod item_counts;
mod lookup;
mod message;
mod page_token;
mod search;
mod weights;

use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use xtreenet_topology::Answer;

pub(crate) use self::archive::advertise;
pub(crate) use self::ask::{QueryParameters, QueryResults, ask};
use self::evaluator::Evaluator;
pub(crate) use self::item_counts::item_counts;
pub(crate) use self::lookup::fetch_item;
use self::message::{QuestionBody, Request, SearchRequest};
pub(crate) use self::weights::term_weights;
use crate::api::Refusal;
use crate::edge::producer::Producer;
use crate::util::blocking;

/// This router's own answer to a question. With `None`, the router counts as missing.
///
/// Work on the store takes one of the `permits`. Waiting for an archive does not, so a slow archive holds up no other
/// query. `abandoned` is cancelled when the answer is no longer wanted.
pub(crate) async fn answer(
    producer: &Arc<Producer>,
    body: Bytes,
    permits: &Semaphore,
    abandoned: &CancellationToken,
) -> Option<Answer> {
    let producer = producer.clone();
    match QuestionBody::decode(body).ok()?.request? {
        Request::Search(request) => answer_search(&producer, request, permits, abandoned).await,
        Request::TermCounts(request) => {
            run_with_permit(permits, abandoned, move || weights::answer(&producer, &request)).await
        }
        Request::FamilyCounts(request) => {
            run_with_permit(permits, abandoned, move || item_counts::answer(&producer, &request)).await
        }
        Request::Lookup(request) => {
            run_with_permit(permits, abandoned, move || lookup::answer(&producer.shared, &request)).await
        }
    }
}

/// Searches the log and the archives at the same time, and merges their hits.
async fn answer_search(
    producer: &Arc<Producer>,
    request: SearchRequest,
    permits: &Semaphore,
    abandoned: &CancellationToken,
) -> Option<Answer> {
    let shared = &producer.shared;
    let evaluator = Arc::new(ok_or_warn(Evaluator::new(request, shared.store.clone()))?);
    let search_log = {
        let producer = producer.clone();
        let evaluator = evaluator.clone();
        let abandoned = abandoned.clone();
        move || search::answer(&producer, &evaluator, &abandoned)
    };
    let (from_log, from_archives) = tokio::join!(
        run_with_permit(permits, abandoned, search_log),
        abandoned.run_until_cancelled(archive::answers(shared, &evaluator)),
    );
    let mut answer = from_log?;
    for from_archive in from_archives? {
        answer.merge(from_archive);
    }
    Some(answer)
}

/// Runs `work` on a blocking thread once a permit is free. `None` if it fails, or the question is abandoned first.
async fn run_with_permit(
    permits: &Semaphore,
    abandoned: &CancellationToken,
    work: impl FnOnce() -> Result<Answer, Refusal> + Send + 'static,
) -> Option<Answer> {
    let _permit = abandoned.run_until_cancelled(permits.acquire()).await?;
    ok_or_warn(blocking::run(work).await)
}

fn ok_or_warn<T>(outcome: Result<T, Refusal>) -> Option<T> {
    match outcome {
        Ok(value) => Some(value),
        Err(refusal) => {
            tracing::warn!(reason = refusal.detail, "cannot answer a query");
            None
        }
    }
}
