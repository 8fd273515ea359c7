//! What stands before a damaged feed's root element.

use foldhash::HashSet;

use super::damage::{Damage, DamageLog};
use super::tag::{leading_name, local_name};
use crate::xml::{Document, is_space};

/// The local names of the root elements of feeds, in lower case.
const FEED_ROOTS: [&str; 3] = ["rss", "rdf", "feed"];
/// The tags of a server's error messages. Any other tag before a feed's root means that it is no feed.
const ERROR_MESSAGE_TAGS: [&str; 15] =
    ["br", "b", "i", "p", "a", "font", "div", "span", "pre", "strong", "script", "table", "tr", "th", "td"];

pub(super) struct Prolog<'a> {
    /// The start of the repaired text: the well-formed comments, processing instructions and DOCTYPE. The XML
    /// declaration is never copied, since the text is decoded already.
    pub out: String,
    /// The internal entities that the DOCTYPE declares.
    pub entities: HashSet<&'a str>,
    /// The offset of the root element's `<`.
    pub root_start: usize,
    pub root_name: &'a str,
}

/// Reads up to the root element. `None` if the root is not a feed's.
pub(super) fn read<'a>(text: &'a str, log: &mut DamageLog) -> Option<Prolog<'a>> {
    // All the repaired text goes into this buffer, and repairs make it a little longer.
    let mut out = String::with_capacity(text.len() + text.len() / 16);
    let mut entities = HashSet::default();
    let mut has_doctype = false;
    let mut has_stray_text = false;
    let mut at = 0;
    loop {
        let skipped = &text[at..at + text[at..].find('<')?];
        has_stray_text |= !skipped.chars().all(is_space);
        at += skipped.len();
        let rest = &text[at..];
        let name = leading_name(&rest[1..]);
        if FEED_ROOTS.iter().any(|root| root.eq_ignore_ascii_case(local_name(name))) {
            if has_stray_text {
                log.note(Damage::TextBefore, 0);
            }
            return Some(Prolog { out, entities, root_start: at, root_name: name });
        }

        if starts_with_declaration(rest) {
            let declaration = &rest[..=rest.find('>')?];
            // Not even white space may come before the declaration.
            has_stray_text |= at > 0;
            if !parser_accepts(declaration) {
                log.note(Damage::BadDeclaration, at);
            }
            at += declaration.len();
        } else if let Some((start, end)) = comment_or_pi_delimiters(rest) {
            let markup = &rest[..start.len() + rest[start.len()..].find(end)? + end.len()];
            if is_well_formed_comment_or_pi(markup) {
                out.push_str(markup);
            } else {
                log.note(Damage::BadComment, at);
            }
            at += markup.len();
        } else if starts_with_doctype(rest) {
            let doctype = leading_doctype(rest)?;
            if !has_doctype && parser_accepts(doctype) {
                out.push_str(doctype);
                entities.extend(internal_entities(doctype));
            } else {
                log.note(Damage::BadDeclaration, at);
            }
            has_doctype = true;
            at += doctype.len();
        } else if name.is_empty() || ERROR_MESSAGE_TAGS.iter().any(|tag| tag.eq_ignore_ascii_case(name)) {
            has_stray_text = true;
            at += 1;
        } else {
            return None;
        }
    }
}

/// If `text` starts with a comment or a processing instruction (PI): its opening and closing delimiters.
pub(super) fn comment_or_pi_delimiters(text: &str) -> Option<(&'static str, &'static str)> {
    [("<!--", "-->"), ("<?", "?>")].into_iter().find(|(start, _)| text.starts_with(start))
}

/// Whether a whole comment or processing instruction may stand in XML.
pub(super) fn is_well_formed_comment_or_pi(markup: &str) -> bool {
    if let Some(comment) = markup.strip_prefix("<!--") {
        // `--` may come only as part of the closing delimiter.
        return comment.find("--") == Some(comment.len() - "-->".len());
    }
    let target = leading_name(&markup[2..]);
    let after = &markup[2 + target.len()..];
    let is_name = !target.is_empty() && !target.contains(':') && !target.eq_ignore_ascii_case("xml");
    is_name && (after == "?>" || after.starts_with(is_space))
}

fn starts_with_declaration(text: &str) -> bool {
    // The sixth byte must be white space, or this is an instruction such as `<?xml-stylesheet`.
    text.get(..6).is_some_and(|start| start.trim_end().eq_ignore_ascii_case("<?xml"))
}

fn starts_with_doctype(text: &str) -> bool {
    text.get(..9).is_some_and(|start| start.eq_ignore_ascii_case("<!DOCTYPE"))
}

/// Whether the strict parser accepts this XML declaration or DOCTYPE.
fn parser_accepts(prolog: &str) -> bool {
    Document::parse(&format!("{prolog}<root/>")).is_ok()
}

/// The DOCTYPE that `text` starts with. One with an internal subset ends at the first `]` that a `>` follows.
fn leading_doctype(text: &str) -> Option<&str> {
    let end = text.find('>')?;
    if !text[..end].contains('[') {
        return Some(&text[..=end]);
    }
    let after = text
        .match_indices(']')
        .find_map(|(at, _)| text[at + 1..].trim_start_matches(is_space).strip_prefix('>'))?;
    Some(&text[..text.len() - after.len()])
}

/// The names of the entities whose text is given in `doctype`.
fn internal_entities(doctype: &str) -> impl Iterator<Item = &str> {
    doctype.split("<!ENTITY").skip(1).filter_map(|declaration| {
        let (name, value) = declaration.trim_start().split_once(is_space)?;
        value.trim_start().starts_with(['"', '\'']).then_some(name)
    })
}
