//! Reads request bodies within the limits on size, time and memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use axum::extract::Request;
use axum::http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use bytes::Bytes;
use futures_util::StreamExt;

use super::Api;
use crate::api::{Cause, Refusal};
use crate::config::Limits;
use crate::util::{blocking, gzip, text_file};

/// The bytes of all the bodies that are held.
#[derive(Default)]
pub(super) struct Budget(Arc<AtomicU64>);

/// A body, which counts against the budget for as long as any part of it lives.
struct Held {
    bytes: Vec<u8>,
    claim: Claim,
}

/// One body's share of the budget.
struct Claim {
    size: u64,
    budget: Arc<AtomicU64>,
    limits: Limits,
}

/// The whole body, unpacked if it is gzip.
pub(super) async fn read(api: &Api, request: Request) -> Result<Bytes, Refusal> {
    read_within(api, request, api.shared.policy().limits).await
}

/// As [`read`], for a body that has no reason to be over `bytes`.
pub(super) async fn read_small(api: &Api, request: Request, bytes: usize) -> Result<Bytes, Refusal> {
    let limits = Limits { body: bytesize::ByteSize(bytes as u64), ..api.shared.policy().limits };
    read_within(api, request, limits).await.map_err(|refusal| match refusal.cause {
        Cause::TooLarge => {
            Cause::TooLarge.because(format_args!("this request's body may have only {}", limits.body))
        }
        _ => refusal,
    })
}

async fn read_within(api: &Api, request: Request, limits: Limits) -> Result<Bytes, Refusal> {
    let (request, body) = request.into_parts();
    let header =
        |name| request.headers.get(name).and_then(|value| value.to_str().ok()).map(str::to_ascii_lowercase);
    if let Some(coding) =
        header(CONTENT_ENCODING).filter(|coding| !["gzip", "x-gzip", "identity"].contains(&&**coding))
    {
        return Err(Cause::UnknownEncoding
            .because(format_args!("Content-Encoding {coding:?} is not supported; use gzip")));
    }
    let mut held = Held { bytes: Vec::new(), claim: Claim { size: 0, budget: api.bodies.0.clone(), limits } };
    held.claim.check_size(header(CONTENT_LENGTH).and_then(|length| length.parse().ok()).unwrap_or(0))?;

    let mut chunks = body.into_data_stream();
    let reading = async {
        while let Some(chunk) = chunks.next().await {
            let chunk =
                chunk.map_err(|error| Refusal::invalid(format_args!("the body was cut off: {error}")))?;
            held.claim.grow_to((held.bytes.len() + chunk.len()) as u64)?;
            held.bytes.extend_from_slice(&chunk);
        }
        Ok::<_, Refusal>(())
    };
    let too_slow = |_| {
        Cause::TooSlow
            .because(format_args!("the body took over {} to arrive (limits.body_time)", limits.body_time))
    };
    tokio::time::timeout(limits.body_time.0, reading).await.map_err(too_slow)??;

    if gzip::is_packed(&held.bytes) {
        held = blocking::run(move || held.unpacked()).await?;
    }
    Ok(Bytes::from_owner(held))
}

/// A body that is to be JSON.
pub(super) fn text(body: &[u8]) -> Result<std::borrow::Cow<'_, str>, Refusal> {
    text_file::decode(body).map_err(Refusal::invalid)
}

impl Held {
    fn unpacked(self) -> Result<Self, Refusal> {
        let mut claim = Claim { size: 0, budget: self.claim.budget.clone(), limits: self.claim.limits };
        let bytes = gzip::unpacked(self.bytes, |size| claim.grow_to(size))?;
        Ok(Self { bytes, claim })
    }
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Claim {
    fn check_size(&self, size: u64) -> Result<(), Refusal> {
        let limit = self.limits.body;
        if size > limit.as_u64() {
            let detail = format!(
                "the body, as sent or unpacked, is over the limit of {limit} (limits.body); send it in parts"
            );
            return Err(Cause::TooLarge.because(detail));
        }
        Ok(())
    }

    fn grow_to(&mut self, size: u64) -> Result<(), Refusal> {
        self.check_size(size)?;
        let more = size - std::mem::replace(&mut self.size, size);
        let limit = self.limits.bodies_at_once;
        if self.budget.fetch_add(more, Ordering::Relaxed) > limit.as_u64() {
            let detail = format!(
                "the router holds its limit of {limit} of bodies (limits.bodies_at_once); try again shortly"
            );
            return Err(Cause::Unavailable.because(detail));
        }
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.budget.fetch_sub(self.size, Ordering::Relaxed);
    }
}
