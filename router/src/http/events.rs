//! Server-Sent Events.
//!
//! A stream reads from the store at its client's pace, so no queue builds up for a slow client.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use bytes::{BufMut, Bytes};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::json;
use tokio::time::{Instant, timeout_at};

use super::guard::Caller;
use super::pages::Gap;
use super::parameters::{Id, Parameters};
use super::{AtEdge, shapes};
use crate::api::Refusal;
use crate::api::options::{self, ItemFormat};
use crate::config::Right;
use crate::edge::consumer::{Consumer, Follower, InboxEntry, Lifetime};
use crate::store::SubscriptionId;
use crate::util::blocking;

/// Well within the minute after which proxies commonly close a quiet connection.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(15);
const ITEMS_PER_READ: usize = 128;
/// Up to this many snippets are serialised on the reactor. More, or whole items, go to a blocking thread.
const MAX_INLINE_ENTRIES: usize = 4;

struct EventStream {
    follower: Follower,
    view: ItemFormat,
    /// Set if the subscription was made for this stream alone.
    _delete_on_drop: Option<DeleteOnDrop>,
}

/// Deletes a subscription when its stream ends.
struct DeleteOnDrop {
    consumer: Arc<Consumer>,
    subscription_id: SubscriptionId,
}

/// Stream a subscription
#[utoipa::path(get, path = "/v1/subscriptions/{id}/events", tag = "Reading",
    params(
        ("id" = String, Path, description = "The subscription's ID"),
        ("after" = Option<String>, Query, description = "A cursor. Without one, the oldest item held"),
        ("Last-Event-ID" = Option<String>, Header, description = "A cursor, which overrides `after`"),
        ("token" = Option<String>, Query, description = "The URL token, in place of the maker's own"),
        shapes::ViewParameter),
    responses(
        (status = 200, description = "One item as JSON in each unnamed event",
            body = String, content_type = "text/event-stream")))]
pub(super) async fn of_subscription(
    AtEdge(edge): AtEdge,
    caller: Caller,
    Id(id): Id,
    headers: HeaderMap,
    mut parameters: Parameters,
) -> Result<Response, Refusal> {
    // A browser that reconnects sends this header with its first URL, so the header must override `after`.
    let last_event =
        headers.get("last-event-id").map(|id| String::from_utf8_lossy(id.as_bytes()).into_owned());
    let after = last_event.filter(|id| !id.is_empty()).or(parameters.one("after")?);
    let view = parameters.view()?;
    let credentials = caller.credentials(parameters.one("token")?);
    parameters.finish()?;
    let follower =
        blocking::run(move || Follower::new(&edge.consumer, id, credentials, after.as_deref())).await?;
    Ok(EventStream { follower: follower.with_view(view), view, _delete_on_drop: None }.respond())
}

/// Stream a filter
///
/// Needs the right `subscribe`. The subscription ends with the connection.
#[utoipa::path(get, path = "/v1/events", tag = "Reading",
    params(
        shapes::FilterParameters,
        ("window" = Option<String>, Query, description = "The time within which top_k counts"),
        shapes::ViewParameter),
    responses(
        (status = 200, description = "One item as JSON in each unnamed event",
            body = String, content_type = "text/event-stream")))]
pub(super) async fn of_filter(
    AtEdge(edge): AtEdge,
    caller: Caller,
    mut parameters: Parameters,
) -> Result<Response, Refusal> {
    let client = caller.require(&[Right::Subscribe])?;
    let request = options::from_object(parameters.options(&["window"])?);
    let view = parameters.view()?;
    parameters.finish()?;
    let stream = blocking::run(move || {
        let consumer = &edge.consumer;
        let made =
            consumer.subscribe([(None, request)].into_iter(), client.name.as_deref(), Lifetime::Transient)?;
        let delete_on_drop = DeleteOnDrop { consumer: consumer.clone(), subscription_id: made[0].id };
        let id = consumer.seal.subscription(made[0].id);
        let follower = Follower::new(consumer, id, caller.credentials(None), None)?.with_view(view);
        Ok::<_, Refusal>(EventStream { follower, view, _delete_on_drop: Some(delete_on_drop) })
    });
    Ok(stream.await?.respond())
}

impl EventStream {
    /// The body starts with a `cursor` event. If the subscription can no longer be read, it ends with a `closed` event.
    fn respond(self) -> Response {
        let mut cursor_event = Vec::new();
        let cursor = self.follower.cursor();
        write_event(&mut cursor_event, Some("cursor"), Some(&cursor), &json!({ "cursor": cursor }));
        let rest = stream::unfold(Some(self), async |stream| {
            let mut stream = stream?;
            match stream.next_chunk().await {
                Ok(chunk) => Some((chunk?, Some(stream))),
                Err(refusal) => {
                    let mut closed_event = Vec::new();
                    write_event(
                        &mut closed_event,
                        Some("closed"),
                        None,
                        &json!({ "detail": refusal.detail }),
                    );
                    Some((closed_event, None))
                }
            }
        });
        let chunks =
            stream::iter([cursor_event]).chain(rest).map(|chunk| Ok::<_, Infallible>(Bytes::from(chunk)));
        // The last header tells nginx not to buffer.
        let headers = [
            ("content-type", "text/event-stream"),
            ("cache-control", "no-store"),
            ("x-accel-buffering", "no"),
        ];
        (headers, Body::from_stream(chunks)).into_response()
    }

    /// The next events or keep-alive, or `None` when the router stops.
    async fn next_chunk(&mut self) -> Result<Option<Vec<u8>>, Refusal> {
        let quiet_until = Instant::now() + KEEP_ALIVE_INTERVAL;
        loop {
            let entries = self.follower.read_live(ITEMS_PER_READ).await?;
            if !entries.is_empty() {
                let is_light = entries.len() <= MAX_INLINE_ENTRIES && self.view == ItemFormat::Snippet;
                let entries =
                    entries.into_iter().map(|entry| (self.follower.cursor_after(entry.number()), entry));
                let entries = entries.collect();
                let view = self.view;
                let chunk = if is_light {
                    encode_entries(entries, view)
                } else {
                    blocking::run(move || encode_entries(entries, view)).await
                };
                return Ok(Some(chunk));
            }
            match timeout_at(quiet_until, self.follower.wait()).await {
                Ok(true) => {}
                Ok(false) => return Ok(None),
                Err(_) => return Ok(Some(b": keep-alive\n\n".to_vec())),
            }
        }
    }
}

impl Drop for DeleteOnDrop {
    fn drop(&mut self) {
        let consumer = self.consumer.clone();
        let subscription_id = self.subscription_id;
        // If the subscription cannot be deleted now, the router deletes it at its next start.
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn_blocking(move || consumer.unsubscribe(&[subscription_id]));
        }
    }
}

/// An event for each entry, with the entry's cursor as its ID.
fn encode_entries(entries: Vec<(String, InboxEntry)>, view: ItemFormat) -> Vec<u8> {
    let mut chunk = Vec::with_capacity(1024);
    for (cursor, entry) in entries {
        match entry {
            InboxEntry::Item(delivered) => {
                write_event(&mut chunk, None, Some(&cursor), &delivered.to_json(view))
            }
            InboxEntry::Gap { reason, .. } => {
                write_event(&mut chunk, Some("gap"), Some(&cursor), &Gap { reason })
            }
        }
    }
    chunk
}

/// JSON has no raw line breaks, so an item's text cannot end the event.
fn write_event(chunk: &mut Vec<u8>, name: Option<&str>, id: Option<&str>, data: &impl Serialize) {
    for (field, value) in [("event: ", name), ("id: ", id)] {
        if let Some(value) = value {
            chunk.put_slice(field.as_bytes());
            chunk.put_slice(value.as_bytes());
            chunk.put_u8(b'\n');
        }
    }
    chunk.put_slice(b"data: ");
    serde_json::to_writer(&mut *chunk, data).expect("an event is plain data");
    chunk.put_slice(b"\n\n");
}
