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

/// The total size of the request bodies in memory, which `limits.bodies_at_once` bounds.
#[derive(Default)]
pub(super) struct BodyBudget(Arc<AtomicU64>);

/// A body, which counts against the budget for as long as any part of it lives.
struct BufferedBody {
    bytes: Vec<u8>,
    reservation: Reservation,
}

/// One body's share of the budget, which is given back on drop.
struct Reservation {
    size: u64,
    budget: Arc<AtomicU64>,
    limits: Limits,
}

/// The whole body, unpacked if it is gzip.
pub(super) async fn read(api: &Api, request: Request) -> Result<Bytes, Refusal> {
    read_within(api, request, api.shared.policy().limits).await
}

/// As [`read`], with a limit of `bytes` in place of `limits.body`.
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
    let mut buffered =
        BufferedBody { bytes: Vec::new(), reservation: Reservation::empty(api.bodies.0.clone(), limits) };
    let declared_size = header(CONTENT_LENGTH).and_then(|length| length.parse().ok()).unwrap_or(0);
    buffered.reservation.check_size(declared_size)?;

    let mut chunks = body.into_data_stream();
    let reading = async {
        while let Some(chunk) = chunks.next().await {
            let chunk =
                chunk.map_err(|error| Refusal::invalid(format_args!("the body was cut off: {error}")))?;
            buffered.reservation.grow_to((buffered.bytes.len() + chunk.len()) as u64)?;
            buffered.bytes.extend_from_slice(&chunk);
        }
        Ok::<_, Refusal>(())
    };
    let too_slow = |_| {
        Cause::TooSlow
            .because(format_args!("the body took over {} to arrive (limits.body_time)", limits.body_time))
    };
    tokio::time::timeout(limits.body_time.0, reading).await.map_err(too_slow)??;

    if gzip::is_packed(&buffered.bytes) {
        buffered = blocking::run(move || buffered.unpacked()).await?;
    }
    Ok(Bytes::from_owner(buffered))
}

/// Decodes a body that should be JSON.
pub(super) fn text(body: &[u8]) -> Result<std::borrow::Cow<'_, str>, Refusal> {
    text_file::decode(body).map_err(Refusal::invalid)
}

impl BufferedBody {
    fn unpacked(self) -> Result<Self, Refusal> {
        let mut reservation = Reservation::empty(self.reservation.budget.clone(), self.reservation.limits);
        let bytes = gzip::unpacked(self.bytes, |size| reservation.grow_to(size))?;
        Ok(Self { bytes, reservation })
    }
}

impl AsRef<[u8]> for BufferedBody {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Reservation {
    fn empty(budget: Arc<AtomicU64>, limits: Limits) -> Self {
        Self { size: 0, budget, limits }
    }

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
        let growth = size - self.size;
        self.size = size;
        // The growth is added even if it is refused, since `drop` subtracts all of `size`.
        let total_before = self.budget.fetch_add(growth, Ordering::Relaxed);
        let limit = self.limits.bodies_at_once;
        if total_before > limit.as_u64() {
            let detail = format!(
                "the router holds its limit of {limit} of bodies (limits.bodies_at_once); try again shortly"
            );
            return Err(Cause::Unavailable.because(detail));
        }
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.budget.fetch_sub(self.size, Ordering::Relaxed);
    }
}
