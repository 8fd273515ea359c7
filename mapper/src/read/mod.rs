//! Bytes to items.

mod encoding;
mod error;
mod layout;
mod load;
mod repair;

use std::sync::Arc;

pub(crate) use encoding::windows_1252;
pub use error::ReadError;

use self::layout::Layout;
use crate::item::{Draft, Given, Item, Parsed, Topic};

/// The most items in one document.
const MAX_ITEMS: usize = 250_000;
/// The most that a document's items times its nodes outside them may come to. Every item's filters see those.
const MAX_ENVELOPE_WORK: usize = 100_000_000;

/// Reads documents into items. The default has no rules and protects nothing.
#[derive(Debug, Default)]
pub struct Reader {}

/// What is known of a document beside its bytes.
#[derive(Debug, Clone, Default)]
pub struct Hints {
    /// The `charset` of its HTTP `Content-Type`.
    pub charset: Option<String>,
    /// The items' source, in place of the feed's own address.
    pub source: Option<String>,
    /// Topics for all its items.
    pub topics: Vec<String>,
    /// The address that it was fetched from. Relative links are resolved against it.
    pub base: Option<String>,
}

/// What a document held.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Reading {
    /// In document order.
    pub items: Vec<Item>,
    /// One line for each kind of repair or doubt.
    pub warnings: Vec<String>,
    /// The name of the encoding that it was read in.
    pub encoding: &'static str,
    /// The address that a feed gives as its own.
    pub self_link: Option<String>,
    /// The WebSub hubs that a feed names.
    pub hubs: Vec<String>,
}

impl Reader {
    /// Splits a feed into its items, repairing it if need be. Other XML is one item, unless a rule splits it.
    ///
    /// # Errors
    ///
    /// If the document is past repair or past a limit, or a rule cannot be evaluated on it.
    pub fn read(&self, bytes: &[u8], hints: &Hints) -> Result<Reading, ReadError> {
        let mut warnings = Vec::new();
        let (mut parsed, encoding) = load::load(bytes, hints.charset.as_deref(), &mut warnings)?;
        let given = given(hints);
        let root = parsed.tree().whole().root_element();
        let is_feed = layout::is_feed(root);
        let layout = if is_feed { Some(layout::of_feed(root)) } else { None };
        let mut reading =
            Reading { items: Vec::new(), warnings, encoding, self_link: None, hubs: Vec::new() };

        let Some(layout) = layout else {
            reading.items.push(self.finish(Draft::whole(Arc::new(parsed), given))?);
            return Ok(reading);
        };
        split(&mut parsed, &layout)?;
        if is_feed {
            let channel = parsed.channel();
            let base = hints.base.as_deref();
            reading.self_link = channel.self_link(base);
            reading.hubs = channel.hubs(base);
        }
        let parsed = Arc::new(parsed);
        let drafts =
            layout.items.iter().map(|&element| Draft::part(parsed.clone(), element, is_feed, given.clone()));
        reading.items = drafts.map(|draft| self.finish(draft)).collect::<Result<_, _>>()?;
        reading.warnings.extend(doubts(&reading.items));
        Ok(reading)
    }

    fn finish(&self, draft: Draft) -> Result<Item, ReadError> {
        Ok(draft.into_item(None))
    }
}

fn given(hints: &Hints) -> Option<Arc<Given>> {
    let text = |hint: &Option<String>| {
        Some(hint.as_deref()?.trim()).filter(|text| !text.is_empty()).map(String::from)
    };
    let topics = hints.topics.iter().filter_map(|topic| Topic::new(topic)).collect();
    Given { source: text(&hints.source), base: text(&hints.base), topics }.shared()
}

fn split(parsed: &mut Parsed, layout: &Layout) -> Result<(), ReadError> {
    let items = layout.items.len();
    if items > MAX_ITEMS {
        return Err(ReadError::limit(format!(
            "the document has {items} items, over the limit of {MAX_ITEMS}; send it in parts"
        )));
    }
    parsed.split(layout.items.iter().chain(&layout.contents).copied().collect());
    let nodes = parsed.tree().envelope_nodes();
    if nodes.saturating_mul(items) > MAX_ENVELOPE_WORK {
        return Err(ReadError::limit(format!(
            "{items} items times the {nodes} nodes outside them is over the limit of {MAX_ENVELOPE_WORK}; \
             send fewer items at once"
        )));
    }
    Ok(())
}

/// What the sender of a well-formed feed would still want to know.
fn doubts(items: &[Item]) -> Option<String> {
    if items.is_empty() {
        return Some("the feed has no items".to_owned());
    }
    // The date itself is not quoted, since it may be protected.
    let position = items.iter().position(Item::has_unreadable_date)? + 1;
    Some(format!(
        "the date of item {position} is unreadable or ambiguous and was left out; write it as in RFC 3339"
    ))
}
