//! feedparser's test suite. Each case states, in a comment, a Python expression that must hold.
//!
//! Only what an item has is checked: cases about a channel's own fields, licences and the like are passed over.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::ensure;
use encoding_rs::{Encoding, GB18030, GBK};
use xtreenet_mapper::{Field, Hints, Item, ReadError, Reader, Reading, Topic};

use super::PassCount;
use crate::files;

/// Runs the suite in `folder`, and prints each failure and the counts.
pub(crate) fn run(folder: &Path) -> anyhow::Result<()> {
    let mut counts = BTreeMap::<&str, PassCount>::new();
    for path in cases(folder)? {
        let bytes = files::read(&path)?;
        // Without its zeros, the comment of a case in UTF-16 or UTF-32 is ASCII too.
        let text = String::from_utf8_lossy(&bytes).replace('\0', "");
        let Some(expected) = comment_line(&text, "Expect:") else { continue };
        let charset = comment_line(&text, "Header:").and_then(|header| header.split_once("charset"));
        let charset = charset.and_then(|(_, rest)| rest.trim().strip_prefix('=')).map(String::from);
        let outcome = Reader::default().read(&bytes, &Hints { charset, ..Hints::default() });

        let name = path.strip_prefix(folder)?;
        let group = if name.iter().any(|part| part == "encoding" || part == "chardet") {
            "encodings"
        } else if expected.contains("_parsed") {
            "dates"
        } else {
            "items"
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
        count.passed += usize::from(passed);
        count.all += 1;
    }
    ensure!(!counts.is_empty(), "{} holds no feedparser cases; name its tests folder", folder.display());
    for (group, PassCount { passed, all }) in counts {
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

/// Whether a clause about `bozo` holds, or `None` for any other clause. feedparser sets `bozo` where we warn or refuse.
fn is_reported(clause: &str, outcome: &Result<Reading, ReadError>) -> Option<bool> {
    let is_clean = outcome
        .as_ref()
        .is_ok_and(|reading| reading.warnings.iter().all(|line| line.contains("has no items")));
    match clause {
        "bozo" => Some(!is_clean),
        "not bozo" => Some(is_clean),
        _ => None,
    }
}

/// Whether a clause of the form `subject == value` holds. `None` if it asks for something that a reading does not have.
fn holds(clause: &str, outcome: &Result<Reading, ReadError>) -> Option<bool> {
    let (subject, _) = clause.split_once(" == ")?;
    let (_, value) = clause.rsplit_once(" == ")?;
    let reading = outcome.as_ref().ok();
    if subject == "encoding" {
        let label = python_string(value)?;
        return Some(reading.is_some_and(|reading| is_same_encoding(reading.encoding, &label)));
    }
    if let Some(subject) = subject.strip_prefix("ord(").and_then(|inside| inside.strip_suffix(')')) {
        return holds(&format!("{subject} == '{}'", char::from_u32(value.parse().ok()?)?), outcome);
    }
    // The brackets go: `['title_detail']['value']` gives `title_detail.value`, and `['tags'][0]['term']` `tags0term`.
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
            [Field::Summary, Field::Content].iter().any(|&field| is_same_text(item.text(field), value))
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
    let known = |label: &str| {
        Encoding::for_label(label.as_bytes()).map(|found| if found == GBK { GB18030 } else { found })
    };
    ours.eq_ignore_ascii_case(theirs) || known(ours).is_some_and(|ours| Some(ours) == known(theirs))
}

/// feedparser gives HTML where there is some, and we give its text. White space is not compared.
fn is_same_text(ours: &str, theirs: &str) -> bool {
    let squeezed = |text: &str| text.split_whitespace().collect::<String>();
    let mut pieces = theirs.split('<');
    let first = pieces.next().unwrap_or_default();
    let after_tags = pieces.map(|piece| piece.split_once('>').map_or(piece, |(_, text)| text));
    let untagged = first.to_owned() + &after_tags.collect::<String>();
    [theirs, &htmlize::unescape(untagged)].map(squeezed).contains(&squeezed(ours))
}

/// The value of a Python string literal.
fn python_string(literal: &str) -> Option<String> {
    let literal = literal.trim().trim_start_matches('u');
    let quote = ["\"\"\"", "'", "\""].into_iter().find(|quote| literal.starts_with(quote))?;
    let mut characters = literal.strip_prefix(quote)?.strip_suffix(quote)?.chars();
    let mut text = String::new();
    while let Some(c) = characters.next() {
        let escape = if c == '\\' { characters.next() } else { None };
        text.push(match escape {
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
