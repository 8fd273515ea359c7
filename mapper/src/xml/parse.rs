//! Text to tree. quick-xml finds the tokens; well-formedness and namespaces are checked here.

use std::ops::Range;

use quick_xml::Reader;
use quick_xml::errors::{Error, IllFormedError};
use quick_xml::events::Event;

use super::dtd::Dtd;
use super::error::{Fault, Parsed, XmlError, excerpt};
use super::names::{NameId, NamespaceId, Resolver, repeated_attribute};
use super::syntax::{self, RawAttribute, is_space, next_attribute, push_lines};
use super::tree::{Document, Kind, Record, widen};
use super::{MAX_ATTRIBUTES, MAX_DEPTH, MAX_DOCUMENT_BYTES, MAX_NODES};

const BYTE_ORDER_MARK: char = '\u{feff}';

impl Document {
    /// Parses decoded text, which must be well-formed XML with namespaces. Its `encoding` is ignored.
    pub(crate) fn parse(source: &str) -> Result<Self, XmlError> {
        let mut parser = Parser::new(source.len());
        match parser.document(source) {
            Ok(()) => Ok(parser.finish()),
            Err(fault) => Err(fault.at(source, parser.at.start)),
        }
    }
}

struct Parser {
    document: Document,
    resolver: Resolver,
    dtd: Dtd,
    /// The innermost open element, or the root.
    open: u32,
    depth: usize,
    /// How many entities are being expanded.
    entity_depth: usize,
    /// The token in hand, in the source. Within an entity, the reference to it.
    at: Range<usize>,
    has_doctype: bool,
    has_root: bool,
}

impl Parser {
    fn new(bytes: usize) -> Self {
        // Enough that a small document never grows its buffers, and little for a large one that is refused.
        let guess = bytes.min(1 << 16);
        let document = Document {
            nodes: Vec::with_capacity(guess / 12 + 4),
            text: String::with_capacity(guess / 2),
            values: String::with_capacity(guess / 4),
            ..Document::default()
        };
        Self {
            document,
            resolver: Resolver::new((guess / 24).clamp(8, 200)),
            dtd: Dtd::new(bytes),
            open: 0,
            depth: 0,
            entity_depth: 0,
            at: 0..0,
            has_doctype: false,
            has_root: false,
        }
    }

    fn document(&mut self, source: &str) -> Parsed {
        if source.len() > MAX_DOCUMENT_BYTES {
            return Err(Fault::limit(format!(
                "the document is over the limit of {MAX_DOCUMENT_BYTES} bytes"
            )));
        }
        if let Some((at, c)) = syntax::find_illegal(source) {
            self.at.start = at;
            return Err(Fault::new(format!(
                "XML does not allow the character U+{:04X}; remove it",
                c as u32
            )));
        }
        self.push(Kind::Root, NameId::EMPTY, 0..0, 0..source.len())?;
        let body = source.strip_prefix(BYTE_ORDER_MARK).unwrap_or(source);
        self.content(body, source.len() - body.len())?;
        if self.has_root { Ok(()) } else { Err(Fault::new("the document has no element; send XML")) }
    }

    fn finish(mut self) -> Document {
        self.document.nodes[0].end = self.document.nodes.len() as u32;
        self.document.nodes[0].value.end = self.document.text.len() as u32;
        Document { names: self.resolver.names, id_attributes: self.dtd.id_attributes, ..self.document }
    }

    /// Reads the source from `base` on, or the text of an entity. Either must close what it opens.
    fn content(&mut self, text: &str, mut base: usize) -> Parsed {
        // quick-xml would drop one of these without counting it.
        let body = text.trim_start_matches(BYTE_ORDER_MARK);
        self.text(&text[..text.len() - body.len()])?;
        base += text.len() - body.len();
        let mut reader = Reader::from_str(body);
        reader.config_mut().check_comments = true;
        // Only elements opened here may be closed here, and the tree knows their names.
        reader.config_mut().check_end_names = false;
        reader.config_mut().allow_unmatched_ends = true;
        let outer = self.open;
        loop {
            let start = base + reader.buffer_position() as usize;
            let event = reader.read_event();
            if self.entity_depth == 0 {
                self.at = start..base + reader.buffer_position() as usize;
            }
            match event.map_err(describe)? {
                Event::Start(tag) => self.start(&tag, tag.name().as_ref().len())?,
                Event::Empty(tag) => {
                    self.start(&tag, tag.name().as_ref().len())?;
                    self.close();
                }
                Event::End(name) if self.open == outer => {
                    return Err(Fault::new(format!("</{}> closes no element; remove it", excerpt(&name))));
                }
                Event::End(name) => self.end(&name)?,
                Event::Text(text) => self.characters(&text)?,
                Event::CData(text) => self.text(&text)?,
                Event::GeneralRef(name) => self.reference(&name)?,
                Event::Comment(text) => self.leaf(Kind::Comment, NameId::EMPTY, &text)?,
                Event::PI(instruction) => self.instruction(instruction.target(), instruction.content())?,
                Event::Decl(declaration) if start == base && self.entity_depth == 0 => {
                    self.declaration(&declaration)?;
                }
                Event::Decl(_) => return Err(misplaced_declaration()),
                Event::DocType(doctype) => self.doctype(&doctype)?,
                Event::Eof if self.open == outer => return Ok(()),
                Event::Eof => {
                    let name = excerpt(self.open_name());
                    return Err(Fault::new(format!(
                        "the text ends inside <{name}>; it is cut off or lacks </{name}>"
                    )));
                }
            }
        }
    }

    fn start(&mut self, tag: &str, name_length: usize) -> Parsed {
        if self.depth == 0 && std::mem::replace(&mut self.has_root, true) {
            return Err(Fault::new(
                "a document has one root element, and this is a second; wrap them in one",
            ));
        }
        if self.depth == MAX_DEPTH {
            return Err(Fault::limit(format!("elements nest deeper than the depth limit of {MAX_DEPTH}")));
        }
        let (text, start) = (self.document.text.len(), self.at.start);
        self.open = self.push(Kind::Element, NameId::EMPTY, text..text, self.at.clone())?;
        self.depth += 1;
        if name_length < tag.len() {
            // A declaration also holds for the attributes before it.
            let declares = tag[name_length..].contains("xmlns");
            if declares {
                self.each_attribute(tag, name_length, Self::namespace)?;
                self.distinct(Kind::Declaration)?;
            }
            self.each_attribute(tag, name_length, Self::attribute)?;
            self.distinct(Kind::Attribute)?;
        }
        self.at.start = start;
        self.document.nodes[self.open as usize].name = self.resolver.element(&tag[..name_length])?;
        Ok(())
    }

    fn each_attribute(
        &mut self,
        tag: &str,
        mut at: usize,
        visit: impl Fn(&mut Self, &RawAttribute<'_>) -> Parsed,
    ) -> Parsed {
        let token = widen(&self.document.nodes[self.open as usize].span);
        let in_source = self.entity_depth == 0;
        let place = |span: Range<usize>| match in_source {
            true => token.start + 1 + span.start..token.start + 1 + span.end,
            false => token.clone(),
        };
        for _ in 0..=MAX_ATTRIBUTES {
            let next = next_attribute(tag, &mut at).inspect_err(|_| self.at = place(at..at))?;
            let Some(attribute) = next else {
                self.at = token;
                return Ok(());
            };
            self.at = place(attribute.span.clone());
            visit(self, &attribute)?;
        }
        Err(Fault::limit(format!("an element has more than the limit of {MAX_ATTRIBUTES} attributes")))
    }

    fn namespace(&mut self, attribute: &RawAttribute<'_>) -> Parsed {
        let (prefix, name) = match attribute.name.strip_prefix("xmlns:") {
            Some(prefix) => (prefix, self.resolver.plain(prefix)?),
            None if attribute.name == "xmlns" => ("", NameId::EMPTY),
            None => return Ok(()),
        };
        let value = self.valued(Kind::Declaration, name, attribute.value)?;
        self.resolver.declare(self.open, prefix, &self.document.values[value])
    }

    fn attribute(&mut self, attribute: &RawAttribute<'_>) -> Parsed {
        if attribute.name != "xmlns" && !attribute.name.starts_with("xmlns:") {
            let name = self.resolver.attribute(self.open, attribute.name)?;
            self.valued(Kind::Attribute, name, attribute.value)?;
        }
        Ok(())
    }

    fn valued(&mut self, kind: Kind, name: NameId, raw: &str) -> Parsed<Range<usize>> {
        let start = self.document.values.len();
        self.dtd.push_value(&mut self.document.values, raw, self.entity_depth)?;
        let value = start..self.document.values.len();
        self.push(kind, name, value.clone(), self.at.clone())?;
        Ok(value)
    }

    /// Refuses a prefix that is declared twice, or one attribute under two prefixes.
    fn distinct(&self, kind: Kind) -> Parsed {
        let names = &self.resolver.names;
        let mut seen: smallvec::SmallVec<[(NamespaceId, &str); 8]> = self.document.nodes
            [self.open as usize..]
            .iter()
            .filter(|node| node.kind == kind)
            .filter(|node| kind == Kind::Declaration || names.namespace_id(node.name) != NamespaceId::NONE)
            .map(|node| (names.namespace_id(node.name), names.local(node.name)))
            .collect();
        seen.sort_unstable();
        match seen.windows(2).find(|pair| pair[0] == pair[1]) {
            None => Ok(()),
            Some(pair) if kind == Kind::Attribute => Err(repeated_attribute(pair[0].1)),
            Some(pair) => Err(repeated_attribute(format!("xmlns:{}", pair[0].1).trim_end_matches(':'))),
        }
    }

    fn end(&mut self, name: &str) -> Parsed {
        if name != self.open_name() {
            let (found, open) = (excerpt(name), excerpt(self.open_name()));
            return Err(Fault::new(format!(
                "</{found}> comes while <{open}> is open; close it with </{open}>"
            )));
        }
        self.close();
        Ok(())
    }

    fn close(&mut self) {
        self.resolver.leave(self.open);
        let end = self.document.nodes.len() as u32;
        let element = &mut self.document.nodes[self.open as usize];
        element.end = end;
        element.value.end = self.document.text.len() as u32;
        element.span.end = self.at.end as u32;
        self.open = element.parent;
        self.depth -= 1;
    }

    fn open_name(&self) -> &str {
        self.resolver.names.qualified(self.document.nodes[self.open as usize].name)
    }

    fn characters(&mut self, text: &str) -> Parsed {
        if self.depth == 0 {
            let rest = text.trim_start_matches(is_space);
            self.at.start += text.len() - rest.len();
            return self.text(rest);
        }
        if text.len() > 2 && text.contains("]]>") {
            return Err(Fault::new("this text holds ]]>; write it as ]]&gt;"));
        }
        self.text(text)
    }

    fn text(&mut self, text: &str) -> Parsed {
        // An entity's line ends were normalised where it was declared.
        let in_source = self.entity_depth == 0;
        self.append(|out| if in_source { push_lines(out, text) } else { out.push_str(text) })
    }

    fn append(&mut self, write: impl FnOnce(&mut String)) -> Parsed {
        let start = self.document.text.len();
        write(&mut self.document.text);
        let end = self.document.text.len();
        match self.document.nodes.last_mut() {
            _ if start == end => {}
            _ if self.depth == 0 => return Err(text_outside()),
            Some(last) if last.kind == Kind::Text && last.parent == self.open => {
                last.value.end = end as u32;
                last.span.end = self.at.end as u32;
            }
            _ => drop(self.push(Kind::Text, NameId::EMPTY, start..end, self.at.clone())?),
        }
        Ok(())
    }

    fn reference(&mut self, name: &str) -> Parsed {
        if let Some(c) = syntax::builtin_reference(name)? {
            return self.append(|out| out.push(c));
        }
        if self.depth == 0 {
            return Err(text_outside());
        }
        let text = self.dtd.expand(name, self.entity_depth)?;
        self.entity_depth += 1;
        self.content(&text, 0)?;
        self.entity_depth -= 1;
        Ok(())
    }

    fn instruction(&mut self, target: &str, content: &str) -> Parsed {
        if target.eq_ignore_ascii_case("xml") {
            return Err(misplaced_declaration());
        }
        let name = self.resolver.plain(target)?;
        self.leaf(Kind::Instruction, name, content.trim_start_matches(is_space))
    }

    fn declaration(&self, declaration: &str) -> Parsed {
        let mut at = "xml".len();
        if next_attribute(declaration, &mut at)?.is_none_or(|first| first.name != "version") {
            return Err(Fault::new("the XML declaration must start with version=\"1.0\""));
        }
        while next_attribute(declaration, &mut at)?.is_some() {}
        Ok(())
    }

    fn doctype(&mut self, doctype: &str) -> Parsed {
        if self.has_root || std::mem::replace(&mut self.has_doctype, true) {
            return Err(Fault::new("a DOCTYPE may come only once, before the root element; remove this one"));
        }
        self.dtd.read(doctype)
    }

    fn leaf(&mut self, kind: Kind, name: NameId, value: &str) -> Parsed {
        let start = self.document.values.len();
        push_lines(&mut self.document.values, value);
        self.push(kind, name, start..self.document.values.len(), self.at.clone()).map(drop)
    }

    fn push(&mut self, kind: Kind, name: NameId, value: Range<usize>, span: Range<usize>) -> Parsed<u32> {
        if self.document.nodes.len() > MAX_NODES {
            return Err(Fault::limit(format!("the document has more than the limit of {MAX_NODES} nodes")));
        }
        let id = self.document.nodes.len() as u32;
        self.document.nodes.push(Record {
            kind,
            is_cut: false,
            holds_cut: false,
            name,
            parent: self.open,
            end: id + 1,
            value: value.start as u32..value.end as u32,
            span: span.start as u32..span.end as u32,
        });
        Ok(id)
    }
}

/// Takes the inner error where there is one, whose text lacks quick-xml's name for its kind.
fn describe(error: Error) -> Box<Fault> {
    match error {
        Error::IllFormed(IllFormedError::UnclosedReference) => syntax::bare_ampersand(),
        Error::IllFormed(error) => Fault::new(error.to_string()),
        Error::Syntax(error) => Fault::new(error.to_string()),
        error => Fault::new(error.to_string()),
    }
}

fn text_outside() -> Box<Fault> {
    Fault::new("there is text outside the root element; remove it, or send XML")
}

fn misplaced_declaration() -> Box<Fault> {
    Fault::new("the declaration <?xml ...?> must be the very first thing; remove what comes before it")
}
