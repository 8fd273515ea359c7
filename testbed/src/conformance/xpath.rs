//! The XPath test suites of jaxen and libxml2.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, ensure};
use quick_xml::events::{BytesStart, Event};
use xtreenet_mapper::xpath_suite::{Outcome, evaluate};

use super::PassCount;

/// Runs the suites in `folder`'s `jaxen` and `libxml2`, and prints each failure and the counts.
pub(crate) fn run(folder: &Path) -> anyhow::Result<()> {
    let counts = [("jaxen", jaxen(&folder.join("jaxen"))?), ("libxml2", libxml2(&folder.join("libxml2"))?)];
    for (name, PassCount { passed, all }) in counts {
        ensure!(all > 0, "{} holds no cases of {name}", folder.display());
        println!("{name}: {passed} of {all}");
    }
    Ok(())
}

impl PassCount {
    /// Runs and counts a case. It passes if `is_right` holds at every context node and there is one, or if it is
    /// refused as it should be.
    fn check(&mut self, case: &Case<'_>, is_right: impl Fn(&Outcome) -> bool) {
        let failure = match evaluate(case.document, &case.expressions, case.namespaces) {
            Err(_) if case.must_be_refused => None,
            Err(error) => Some(error.to_string()),
            Ok(_) if case.must_be_refused => Some("it was not refused".into()),
            Ok(outcomes) if outcomes.is_empty() => Some("it has no context node".into()),
            Ok(outcomes) => {
                outcomes.iter().find(|outcome| !is_right(outcome)).map(|outcome| match &outcome.nodes {
                    Some(nodes) => format!("it gave {} nodes", nodes.len()),
                    None => format!("it gave {:?}", outcome.string),
                })
            }
        };
        self.all += 1;
        match failure {
            Some(failure) => println!("failed {}: {failure}", case.expressions.join("  then  ")),
            None => self.passed += 1,
        }
    }
}

struct Case<'a> {
    document: &'a str,
    /// Each but the last selects the context nodes for the next.
    expressions: Vec<&'a str>,
    namespaces: &'a BTreeMap<String, String>,
    must_be_refused: bool,
}

/// `<document url>` holds `<context select>`, which holds `<test select count>` and `<valueOf select>`.
fn jaxen(folder: &Path) -> anyhow::Result<PassCount> {
    let script = read(&folder.join("xml/test/tests.xml"))?;
    let mut reader = quick_xml::Reader::from_str(&script);
    reader.config_mut().expand_empty_elements = true;
    let mut passes = PassCount::default();
    let mut document = String::new();
    // The attributes of each open element.
    let mut open: Vec<BTreeMap<String, String>> = Vec::new();
    loop {
        let tag = match reader.read_event()? {
            Event::Start(tag) => tag,
            Event::End(_) => {
                open.pop();
                continue;
            }
            Event::Eof => return Ok(passes),
            _ => continue,
        };
        let own = attributes(&tag)?;
        let scopes = || open.iter().chain([&own]);
        let bindings = scopes()
            .flatten()
            .filter_map(|(name, uri)| Some((name.strip_prefix("xmlns:")?.into(), uri.clone())));
        let expressions = scopes().filter_map(|scope| scope.get("select")).map(String::as_str).collect();
        let must_be_refused = own.contains_key("exception");
        let case =
            Case { document: &document, expressions, namespaces: &bindings.collect(), must_be_refused };
        match tag.name().as_ref() {
            "document" => document = read(&folder.join(own.get("url").context("a document has no url")?))?,
            "test" if own.contains_key("count") || must_be_refused => {
                // jaxen counts a result that is no node set as one.
                let count = |outcome: &Outcome| outcome.nodes.as_ref().map_or(1, Vec::len).to_string();
                passes.check(&case, |outcome| own.get("count") == Some(&count(outcome)));
            }
            "valueOf" => {
                let written = reader.read_text(tag.name())?;
                let expected = quick_xml::escape::unescape(&written)?;
                passes.check(&case, |outcome| outcome.string == expected);
                continue;
            }
            _ => {}
        }
        open.push(own);
    }
}

fn attributes(tag: &BytesStart<'_>) -> anyhow::Result<BTreeMap<String, String>> {
    let pairs = tag.attributes().map(|attribute| {
        let attribute = attribute?;
        Ok((attribute.key.as_ref().to_owned(), quick_xml::escape::unescape(&attribute.value)?.into_owned()))
    });
    pairs.collect()
}

/// Each file of results repeats its expressions. One in `tests` is for the document with which its name starts.
fn libxml2(folder: &Path) -> anyhow::Result<PassCount> {
    let mut passes = PassCount::default();
    let documents = crate::files::list(&folder.join("test/docs"))?;
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    for kind in ["expr", "tests"] {
        for path in crate::files::list(&folder.join("result").join(kind))? {
            let own =
                documents.iter().find(|document| kind == "tests" && name(&path).starts_with(&name(document)));
            let document = own.map_or(Ok("<none/>".into()), |document| read(document))?;
            for section in read(&path)?.split("\nExpression: ").skip(1) {
                let (expression, result) = section.split_once('\n').context("an expression has no result")?;
                let case = Case {
                    document: &document,
                    expressions: vec!["/*", expression],
                    namespaces: &BTreeMap::new(),
                    must_be_refused: result.contains("Object is empty"),
                };
                passes.check(&case, |outcome| is_as_dumped(outcome, result));
            }
        }
    }
    Ok(passes)
}

/// Whether an outcome is the value that libxml2's debug dump shows.
fn is_as_dumped(outcome: &Outcome, dump: &str) -> bool {
    let (kind, expected) = dump.lines().next().and_then(|line| line.split_once(" :")).unwrap_or_default();
    let expected = expected.strip_prefix(' ').unwrap_or(expected);
    match (&outcome.nodes, outcome.string.parse::<f64>(), expected.parse::<f64>()) {
        (Some(nodes), ..) => kind.ends_with("Node Set") && nodes.iter().map(describe).eq(dumped_nodes(dump)),
        // Numbers are dumped with six digits.
        (None, Ok(found), Ok(number)) if kind.ends_with("number") && number.is_finite() => {
            (found - number).abs() <= number.abs() * 1e-5
        }
        _ => outcome.string == expected,
    }
}

/// A node's kind, with its name or else the start of its value, as libxml2 dumps them.
fn describe([kind, name, value]: &[String; 3]) -> String {
    let dumped = |text: &str| -> String {
        let byte = |byte: u8| match byte {
            0x80.. => format!("#{byte:X}"),
            _ => char::from(byte.max(b' ')).into(),
        };
        text.bytes().take(40).map(byte).collect::<String>() + if text.len() < 40 { "" } else { "..." }
    };
    match kind.as_str() {
        "Root" => "/".into(),
        "Instruction" => format!("PI {name}"),
        "Namespace" => format!("namespace {name} href={value}"),
        "Text" | "Comment" => format!("{} {}", kind.to_uppercase(), dumped(value)).trim_end().into(),
        _ => format!("{} {}", kind.to_uppercase(), dumped(name)),
    }
}

/// The nodes of a dumped node set, each in the form that [`describe`] gives.
fn dumped_nodes(dump: &str) -> impl Iterator<Item = String> {
    let lines = dump.lines().zip(dump.lines().skip(1).chain([""]));
    lines.filter(|(line, _)| line.starts_with(|c: char| c.is_ascii_digit())).map(|(line, next)| {
        let line = line.trim_start_matches(|c: char| c.is_ascii_digit()).trim();
        let content = next.trim_start().strip_prefix("content=").unwrap_or_default();
        match line.split(' ').next().unwrap_or_default() {
            "TEXT" | "CDATA_SECTION" => format!("TEXT {content}").trim_end().into(),
            "COMMENT" => format!("COMMENT {content}").trim_end().into(),
            kind @ ("ELEMENT" | "ATTRIBUTE") => {
                format!("{kind} {}", line.rsplit([' ', ':']).next().unwrap_or_default())
            }
            _ => line.into(),
        }
    })
}

/// The suites' files are in UTF-8 or Latin-1.
fn read(path: &Path) -> anyhow::Result<String> {
    let text = String::from_utf8(crate::files::read(path)?);
    Ok(text.unwrap_or_else(|error| error.as_bytes().iter().copied().map(char::from).collect()))
}
