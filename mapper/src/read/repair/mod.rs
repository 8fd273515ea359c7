//! Makes a damaged feed well-formed, text to text. It runs only after the strict parser has refused one.

mod damage;
mod prolog;
mod references;
mod tag;

use foldhash::{HashMap, HashSet};

use self::damage::{Damage, Log};
use self::tag::Tag;
use crate::xml::{MAX_DEPTH, XML_NAMESPACE, is_space, usual_namespace};

/// How many times its own length may be spent on reading what turns out to be no tag.
const MAX_REREADING: usize = 8;
/// HTML elements that never have an end tag.
const VOID: [&str; 8] = ["br", "hr", "img", "input", "meta", "param", "wbr", "col"];

/// The repaired feed, with one warning for each kind of repair. `None` if `text` is no feed, or past help.
pub(super) fn repair(text: &str) -> Option<(String, Vec<String>)> {
    let mut log = Log::default();
    let text = &*references::without_controls(text, &mut log);
    let prolog = prolog::read(text, &mut log)?;
    let mut repair = Repair {
        text,
        at: prolog.root,
        out: prolog.kept,
        entities: prolog.entities,
        log,
        open: Vec::new(),
        declared: HashMap::default(),
        undeclared: Vec::new(),
        root_name_end: 0,
        is_whole: has_end_tag(text, prolog.root_name),
        missing_ends: HashSet::default(),
        patience: MAX_REREADING * text.len(),
    };
    repair.run()?;
    Some((repair.out, repair.log.into_warnings(text)))
}

struct Repair<'a> {
    text: &'a str,
    at: usize,
    out: String,
    /// The entities that the feed declares.
    entities: HashSet<&'a str>,
    log: Log,
    open: Vec<Open<'a>>,
    /// How many open elements declare each prefix.
    declared: HashMap<&'a str, usize>,
    /// The prefixes to declare on the root, whose name ends in `out` at `root_name_end`.
    undeclared: Vec<&'a str>,
    root_name_end: usize,
    /// The root's end tag is there, so what is left open is not cut off.
    is_whole: bool,
    /// Terminators that the rest of the text lacks, so that they are not searched for again.
    missing_ends: HashSet<&'static str>,
    /// How many more bytes may be read in vain.
    patience: usize,
}

struct Open<'a> {
    name: &'a str,
    /// Where it starts in the output.
    start: usize,
    prefixes: Vec<&'a str>,
}

impl<'a> Repair<'a> {
    fn run(&mut self) -> Option<()> {
        let root = Tag::read(self.rest()).ok()?;
        self.root_name_end = self.out.len() + 1 + root.name.len();
        self.start(&root);
        // What is too deep is left open, for the parser to refuse by its limit.
        while (1..=MAX_DEPTH).contains(&self.open.len()) {
            let Some(length) = self.rest().find('<') else {
                self.cut_off();
                break;
            };
            self.characters(length);
            self.markup()?;
        }
        self.epilog();
        let declarations = self.undeclared.iter().map(|prefix| match usual_namespace(prefix) {
            Some(namespace) => format!(" xmlns:{prefix}=\"{namespace}\""),
            None => format!(" xmlns:{prefix}=\"urn:xtreenet:undeclared:{prefix}\""),
        });
        self.out.insert_str(self.root_name_end, &declarations.collect::<String>());
        Some(())
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn characters(&mut self, length: usize) {
        let text = &self.rest()[..length];
        references::push_escaped(text, self.at, false, &self.entities, &mut self.out, &mut self.log);
        self.at += length;
    }

    fn markup(&mut self) -> Option<()> {
        let rest = self.rest();
        if rest.starts_with("<![CDATA[") {
            self.cdata();
        } else if let Some(aside) = self.aside() {
            if prolog::is_well_formed(aside) {
                self.out.push_str(aside);
            } else {
                self.log.note(Damage::BadComment, self.at);
            }
            self.at += aside.len();
        } else if let Some((name, length)) = tag::read_end(rest) {
            self.end(name);
            self.at += length;
        } else {
            match Tag::read(rest) {
                Ok(tag) => self.start(&tag),
                Err(read) if !self.is_whole && (read == rest.len() || rest.starts_with("<!--")) => {
                    self.at = self.text.len();
                }
                Err(read) => {
                    self.patience = self.patience.checked_sub(read)?;
                    self.log.note(Damage::StrayBracket, self.at);
                    self.out.push_str("&lt;");
                    self.at += 1;
                }
            }
        }
        Some(())
    }

    /// From here through the first `end` after `skip` bytes.
    fn through(&mut self, skip: usize, end: &'static str) -> Option<&'a str> {
        let rest = self.rest();
        let found = if self.missing_ends.contains(end) { None } else { rest[skip..].find(end) };
        if found.is_none() {
            self.missing_ends.insert(end);
        }
        found.map(|at| &rest[..skip + at + end.len()])
    }

    /// The comment or processing instruction that starts here.
    fn aside(&mut self) -> Option<&'a str> {
        let (start, end) = prolog::ASIDES.into_iter().find(|(start, _)| self.rest().starts_with(start))?;
        self.through(start.len(), end)
    }

    fn cdata(&mut self) {
        const START: usize = "<![CDATA[".len();
        if let Some(section) = self.through(START, "]]>") {
            self.out.push_str(section);
            self.at += section.len();
        } else if self.is_whole {
            self.log.note(Damage::UnclosedElement, self.at);
            self.at += START;
        } else {
            self.at = self.text.len();
        }
    }

    fn start(&mut self, tag: &Tag<'a>) {
        // An item that starts inside the one before: that one's end tag is missing.
        if !tag.is_empty
            && is_item(tag.name)
            && self.open.len() > 1
            && self.open.last().is_some_and(|open| open.name == tag.name)
        {
            self.log.note(Damage::UnclosedElement, self.at);
            self.close();
        }
        if tag.is_faulty {
            self.log.note(Damage::BadAttribute, self.at);
        }
        let prefixes: Vec<_> =
            tag.attributes.iter().filter_map(|(name, _)| name.strip_prefix("xmlns:")).collect();
        prefixes.iter().for_each(|prefix| *self.declared.entry(prefix).or_default() += 1);
        self.open.push(Open { name: tag.name, start: self.out.len(), prefixes });

        self.require_prefix(tag.name);
        self.out.extend(["<", tag.name]);
        for &(name, value) in &tag.attributes {
            self.require_prefix(name);
            self.out.extend([" ", name, "=\""]);
            let value = if name == "xmlns:xml" { XML_NAMESPACE } else { value };
            references::push_escaped(value, self.at, true, &self.entities, &mut self.out, &mut self.log);
            self.out.push('"');
        }
        self.out.push('>');

        let start = self.at;
        self.at += tag.length;
        if tag.is_empty {
            self.close();
        } else if VOID.iter().any(|void| void.eq_ignore_ascii_case(tag.name))
            && !self.is_closed_next(tag.name)
        {
            self.log.note(Damage::UnclosedElement, start);
            self.close();
        }
    }

    fn is_closed_next(&self, name: &str) -> bool {
        let next = self.rest().find('<').and_then(|at| tag::read_end(&self.rest()[at..]));
        next.is_some_and(|(closed, _)| closed == name)
    }

    fn require_prefix(&mut self, name: &'a str) {
        let Some((prefix, _)) =
            name.split_once(':').filter(|(prefix, _)| !matches!(*prefix, "xml" | "xmlns"))
        else {
            return;
        };
        let count = self.declared.entry(prefix).or_default();
        if *count == 0 {
            *count = 1;
            self.undeclared.push(prefix);
            self.log.note(Damage::UndeclaredPrefix, self.at);
        }
    }

    fn end(&mut self, name: &str) {
        let Some(depth) = self.open.iter().rposition(|open| open.name.eq_ignore_ascii_case(name)) else {
            return self.log.note(Damage::StrayEndTag, self.at);
        };
        if depth + 1 < self.open.len() || self.open[depth].name != name {
            self.log.note(Damage::UnclosedElement, self.at);
        }
        while self.open.len() > depth {
            self.close();
        }
    }

    fn close(&mut self) {
        if let Some(open) = self.open.pop() {
            self.out.extend(["</", open.name, ">"]);
            open.prefixes.iter().for_each(|prefix| *self.declared.entry(prefix).or_insert(1) -= 1);
        }
    }

    /// Drops the item or other part of the channel that the text ends in: half a link is a wrong link.
    fn cut_off(&mut self) {
        self.log.note(Damage::CutOff, self.text.len());
        let in_channel =
            self.open.get(1).is_some_and(|open| local_name(open.name).eq_ignore_ascii_case("channel"));
        let whole = 1 + usize::from(in_channel);
        if let Some(partial) = self.open.get(whole) {
            self.out.truncate(partial.start);
            self.open.truncate(whole);
        }
        while !self.open.is_empty() {
            self.close();
        }
        self.at = self.text.len();
    }

    fn epilog(&mut self) {
        loop {
            self.at = self.text.len() - self.rest().trim_start_matches(is_space).len();
            match self.aside().filter(|aside| prolog::is_well_formed(aside)) {
                Some(aside) => {
                    self.out.push_str(aside);
                    self.at += aside.len();
                }
                None if self.rest().is_empty() => return,
                None => return self.log.note(Damage::TextAfter, self.at),
            }
        }
    }
}

/// The whole name is compared, since `</feedburner:info>` starts as `</feed>` does.
fn has_end_tag(text: &str, name: &str) -> bool {
    text.match_indices("</").any(|(at, _)| tag::leading_name(&text[at + 2..]) == name)
}

fn local_name(name: &str) -> &str {
    name.split_once(':').map_or(name, |(_, local)| local)
}

fn is_item(name: &str) -> bool {
    matches!(local_name(name), "item" | "entry")
}
