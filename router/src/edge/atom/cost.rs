//! Estimates, without parsing it, whether some HTML can be parsed in bounded time and memory.
//!
//! An HTML parser takes quadratic time on deep nesting and on many attributes. It also copies each formatting element
//! that was left open, with its attributes, into every later block, so a few kilobytes can become gigabytes.

const MAX_BYTES: usize = 128 << 10;
const MAX_ELEMENTS: usize = 2048;
/// The most bytes that one tag may have outside its attributes' values. This bounds the number of attributes.
const MAX_MARKUP_BYTES: usize = 1024;
/// The most that the parser might copy, if every formatting element were copied into every element.
const MAX_COPIED_BYTES: usize = 2 << 20;
/// The elements that are copied, besides `a` (HTML, "the list of active formatting elements").
const FORMATTING_ELEMENTS: [&str; 13] =
    ["b", "big", "code", "em", "font", "i", "nobr", "s", "small", "strike", "strong", "tt", "u"];

/// The states of HTML's tokenizer inside a tag, simplified.
#[derive(Clone, Copy)]
enum TokenizerState {
    TagName,
    BeforeAttribute,
    AttributeName,
    BeforeValue,
    UnquotedValue,
    QuotedValue(u8),
}

struct TagSize {
    bytes: usize,
    /// The bytes outside attributes' values.
    markup_bytes: usize,
}

/// Whatever looks like a tag is counted as one, even in a comment or a value, so the estimate errs only on the high
/// side.
pub(super) fn is_affordable(html: &str) -> bool {
    if html.len() > MAX_BYTES {
        return false;
    }
    // Tags that are counted may overlap, so the work of this scan needs a limit too.
    let mut scanned_bytes = 0;
    let mut elements = 0;
    let mut formatting_bytes = 0;
    let mut longest_link = 0;
    for (start, _) in html.match_indices('<') {
        let rest = &html[start + 1..];
        let is_end_tag = rest.starts_with('/');
        let tag = rest.strip_prefix('/').unwrap_or(rest);
        if !tag.starts_with(|c: char| c.is_ascii_alphabetic()) {
            continue;
        }
        let size = measure_tag(tag);
        scanned_bytes += size.bytes;
        if !is_end_tag {
            elements += 1;
            let name = tag.split(|c: char| c.is_ascii_whitespace() || "/>".contains(c)).next().unwrap_or(tag);
            if name.eq_ignore_ascii_case("a") {
                // A link closes the one before it, so only one link is ever copied.
                longest_link = size.bytes.max(longest_link);
            } else if FORMATTING_ELEMENTS.iter().any(|other| name.eq_ignore_ascii_case(other)) {
                formatting_bytes += size.bytes;
            }
        }
        if scanned_bytes > 2 * MAX_BYTES
            || size.markup_bytes > MAX_MARKUP_BYTES
            || elements > MAX_ELEMENTS
            || (formatting_bytes + longest_link) * elements > MAX_COPIED_BYTES
        {
            return false;
        }
    }
    true
}

/// Measures the tag whose name starts `tag`, up to its `>` or the end of the text.
fn measure_tag(tag: &str) -> TagSize {
    let mut state = TokenizerState::TagName;
    let mut markup_bytes = 0;
    for (byte, length) in tag.bytes().zip(1..) {
        let is_space = byte.is_ascii_whitespace();
        state = match (state, byte) {
            (TokenizerState::QuotedValue(quote), _) if byte != quote => state,
            (_, b'>') => return TagSize { bytes: length, markup_bytes },
            (TokenizerState::QuotedValue(_), _)
            | (
                TokenizerState::TagName | TokenizerState::BeforeAttribute | TokenizerState::AttributeName,
                b'/',
            ) => TokenizerState::BeforeAttribute,
            (
                TokenizerState::TagName | TokenizerState::BeforeAttribute | TokenizerState::UnquotedValue,
                _,
            ) if is_space => TokenizerState::BeforeAttribute,
            (TokenizerState::BeforeAttribute, _) => TokenizerState::AttributeName,
            (TokenizerState::AttributeName, b'=') => TokenizerState::BeforeValue,
            (TokenizerState::BeforeValue, b'"' | b'\'') => TokenizerState::QuotedValue(byte),
            (TokenizerState::BeforeValue, _) if !is_space => TokenizerState::UnquotedValue,
            _ => state,
        };
        markup_bytes +=
            usize::from(!matches!(state, TokenizerState::QuotedValue(_) | TokenizerState::UnquotedValue));
    }
    TagSize { bytes: tag.len(), markup_bytes }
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
    fn html_that_the_parser_would_multiply_is_not_affordable() {
        let blocks = "<p>x".repeat(1000);
        let long = "y".repeat(10_000);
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
