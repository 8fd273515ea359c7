//! Reads request bodies within the limits on size, time and memory.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use axum::extract::Request;
use axum::http::HeaderMap;
use axum::http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE};
use bytes::Bytes;
use flate2::read::MultiGzDecoder;
use futures_util::StreamExt;

use super::Api;
use crate::config::Limits;
use crate::refusal::{Cause, Refusal};
use crate::{blocking, text_file};

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// The bytes of all the bodies that are held.
#[derive(Default)]
pub(super) struct Budget(Arc<AtomicU64>);

/// A body, which counts against the budget for as long as any part of it lives.
struct Held {
    bytes: Vec<u8>,
    budget: Arc<AtomicU64>,
    limits: Limits,
}

/// The whole body, unpacked if it is gzip. No XML or JSON starts as gzip does, so that needs no header.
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
    let mut held = Held { bytes: Vec::new(), budget: api.bodies.0.clone(), limits };
    held.check_size(header(CONTENT_LENGTH).and_then(|length| length.parse().ok()).unwrap_or(0))?;

    let mut chunks = body.into_data_stream();
    let reading = async {
        while let Some(chunk) = chunks.next().await {
            held.push(
                &chunk.map_err(|error| Refusal::invalid(format_args!("the body was cut off: {error}")))?,
            )?;
        }
        Ok::<_, Refusal>(())
    };
    let too_slow = |_| {
        Cause::TooSlow
            .because(format_args!("the body took over {} to arrive (limits.body_time)", limits.body_time))
    };
    tokio::time::timeout(limits.body_time.0, reading).await.map_err(too_slow)??;

    if held.bytes.starts_with(&GZIP_MAGIC) {
        held = blocking::run(move || held.unpacked()).await?;
    }
    Ok(Bytes::from_owner(held))
}

/// A body that is to be JSON.
pub(super) fn text(body: &[u8]) -> Result<std::borrow::Cow<'_, str>, Refusal> {
    text_file::decode(body).map_err(Refusal::invalid)
}

/// The media type in lower case, and the charset if one is given.
pub(crate) fn content_type(headers: &HeaderMap) -> (String, Option<String>) {
    let mut parts =
        headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default().split(';');
    let media_type = parts.next().unwrap_or_default().trim().to_ascii_lowercase();
    let charset = parts
        .filter_map(|part| part.split_once('='))
        .find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"));
    (media_type, charset.map(|(_, label)| label.trim().trim_matches(['"', '\'']).to_owned()))
}

impl Held {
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

    fn push(&mut self, chunk: &[u8]) -> Result<(), Refusal> {
        self.check_size((self.bytes.len() + chunk.len()) as u64)?;
        self.bytes.extend_from_slice(chunk);
        let limit = self.limits.bodies_at_once;
        if self.budget.fetch_add(chunk.len() as u64, Ordering::Relaxed) > limit.as_u64() {
            let detail = format!(
                "the router holds its limit of {limit} of bodies (limits.bodies_at_once); try again shortly"
            );
            return Err(Cause::Unavailable.because(detail));
        }
        Ok(())
    }

    fn unpacked(self) -> Result<Self, Refusal> {
        let mut plain = Self { bytes: Vec::new(), budget: self.budget.clone(), limits: self.limits };
        let (mut decoder, mut chunk) = (MultiGzDecoder::new(&self.bytes[..]), vec![0; 64 << 10]);
        loop {
            match decoder
                .read(&mut chunk)
                .map_err(|error| Refusal::invalid(format_args!("the gzip body is damaged: {error}")))?
            {
                0 => return Ok(plain),
                length => plain.push(&chunk[..length])?,
            }
        }
    }
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.budget.fetch_sub(self.bytes.len() as u64, Ordering::Relaxed);
    }
}
