//! Protects a router that asks for no token from other sites' pages, and lets in those in `browsers.origins` (CORS).

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_METHOD, HOST, ORIGIN, VARY,
};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::api::{Cause, Refusal};
use crate::config::Browsers;

/// The Content-Security-Policy for a publisher's XML, which may be XHTML or SVG with scripts.
pub(super) const SANDBOX: &str = "sandbox; default-src 'none'";

/// Refuses a `Host` that is not this router's. It is for a router that listens on loopback.
///
/// A page can point its own name at 127.0.0.1 (DNS rebinding), but it cannot change the name that it sends.
pub(super) fn check_host(headers: &HeaderMap, browsers: &Browsers) -> Result<(), Refusal> {
    if let Some(host) = header_text(headers, HOST.as_str())
        && !is_own_host(host, browsers)
    {
        let detail = format!(
            "this router has no clients, so it does not answer to {host:?}; list the name in browsers.hosts"
        );
        return Err(Cause::Forbidden.because(detail));
    }
    Ok(())
}

/// Refuses a request that a page of another origin has made, unless that origin is listed.
pub(super) fn check_origin(headers: &HeaderMap, browsers: &Browsers) -> Result<(), Refusal> {
    let text = |name| header_text(headers, name);
    let host = text(HOST.as_str());
    let is_cross_origin = match text(ORIGIN.as_str()) {
        Some(origin) => origin.split_once("://").map(|(_, authority)| authority) != host,
        // Images, scripts and frames come with no Origin. A link that the user follows shows the page nothing.
        None => {
            matches!(text("sec-fetch-site"), Some("cross-site" | "same-site"))
                && text("sec-fetch-dest") != Some("document")
        }
    };
    if is_cross_origin && allowed_origin(headers, browsers).is_none() {
        return Err(Cause::Forbidden
            .because("a page from elsewhere may not use this router; list it in browsers.origins"));
    }
    Ok(())
}

/// The request's `Origin`, if `browsers.origins` lists it.
pub(super) fn allowed_origin(headers: &HeaderMap, browsers: &Browsers) -> Option<HeaderValue> {
    let is_listed = |origin: &&HeaderValue| {
        browsers
            .origins
            .iter()
            .any(|listed| listed.trim_end_matches('/').as_bytes().eq_ignore_ascii_case(origin.as_bytes()))
    };
    headers.get(ORIGIN).filter(is_listed).cloned()
}

pub(super) fn is_preflight(request: &Request) -> bool {
    request.method() == Method::OPTIONS && request.headers().contains_key(ACCESS_CONTROL_REQUEST_METHOD)
}

pub(super) fn preflight() -> Response {
    let headers = [
        (ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, DELETE"),
        (
            ACCESS_CONTROL_ALLOW_HEADERS,
            "authorization, content-type, content-encoding, if-none-match, last-event-id",
        ),
        (ACCESS_CONTROL_MAX_AGE, "600"),
    ];
    (StatusCode::NO_CONTENT, headers).into_response()
}

/// Lets the page at `origin` read a response, with the headers that are a part of the API.
pub(super) fn add_cors_headers(response: &mut HeaderMap, origin: Option<HeaderValue>, browsers: &Browsers) {
    if let Some(origin) = origin {
        response.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        response.insert(
            ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("etag, link, location, retry-after"),
        );
    }
    if !browsers.origins.is_empty() {
        response.append(VARY, HeaderValue::from_static("origin"));
    }
}

/// A value that is not text becomes `?`, so that it still counts as present.
fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

/// Whether `host` is an IP address, a localhost name or a listed name, none of which another site can rebind.
fn is_own_host(host: &str, browsers: &Browsers) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().to_ascii_lowercase();
    name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || name == "localhost"
        || name.ends_with(".localhost")
        || browsers.hosts.iter().any(|listed| listed.eq_ignore_ascii_case(&name))
}
