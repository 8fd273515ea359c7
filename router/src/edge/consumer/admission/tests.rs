//! The example in the module's comment, on a real store.

use std::time::Duration;

use xtreenet_mapper::{Hints, Item, Reader};

use super::Admission;
use crate::api::options::Dedup;
use crate::edge::consumer::matching::{Candidate, MatchKind, MatchedItem, TopKScore, ViewMatch};
use crate::store::deliveries::Outcome::{self, Delivered, Duplicate, NearDuplicate, Outranked};
use crate::store::items::PackedItem;
use crate::store::{Store, SubscriptionId};

/// A story with the first `words` words of one long text.
fn story(source: &str, words: usize) -> Item {
    let word = |n: usize| {
        let stem = ["tide", "cable", "grid", "diver", "strait"][n % 5];
        format!("{stem}{} ", ('a'..='z').nth(n / 5).unwrap())
    };
    let text: String = (0..words).map(|n| word(n * 7 % 130)).collect();
    let feed = format!(
        "<rss version='2.0'><channel><title>{source}</title><item><guid>{source}</guid><title>Tidal power</title>\
         <description>{text}</description></item></channel></rss>"
    );
    let hints = Hints { source: Some(source.into()), ..Hints::default() };
    Reader::default().read(feed.as_bytes(), &hints).unwrap().items.remove(0)
}

fn candidate(id: u64, score: f64) -> Candidate {
    let top_one = TopKScore { score, k: 1, window: Duration::from_secs(3600) };
    let (dedup, kind) = match id {
        1 => (Dedup::Off, MatchKind::Plain),
        3 => (Dedup::Near, MatchKind::Plain),
        4 => (Dedup::Off, MatchKind::TopK(Box::new(top_one))),
        _ => (Dedup::Exact, MatchKind::Plain),
    };
    Candidate { subscription_id: SubscriptionId(id), dedup, kind }
}

/// Admits an item for the subscriptions from 1 to `newest`. Returns the ID and outcome of each that has one.
fn admit(store: &Store, item: &Item, score: f64, newest: u64) -> Vec<(u64, Outcome)> {
    let view = ViewMatch::new(item, (1..=newest).map(|id| candidate(id, score)).collect()).unwrap();
    let matched = MatchedItem { item: item.clone(), packed: PackedItem::of(item), views: vec![view] };
    let deliveries = store.write(|db| {
        let mut admission = Admission::new(db, &store.keys, store.clock.now())?;
        admission.add_item(&matched)?;
        admission.finish()
    });
    let deliveries = deliveries.unwrap();
    deliveries.iter().flat_map(|new| new.row.outcomes.iter()).map(|(id, outcome)| (id.0, outcome)).collect()
}

#[test]
fn each_subscription_drops_its_own_kinds_of_repeat_copy_and_rewrite() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), None).unwrap();

    let original = story("Agency", 130);
    assert_eq!(
        admit(&store, &original, 5.0, 4),
        [(1, Delivered), (2, Delivered), (3, Delivered), (4, Delivered)]
    );
    assert!(admit(&store, &original, 5.0, 4).is_empty());
    assert_eq!(admit(&store, &original, 5.0, 5), [(5, Delivered)]);

    let copy = story("Herald", 130);
    assert_eq!(
        admit(&store, &copy, 3.0, 5),
        [(1, Delivered), (2, Duplicate), (3, Duplicate), (4, Outranked), (5, Duplicate)]
    );
    let rewrite = story("Gazette", 122);
    assert_eq!(
        admit(&store, &rewrite, 8.0, 5),
        [(1, Delivered), (2, Delivered), (3, NearDuplicate), (4, Delivered), (5, Delivered)]
    );
}
