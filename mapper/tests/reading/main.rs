//! Reading, through the public API: bytes in, items out.

mod duplicates;
mod encodings;
mod fields;
mod identity;
mod packing;
mod protection;
mod repairs;
mod rules;

use xtreenet_mapper::{Hints, Item, ProtectSpec, Reader, Reading, RuleSpec};

const NAMESPACES: &str = r#"xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:atom="http://www.w3.org/2005/Atom"
    xmlns:content="http://purl.org/rss/1.0/modules/content/" xmlns:media="http://search.yahoo.com/mrss/""#;

/// An RSS feed whose `item` elements have these contents.
fn rss(items: &[&str]) -> String {
    let items: String = items.iter().map(|item| format!("<item>{item}</item>\n")).collect();
    format!("<rss version=\"2.0\" {NAMESPACES}><channel><title>Daily</title>\n{items}</channel></rss>")
}

fn atom(entry: &str) -> String {
    format!(r#"<feed xmlns="http://www.w3.org/2005/Atom"><title>Daily</title><entry>{entry}</entry></feed>"#)
}

fn read(document: impl AsRef<[u8]>) -> Reading {
    Reader::default().read(document.as_ref(), &Hints::default()).unwrap()
}

fn read_error(document: impl AsRef<[u8]>) -> String {
    Reader::default().read(document.as_ref(), &Hints::default()).unwrap_err().to_string()
}

fn only_item(reading: Reading) -> Item {
    let [item] = reading.items.try_into().expect("one item");
    item
}

fn read_item(document: impl AsRef<[u8]>) -> Item {
    only_item(read(document))
}

fn titles(reading: &Reading) -> Vec<String> {
    reading.items.iter().map(|item| item.snippet().title.unwrap_or_default()).collect()
}

fn topics(item: &Item) -> Vec<&str> {
    item.topics().iter().map(|topic| topic.as_str()).collect()
}

fn source_hint(name: &str) -> Hints {
    Hints { source: Some(name.to_owned()), ..Hints::default() }
}

/// A reader with the `rules` and `protect` of a configuration. Taxonomies are in the folder of examples.
fn try_reader_with(yaml: &str) -> Result<Reader, String> {
    #[derive(serde::Deserialize, Default)]
    #[serde(deny_unknown_fields, default)]
    struct Config {
        rules: Vec<RuleSpec>,
        protect: Vec<ProtectSpec>,
    }
    let config: Config = serde_yaml::from_str(yaml).map_err(|error| error.to_string())?;
    let reader = Reader::default().with_rules(&config.rules, example_file);
    reader
        .and_then(|reader| reader.with_protection(&config.protect, [7; 32]))
        .map_err(|error| error.to_string())
}

fn reader_with(yaml: &str) -> Reader {
    try_reader_with(yaml).unwrap()
}

fn example_file(file: &str) -> Result<Vec<u8>, String> {
    std::fs::read(format!("{}/../configs/{file}", env!("CARGO_MANIFEST_DIR")))
        .map_err(|error| error.to_string())
}

fn read_with(reader: &Reader, document: &str) -> Reading {
    reader.read(document.as_bytes(), &Hints::default()).unwrap()
}

/// The items as another router gets them: packed and unpacked.
fn round_trip(items: &[Item]) -> Vec<Item> {
    let packed: Vec<_> = items.iter().map(Item::pack).collect();
    items.first().map_or_else(Vec::new, |first| Item::unpack(&first.envelope(), &packed).unwrap())
}

/// Everything that a client can observe of an item, except its ID.
fn observable(item: &Item) -> String {
    let mut snippet = serde_json::to_value(item.snippet()).unwrap();
    snippet["id"].take();
    let texts = xtreenet_mapper::Field::ALL.map(|field| item.text(field));
    format!(
        "{snippet} {texts:?} {} {:?} {:?} {:?}",
        item.xml(),
        item.html(),
        item.fingerprint(),
        item.sketch()
    )
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
