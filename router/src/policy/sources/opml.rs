//! The feeds in an OPML file, as feed readers export it: with folders, in any case, and with bare ampersands.

use std::borrow::Cow;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8};
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use crate::util::text_file;

const MAX_DEPTH: usize = 64;

#[derive(Debug, PartialEq)]
pub(super) struct OpmlFeed {
    pub url: String,
    pub title: Option<String>,
    /// The path of its folder, and its categories.
    pub topics: Vec<String>,
    pub line: usize,
}

/// An element whose end tag has not been read yet.
#[derive(Default)]
struct OpenElement {
    /// The element's title, if it is a folder: an outline with no feed URL.
    folder: Option<String>,
    /// The outline or one of its ancestors has `isComment="true"`, so its feeds are left out.
    is_comment: bool,
}

pub(super) fn feeds(bytes: &[u8]) -> Result<Vec<OpmlFeed>> {
    let text = decode(bytes)?;
    let mut reader = Reader::from_str(&text);
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let mut feeds = Vec::new();
    let mut open = Vec::<OpenElement>::new();
    let mut line = 1;
    // The offset up to which `line` counts the line breaks.
    let mut counted_to = 0;
    loop {
        let position = (reader.buffer_position() as usize).min(text.len());
        line += text.as_bytes()[counted_to..position].iter().filter(|&&byte| byte == b'\n').count();
        counted_to = position;
        let at_line = || format!("line {line}");
        match reader.read_event().map_err(|error| anyhow::anyhow!("{error}")).with_context(at_line)? {
            Event::Start(element) if is_named(&element, "outline") => {
                let (opened, feed) = read_outline(&element, &open, line).with_context(at_line)?;
                if let Some(feed) = feed {
                    feeds.push(feed);
                }
                open.push(opened);
            }
            Event::Start(element) if open.is_empty() && !is_named(&element, "opml") => {
                bail!("this is not OPML, which starts with <opml>; export the list from a feed reader")
            }
            Event::Start(_) => open.push(OpenElement::default()),
            Event::End(_) => {
                open.pop();
            }
            Event::Eof => break,
            _ => {}
        }
        ensure!(
            open.len() <= MAX_DEPTH,
            "line {line}: folders are nested over the limit of {MAX_DEPTH} deep"
        );
    }
    ensure!(open.is_empty(), "the file is cut off at line {line}; export it again");
    ensure!(!feeds.is_empty(), "it lists no feeds; each needs an <outline> with an xmlUrl");
    Ok(feeds)
}

/// Reads an `<outline>` inside the elements `open`. Returns its entry for that stack, and its feed if it is one.
fn read_outline(
    element: &BytesStart,
    open: &[OpenElement],
    line: usize,
) -> Result<(OpenElement, Option<OpmlFeed>)> {
    let attributes: Vec<_> = element.attributes().with_checks(false).collect::<Result<_, _>>()?;
    let attribute = |name: &str| {
        let found =
            attributes.iter().find(|other| other.key.local_name().as_ref().eq_ignore_ascii_case(name))?;
        Some(htmlize::unescape_attribute(&*found.value).trim().to_owned()).filter(|value| !value.is_empty())
    };
    let title = attribute("text").or_else(|| attribute("title"));
    let is_comment = attribute("isComment").is_some_and(|value| value.eq_ignore_ascii_case("true"))
        || open.last().is_some_and(|parent| parent.is_comment);
    let is_feed =
        attribute("type").is_some_and(|kind| ["rss", "atom"].contains(&&*kind.to_ascii_lowercase()));
    let Some(url) = attribute("xmlUrl").or_else(|| attribute("url").filter(|_| is_feed)) else {
        return Ok((OpenElement { folder: title, is_comment }, None));
    };
    let folders: Vec<&str> = open.iter().filter_map(|opened| opened.folder.as_deref()).collect();
    let path = folders.join("/");
    let categories = attribute("category").unwrap_or_default();
    let topics =
        [&*path].into_iter().chain(categories.split(',')).map(str::trim).filter(|topic| !topic.is_empty());
    // A reader that knows no title puts the URL there, credentials and all.
    let title = title.filter(|title| *title != url);
    let feed = OpmlFeed { url, title, topics: topics.map(str::to_owned).collect(), line };
    Ok((OpenElement { folder: None, is_comment }, (!is_comment).then_some(feed)))
}

fn is_named(element: &BytesStart, name: &str) -> bool {
    element.local_name().as_ref().eq_ignore_ascii_case(name)
}

/// Editors save as UTF-8 without changing the XML declaration. So the declared encoding is only a fallback.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    text_file::decode(bytes).or_else(|error| {
        let declaration =
            String::from_utf8_lossy(bytes.split(|&byte| byte == b'>').next().unwrap_or_default());
        let label = declaration.split_once("encoding").and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
        let encoding = label.and_then(|label| Encoding::for_label(label.as_bytes()));
        // This leaves out UTF-8, which has just failed, and UTF-16, in which the declaration would not have read as
        // ASCII. `output_encoding` is UTF-8 for both.
        let legacy = encoding.filter(|encoding| encoding.output_encoding() != UTF_8);
        legacy
            .and_then(|encoding| encoding.decode_without_bom_handling_and_without_replacement(bytes))
            .ok_or(error)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXPORT: &str = r#"<?xml version="1.0" encoding="ISO-8859-1"?>
        <opml version="1.0"><head><title>Mine & yours</title></head><body>
          <outline title="World"><outline text="Europe">
            <outline type="rss" text="Caf&eacute; née" xmlUrl="http://a.example/?a=1&copy=2&amp;c=3" category="/food, Arts"/>
          </outline></outline>
          <outline isComment="true" text="Old"><outline xmlUrl="http://old.example/"/></outline>
          <OUTLINE TEXT='http://b.example/' XMLURL=' http://b.example/ '></OUTLINE>
        </body></opml>"#;

    #[test]
    fn an_export_gives_the_same_feeds_in_each_encoding() {
        let topics = ["World/Europe", "/food", "Arts"].map(String::from).into();
        let expected = [
            OpmlFeed {
                url: "http://a.example/?a=1&copy=2&c=3".into(),
                title: Some("Café née".into()),
                topics,
                line: 4,
            },
            OpmlFeed { url: "http://b.example/".into(), title: None, topics: Vec::new(), line: 7 },
        ];
        let utf16 = format!("\u{feff}{EXPORT}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [EXPORT.into(), encoding_rs::WINDOWS_1252.encode(EXPORT).0.into_owned(), utf16] {
            assert_eq!(feeds(&bytes).unwrap(), expected);
        }
    }

    #[test]
    fn a_file_that_is_not_a_whole_list_is_refused() {
        let deep = format!("<opml>{}", "<outline>".repeat(100));
        for (text, cause) in [
            (&EXPORT[..EXPORT.find("</body>").unwrap()], "cut off at line 8"),
            ("<rss/>", "not OPML"),
            ("<opml/>", "no feeds"),
            (&deep, "limit of 64"),
            ("<opml>\n<outline xmlUrl=x/></opml>", "line 2"),
        ] {
            let error = format!("{:#}", feeds(text.as_bytes()).unwrap_err());
            assert!(error.contains(cause), "{error}");
        }
    }
}
