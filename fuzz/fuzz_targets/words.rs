//! Any text is refused, or is a word query or topic pattern on which evaluation, the index and the descriptors
//! agree. The item is made of the same text, so that they often match.
#![no_main]

use xtreenet_fuzz::{Subject, check};
use xtreenet_mapper::{FilterSpec, TopicPattern};

libfuzzer_sys::fuzz_target!(|source: &str| {
    let text = source.replace(|c: char| c.is_control() || c == '<' || c == '&', " ");
    let subjects = Subject::read(&format!(
        "<rss><channel><item><title>a b a 東京</title><author>c</author><description>{text}</description>\
         <category>a/b/a</category><category>{text}</category></item></channel></rss>"
    ));
    check(&FilterSpec { text: Some(source.into()), ..FilterSpec::default() }, &subjects);
    check(&FilterSpec { topic: Some(source.into()), ..FilterSpec::default() }, &subjects);
    if let Ok(pattern) = source.parse::<TopicPattern>() {
        assert_eq!(pattern.to_string().parse(), Ok(pattern));
    }
});
