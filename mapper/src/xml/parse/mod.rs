//! Text to tree. quick-xml finds the tokens; well-formedness and namespaces are checked here.
//!
//! The parser appends nodes to the arena as it meets them. It needs no stack of open elements, because each
//! node names its parent. An entity's text is parsed by a recursive call to [`Parser::content`], into the
//! same arena.

mod attributes;

use std::ops::Range;

use quick_xml::Reader;
use quick_xml::errors::{Error, IllFormedError};
use quick_xml::events::Event;

use super::dtd::Dtd;
use super::error::{ParseResult, UnplacedError, XmlError, excerpt};
use super::names::{NameId, NameResolver};
use super::syntax::{self, is_space, next_attribute, push_normalizing_line_ends};
use super::tree::{Document, NodeData, NodeKind};
use super::{MAX_DEPTH, MAX_DOCUMENT_BYTES, MAX_NODES};

const BYTE_ORDER_MARK: char = '\u{feff}';

impl Document {
    /// Parses decoded text, which must be well-formed XML with namespaces. Its `encoding` is ignored.
    pub(crate) fn parse(source: &str) -> Result<Self, XmlError> {
        let mut parser = Parser::new(source.len());
        match parser.document(source) {
            Ok(()) => Ok(parser.finish()),
            Err(error) => Err(error.at(source, parser.token_span.start)),
        }
    }
}

struct Parser {
    document: Document,
    resolver: NameResolver,
    dtd: Dtd,
    /// The innermost open element, or the root.
    open_element: u32,
    /// How many elements are open.
    depth: usize,
    /// How many entities are being expanded.
    entity_depth: usize,
    /// Where the current token is in the source, which is where an error is reported. Within an entity's
    /// text, where the outermost reference is.
    token_span: Range<usize>,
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
            resolver: NameResolver::new((guess / 24).clamp(8, 200)),
            dtd: Dtd::new(bytes),
            open_element: 0,
            depth: 0,
            entity_depth: 0,
            token_span: 0..0,
            has_doctype: false,
            has_root: false,
        }
    }

    fn document(&mut self, source: &str) -> ParseResult {
        if source.len() > MAX_DOCUMENT_BYTES {
            return Err(UnplacedError::limit(format!(
                "the document is over the limit of {MAX_DOCUMENT_BYTES} bytes"
            )));
        }
        if let Some((at, c)) = syntax::find_illegal(source) {
            self.token_span.start = at;
            return Err(UnplacedError::new(format!(
                "XML does not allow the character U+{:04X}; remove it",
                c as u32
            )));
        }
        self.push_node(NodeKind::Root, NameId::EMPTY, 0..0, 0..source.len())?;
        let body = source.strip_prefix(BYTE_ORDER_MARK).unwrap_or(source);
        self.content(body, source.len() - body.len())?;
        if self.has_root { Ok(()) } else { Err(UnplacedError::new("the document has no element; send XML")) }
    }

    fn finish(mut self) -> Document {
        self.document.nodes[0].end = self.document.nodes.len() as u32;
        self.document.nodes[0].value.end = self.document.text.len() as u32;
        Document { names: self.resolver.names, id_attributes: self.dtd.id_attributes, ..self.document }
    }

    /// Parses `text`: the source from the offset `base` on, or the text of an entity. Either must close
    /// exactly the elements that it opens.
    fn content(&mut self, text: &str, mut base: usize) -> ParseResult {
        // quick-xml would drop a leading byte-order mark without counting it in its positions. Here it is
        // text.
        let body = text.trim_start_matches(BYTE_ORDER_MARK);
        self.push_text(&text[..text.len() - body.len()])?;
        base += text.len() - body.len();
        let mut reader = Reader::from_str(body);
        reader.config_mut().check_comments = true;
        // Only elements opened here may be closed here, and the tree knows their names.
        reader.config_mut().check_end_names = false;
        reader.config_mut().allow_unmatched_ends = true;
        let enclosing = self.open_element;
        loop {
            let start = base + reader.buffer_position() as usize;
            let event = reader.read_event();
            if self.entity_depth == 0 {
                self.token_span = start..base + reader.buffer_position() as usize;
            }
            match event.map_err(tokenizer_error)? {
                Event::Start(tag) => self.start_tag(&tag, tag.name().as_ref().len())?,
                Event::Empty(tag) => {
                    self.start_tag(&tag, tag.name().as_ref().len())?;
                    self.close_element();
                }
                Event::End(name) if self.open_element == enclosing => {
                    return Err(UnplacedError::new(format!(
                        "</{}> closes no element; remove it",
                        excerpt(&name)
                    )));
                }
                Event::End(name) => self.end_tag(&name)?,
                Event::Text(text) => self.characters(&text)?,
                Event::CData(text) => self.push_text(&text)?,
                Event::GeneralRef(name) => self.reference(&name)?,
                Event::Comment(text) => self.push_leaf(NodeKind::Comment, NameId::EMPTY, &text)?,
                Event::PI(instruction) => self.instruction(instruction.target(), instruction.content())?,
                Event::Decl(declaration) if start == base && self.entity_depth == 0 => {
                    self.xml_declaration(&declaration)?;
                }
                Event::Decl(_) => return Err(misplaced_declaration()),
                Event::DocType(doctype) => self.doctype(&doctype)?,
                Event::Eof if self.open_element == enclosing => return Ok(()),
                Event::Eof => {
                    let name = excerpt(self.open_name());
                    return Err(UnplacedError::new(format!(
                        "the text ends inside <{name}>; it is cut off or lacks </{name}>"
                    )));
                }
            }
        }
    }

    /// Opens an element. `tag` is what stands between `<` and `>`, or `/>`.
    fn start_tag(&mut self, tag: &str, name_length: usize) -> ParseResult {
        if self.depth == 0 && self.has_root {
            return Err(UnplacedError::new(
                "a document has one root element, and this is a second; wrap them in one",
            ));
        }
        if self.depth == MAX_DEPTH {
            return Err(UnplacedError::limit(format!(
                "elements nest deeper than the depth limit of {MAX_DEPTH}"
            )));
        }
        self.has_root = true;
        let text_start = self.document.text.len();
        self.open_element = self.push_node(
            NodeKind::Element,
            NameId::EMPTY,
            text_start..text_start,
            self.token_span.clone(),
        )?;
        self.depth += 1;
        if name_length < tag.len() {
            self.attributes(tag, name_length)?;
        }
        // The name is resolved last, because the tag itself may declare its prefix.
        self.document.nodes[self.open_element as usize].name =
            self.resolver.element_name(&tag[..name_length])?;
        Ok(())
    }

    fn end_tag(&mut self, name: &str) -> ParseResult {
        if name != self.open_name() {
            let found = excerpt(name);
            let open = excerpt(self.open_name());
            return Err(UnplacedError::new(format!(
                "</{found}> comes while <{open}> is open; close it with </{open}>"
            )));
        }
        self.close_element();
        Ok(())
    }

    /// Completes the open element's ranges, now that its end is known, and returns to its parent.
    fn close_element(&mut self) {
        self.resolver.leave(self.open_element);
        let end = self.document.nodes.len() as u32;
        let element = &mut self.document.nodes[self.open_element as usize];
        element.end = end;
        element.value.end = self.document.text.len() as u32;
        element.span.end = self.token_span.end as u32;
        self.open_element = element.parent;
        self.depth -= 1;
    }

    fn open_name(&self) -> &str {
        self.resolver.names.qualified(self.document.nodes[self.open_element as usize].name)
    }

    /// Takes character data, which unlike a CDATA section may not hold `]]>`.
    fn characters(&mut self, text: &str) -> ParseResult {
        if self.depth == 0 {
            // White space around the root element is dropped. Any other text there is refused.
            let rest = text.trim_start_matches(is_space);
            self.token_span.start += text.len() - rest.len();
            return self.push_text(rest);
        }
        if text.len() > 2 && text.contains("]]>") {
            return Err(UnplacedError::new("this text holds ]]>; write it as ]]&gt;"));
        }
        self.push_text(text)
    }

    fn push_text(&mut self, text: &str) -> ParseResult {
        // An entity's line ends were normalised where it was declared.
        let in_source = self.entity_depth == 0;
        self.append_to_text(|out| {
            if in_source { push_normalizing_line_ends(out, text) } else { out.push_str(text) }
        })
    }

    /// Lets `write` add to the document's text, and extends the last text node over it or starts a new one.
    fn append_to_text(&mut self, write: impl FnOnce(&mut String)) -> ParseResult {
        let start = self.document.text.len();
        write(&mut self.document.text);
        let end = self.document.text.len();
        match self.document.nodes.last_mut() {
            _ if start == end => {}
            _ if self.depth == 0 => return Err(text_outside()),
            Some(last) if last.kind == NodeKind::Text && last.parent == self.open_element => {
                last.value.end = end as u32;
                last.span.end = self.token_span.end as u32;
            }
            _ => {
                self.push_node(NodeKind::Text, NameId::EMPTY, start..end, self.token_span.clone())?;
            }
        }
        Ok(())
    }

    /// Takes `&name;`.
    fn reference(&mut self, name: &str) -> ParseResult {
        if let Some(c) = syntax::builtin_reference(name)? {
            return self.append_to_text(|out| out.push(c));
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

    fn instruction(&mut self, target: &str, content: &str) -> ParseResult {
        if target.eq_ignore_ascii_case("xml") {
            return Err(misplaced_declaration());
        }
        let name = self.resolver.unprefixed_name(target)?;
        self.push_leaf(NodeKind::Instruction, name, content.trim_start_matches(is_space))
    }

    fn xml_declaration(&self, declaration: &str) -> ParseResult {
        let mut at = "xml".len();
        if next_attribute(declaration, &mut at)?.is_none_or(|first| first.name != "version") {
            return Err(UnplacedError::new("the XML declaration must start with version=\"1.0\""));
        }
        // The other pseudo-attributes need only be well-formed.
        while next_attribute(declaration, &mut at)?.is_some() {}
        Ok(())
    }

    fn doctype(&mut self, doctype: &str) -> ParseResult {
        if self.has_root || self.has_doctype {
            return Err(UnplacedError::new(
                "a DOCTYPE may come only once, before the root element; remove this one",
            ));
        }
        self.has_doctype = true;
        self.dtd.read(doctype)
    }

    /// Adds a comment or a processing instruction.
    fn push_leaf(&mut self, kind: NodeKind, name: NameId, value: &str) -> ParseResult {
        let start = self.document.values.len();
        push_normalizing_line_ends(&mut self.document.values, value);
        self.push_node(kind, name, start..self.document.values.len(), self.token_span.clone())?;
        Ok(())
    }

    /// Appends a node below the open element, and returns its ID.
    fn push_node(
        &mut self,
        kind: NodeKind,
        name: NameId,
        value: Range<usize>,
        span: Range<usize>,
    ) -> ParseResult<u32> {
        if self.document.nodes.len() > MAX_NODES {
            return Err(UnplacedError::limit(format!(
                "the document has more than the limit of {MAX_NODES} nodes"
            )));
        }
        let id = self.document.nodes.len() as u32;
        self.document.nodes.push(NodeData {
            kind,
            is_split_off: false,
            has_split_descendant: false,
            name,
            parent: self.open_element,
            end: id + 1,
            value: value.start as u32..value.end as u32,
            span: span.start as u32..span.end as u32,
        });
        Ok(id)
    }
}

/// Converts quick-xml's error. The inner error is used where there is one, since the outer adds only a label.
fn tokenizer_error(error: Error) -> Box<UnplacedError> {
    match error {
        Error::IllFormed(IllFormedError::UnclosedReference) => syntax::bare_ampersand(),
        Error::IllFormed(error) => UnplacedError::new(error.to_string()),
        Error::Syntax(error) => UnplacedError::new(error.to_string()),
        error => UnplacedError::new(error.to_string()),
    }
}

fn text_outside() -> Box<UnplacedError> {
    UnplacedError::new("there is text outside the root element; remove it, or send XML")
}

fn misplaced_declaration() -> Box<UnplacedError> {
    UnplacedError::new(
        "the declaration <?xml ...?> must be the very first thing; remove what comes before it",
    )
}
