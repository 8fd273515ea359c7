//! Keeps a source's credentials out of its items.
//!
//! A private feed repeats its token in its `self` link, which becomes each item's source and is part of its XML.

use bytes::Bytes;
use memchr::memmem;
use reqwest::Url;

use crate::outbound::urls::{self, MASK};

/// A shorter value could be there by chance, as in `key=1`.
const SHORTEST_SECRET: usize = 8;

/// The document with the credential parameters of `url` masked.
pub(super) fn conceal(url: &Url, mut document: Bytes) -> Bytes {
    for (name, value) in parameters(url).filter(|(_, value)| value.len() >= SHORTEST_SECRET) {
        let (secret, mut masked, mut from) = (format!("{name}={value}"), Vec::new(), 0);
        for start in memmem::find_iter(&document, &secret) {
            masked.extend([&document[from..start], name.as_bytes(), b"=", MASK.as_bytes()].concat());
            from = start + secret.len();
        }
        masked.extend_from_slice(&document[from..]);
        document = masked.into();
    }
    document
}

/// A link from a concealed document, as the feed had it.
pub(super) fn reveal(url: &Url, link: String) -> String {
    parameters(url)
        .fold(link, |link, (name, value)| link.replace(&format!("{name}={MASK}"), &format!("{name}={value}")))
}

/// The address for the items of `url` when `reached` has served them. It keeps the query of `url`, since that of a
/// redirect may change each time, and the items' IDs would change with it.
pub(super) fn base(url: &Url, reached: &Url) -> String {
    let mut base = reached.clone();
    base.set_query(urls::masked(url).query());
    base.set_fragment(None);
    base.set_password(None).and_then(|()| base.set_username("")).ok();
    base.into()
}

fn parameters(url: &Url) -> impl Iterator<Item = (&str, &str)> {
    url.query().unwrap_or_default().split('&').filter_map(urls::credential)
}
