//! The `X-Hub-Signature` header (WebSub, section 7.1), which webhooks have too.

use ring::hmac::{self, Key};

pub(crate) const HEADER: &str = "x-hub-signature";

pub(crate) fn sign(secret: &str, body: &[u8]) -> String {
    format!("sha256={}", hex::encode(hmac::sign(&Key::new(hmac::HMAC_SHA256, secret.as_bytes()), body)))
}

/// Whether `header` is an HMAC of `body`. The hub chooses the hash function, and large public hubs still use SHA-1.
pub(crate) fn is_valid(header: &str, secret: &str, body: &[u8]) -> bool {
    let Some((method, digest)) = header.trim().split_once('=') else { return false };
    let algorithm = match &*method.to_ascii_lowercase() {
        "sha1" => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
        "sha256" => hmac::HMAC_SHA256,
        "sha384" => hmac::HMAC_SHA384,
        "sha512" => hmac::HMAC_SHA512,
        _ => return false,
    };
    hex::decode(digest)
        .is_ok_and(|tag| hmac::verify(&Key::new(algorithm, secret.as_bytes()), body, &tag).is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second test case of RFC 2202 and of RFC 4231.
    #[test]
    fn signatures_agree_with_the_published_ones() {
        let body = b"what do ya want for nothing?";
        let sha256 = "sha256=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";
        assert_eq!(sign("Jefe", body), sha256);
        for header in [sha256, "sha1=effcdf6ae5eb2fa2d27416d5f184df9c259a7c79"] {
            assert!(is_valid(header, "Jefe", body) && !is_valid(header, "Jeff", body));
        }
        assert!(!is_valid("sha256=", "Jefe", body) && !is_valid("", "Jefe", body));
    }
}
