//! A query's `next` and `after`. The client holds it, so no router keeps anything between pages.

use prost::Message;
use xtreenet_topology::Hit;

use super::dedup::Deduplicator;
use super::message::Rank;
use crate::api::Refusal;

/// A later page passes over all earlier results again, to know their duplicates. It may pass over this many.
const MAX_DEPTH: u32 = 50_000;

/// Where a page ended. The default is the start of the first.
#[derive(Message)]
pub(super) struct Bookmark {
    /// Those of the first page, so that newer items do not change the order.
    #[prost(float, repeated, tag = 1)]
    pub weights: Vec<f32>,
    #[prost(message, optional, tag = 2)]
    last: Option<Rank>,
    /// How many results the pages so far have had.
    #[prost(uint32, tag = 3)]
    pub depth: u32,
}

impl Bookmark {
    pub(super) fn start(weights: Vec<f32>) -> Self {
        Self { weights, ..Self::default() }
    }

    pub(super) fn read(after: &str) -> Result<Self, Refusal> {
        match hex::decode(after).ok().and_then(|bytes| Self::decode(&bytes[..]).ok()) {
            Some(Self { depth: MAX_DEPTH.., .. }) => Err(Refusal::invalid(format_args!(
                "paging ends at {MAX_DEPTH} results; narrow the filter, or subscribe with since"
            ))),
            Some(bookmark @ Self { last: Some(_), .. }) => Ok(bookmark),
            _ => Err(Refusal::invalid("after: this is not the `next` of an earlier answer")),
        }
    }

    /// Whether the hit ranks below all that earlier pages had.
    pub(super) fn is_before(&self, hit: &Hit) -> bool {
        self.last.as_ref().is_none_or(|last| last.is_above(hit))
    }

    /// The `after` that leads on from the sieve's page. If the sieve filled up before the page began, none does.
    pub(super) fn next(self, sieve: &Deduplicator) -> Option<String> {
        let last = match sieve.page.last() {
            Some(kept) => kept.rank.clone(),
            None if sieve.is_full() => return None,
            None => self.last?,
        };
        let depth = self.depth + sieve.page.len() as u32;
        Some(hex::encode(Self { weights: self.weights, last: Some(last), depth }.encode_to_vec()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::edge::query::message::Found;

    fn hit(n: u32) -> Hit {
        let found = Found { id: n.to_be_bytes().into(), ..Found::default() };
        Hit { score: -f64::from(n), key: found.id.clone().into(), body: found.encode_to_vec().into() }
    }

    #[test]
    fn paging_ends_where_no_page_can_get_past_the_earlier_results() {
        let mut first = Deduplicator::default();
        first.sift(hit(0), true, 1);
        let after = Bookmark::default().next(&first).unwrap();
        let next = |sieve: &Deduplicator| Bookmark::read(&after).unwrap().next(sieve);

        let (mut second, mut hits) = (Deduplicator::default(), (0..).map(hit));
        assert_eq!(next(&second).as_ref(), Some(&after), "a page that ran out of time can be tried again");
        while !second.is_full() {
            second.sift(hits.next().unwrap(), false, 1);
        }
        assert_eq!(next(&second), None);
    }
}
