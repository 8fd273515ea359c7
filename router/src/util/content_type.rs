//! The `Content-Type` header of a request or a response. A header that is missing or not ASCII counts as empty.

use hyper::HeaderMap;
use hyper::header::CONTENT_TYPE;

/// The media type in lower case, without its parameters.
pub(crate) fn media_type(headers: &HeaderMap) -> String {
    header(headers).split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

/// The `charset` parameter, without its quotes.
pub(crate) fn charset(headers: &HeaderMap) -> Option<String> {
    let mut parameters = header(headers).split(';').skip(1).filter_map(|part| part.split_once('='));
    let (_, label) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))?;
    Some(label.trim().trim_matches(['"', '\'']).to_owned())
}

fn header(headers: &HeaderMap) -> &str {
    headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default()
}
