//! Makes a damaged feed well-formed, text to text. It runs only after the strict parser has refused a
//! document.
//!
//! The repair is one forward pass that copies the text and keeps a stack of open elements. Tags are read
//! leniently and written out afresh. The result goes to the strict parser again, so a mistake here can lose a
//! feed, but can never give a malformed tree.
//!
//! ```text
//! in   <rss><item><title>Q&A<br>caf&eacute;</item><item><title>Half
//! out  <rss><item><title>Q&amp;A<br></br>café</title></item></rss>
//! ```
//!
//! Here the bare `&` is escaped, `<br>` is closed at once, the HTML entity is replaced, and `</item>` also
//! closes the title. The text ends inside the second item, so that item is dropped.
//!
//! # Invariants
//!
//! - `open_elements` holds exactly the elements whose start tag is in the output and whose end tag is not.
//! - An item that the text ends in is dropped whole. A partial item would get an ID of its own, and be
//!   delivered again when the feed arrives complete.
//! - The time is linear in the text. A search for a terminator that failed is never repeated, and the text
//!   that is read twice because a `<` started no tag is limited by [`MAX_REREAD_FACTOR`].
//!
//! `prolog` repairs what comes before the root element, `tag` reads tags, `references` repairs text and
//! attribute values, and `damage` words the warnings.

mod damage;
mod prolog;
mod references;
mod tag;

use foldhash::{HashMap, HashSet};

use self::damage::{Damage, DamageLog};
use self::references::TextKind;
use self::tag::{NotATag, StartTag, local_name};
use crate::xml::{MAX_DEPTH, XML_NAMESPACE, is_space, usual_namespace};

/// What is read after a `<` that turns out to start no tag must be read again. The repair gives up when that
/// comes to this many times the length of the text.
const MAX_REREAD_FACTOR: usize = 8;
/// HTML elements that never have an end tag.
const VOID_ELEMENTS: [&str; 8] = ["br", "hr", "img", "input", "meta", "param", "wbr", "col"];

/// The repaired feed, with one warning for each kind of repair. `None` if `text` is no feed, or past repair.
pub(super) fn repair(text: &str) -> Option<(String, Vec<String>)> {
    let mut log = DamageLog::default();
    let text = &*references::without_illegal_characters(text, &mut log);
    let prolog = prolog::read(text, &mut log)?;
    let mut repairer = Repairer {
        text,
        at: prolog.root_start,
        out: prolog.out,
        entities: prolog.entities,
        log,
        open_elements: Vec::new(),
        prefix_declarations: HashMap::default(),
        undeclared_prefixes: Vec::new(),
        root_name_end: 0,
        has_root_end_tag: has_end_tag(text, prolog.root_name),
        missing_terminators: HashSet::default(),
        reread_bytes_left: MAX_REREAD_FACTOR * text.len(),
    };
    repairer.run()?;
    Some((repairer.out, repairer.log.into_warnings(text)))
}

struct Repairer<'a> {
    text: &'a str,
    /// The offset in `text` up to which it has been read.
    at: usize,
    /// The repaired text so far.
    out: String,
    /// The entities that the feed declares.
    entities: HashSet<&'a str>,
    log: DamageLog,
    /// Outermost first.
    open_elements: Vec<OpenElement<'a>>,
    /// How many open elements declare each prefix. One in `undeclared_prefixes` counts as declared by the
    /// root.
    prefix_declarations: HashMap<&'a str, usize>,
    /// The prefixes that must be declared on the root.
    undeclared_prefixes: Vec<&'a str>,
    /// The offset in `out` after the root element's name, where those declarations go.
    root_name_end: usize,
    /// The root's end tag is somewhere in the text. So the feed is not cut off, and unfinished markup is a
    /// mistake in it.
    has_root_end_tag: bool,
    /// Terminators that the rest of the text lacks, so that they are not searched for again.
    missing_terminators: HashSet<&'static str>,
    /// See [`MAX_REREAD_FACTOR`].
    reread_bytes_left: usize,
}

struct OpenElement<'a> {
    name: &'a str,
    /// Where it starts in the output.
    start: usize,
    /// The prefixes that it declares.
    prefixes: Vec<&'a str>,
}

impl<'a> Repairer<'a> {
    /// Repairs the root element and what follows it. `None` if the text is past repair.
    fn run(&mut self) -> Option<()> {
        let root = StartTag::read(self.rest()).ok()?;
        self.root_name_end = self.out.len() + 1 + root.name.len();
        self.start_tag(&root);
        // Elements that nest too deeply end the loop and are left open, for the parser to refuse by its
        // limit.
        while !self.open_elements.is_empty() && self.open_elements.len() <= MAX_DEPTH {
            let Some(length) = self.rest().find('<') else {
                self.finish_cut_off();
                break;
            };
            self.characters(length);
            self.markup()?;
        }
        self.epilog();
        self.declare_missing_prefixes();
        Some(())
    }

    /// The text that has not been read yet.
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    /// Copies `length` bytes of character data.
    fn characters(&mut self, length: usize) {
        let text = &self.rest()[..length];
        self.push_escaped(text, TextKind::ElementContent);
        self.at += length;
    }

    fn push_escaped(&mut self, text: &str, kind: TextKind) {
        references::push_escaped(text, self.at, kind, &self.entities, &mut self.out, &mut self.log);
    }

    /// Takes whatever the `<` at the current offset starts. `None` if too much has been read twice.
    fn markup(&mut self) -> Option<()> {
        let rest = self.rest();
        if rest.starts_with("<![CDATA[") {
            self.cdata();
        } else if let Some(markup) = self.comment_or_pi() {
            if prolog::is_well_formed_comment_or_pi(markup) {
                self.out.push_str(markup);
            } else {
                self.log.note(Damage::BadComment, self.at);
            }
            self.at += markup.len();
        } else if let Some((name, length)) = tag::read_end_tag(rest) {
            self.end_tag(name);
            self.at += length;
        } else {
            match StartTag::read(rest) {
                Ok(tag) => self.start_tag(&tag),
                Err(NotATag { bytes_read }) => self.stray_bracket(bytes_read)?,
            }
        }
        Some(())
    }

    /// Takes a `<` that starts no markup, as reading `bytes_read` bytes showed. `None` if too much has been
    /// read twice.
    fn stray_bracket(&mut self, bytes_read: usize) -> Option<()> {
        let rest = self.rest();
        let is_unfinished = bytes_read == rest.len() || rest.starts_with("<!--");
        if is_unfinished && !self.has_root_end_tag {
            // The feed is cut off inside this tag or comment.
            self.at = self.text.len();
            return Some(());
        }
        self.reread_bytes_left = self.reread_bytes_left.checked_sub(bytes_read)?;
        self.log.note(Damage::StrayBracket, self.at);
        self.out.push_str("&lt;");
        self.at += 1;
        Some(())
    }

    /// The text from the current offset through the first `terminator` that starts after `skip` bytes.
    fn through_terminator(&mut self, skip: usize, terminator: &'static str) -> Option<&'a str> {
        if self.missing_terminators.contains(terminator) {
            return None;
        }
        let rest = self.rest();
        let Some(found) = rest[skip..].find(terminator) else {
            self.missing_terminators.insert(terminator);
            return None;
        };
        Some(&rest[..skip + found + terminator.len()])
    }

    /// The whole comment or processing instruction that starts at the current offset.
    fn comment_or_pi(&mut self) -> Option<&'a str> {
        let (start, end) = prolog::comment_or_pi_delimiters(self.rest())?;
        self.through_terminator(start.len(), end)
    }

    fn cdata(&mut self) {
        const START: usize = "<![CDATA[".len();
        if let Some(section) = self.through_terminator(START, "]]>") {
            self.out.push_str(section);
            self.at += section.len();
        } else if self.has_root_end_tag {
            // The section is never closed, so what it holds is read as ordinary markup.
            self.log.note(Damage::UnclosedElement, self.at);
            self.at += START;
        } else {
            // The feed is cut off inside the section.
            self.at = self.text.len();
        }
    }

    fn start_tag(&mut self, tag: &StartTag<'a>) {
        // If an item starts directly inside another, the other's end tag is missing.
        if !tag.is_self_closing
            && is_item(tag.name)
            && self.open_elements.len() > 1
            && self.open_elements.last().is_some_and(|open| open.name == tag.name)
        {
            self.log.note(Damage::UnclosedElement, self.at);
            self.close_innermost();
        }
        if tag.has_bad_attribute {
            self.log.note(Damage::BadAttribute, self.at);
        }
        self.open_element(tag);

        let tag_start = self.at;
        self.at += tag.length;
        let is_void = || VOID_ELEMENTS.iter().any(|void| void.eq_ignore_ascii_case(tag.name));
        if tag.is_self_closing {
            self.close_innermost();
        } else if is_void() && !self.next_tag_closes(tag.name) {
            self.log.note(Damage::UnclosedElement, tag_start);
            self.close_innermost();
        }
    }

    /// Puts the element on the stack, and writes its start tag in well-formed form.
    fn open_element(&mut self, tag: &StartTag<'a>) {
        let prefixes: Vec<_> =
            tag.attributes.iter().filter_map(|(name, _)| name.strip_prefix("xmlns:")).collect();
        for prefix in &prefixes {
            *self.prefix_declarations.entry(prefix).or_default() += 1;
        }
        self.open_elements.push(OpenElement { name: tag.name, start: self.out.len(), prefixes });

        self.ensure_prefix_declared(tag.name);
        self.out.extend(["<", tag.name]);
        for &(name, value) in &tag.attributes {
            self.ensure_prefix_declared(name);
            self.out.extend([" ", name, "=\""]);
            let value = if name == "xmlns:xml" { XML_NAMESPACE } else { value };
            self.push_escaped(value, TextKind::AttributeValue);
            self.out.push('"');
        }
        self.out.push('>');
    }

    /// Whether the next tag is the end tag for `name`, as in `<br></br>`.
    fn next_tag_closes(&self, name: &str) -> bool {
        let next = self.rest().find('<').and_then(|at| tag::read_end_tag(&self.rest()[at..]));
        next.is_some_and(|(closed, _)| closed == name)
    }

    /// If `name` has a prefix that is not in scope, notes that the root must declare it.
    fn ensure_prefix_declared(&mut self, name: &'a str) {
        let Some((prefix, _)) = name.split_once(':') else { return };
        if matches!(prefix, "xml" | "xmlns") {
            return;
        }
        let count = self.prefix_declarations.entry(prefix).or_default();
        if *count == 0 {
            *count = 1;
            self.undeclared_prefixes.push(prefix);
            self.log.note(Damage::UndeclaredPrefix, self.at);
        }
    }

    /// Inserts a declaration into the root's start tag for each prefix that was used without one.
    fn declare_missing_prefixes(&mut self) {
        let declarations = self.undeclared_prefixes.iter().map(|prefix| match usual_namespace(prefix) {
            Some(namespace) => format!(" xmlns:{prefix}=\"{namespace}\""),
            None => format!(" xmlns:{prefix}=\"urn:xtreenet:undeclared:{prefix}\""),
        });
        self.out.insert_str(self.root_name_end, &declarations.collect::<String>());
    }

    /// Closes the innermost open element of this name, in any case, and all that are open inside it.
    fn end_tag(&mut self, name: &str) {
        let Some(depth) = self.open_elements.iter().rposition(|open| open.name.eq_ignore_ascii_case(name))
        else {
            self.log.note(Damage::StrayEndTag, self.at);
            return;
        };
        if depth + 1 < self.open_elements.len() || self.open_elements[depth].name != name {
            self.log.note(Damage::UnclosedElement, self.at);
        }
        while self.open_elements.len() > depth {
            self.close_innermost();
        }
    }

    fn close_innermost(&mut self) {
        if let Some(open) = self.open_elements.pop() {
            self.out.extend(["</", open.name, ">"]);
            for prefix in open.prefixes {
                *self.prefix_declarations.entry(prefix).or_insert(1) -= 1;
            }
        }
    }

    /// Ends a feed that is cut off. The item, or other child of the channel, that the text ends in is
    /// dropped: half a link is a wrong link.
    fn finish_cut_off(&mut self) {
        self.log.note(Damage::CutOff, self.text.len());
        let in_channel = self
            .open_elements
            .get(1)
            .is_some_and(|open| local_name(open.name).eq_ignore_ascii_case("channel"));
        // The root and the channel are kept.
        let kept = if in_channel { 2 } else { 1 };
        if let Some(partial) = self.open_elements.get(kept) {
            self.out.truncate(partial.start);
            self.open_elements.truncate(kept);
        }
        while !self.open_elements.is_empty() {
            self.close_innermost();
        }
        self.at = self.text.len();
    }

    /// Copies the comments and processing instructions after the root element, up to anything else.
    fn epilog(&mut self) {
        loop {
            self.at = self.text.len() - self.rest().trim_start_matches(is_space).len();
            match self.comment_or_pi() {
                Some(markup) if prolog::is_well_formed_comment_or_pi(markup) => {
                    self.out.push_str(markup);
                    self.at += markup.len();
                }
                _ => break,
            }
        }
        if !self.rest().is_empty() {
            self.log.note(Damage::TextAfter, self.at);
        }
    }
}

/// Whether `text` has an end tag for `name`. The whole name is compared, since `</feedburner:info>` starts as
/// `</feed>` does.
fn has_end_tag(text: &str, name: &str) -> bool {
    text.match_indices("</").any(|(at, _)| tag::leading_name(&text[at + 2..]) == name)
}

fn is_item(name: &str) -> bool {
    matches!(local_name(name), "item" | "entry")
}
