//! Keeps a source's credentials out of its items.
//!
//! A private feed repeats its token in its `self` link, which becomes each item's source and is part of its XML.

use bytes::Bytes;
use memchr::memmem;
use reqwest::Url;

use crate::outbound::urls::{self, MASK};

/// A shorter value is not masked, since the document could have it by chance, as in `key=1`.
const MIN_SECRET_BYTES: usize = 8;

/// The document with the credential parameters of `url` masked.
pub(super) fn mask(url: &Url, mut document: Bytes) -> Bytes {
    for (name, value) in credential_parameters(url).filter(|(_, value)| value.len() >= MIN_SECRET_BYTES) {
        let secret = format!("{name}={value}");
        let mut masked = Vec::new();
        let mut copied_to = 0;
        for start in memmem::find_iter(&document, &secret) {
            masked.extend([&document[copied_to..start], name.as_bytes(), b"=", MASK.as_bytes()].concat());
            copied_to = start + secret.len();
        }
        masked.extend_from_slice(&document[copied_to..]);
        document = masked.into();
    }
    document
}

/// Puts the credentials of `url` back into a link from a masked document.
pub(super) fn unmask(url: &Url, mut link: String) -> String {
    for (name, value) in credential_parameters(url) {
        link = link.replace(&format!("{name}={MASK}"), &format!("{name}={value}"));
    }
    link
}

/// The base URL for the items of the source at `url`, whose redirects ended at `final_url`. It has no credentials.
///
/// The query is that of `url`, since a redirect's query may change each time, and the items' IDs would change with it.
pub(super) fn base_url(url: &Url, final_url: &Url) -> String {
    let mut cleaned = final_url.clone();
    cleaned.set_query(urls::masked(url).query());
    cleaned.set_fragment(None);
    if cleaned.set_password(None).is_ok() {
        cleaned.set_username("").ok();
    }
    cleaned.into()
}

/// The name and value of each credential in the query, as written.
fn credential_parameters(url: &Url) -> impl Iterator<Item = (&str, &str)> {
    url.query().unwrap_or_default().split('&').filter_map(urls::credential)
}
