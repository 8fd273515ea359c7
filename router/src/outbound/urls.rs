//! Reads the URLs that the router sends requests to, and shows them without their credentials.

use std::net::IpAddr;

use reqwest::Url;

pub(crate) const MASK: &str = "***";
const MAX_URL_BYTES: usize = 4096;
/// A parameter with one of these in its name is taken for a credential.
const CREDENTIAL_WORDS: [&str; 9] =
    ["token", "key", "secret", "pass", "pwd", "auth", "sig", "session", "credential"];
/// Parameters with these names, or their plurals, contain a credential word but are not credentials.
const HARMLESS_WORDS: [&str; 2] = ["author", "keyword"];

/// An HTTP or HTTPS URL, less its fragment. An error does not quote it.
pub(crate) fn parse(text: &str) -> Result<Url, String> {
    if text.len() > MAX_URL_BYTES {
        return Err(format!("the URL is over the limit of {MAX_URL_BYTES} bytes"));
    }
    let remedy = "it must start with http:// or https://";
    let mut url = Url::parse(text).map_err(|error| format!("this is not a URL ({error}); {remedy}"))?;
    url.set_fragment(None);
    if is_web(&url) { Ok(url) } else { Err(format!("the URL has another scheme; {remedy}")) }
}

pub(crate) fn is_web(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

/// The URL's host, if that is an IP address. The parser has turned every other spelling, such as 0x7f.1, into the usual
/// one.
pub(crate) fn address(url: &Url) -> Option<IpAddr> {
    url.host_str()?.trim_matches(['[', ']']).parse().ok()
}

/// One spelling for a URL, whichever of its unreserved characters were percent-encoded (RFC 3986, 6.2.2.2).
pub(crate) fn decode_unreserved(text: &str) -> String {
    let mut parts = text.split('%');
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        match part.get(..2).and_then(|digits| hex::decode(digits).ok()).as_deref() {
            Some(&[byte]) if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) => {
                plain.push(byte.into());
                plain.push_str(&part[2..]);
            }
            _ => {
                plain.push('%');
                plain.push_str(part);
            }
        }
    }
    plain
}

/// The URL with its user, password and credential parameters hidden.
pub(crate) fn masked(url: &Url) -> Url {
    let mut shown = url.clone();
    let has_user_info = !url.username().is_empty() || url.password().is_some();
    if has_user_info && shown.set_password(None).is_ok() {
        shown.set_username(MASK).ok();
    }
    let mask_pair =
        |pair: &str| credential(pair).map_or_else(|| pair.to_owned(), |(name, _)| format!("{name}={MASK}"));
    let query = url.query().map(|query| query.split('&').map(mask_pair).collect::<Vec<_>>().join("&"));
    shown.set_query(query.as_deref());
    shown
}

/// The name and value of a query's `name=value`, as written, if it is a credential.
pub(crate) fn credential(pair: &str) -> Option<(&str, &str)> {
    pair.split_once('=').filter(|(name, _)| {
        let name = name.to_ascii_lowercase();
        HARMLESS_WORDS.iter().all(|word| name.trim_end_matches('s') != *word)
            && CREDENTIAL_WORDS.iter().any(|word| name.contains(word))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_masked_and_the_rest_still_tells_feeds_apart() {
        let url = parse("https://jo:pw@news.example/rss?author=jo&API_Key=k1&q=a%20b&token=t#top").unwrap();
        assert_eq!(
            masked(&url).as_str(),
            "https://***@news.example/rss?author=jo&API_Key=***&q=a%20b&token=***"
        );
    }

    #[test]
    fn only_unreserved_characters_are_decoded() {
        assert_eq!(decode_unreserved("/%7Ejo/%61%2Fb%é%"), "/~jo/a%2Fb%é%");
    }
}
