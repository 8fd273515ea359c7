//! Bytes to items. [`Reader::read`] takes a document through these stages:
//!
//! 1. `load` gives a well-formed text and its tree. It uses `encoding` to decode the bytes, and `repair` if
//!    they are a feed that the parser refuses.
//! 2. `layout` finds the items of a feed. In other XML the rules may find some, and else the document is one
//!    item.
//! 3. The items are split off from the envelope.
//! 4. The rules give each item topics and fields.
//! 5. The `protect` rules mark each item.

mod encoding;
mod layout;
mod load;
mod repair;

use std::sync::Arc;

use self::layout::Layout;
use crate::ReadError;
use crate::item::{Item, ItemData, PublishParams, SharedDocument, Topic};
use crate::protect::{ProtectSpec, Protection};
use crate::rules::{ReadQuota, RuleError, RuleSpec, Rules};

/// The most items in one document.
const MAX_ITEMS: usize = 250_000;
/// The limit on the number of items times the nodes in the envelope. Every item's document holds the whole
/// envelope, so the work of matching all the items grows with this product.
const MAX_ENVELOPE_NODES: usize = 100_000_000;
/// The same for the envelope's bytes, since a single node can be very large.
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

    /// Marks what these rules select. The IDs of marked items are keyed with `secret`, which must stay the
    /// same across restarts, or the same items would be delivered again.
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
        let (mut document, encoding) = load::load(bytes, hints.charset.as_deref(), &mut warnings)?;
        let mut reading =
            Reading { items: Vec::new(), warnings, encoding, self_link: None, hubs: Vec::new() };
        let params = publish_params(hints).into_shared();
        let mut quota = ReadQuota::default();

        let tree = document.tree().whole();
        let is_feed = layout::is_feed(tree.root_element());
        let layout = if is_feed {
            layout::of_feed(tree.root_element())
        } else {
            Layout { items: self.rules.item_elements(tree)?, tables_of_contents: Vec::new() }
        };
        if !is_feed && layout.items.is_empty() {
            let data = ItemData::whole_document(Arc::new(document), params);
            reading.items = vec![self.apply_rules_and_protection(data, &mut quota)?];
            return Ok(reading);
        }

        split_within_limits(&mut document, &layout)?;
        if let Some(params) = &params {
            quota.charge_retained(params.bytes_per_item().saturating_mul(layout.items.len()))?;
        }
        let document = Arc::new(document);
        for element in layout.items {
            let whole = ItemData::whole_document(Arc::clone(&document), params.clone());
            let data = ItemData { element: Some(element), is_feed, ..whole };
            reading.items.push(self.apply_rules_and_protection(data, &mut quota)?);
        }
        if is_feed {
            reading.self_link = document.channel().self_link(hints.base.as_deref());
            reading.hubs = document.channel().hubs(hints.base.as_deref());
            if let Some(warning) = content_warning(&reading.items) {
                reading.warnings.push(warning);
            }
        }
        Ok(reading)
    }

    fn apply_rules_and_protection(
        &self,
        mut data: ItemData,
        quota: &mut ReadQuota,
    ) -> Result<Item, ReadError> {
        data.rule_output = self.rules.apply(data.tree(), quota)?.map(Box::new);
        self.protection.apply(data, &self.rules, quota)
    }
}

/// The hints that items keep, trimmed. A blank one counts as absent.
fn publish_params(hints: &Hints) -> PublishParams {
    let text = |hint: &Option<String>| {
        Some(hint.as_deref()?.trim()).filter(|text| !text.is_empty()).map(String::from)
    };
    let topics = hints.topics.iter().filter_map(|topic| Topic::new(topic)).collect();
    PublishParams { source: text(&hints.source), base: text(&hints.base), topics }
}

fn split_within_limits(document: &mut SharedDocument, layout: &Layout) -> Result<(), ReadError> {
    let items = layout.items.len();
    if items > MAX_ITEMS {
        return Err(ReadError::limit(format!(
            "the document has {items} items, over the limit of {MAX_ITEMS}; send it in parts"
        )));
    }
    document.split(layout.items.iter().chain(&layout.tables_of_contents).copied().collect());
    for (size, unit, limit) in [
        (document.tree().envelope_nodes(), "nodes", MAX_ENVELOPE_NODES),
        (document.envelope_bytes(), "bytes", MAX_ENVELOPE_BYTES),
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

/// A warning about a feed's content, as opposed to its form: it has no items, or a date cannot be read.
fn content_warning(items: &[Item]) -> Option<String> {
    if items.is_empty() {
        return Some("the feed has no items".to_owned());
    }
    // The date itself is not quoted, since it may be protected.
    let position = items.iter().position(Item::has_unreadable_date)? + 1;
    Some(format!(
        "the date of item {position} is unreadable or ambiguous and was left out; write it as in RFC 3339"
    ))
}
