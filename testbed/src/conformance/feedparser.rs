//! feedparser's test suite. Each case states, in a comment, a Python expression that must hold.
//!
//! Only what an item has is checked: cases about a channel's own fields, licences and the like are passed over.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::ensure;
use encoding_rs::{Encoding, GB18030, GBK};
use xtreenet_mapper::{Field, Hints, Item, ReadError, Reader, Reading, Topic};

use crate::files;

/// Runs the suite in `folder`, and prints each failure and the counts.
pub(crate) fn run(folder: &Path) -> anyhow::Result<()> {
    let mut counts = BTreeMap::<&str, (usize, usize)>::new();
    for path in cases(folder)? {
        let bytes = files::read(&path)?;
        // Without its zeros, the comment of a case in UTF-16 or UTF-32 is ASCII too.
        let text = String::from_utf8_lossy(&bytes).replace('\0', "");
        let Some(expected) = comment_line(&text, "Expect:") else { continue };
        let charset = comment_line(&text, "Header:").and_then(|header| header.split_once("charset"));
        let charset = charset.and_then(|(_, rest)| rest.trim().strip_prefix('=')).map(String::from);
        let outcome = Reader::default().read(&bytes, &Hints { charset, ..Hints::default() });

        let name = path.strip_prefix(folder)?;
        let group = match name.iter().any(|part| part == "encoding" || part == "chardet") {
            true => "encodings",
            false if expected.contains("_parsed") => "dates",
            false => "items",
        };
        let clauses = || expected.split(" and ");
        let mut verdicts: Vec<bool> = clauses().filter_map(|clause| holds(clause, &outcome)).collect();
        if verdicts.is_empty() && group != "encodings" {
            continue;
        }
        verdicts.extend(clauses().filter_map(|clause| is_reported(clause, &outcome)));
        let passed = !verdicts.contains(&false);
        if !passed {
            println!("failed {}: {}", name.display(), &expected[..expected.floor_char_boundary(120)]);
        }
        let count = counts.entry(group).or_default();
        *count = (count.0 + usize::from(passed), count.1 + 1);
    }
    ensure!(!counts.is_empty(), "{} holds no feedparser cases; name its tests folder", folder.display());
    for (group, (passed, all)) in counts {
        println!("{group}: {passed} of {all}");
    }
    Ok(())
}

fn cases(folder: &Path) -> anyhow::Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for path in files::list(folder)? {
        if path.is_dir() {
            found.extend(cases(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "xml") {
            found.push(path);
        }
    }
    Ok(found)
}

fn comment_line<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.trim().strip_prefix(key)).map(str::trim)
}

/// feedparser sets `bozo` where we warn or refuse.
fn is_reported(clause: &str, outcome: &Result<Reading, ReadError>) -> Option<bool> {
    let is_clean =
        outcome.as_ref().is_ok_and(|it| it.warnings.iter().all(|line| line.contains("has no items")));
    match clause {
        "bozo" => Some(!is_clean),
        "not bozo" => Some(is_clean),
        _ => None,
    }
}

/// `None` if the clause asks for something that a reading does not have.
fn holds(clause: &str, outcome: &Result<Reading, ReadError>) -> Option<bool> {
    let (subject, value) = (clause.split_once(" == ")?.0, clause.rsplit_once(" == ")?.1);
    let reading = outcome.as_ref().ok();
    if subject == "encoding" {
        let label = python_string(value)?;
        return Some(reading.is_some_and(|reading| is_same_encoding(reading.encoding, &label)));
    }
    if let Some(subject) = subject.strip_prefix("ord(").and_then(|inside| inside.strip_suffix(')')) {
        return holds(&format!("{subject} == '{}'", char::from_u32(value.parse().ok()?)?), outcome);
    }
    let field = subject.strip_prefix("entries[0]")?.replace("']['", ".").replace(['[', ']', '\''], "");
    let item = reading.and_then(|reading| reading.items.first());
    if matches!(&*field, "published_parsed" | "updated_parsed" | "created_parsed") {
        let parts: Vec<_> =
            value.trim_matches(['(', ')']).split(", ").map(|part| format!("{part:0>2}")).collect();
        let time = format!("{}T{}Z", parts.get(..3)?.join("-"), parts.get(3..6)?.join(":"));
        return Some(item.and_then(Item::published).is_some_and(|published| published.to_string() == time));
    }
    let check: fn(&Item, &str) -> bool = match field.trim_start_matches('.') {
        "title" | "title_detail.value" => |item, value| is_same_text(item.text(Field::Title), value),
        "summary" | "summary_detail.value" | "description" => |item, value| {
            [Field::Summary, Field::Content].iter().any(|&it| is_same_text(item.text(it), value))
        },
        "content0value" => |item, value| is_same_text(item.text(Field::Content), value),
        "link" => |item, value| item.link().is_some_and(|link| link == value),
        "id" | "guid" => |item, value| item.guid() == Some(value),
        // feedparser puts the address after the name.
        "author" | "author_detail.name" => {
            |item, value| value.split(" (").next() == Some(item.text(Field::Author))
        }
        "category" | "tags0term" | "tags1term" => {
            |item, value| Topic::new(value).is_some_and(|topic| item.topics().contains(&topic))
        }
        _ => return None,
    };
    let value = python_string(value)?;
    Some(item.is_some_and(|item| check(item, &value)))
}

/// By the WHATWG's labels, under which GBK and GB18030 have one decoder.
fn is_same_encoding(ours: &str, theirs: &str) -> bool {
    let known =
        |label: &str| Encoding::for_label(label.as_bytes()).map(|it| if it == GBK { GB18030 } else { it });
    ours.eq_ignore_ascii_case(theirs) || known(ours).is_some_and(|ours| Some(ours) == known(theirs))
}

/// feedparser gives HTML where there is some, and we give its text. White space is not compared.
fn is_same_text(ours: &str, theirs: &str) -> bool {
    let squeezed = |text: &str| text.split_whitespace().collect::<String>();
    let mut pieces = theirs.split('<');
    let first = pieces.next().unwrap_or_default();
    let untagged =
        first.to_owned() + &pieces.map(|it| it.split_once('>').map_or(it, |it| it.1)).collect::<String>();
    [theirs, &htmlize::unescape(untagged)].map(squeezed).contains(&squeezed(ours))
}

fn python_string(literal: &str) -> Option<String> {
    let literal = literal.trim().trim_start_matches('u');
    let quote = ["\"\"\"", "'", "\""].into_iter().find(|quote| literal.starts_with(quote))?;
    let mut characters = literal.strip_prefix(quote)?.strip_suffix(quote)?.chars();
    let mut text = String::new();
    while let Some(c) = characters.next() {
        text.push(match (c == '\\').then(|| characters.next()).flatten() {
            None => c,
            Some('n') => '\n',
            Some(kind @ ('x' | 'u')) => {
                let digits: String = characters.by_ref().take(if kind == 'x' { 2 } else { 4 }).collect();
                char::from_u32(u32::from_str_radix(&digits, 16).ok()?)?
            }
            Some(escaped) => escaped,
        });
    }
    Some(text)
}
