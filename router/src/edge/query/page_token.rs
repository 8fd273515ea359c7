//! A query's `next` and `after`: a page token, in hexadecimal. The client holds it, so no router keeps any state.

use prost::Message;
use xtreenet_topology::Hit;

use super::dedup::Deduplicator;
use super::message::Rank;
use crate::api::Refusal;

/// Each page goes through all earlier results again, to know their duplicates. So paging ends after this many results.
const MAX_DEPTH: u32 = 50_000;

/// Where the last page ended. The default stands for the start of the first page.
#[derive(Message)]
pub(super) struct PageToken {
    /// The term weights of the first page. Later pages use them too, so that newer items do not change the order.
    #[prost(float, repeated, tag = 1)]
    pub weights: Vec<f32>,
    /// The rank of the last result so far.
    #[prost(message, optional, tag = 2)]
    last: Option<Rank>,
    /// How many results the pages so far have had.
    #[prost(uint32, tag = 3)]
    pub depth: u32,
}

impl PageToken {
    pub(super) fn first_page(weights: Vec<f32>) -> Self {
        Self { weights, ..Self::default() }
    }

    pub(super) fn parse(after: &str) -> Result<Self, Refusal> {
        match hex::decode(after).ok().and_then(|bytes| Self::decode(&bytes[..]).ok()) {
            Some(token) if token.depth >= MAX_DEPTH => Err(Refusal::invalid(format_args!(
                "paging ends at {MAX_DEPTH} results; narrow the filter, or subscribe with since"
            ))),
            Some(token) if token.last.is_some() => Ok(token),
            _ => Err(Refusal::invalid("after: this is not the `next` of an earlier answer")),
        }
    }

    /// Whether the hit ranks no lower than the last result of the earlier pages.
    pub(super) fn is_on_earlier_page(&self, hit: &Hit) -> bool {
        self.last.as_ref().is_some_and(|last| !last.is_above(hit))
    }

    /// The token for the page after the deduplicator's, as the client gets it.
    pub(super) fn next_page(self, deduplicator: &Deduplicator) -> Option<String> {
        let last = match deduplicator.page.last() {
            Some(item) => item.rank.clone(),
            // The earlier pages alone took the deduplicator to its limit, and would do so again.
            None if deduplicator.is_at_limit() => return None,
            // Time ran out before the page had a result, so the client may try the same page again.
            None => self.last?,
        };
        let depth = self.depth + deduplicator.page.len() as u32;
        Some(hex::encode(Self { weights: self.weights, last: Some(last), depth }.encode_to_vec()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::edge::query::message::HitBody;

    fn hit(n: u32) -> Hit {
        let body = HitBody { id: n.to_be_bytes().into(), ..HitBody::default() };
        Hit { score: -f64::from(n), key: body.id.clone().into(), body: body.encode_to_vec().into() }
    }

    #[test]
    fn paging_ends_where_no_page_can_get_past_the_earlier_results() {
        let mut first = Deduplicator::new(1);
        first.add(&hit(0));
        let after = PageToken::default().next_page(&first).unwrap();
        let next = |page: &Deduplicator| PageToken::parse(&after).unwrap().next_page(page);

        let mut second = Deduplicator::new(1);
        assert_eq!(next(&second).as_ref(), Some(&after), "a page that ran out of time can be tried again");
        let mut hits = (0..).map(hit);
        while !second.is_at_limit() {
            second.remember(&hits.next().unwrap());
        }
        assert_eq!(next(&second), None);
    }
}
