//! Numbers as clients see them: subscription IDs, cursors and URL tokens.
//!
//! A bare number would tell a client how much others subscribe and receive, and could be guessed. A sealed one is
//! encrypted and authenticated with the store's secret, so it needs no table and cannot be made up.

use subtle::ConstantTimeEq;
use xtreenet_topology::Time;

use crate::store::{DeliveryNo, SubscriptionId};

const TAG_BYTES: usize = 12;

pub(crate) struct Seal {
    key: [u8; 32],
}

/// What a number stands for. A number that was sealed for one purpose does not open for another.
#[derive(Clone, Copy)]
enum Purpose {
    Subscription,
    Cursor(SubscriptionId),
    UrlToken(SubscriptionId),
    Ticket(SubscriptionId),
}

impl Seal {
    pub(crate) fn new(secret: &[u8; 32]) -> Self {
        Self { key: blake3::derive_key("xtreenet seal 1", secret) }
    }

    /// A subscription's ID, as clients see it.
    pub(crate) fn subscription(&self, id: SubscriptionId) -> String {
        self.encrypt(Purpose::Subscription, id.0)
    }

    pub(crate) fn open_subscription(&self, text: &str) -> Option<SubscriptionId> {
        self.decrypt(Purpose::Subscription, text).map(SubscriptionId)
    }

    /// The cursor from which a subscription's reader gets the deliveries after `last`.
    pub(crate) fn cursor(&self, id: SubscriptionId, last: DeliveryNo) -> String {
        self.encrypt(Purpose::Cursor(id), last.0)
    }

    pub(crate) fn open_cursor(&self, id: SubscriptionId, text: &str) -> Option<DeliveryNo> {
        self.decrypt(Purpose::Cursor(id), text).map(DeliveryNo)
    }

    /// A subscription's URL token. Each rotation raises the `generation`.
    pub(crate) fn url_token(&self, id: SubscriptionId, generation: u64) -> String {
        self.encrypt(Purpose::UrlToken(id), generation)
    }

    /// The token's generation.
    pub(crate) fn open_url_token(&self, id: SubscriptionId, text: &str) -> Option<u64> {
        self.decrypt(Purpose::UrlToken(id), text)
    }

    /// The proof in a ticket, with which another router may fetch a subscription until `expires`.
    pub(crate) fn ticket(&self, id: SubscriptionId, expires: Time) -> String {
        self.encrypt(Purpose::Ticket(id), expires.0)
    }

    /// When the ticket expires.
    pub(crate) fn open_ticket(&self, id: SubscriptionId, text: &str) -> Option<Time> {
        self.decrypt(Purpose::Ticket(id), text).map(Time)
    }

    /// In hexadecimal: a keyed hash of purpose and number (the tag), then the number XORed with a keyed hash of the tag.
    /// The tag doubles as the nonce, as in SIV, so equal numbers give equal text.
    fn encrypt(&self, purpose: Purpose, number: u64) -> String {
        let tag = self.tag(purpose, number);
        hex::encode([&tag[..], &(number ^ self.pad(&tag)).to_be_bytes()].concat())
    }

    fn decrypt(&self, purpose: Purpose, text: &str) -> Option<u64> {
        let mut bytes = [0; TAG_BYTES + 8];
        hex::decode_to_slice(text, &mut bytes).ok()?;
        let (tag, hidden) = bytes.split_last_chunk()?;
        let number = u64::from_be_bytes(*hidden) ^ self.pad(tag);
        bool::from(self.tag(purpose, number).ct_eq(tag)).then_some(number)
    }

    fn tag(&self, purpose: Purpose, number: u64) -> [u8; TAG_BYTES] {
        let (kind, scope) = match purpose {
            Purpose::Subscription => (1_u64, 0),
            Purpose::Cursor(id) => (2, id.0),
            Purpose::UrlToken(id) => (3, id.0),
            Purpose::Ticket(id) => (4, id.0),
        };
        self.hash([kind, scope, number].map(u64::to_be_bytes).as_flattened())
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
        let seal = Seal::new(&[1; 32]);
        let other = Seal::new(&[2; 32]);
        let cursor = seal.encrypt(Purpose::Cursor(SubscriptionId(7)), 42);
        assert_eq!(seal.decrypt(Purpose::Cursor(SubscriptionId(7)), &cursor), Some(42));
        assert_eq!(seal.decrypt(Purpose::Cursor(SubscriptionId(8)), &cursor), None);
        assert_eq!(seal.decrypt(Purpose::UrlToken(SubscriptionId(7)), &cursor), None);
        assert_eq!(other.decrypt(Purpose::Cursor(SubscriptionId(7)), &cursor), None);
        assert_eq!(seal.decrypt(Purpose::Cursor(SubscriptionId(7)), "42"), None);
    }

    #[test]
    fn the_ids_that_clients_keep_never_change() {
        assert_eq!(
            Seal::new(&[1; 32]).encrypt(Purpose::Subscription, 1),
            "6d24a9da0d86129f21c3b2fa713d29ec10e0bf06"
        );
    }
}
