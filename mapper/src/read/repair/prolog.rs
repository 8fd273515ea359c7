//! What stands before a damaged feed's root element.

use foldhash::HashSet;

use super::damage::{Damage, Log};
use super::{local_name, tag};
use crate::xml::{Document, is_space};

/// How comments and processing instructions start and end.
pub(super) const ASIDES: [(&str, &str); 2] = [("<!--", "-->"), ("<?", "?>")];
/// The tags of a server's error messages. Any other tag before a feed's root means that it is no feed.
const NOISE: [&str; 15] =
    ["br", "b", "i", "p", "a", "font", "div", "span", "pre", "strong", "script", "table", "tr", "th", "td"];

pub(super) struct Prolog<'a> {
    /// Its well-formed parts.
    pub kept: String,
    pub entities: HashSet<&'a str>,
    /// Where the root element starts.
    pub root: usize,
    pub root_name: &'a str,
}

/// `None` if the root is not a feed's.
pub(super) fn read<'a>(text: &'a str, log: &mut Log) -> Option<Prolog<'a>> {
    let (mut kept, mut entities) = (String::with_capacity(text.len() + text.len() / 16), HashSet::default());
    let (mut at, mut has_doctype, mut has_noise) = (0, false, false);
    loop {
        let gap = text[at..].find('<')?;
        has_noise |= !text[at..at + gap].chars().all(is_space);
        at += gap;
        let rest = &text[at..];
        let name = tag::leading_name(&rest[1..]);
        if ["rss", "rdf", "feed"].iter().any(|root| root.eq_ignore_ascii_case(local_name(name))) {
            if has_noise {
                log.note(Damage::TextBefore, 0);
            }
            return Some(Prolog { kept, entities, root: at, root_name: name });
        }
        at += if rest.get(..6).is_some_and(|start| start.trim_end().eq_ignore_ascii_case("<?xml")) {
            let declaration = &rest[..=rest.find('>')?];
            has_noise |= at > 0;
            if !parses(declaration) {
                log.note(Damage::BadDeclaration, at);
            }
            declaration.len()
        } else if let Some((start, end)) = ASIDES.into_iter().find(|(start, _)| rest.starts_with(start)) {
            let aside = &rest[..start.len() + rest[start.len()..].find(end)? + end.len()];
            if is_well_formed(aside) {
                kept.push_str(aside);
            } else {
                log.note(Damage::BadComment, at);
            }
            aside.len()
        } else if rest.get(..9).is_some_and(|start| start.eq_ignore_ascii_case("<!DOCTYPE")) {
            let doctype = doctype(rest)?;
            if !std::mem::replace(&mut has_doctype, true) && parses(doctype) {
                kept.push_str(doctype);
                entities.extend(internal_entities(doctype));
            } else {
                log.note(Damage::BadDeclaration, at);
            }
            doctype.len()
        } else if name.is_empty() || NOISE.iter().any(|noise| noise.eq_ignore_ascii_case(name)) {
            has_noise = true;
            1
        } else {
            return None;
        };
    }
}

/// Whether a whole comment or processing instruction may stand in XML.
pub(super) fn is_well_formed(aside: &str) -> bool {
    if let Some(comment) = aside.strip_prefix("<!--") {
        return comment.find("--") == Some(comment.len() - "-->".len());
    }
    let target = tag::leading_name(&aside[2..]);
    let after = &aside[2 + target.len()..];
    let is_name = !target.is_empty() && !target.contains(':') && !target.eq_ignore_ascii_case("xml");
    is_name && (after == "?>" || after.starts_with(is_space))
}

fn parses(prolog: &str) -> bool {
    Document::parse(&format!("{prolog}<root/>")).is_ok()
}

fn doctype(text: &str) -> Option<&str> {
    let end = text.find('>')?;
    if !text[..end].contains('[') {
        return Some(&text[..=end]);
    }
    let ends = text.match_indices(']').map(|(at, _)| text[at + 1..].trim_start_matches(is_space));
    ends.filter_map(|after| after.strip_prefix('>')).map(|after| &text[..text.len() - after.len()]).next()
}

fn internal_entities(doctype: &str) -> impl Iterator<Item = &str> {
    doctype.split("<!ENTITY").skip(1).filter_map(|declaration| {
        let (name, value) = declaration.trim_start().split_once(is_space)?;
        value.trim_start().starts_with(['"', '\'']).then_some(name)
    })
}
