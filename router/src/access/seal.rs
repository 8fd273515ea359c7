//! Numbers as clients see them: subscription IDs, cursors and URL tokens.
//!
//! A bare number would tell a client how much others subscribe and receive, and could be guessed. A sealed one is
//! encrypted and authenticated with the store's secret, so it needs no table and cannot be made up.

use subtle::ConstantTimeEq;

const TAG_BYTES: usize = 12;

pub(crate) struct Seal {
    key: [u8; 32],
}

/// What a number stands for. One that was sealed for one purpose does not open for another.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Subscription,
    /// A place among the deliveries of the subscription with this serial number.
    Cursor(u64),
    /// The generation of the URL token of the subscription with this serial number.
    UrlToken(u64),
    /// The time until which the subscription with this serial number may be fetched by another router.
    Ticket(u64),
}

impl Seal {
    pub(crate) fn new(secret: &[u8; 32]) -> Self {
        Self { key: blake3::derive_key("xtreenet seal 1", secret) }
    }

    /// The tag doubles as the nonce, as in SIV, so equal numbers give equal text.
    pub(crate) fn close(&self, purpose: Purpose, number: u64) -> String {
        let tag = self.tag(purpose, number);
        hex::encode([&tag[..], &(number ^ self.pad(&tag)).to_be_bytes()].concat())
    }

    pub(crate) fn open(&self, purpose: Purpose, text: &str) -> Option<u64> {
        let mut bytes = [0; TAG_BYTES + 8];
        hex::decode_to_slice(text, &mut bytes).ok()?;
        let (tag, hidden) = bytes.split_last_chunk()?;
        let number = u64::from_be_bytes(*hidden) ^ self.pad(tag);
        bool::from(self.tag(purpose, number).ct_eq(tag)).then_some(number)
    }

    fn tag(&self, purpose: Purpose, number: u64) -> [u8; TAG_BYTES] {
        let (kind, serial) = match purpose {
            Purpose::Subscription => (1_u64, 0),
            Purpose::Cursor(serial) => (2, serial),
            Purpose::UrlToken(serial) => (3, serial),
            Purpose::Ticket(serial) => (4, serial),
        };
        self.hash([kind, serial, number].map(u64::to_be_bytes).as_flattened())
    }

    fn pad(&self, tag: &[u8]) -> u64 {
        u64::from_be_bytes(self.hash(tag))
    }

    fn hash<const N: usize>(&self, input: &[u8]) -> [u8; N] {
        *blake3::keyed_hash(&self.key, input).as_bytes().first_chunk().expect("N is at most 32")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sealed_number_opens_only_for_its_purpose_and_its_store() {
        let (seal, other) = (Seal::new(&[1; 32]), Seal::new(&[2; 32]));
        let cursor = seal.close(Purpose::Cursor(7), 42);
        assert_eq!(seal.open(Purpose::Cursor(7), &cursor), Some(42));
        assert_eq!(seal.open(Purpose::Cursor(8), &cursor), None);
        assert_eq!(seal.open(Purpose::UrlToken(7), &cursor), None);
        assert_eq!(other.open(Purpose::Cursor(7), &cursor), None);
        assert_eq!(seal.open(Purpose::Cursor(7), "42"), None);
    }

    #[test]
    fn the_ids_that_clients_keep_never_change() {
        assert_eq!(
            Seal::new(&[1; 32]).close(Purpose::Subscription, 1),
            "6d24a9da0d86129f21c3b2fa713d29ec10e0bf06"
        );
    }
}
