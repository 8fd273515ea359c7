//! The internal subset of a DTD: its entities, and which attributes are IDs. Nothing is ever fetched.

use std::rc::Rc;

use foldhash::HashMap;

use super::error::{Fault, Parsed, excerpt};
use super::syntax::{bare_ampersand, builtin_reference, is_space, push_lines};
use super::{MAX_ENTITY_BYTES, MAX_ENTITY_DEPTH};

pub(super) struct Dtd {
    /// An external entity has no text.
    entities: HashMap<Box<str>, Option<Rc<str>>>,
    pub(super) id_attributes: Vec<(String, String)>,
    /// How many more bytes entities may expand to.
    allowance: usize,
}

impl Dtd {
    pub(super) fn new(document_bytes: usize) -> Self {
        let allowance = document_bytes + MAX_ENTITY_BYTES;
        Self { entities: HashMap::default(), id_attributes: Vec::new(), allowance }
    }

    /// Reads what stands between `<!DOCTYPE` and its `>`.
    pub(super) fn read(&mut self, doctype: &str) -> Parsed {
        let mut rest = doctype;
        while token(&mut rest).is_some_and(|token| token != "[") {}
        loop {
            rest = rest.trim_start_matches(is_space);
            if rest.is_empty() || rest.starts_with(']') {
                self.id_attributes.sort_unstable();
                self.id_attributes.dedup();
                return Ok(());
            }
            let malformed = Fault::new(format!("the DOCTYPE is malformed at {:?}", excerpt(rest)));
            let skipped = [("<!--", "-->"), ("<?", "?>"), ("%", ";")];
            if let Some((open, close)) = skipped.into_iter().find(|(open, _)| rest.starts_with(open)) {
                rest = rest[open.len()..].split_once(close).ok_or(malformed)?.1;
                continue;
            }
            let tokens: Vec<&str> = std::iter::from_fn(|| token(&mut rest).filter(|&t| t != ">")).collect();
            match tokens[..] {
                ["<!ENTITY", "%", ..] | ["<!ELEMENT" | "<!NOTATION", ..] => {}
                ["<!ENTITY", name, "SYSTEM" | "PUBLIC", ..] => {
                    self.entities.entry(name.into()).or_default();
                }
                ["<!ENTITY", name, value] if value.starts_with(['"', '\'']) => {
                    let text = replacement_text(&value[1..value.len() - 1])?;
                    self.entities.entry(name.into()).or_insert(Some(text.into()));
                }
                ["<!ATTLIST", element, ref definitions @ ..] => {
                    // XML allows an element one ID attribute.
                    let is_name = |name: &str| name.split(':').all(super::syntax::is_ncname);
                    let id = definitions.windows(3).find(|d| d[1] == "ID" && d[2].starts_with('#'));
                    if let Some(id) = id.filter(|id| is_name(element) && is_name(id[0])) {
                        self.id_attributes.push((element.into(), id[0].into()));
                    }
                }
                _ => return Err(malformed),
            }
        }
    }

    /// The text of an entity that is referred to from within `depth` others.
    pub(super) fn expand(&mut self, name: &str, depth: usize) -> Parsed<Rc<str>> {
        let shown = excerpt(name);
        let text = match self.entities.get(name) {
            Some(Some(text)) => text,
            Some(None) => {
                let message =
                    format!("&{shown}; is an external entity, which is never read; put its text here");
                return Err(Fault::new(message));
            }
            None => {
                let message =
                    format!("the entity &{shown}; is not declared; write the character or its number");
                return Err(Fault::new(message));
            }
        };
        if depth >= MAX_ENTITY_DEPTH {
            return Err(Fault::limit(format!("entities nest deeper than the limit of {MAX_ENTITY_DEPTH}")));
        }
        self.allowance = self.allowance.checked_sub(text.len()).ok_or_else(|| {
            Fault::limit(format!(
                "entities expand past the limit of {MAX_ENTITY_BYTES} bytes more than the document's own size"
            ))
        })?;
        Ok(Rc::clone(text))
    }

    /// Appends an attribute's value, normalised as in XML 1.0, section 3.3.3.
    pub(super) fn push_value(&mut self, out: &mut String, mut raw: &str, depth: usize) -> Parsed {
        while let Some(at) = raw.bytes().position(|b| b < b' ' || b == b'&' || b == b'<') {
            out.push_str(&raw[..at]);
            let special = raw.as_bytes()[at];
            raw = &raw[at + 1..];
            match special {
                b'<' => return Err(Fault::new("an attribute's value holds a <; write it as &lt;")),
                b'&' => {
                    let name;
                    (name, raw) = raw.split_once(';').ok_or_else(bare_ampersand)?;
                    match builtin_reference(name)? {
                        Some(c) => out.push(c),
                        None => {
                            let text = self.expand(name, depth)?;
                            self.push_value(out, &text, depth + 1)?;
                        }
                    }
                }
                b'\r' if depth == 0 && raw.starts_with('\n') => {}
                _ => out.push(' '),
            }
        }
        out.push_str(raw);
        Ok(())
    }
}

/// Takes a whole quoted string, a `[`, a `>`, or a run of anything else.
fn token<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let text = rest.trim_start_matches(is_space);
    let end = match text.chars().next()? {
        quote @ ('"' | '\'') => text[1..].find(quote)? + 2,
        '[' | '>' => 1,
        _ => text.find(|c| is_space(c) || matches!(c, '"' | '\'' | '[' | '>')).unwrap_or(text.len()),
    };
    *rest = &text[end..];
    Some(&text[..end])
}

/// Character references are replaced where an entity is declared, and others where it is used (section 4.5).
fn replacement_text(mut literal: &str) -> Parsed<String> {
    let mut text = String::new();
    while let Some(at) = literal.find("&#") {
        push_lines(&mut text, &literal[..at]);
        let name;
        (name, literal) = literal[at + 1..].split_once(';').ok_or_else(bare_ampersand)?;
        text.extend(builtin_reference(name)?);
    }
    push_lines(&mut text, literal);
    Ok(text)
}
