//! The console's files, from `router/console`. They hold no data, so anybody may fetch them.

use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::response::{IntoResponse, Response};

use super::AtEdge;
use super::parameters::Id;
use crate::api::{Cause, Refusal};

/// Nothing but the console's own files runs or loads, and no string can become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! embed {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("../../console/", $name)))),*] };
}

const FILES: &[(&str, &str)] = embed! {
    "console.css" "icon.svg" "api.js" "dom.js" "drawing.js" "layout.js" "main.js" "network.js" "read.js"
    "sources.js" "stories.js" "subscriptions.js" "topics.js"
};

/// The console
#[utoipa::path(get, path = "/", tag = "Console", security(()),
    responses((status = 200, description = "Its page", body = String, content_type = "text/html")))]
pub(super) async fn page(_: AtEdge) -> Response {
    respond("text/html; charset=utf-8", include_str!("../../console/index.html"))
}

/// A file of the console
#[utoipa::path(get, path = "/console/{file}", tag = "Console", security(()),
    params(("file" = String, Path, description = "Such as main.js")),
    responses((status = 200, description = "The file",
        content((String = "text/javascript"), (String = "text/css"), (String = "image/svg+xml")))))]
pub(super) async fn file(_: AtEdge, Id(wanted): Id) -> Result<Response, Refusal> {
    let found = FILES.iter().find(|(name, _)| *name == wanted);
    let (name, text) = found.ok_or_else(|| Cause::NotFound.because("the console has no such file"))?;
    let media_type = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(respond(media_type, text))
}

fn respond(media_type: &'static str, text: &'static str) -> Response {
    let headers = [
        (CONTENT_TYPE, media_type),
        (CONTENT_SECURITY_POLICY, POLICY),
        (REFERRER_POLICY, "no-referrer"),
        (CACHE_CONTROL, "no-cache"),
    ];
    (headers, text).into_response()
}
