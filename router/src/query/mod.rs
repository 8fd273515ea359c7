//! Queries: asked at one edge, answered by every origin from its own log.
//!
//! ```text
//! asking edge:  weights -> ask (rounds, duplicates) ... lookup
//! each origin:  weights    search                       lookup
//! ```

mod ask;
mod lookup;
mod message;
mod search;
mod weights;

use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use tokio_util::sync::CancellationToken;
use xtreenet_topology::Answer;

pub(crate) use self::ask::{Extras, ask};
pub(crate) use self::lookup::fetch_item;
use self::message::{Ask, Kind};
pub(crate) use self::weights::weigh;
use crate::blocking;
use crate::producer::Producer;
use crate::refusal::Refusal;

/// This router's own part in answering a question. With `None`, it counts as missing.
pub(crate) async fn answer(
    producer: &Arc<Producer>,
    body: Bytes,
    abandoned: CancellationToken,
) -> Option<Answer> {
    let (producer, kind) = (producer.clone(), Ask::decode(body).ok()?.kind?);
    let answer: Result<_, Refusal> = blocking::run(move || match kind {
        Kind::Search(search) => search::answer(&producer, &search, &abandoned),
        Kind::Count(count) => weights::answer(&producer, &count),
        Kind::Lookup(lookup) => lookup::answer(&producer.shared, &lookup),
    })
    .await;
    answer.inspect_err(|refusal| tracing::warn!(reason = refusal.detail, "cannot answer a query")).ok()
}
