//! Refusals as `application/problem+json` (RFC 9457).

use axum::Json;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::api::{Cause, Refusal};

/// A detail may quote the request, and should not send all of a huge one back.
const MAX_DETAIL_CHARS: usize = 2000;

#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct Problem {
    title: Option<&'static str>,
    status: u16,
    /// The cause, the place and the remedy.
    detail: String,
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let (status, extra_header) = match self.cause {
            Cause::Invalid => (StatusCode::BAD_REQUEST, None),
            Cause::Unauthenticated => (StatusCode::UNAUTHORIZED, Some((WWW_AUTHENTICATE, "Bearer"))),
            Cause::Forbidden => (StatusCode::FORBIDDEN, None),
            Cause::NotFound => (StatusCode::NOT_FOUND, None),
            Cause::Gone => (StatusCode::GONE, None),
            Cause::WrongMethod => (StatusCode::METHOD_NOT_ALLOWED, None),
            Cause::TooSlow => (StatusCode::REQUEST_TIMEOUT, None),
            Cause::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, None),
            Cause::UnknownEncoding => (StatusCode::UNSUPPORTED_MEDIA_TYPE, None),
            Cause::TooFast => (StatusCode::TOO_MANY_REQUESTS, Some((RETRY_AFTER, "1"))),
            Cause::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, Some((RETRY_AFTER, "1"))),
            Cause::DiskFull => (StatusCode::INSUFFICIENT_STORAGE, Some((RETRY_AFTER, "10"))),
        };
        let detail: String = self.detail.chars().take(MAX_DETAIL_CHARS).collect();
        let problem = Problem { title: status.canonical_reason(), status: status.as_u16(), detail };
        let mut response =
            (status, [(CONTENT_TYPE, "application/problem+json")], Json(problem)).into_response();
        if let Some((name, value)) = extra_header {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }
}
