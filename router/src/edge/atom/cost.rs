//! Tells HTML that can be parsed at a bounded cost.
//!
//! An HTML parser takes quadratic time on deep nesting and on many attributes. It also copies each formatting element
//! that was left open, with its attributes, into every later block, so a few kilobytes can become gigabytes.

const MAX_BYTES: usize = 128 << 10;
const MAX_ELEMENTS: usize = 2048;
/// Of one tag, less its attributes' values.
const MAX_NAME_BYTES: usize = 1024;
const MAX_COPIED_BYTES: usize = 2 << 20;
/// The elements that are copied, besides `a` (HTML, "the list of active formatting elements").
const FORMATTING: [&str; 13] =
    ["b", "big", "code", "em", "font", "i", "nobr", "s", "small", "strike", "strong", "tt", "u"];

/// Where in a tag the tokenizer is.
#[derive(Clone, Copy)]
enum Place {
    TagName,
    Between,
    Name,
    BeforeValue,
    Unquoted,
    Quoted(u8),
}

/// Whatever looks like a tag is counted as one, even in a comment or a value, so that none can hide.
pub(super) fn is_affordable(html: &str) -> bool {
    let (mut scanned, mut elements, mut formatting, mut longest_link) = (0, 0, 0, 0);
    html.len() <= MAX_BYTES
        && html.match_indices('<').all(|(start, _)| {
            let rest = &html[start + 1..];
            let tag = rest.strip_prefix('/').unwrap_or(rest);
            if !tag.starts_with(|c: char| c.is_ascii_alphabetic()) {
                return true;
            }
            let (length, names) = measure(tag);
            scanned += length;
            if !rest.starts_with('/') {
                elements += 1;
                let name =
                    tag.split(|c: char| c.is_ascii_whitespace() || "/>".contains(c)).next().unwrap_or(tag);
                if name.eq_ignore_ascii_case("a") {
                    // A link closes the one before it.
                    longest_link = length.max(longest_link);
                } else if FORMATTING.iter().any(|other| name.eq_ignore_ascii_case(other)) {
                    formatting += length;
                }
            }
            scanned <= 2 * MAX_BYTES
                && names <= MAX_NAME_BYTES
                && elements <= MAX_ELEMENTS
                && (formatting + longest_link) * elements <= MAX_COPIED_BYTES
        })
}

/// The length of the tag whose name starts `tag`, and how much of that is outside values.
fn measure(tag: &str) -> (usize, usize) {
    let (mut place, mut names) = (Place::TagName, 0);
    for (byte, length) in tag.bytes().zip(1..) {
        let is_space = byte.is_ascii_whitespace();
        place = match (place, byte) {
            (Place::Quoted(quote), _) if byte != quote => place,
            (_, b'>') => return (length, names),
            (Place::Quoted(_), _) | (Place::TagName | Place::Between | Place::Name, b'/') => Place::Between,
            (Place::TagName | Place::Between | Place::Unquoted, _) if is_space => Place::Between,
            (Place::Between, _) => Place::Name,
            (Place::Name, b'=') => Place::BeforeValue,
            (Place::BeforeValue, b'"' | b'\'') => Place::Quoted(byte),
            (Place::BeforeValue, _) if !is_space => Place::Unquoted,
            _ => place,
        };
        names += usize::from(!matches!(place, Place::Quoted(_) | Place::Unquoted));
    }
    (tag.len(), names)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_article_is_affordable() {
        let paragraph =
            "<p>If 1 < 2, <em>see</em> <a href='https://news.example/2026/03/01/oil?a=1'>this</a>.</p>";
        let picture = format!("<img src=\"data:image/png;base64,{}\">", "A".repeat(50_000));
        assert!(is_affordable(&(paragraph.repeat(300) + &picture)));
    }

    #[test]
    fn what_would_multiply_is_not() {
        let (blocks, long) = ("<p>x".repeat(1000), "y".repeat(10_000));
        for html in [
            "<div>".repeat(3000),
            format!("<p{}>", " a".repeat(1000)),
            format!("<p><B title='>{long}'>{blocks}"),
            format!("<p><a x=y=\" title=\">{long}\">{blocks}"),
            format!("<p>{}{blocks}", "<i id=1>".repeat(500)),
        ] {
            assert!(!is_affordable(&html), "{}", &html[..30]);
        }
    }
}
