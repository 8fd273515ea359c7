//! The internal subset of a DTD: its entities, and which attributes are IDs. Nothing is ever fetched.

use std::rc::Rc;

use foldhash::HashMap;

use super::error::{ParseResult, UnplacedError, excerpt};
use super::syntax::{bare_ampersand, builtin_reference, is_ncname, is_space, push_normalizing_line_ends};
use super::{MAX_ENTITY_BYTES, MAX_ENTITY_DEPTH};

pub(super) struct Dtd {
    /// The replacement text of each entity, or `None` for an external one.
    entities: HashMap<Box<str>, Option<Rc<str>>>,
    /// Pairs of an element's name and the name of its ID attribute.
    pub(super) id_attributes: Vec<(String, String)>,
    /// How many more bytes entities may expand to. It stops exponential expansion ("billion laughs").
    expansion_bytes_left: usize,
}

impl Dtd {
    pub(super) fn new(document_bytes: usize) -> Self {
        let expansion_bytes_left = document_bytes + MAX_ENTITY_BYTES;
        Self { entities: HashMap::default(), id_attributes: Vec::new(), expansion_bytes_left }
    }

    /// Reads what stands between `<!DOCTYPE` and its `>`.
    pub(super) fn read(&mut self, doctype: &str) -> ParseResult {
        let mut rest = doctype;
        // Skip the root's name and any external ID, up to the internal subset.
        while let Some(token) = take_token(&mut rest) {
            if token == "[" {
                break;
            }
        }
        loop {
            rest = rest.trim_start_matches(is_space);
            if rest.is_empty() || rest.starts_with(']') {
                break;
            }
            rest = self.read_declaration(rest)?;
        }
        self.id_attributes.sort_unstable();
        self.id_attributes.dedup();
        Ok(())
    }

    /// Reads the declaration that `text` starts with, and returns what follows it.
    fn read_declaration<'a>(&mut self, text: &'a str) -> ParseResult<&'a str> {
        let malformed = || UnplacedError::new(format!("the DOCTYPE is malformed at {:?}", excerpt(text)));
        // Comments, processing instructions and references to parameter entities are skipped.
        for (open, close) in [("<!--", "-->"), ("<?", "?>"), ("%", ";")] {
            if let Some(inside) = text.strip_prefix(open) {
                let (_, rest) = inside.split_once(close).ok_or_else(malformed)?;
                return Ok(rest);
            }
        }
        let mut rest = text;
        let mut tokens = Vec::new();
        while let Some(token) = take_token(&mut rest)
            && token != ">"
        {
            tokens.push(token);
        }
        // If an entity is declared twice, the first declaration counts (XML 1.0, section 4.2).
        match tokens[..] {
            ["<!ENTITY", "%", ..] | ["<!ELEMENT" | "<!NOTATION", ..] => {}
            ["<!ENTITY", name, "SYSTEM" | "PUBLIC", ..] => {
                self.entities.entry(name.into()).or_insert(None);
            }
            ["<!ENTITY", name, value] if value.starts_with(['"', '\'']) => {
                let replacement = replacement_text(&value[1..value.len() - 1])?;
                self.entities.entry(name.into()).or_insert(Some(replacement.into()));
            }
            ["<!ATTLIST", element, ref definitions @ ..] => self.note_id_attribute(element, definitions),
            _ => return Err(malformed()),
        }
        Ok(rest)
    }

    /// Looks for `name ID #DEFAULT` among the tokens of an attribute list. XML allows an element only one.
    fn note_id_attribute(&mut self, element: &str, definitions: &[&str]) {
        let attribute = definitions.windows(3).find_map(|tokens| match *tokens {
            [name, "ID", default] if default.starts_with('#') => Some(name),
            _ => None,
        });
        // These names are written out again by `to_xml`, so they must be legal.
        let is_name = |name: &str| name.split(':').all(is_ncname);
        if let Some(attribute) = attribute
            && is_name(element)
            && is_name(attribute)
        {
            self.id_attributes.push((element.into(), attribute.into()));
        }
    }

    /// The replacement text of an entity that is referred to from within `depth` others. Each call is charged
    /// to the limit on expansion.
    pub(super) fn expand(&mut self, name: &str, depth: usize) -> ParseResult<Rc<str>> {
        let shown = excerpt(name);
        let text = match self.entities.get(name) {
            Some(Some(text)) => text,
            Some(None) => {
                let message =
                    format!("&{shown}; is an external entity, which is never read; put its text here");
                return Err(UnplacedError::new(message));
            }
            None => {
                let message =
                    format!("the entity &{shown}; is not declared; write the character or its number");
                return Err(UnplacedError::new(message));
            }
        };
        if depth >= MAX_ENTITY_DEPTH {
            return Err(UnplacedError::limit(format!(
                "entities nest deeper than the limit of {MAX_ENTITY_DEPTH}"
            )));
        }
        self.expansion_bytes_left = self.expansion_bytes_left.checked_sub(text.len()).ok_or_else(|| {
            UnplacedError::limit(format!(
                "entities expand past the limit of {MAX_ENTITY_BYTES} bytes more than the document's own size"
            ))
        })?;
        Ok(Rc::clone(text))
    }

    /// Appends an attribute's value, normalised as in XML 1.0, section 3.3.3.
    pub(super) fn push_attribute_value(
        &mut self,
        out: &mut String,
        mut raw: &str,
        depth: usize,
    ) -> ParseResult {
        while let Some(at) = raw.bytes().position(|b| b < b' ' || b == b'&' || b == b'<') {
            out.push_str(&raw[..at]);
            let special = raw.as_bytes()[at];
            raw = &raw[at + 1..];
            match special {
                b'<' => return Err(UnplacedError::new("an attribute's value holds a <; write it as &lt;")),
                b'&' => {
                    let name;
                    (name, raw) = raw.split_once(';').ok_or_else(bare_ampersand)?;
                    match builtin_reference(name)? {
                        Some(c) => out.push(c),
                        None => {
                            let text = self.expand(name, depth)?;
                            self.push_attribute_value(out, &text, depth + 1)?;
                        }
                    }
                }
                // CR LF gives one space. In an entity's text, line ends are normalised already.
                b'\r' if depth == 0 && raw.starts_with('\n') => {}
                _ => out.push(' '),
            }
        }
        out.push_str(raw);
        Ok(())
    }
}

/// Takes a whole quoted string, a `[`, a `>`, or a run of anything else.
fn take_token<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let text = rest.trim_start_matches(is_space);
    let end = match text.chars().next()? {
        quote @ ('"' | '\'') => text[1..].find(quote)? + 2,
        '[' | '>' => 1,
        _ => text.find(|c| is_space(c) || matches!(c, '"' | '\'' | '[' | '>')).unwrap_or(text.len()),
    };
    *rest = &text[end..];
    Some(&text[..end])
}

/// An entity's replacement text (XML 1.0, section 4.5). Character references are replaced here, and
/// references to other entities when the entity is used.
fn replacement_text(mut literal: &str) -> ParseResult<String> {
    let mut text = String::new();
    while let Some(at) = literal.find("&#") {
        push_normalizing_line_ends(&mut text, &literal[..at]);
        let name;
        (name, literal) = literal[at + 1..].split_once(';').ok_or_else(bare_ampersand)?;
        if let Some(c) = builtin_reference(name)? {
            text.push(c);
        }
    }
    push_normalizing_line_ends(&mut text, literal);
    Ok(text)
}
