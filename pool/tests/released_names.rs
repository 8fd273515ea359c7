//! A program that uses the released names still compiles and works.

#![allow(deprecated)]

use xtreenet_mapper::FilterSpec;
use xtreenet_pool::{Entry, Member, Pool, Settings};
use xtreenet_topology::{Epoch, Time};

#[test]
fn a_filter_is_placed_through_the_released_names() {
    let me = Member::new("a".parse().unwrap(), Epoch(1));
    let mut pool = Pool::new(me, Settings::default(), 0, Time(0));
    assert_eq!(pool.members(), 1);

    pool.stored(1);
    let now = pool.deadline().unwrap();
    assert!(pool.poll(now).is_none());
    assert_eq!(pool.wanted(), Some(0));

    let spec = FilterSpec { xpath: Some("/order".into()), ..FilterSpec::default() };
    let entry: Entry = Entry::new(1, &spec).unwrap();
    pool.supply(&[entry]);
    assert!(pool.poll(now).is_none());
    assert_eq!(pool.wanted(), None);
    assert_eq!(pool.load().filters, 1);
}
