//! Any bytes are refused, or give items that are the same on another router and are well-formed.
#![no_main]

use xtreenet_fuzz::{Subject, check};
use xtreenet_mapper::{FilterSpec, Hints, Item, Reader};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(reading) = Reader::default().read(bytes, &Hints::default()) else { return };
    let items = &reading.items[..reading.items.len().min(4)];
    let Some(first) = items.first() else { return };
    let packed: Vec<_> = items.iter().map(Item::pack).collect();
    let received = Item::unpack(&first.envelope(), &packed).expect("what was packed unpacks");
    assert_eq!(received.len(), items.len());
    for (item, received) in items.iter().zip(&received) {
        assert_eq!(format!("{:?}", item.snippet()), format!("{:?}", received.snippet()));
        assert_eq!((item.xml(), item.html()), (received.xml(), received.html()));
        assert_eq!((item.fingerprint(), item.sketch()), (received.fingerprint(), received.sketch()));
        assert_eq!((item.announced(), item.indexed()), (received.announced(), received.indexed()));
        xtreenet_mapper::xpath_suite::evaluate(&item.xml(), &[], &Default::default())
            .expect("it is well-formed");
    }
    let subjects: Vec<Subject> = received.into_iter().take(1).map(Subject::new).collect();
    let xpath = "//*[title][.//@* > 1]/text() | //link[contains(., 'a.b')]/preceding::*[1]";
    check(&FilterSpec { xpath: Some(xpath.into()), ..FilterSpec::default() }, &subjects);
});
