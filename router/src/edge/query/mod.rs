//! Queries: asked at one edge, answered by every origin from its own log and its archives.
//!
//! ```text
//! asking edge:  weights -> ask (rounds) -> sieve (duplicates) -> bookmark    lookup    tally
//! each origin:  weights    search, archive -> judge                          lookup    tally
//! ```

mod archive;
mod ask;
mod bookmark;
mod counts;
mod dedup;
mod item_counts;
mod judge;
mod lookup;
mod message;
mod search;
mod weights;

use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use xtreenet_topology::Answer;

pub(crate) use self::archive::advertise;
pub(crate) use self::ask::{Extras, Results, ask};
pub(crate) use self::item_counts::item_counts;
use self::judge::Judge;
pub(crate) use self::lookup::fetch_item;
use self::message::{Ask, Kind};
pub(crate) use self::weights::term_weights;
use crate::api::Refusal;
use crate::edge::producer::Producer;
use crate::util::blocking;

/// This router's own part in answering a question. With `None`, it counts as missing.
///
/// Work on the store takes one of the `turns`. Waiting for an archive does not, so a slow one holds up nobody else.
pub(crate) async fn answer(
    producer: &Arc<Producer>,
    body: Bytes,
    turns: &Semaphore,
    abandoned: &CancellationToken,
) -> Option<Answer> {
    let (shared, producer, kind) = (&producer.shared, producer.clone(), Ask::decode(body).ok()?.kind?);
    let answer = match kind {
        Kind::Count(count) => in_turn(turns, abandoned, move || weights::answer(&producer, &count)).await?,
        Kind::Tally(tally) => {
            in_turn(turns, abandoned, move || item_counts::answer(&producer, &tally)).await?
        }
        Kind::Lookup(lookup) => {
            in_turn(turns, abandoned, move || lookup::answer(&producer.shared, &lookup)).await?
        }
        Kind::Search(search) => {
            let judge = Arc::new(report(Judge::new(search, shared.store.clone()))?);
            let (judging, watched) = (judge.clone(), abandoned.clone());
            let (logged, archived) = tokio::join!(
                in_turn(turns, abandoned, move || search::answer(&producer, &judging, &watched)),
                abandoned.run_until_cancelled(archive::answers(shared, &judge)),
            );
            let mut answer = logged?;
            archived?.into_iter().for_each(|archived| answer.merge(archived));
            answer
        }
    };
    Some(answer)
}

async fn in_turn(
    turns: &Semaphore,
    abandoned: &CancellationToken,
    work: impl FnOnce() -> Result<Answer, Refusal> + Send + 'static,
) -> Option<Answer> {
    let _turn = abandoned.run_until_cancelled(turns.acquire()).await?;
    report(blocking::run(work).await)
}

fn report<T>(outcome: Result<T, Refusal>) -> Option<T> {
    outcome.inspect_err(|refusal| tracing::warn!(reason = refusal.detail, "cannot answer a query")).ok()
}
