//! Any text is refused, or is an XPath on which evaluation, the index and the descriptors agree.
#![no_main]

use std::sync::LazyLock;

use xtreenet_fuzz::{Subject, check};
use xtreenet_mapper::FilterSpec;

static SUBJECTS: LazyLock<Vec<Subject>> = LazyLock::new(|| {
    let documents = [
        "<?p q?><a n=' 5.0' xml:lang='en' xmlns:p='urn:p'><b n='1' xml:id='x'>x<a>y</a><!--c-->1</b><p:b p:n='é'>05</p:b></a>",
        "<feed xmlns='http://www.w3.org/2005/Atom'>1<entry><a>abcd efgh</a></entry> <b/><entry><b n=''>-0</b></entry></feed>",
    ];
    documents.into_iter().flat_map(Subject::read).collect()
});

libfuzzer_sys::fuzz_target!(|source: &str| {
    let namespaces = [("p".into(), "urn:p".into())].into();
    check(&FilterSpec { xpath: Some(source.into()), namespaces, ..FilterSpec::default() }, &SUBJECTS);
});
