//! The example in the module's comment, on a real store.

use bytes::Bytes;
use xtreenet_topology::Time;

use super::{Inbox, NewDelivery, TailSnapshot};
use crate::store::deliveries::Outcome::{self, Delivered, Duplicate};
use crate::store::deliveries::{self, Content, DeliveryRow, Outcomes};
use crate::store::items::{ItemTable, PackedItem};
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{DeliveryNo, Store, SubscriptionId};

const A: SubscriptionId = SubscriptionId(1);
const B: SubscriptionId = SubscriptionId(2);

fn subscribe(store: &Store, id: SubscriptionId) {
    let row = SubscriptionRow {
        id,
        owner: None,
        spec: "{}".into(),
        plan: vec![0],
        created: Time(0),
        since: Time(0),
        last_read: Time(0),
        url_token: 1,
        transient: false,
    };
    store.write(|db| subscriptions::insert(db, &row)).unwrap();
}

fn deliver(store: &Store, inbox: &Inbox, number: u64, outcomes: &[(SubscriptionId, Outcome)]) {
    let packed = PackedItem { envelope: Bytes::new(), body: Bytes::from_static(b"never parsed") };
    let row = store.write(|db| {
        let row = DeliveryRow {
            number: DeliveryNo(number),
            at: Time(0),
            content: Content::Item(ItemTable::new(db).insert(&packed)?),
            source: String::new(),
            sketch: None,
            outcomes: Outcomes::new(outcomes.to_vec()),
        };
        deliveries::insert(db, &store.keys, &row, None)?;
        Ok(row)
    });
    inbox.writer().append(vec![NewDelivery { row: row.unwrap(), item: None }], 0, store);
}

fn example(store: &Store) -> Inbox {
    subscribe(store, A);
    subscribe(store, B);
    let inbox = Inbox::open(store).unwrap();
    deliver(store, &inbox, 1, &[(A, Delivered), (B, Delivered)]);
    deliver(store, &inbox, 2, &[(A, Duplicate), (B, Delivered)]);
    deliver(store, &inbox, 3, &[(A, Delivered)]);
    inbox.writer().flush(store).unwrap();
    deliver(store, &inbox, 4, &[(B, Delivered)]);
    deliver(store, &inbox, 5, &[(A, Delivered)]);
    inbox
}

fn assert_has_all_of_a(store: &Store, snapshot: &TailSnapshot) {
    let after_the_first = store.read(|db| snapshot.first_after(db, DeliveryNo(1), 10)).unwrap();
    assert_eq!(after_the_first, [3, 5].map(DeliveryNo));
    assert_eq!(store.read(|db| snapshot.newest(db, 10)).unwrap(), [5, 3, 1].map(DeliveryNo));
    let counts = store.read(|db| snapshot.total_counts(db)).unwrap();
    assert_eq!(counts.of(Delivered), 3);
    assert_eq!(counts.of(Duplicate), 1);
}

#[test]
fn a_flush_after_the_snapshot_changes_nothing_that_a_reader_sees() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), None).unwrap();
    let inbox = example(&store);

    let snapshot = inbox.snapshot(A, DeliveryNo(1));
    assert_eq!(snapshot.numbers, [DeliveryNo(5)]);
    assert_has_all_of_a(&store, &snapshot);
    inbox.writer().flush(&store).unwrap();
    assert_has_all_of_a(&store, &snapshot);
}

#[test]
fn a_lost_tail_is_rebuilt_from_the_deliveries() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), None).unwrap();
    drop(example(&store));

    let inbox = Inbox::open(&store).unwrap();
    assert_eq!(inbox.writer().watermark(), DeliveryNo(3));
    assert_eq!(inbox.snapshot(B, DeliveryNo(0)).numbers, [DeliveryNo(4)]);
    assert_has_all_of_a(&store, &inbox.snapshot(A, DeliveryNo(0)));
}
