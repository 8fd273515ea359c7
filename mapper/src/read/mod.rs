//! Bytes to items.

mod encoding;
mod layout;
mod load;
mod repair;

use std::sync::Arc;

use self::layout::Layout;
use crate::ReadError;
use crate::item::{Draft, Given, Item, Parsed, Topic};
use crate::protect::{ProtectSpec, Protection};
use crate::rules::{Allowance, RuleError, RuleSpec, Rules};

/// The most items in one document.
const MAX_ITEMS: usize = 250_000;
/// The most that a document's items times its nodes outside them may come to. Every item's filters see those.
const MAX_ENVELOPE_NODES: usize = 100_000_000;
/// The same for the bytes outside them, since one node may hold nearly all.
const MAX_ENVELOPE_BYTES: usize = 4_000_000_000;

/// Reads documents into items. The default has no rules and protects nothing.
#[derive(Debug, Default)]
pub struct Reader {
    rules: Rules,
    protection: Protection,
}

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
    /// Gives topics and fields by these rules. `load_taxonomy` returns the content of a file that one names.
    ///
    /// # Errors
    ///
    /// If a rule is malformed, or its taxonomy cannot be loaded.
    pub fn with_rules(
        self,
        rules: &[RuleSpec],
        load_taxonomy: impl Fn(&str) -> Result<Vec<u8>, String>,
    ) -> Result<Self, RuleError> {
        Ok(Self { rules: Rules::new(rules, &load_taxonomy)?, ..self })
    }

    /// Marks what these rules select. The IDs of marked items are keyed with `secret`, which must stay the same
    /// across restarts, or the same items would be delivered again.
    ///
    /// # Errors
    ///
    /// If a rule is malformed.
    pub fn with_protection(self, rules: &[ProtectSpec], secret: [u8; 32]) -> Result<Self, RuleError> {
        Ok(Self { protection: Protection::new(rules, secret)?, ..self })
    }

    /// Splits a feed into its items, repairing it if need be. Other XML is one item, unless a rule splits it.
    ///
    /// # Errors
    ///
    /// If the document is past repair or past a limit, or a rule cannot be evaluated on it.
    pub fn read(&self, bytes: &[u8], hints: &Hints) -> Result<Reading, ReadError> {
        let mut warnings = Vec::new();
        let (mut parsed, encoding) = load::load(bytes, hints.charset.as_deref(), &mut warnings)?;
        let mut reading =
            Reading { items: Vec::new(), warnings, encoding, self_link: None, hubs: Vec::new() };
        let (given, allowance) = (given(hints), &mut Allowance::default());
        let whole = parsed.tree().whole();
        let is_feed = layout::is_feed(whole.root_element());
        let layout = match is_feed {
            true => layout::of_feed(whole.root_element()),
            false => Layout { items: self.rules.parts(whole)?, contents: Vec::new() },
        };
        if !is_feed && layout.items.is_empty() {
            reading.items = vec![self.finish(Draft::whole(Arc::new(parsed), given), allowance)?];
            return Ok(reading);
        }

        split(&mut parsed, &layout)?;
        allowance.keep(given.as_deref().map_or(0, Given::bytes).saturating_mul(layout.items.len()))?;
        let parsed = Arc::new(parsed);
        for element in layout.items {
            let draft = Draft::part(Arc::clone(&parsed), element, is_feed, given.clone());
            reading.items.push(self.finish(draft, allowance)?);
        }
        if is_feed {
            reading.self_link = parsed.channel().self_link(hints.base.as_deref());
            reading.hubs = parsed.channel().hubs(hints.base.as_deref());
            reading.warnings.extend(doubts(&reading.items));
        }
        Ok(reading)
    }

    fn finish(&self, mut draft: Draft, allowance: &mut Allowance) -> Result<Item, ReadError> {
        draft.labels = self.rules.labels(draft.tree(), allowance)?.map(Box::new);
        self.protection.apply(draft, &self.rules, allowance)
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
    for (size, unit, limit) in [
        (parsed.tree().envelope_nodes(), "nodes", MAX_ENVELOPE_NODES),
        (parsed.envelope_bytes(), "bytes", MAX_ENVELOPE_BYTES),
    ] {
        if size.saturating_mul(items) > limit {
            return Err(ReadError::limit(format!(
                "{items} items times the {size} {unit} outside them is over the limit of {limit}; \
                 send fewer items at once"
            )));
        }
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
