//! HTML to plain text. The result goes into item IDs, so a change here redelivers items.
//!
//! This is a single forward scan and builds no tree, since feeds hold fragments of HTML that are often cut
//! off. `<p>Un<b>break</b>able</p><p>caf&eacute;</p>` becomes `Unbreakable café`.

use super::windows_1252;

/// Elements that do not separate the words on their two sides.
const INLINE: [&str; 27] = [
    "a", "abbr", "acronym", "b", "bdi", "bdo", "big", "cite", "code", "del", "dfn", "em", "font", "i", "ins",
    "kbd", "mark", "s", "small", "span", "strike", "strong", "sub", "sup", "tt", "u", "wbr",
];

/// Builds plain text: runs of white space become one space, and the ends are trimmed.
#[derive(Debug, Default)]
pub(crate) struct PlainText {
    text: String,
    /// White space was seen. It is written only when another word follows.
    space_pending: bool,
}

impl PlainText {
    /// Adds text that is not HTML.
    pub(crate) fn push(&mut self, mut piece: &str) {
        self.text.reserve(piece.len());
        // Copy as much as needs no change, deal with the one character after that, and repeat.
        while !piece.is_empty() {
            let (words, rest) = piece.split_at(normalized_prefix_length(piece.as_bytes()));
            self.push_normalized(words);
            let mut characters = rest.chars();
            match characters.next() {
                None => {}
                Some(..=' ' | '\u{a0}') => self.space_pending = true,
                // A soft hyphen would split its word.
                Some('\u{ad}') => {}
                // Control characters that only Windows-1252 text read as Latin-1 has.
                Some(c @ '\u{80}'..'\u{a0}') => {
                    self.push_normalized(windows_1252(c as u8).encode_utf8(&mut [0; 4]))
                }
                Some(c) => self.push_normalized(c.encode_utf8(&mut [0; 4])),
            }
            piece = characters.as_str();
        }
    }

    /// Ends the current word.
    pub(crate) fn end_word(&mut self) {
        self.space_pending = true;
    }

    /// Adds the text that a browser would show for `html`.
    pub(crate) fn push_html(&mut self, html: &str) {
        // What has not been added yet. Its first `searched` bytes are known to be text.
        let mut rest = html;
        let mut searched = 0;
        while let Some(found) = memchr::memchr(b'<', &rest.as_bytes()[searched..]) {
            let open = searched + found;
            let Some(Markup { name, after }) = leading_markup(&rest[open..]) else {
                searched = open + 1;
                continue;
            };
            self.push_escaped(&rest[..open]);
            if !name.is_empty() && !is_inline(name) {
                self.end_word();
            }
            let tag = &rest[open..rest.len() - after.len()];
            let starts_hidden_content =
                has_hidden_content(name) && !tag.starts_with("</") && !tag.ends_with("/>");
            rest = if starts_hidden_content { skip_to_end_tag(after, name) } else { after };
            searched = 0;
        }
        self.push_escaped(rest);
    }

    pub(crate) fn finish(self) -> String {
        self.text
    }

    /// Adds HTML text that has no tags, with its references decoded.
    fn push_escaped(&mut self, text: &str) {
        if memchr::memchr(b'&', text.as_bytes()).is_none() {
            return self.push(text);
        }
        // A reference can name U+FFFE or U+FFFF, which XML cannot carry, so they are dropped.
        for part in htmlize::unescape(text).split(['\u{FFFE}', '\u{FFFF}']) {
            self.push(part);
        }
    }

    /// Adds words that need no change, after any pending space.
    fn push_normalized(&mut self, words: &str) {
        if !words.is_empty() {
            if self.space_pending && !self.text.is_empty() {
                self.text.push(' ');
            }
            self.space_pending = false;
            self.text.push_str(words);
        }
    }
}

/// Plain text with single spaces and none at its ends.
pub(crate) fn collapse_spaces(plain: &str) -> String {
    let mut text = PlainText::default();
    text.push(plain);
    text.finish()
}

/// Whether HTML has an element of this name that may stand inside a word, such as `<b>`.
pub(crate) fn is_inline(name: &str) -> bool {
    INLINE.iter().any(|inline| inline.eq_ignore_ascii_case(name))
}

/// Whether a browser does not show the element's content.
fn has_hidden_content(name: &str) -> bool {
    name.eq_ignore_ascii_case("script") || name.eq_ignore_ascii_case("style")
}

/// Whether text of no declared type, such as an RSS title, is HTML: it has an end tag, a line break or a
/// character reference. `Vec<T>` and `AT&T` have none.
pub(crate) fn looks_like_html(text: &str) -> bool {
    memchr::memchr2_iter(b'<', b'&', text.as_bytes()).map(|at| &text[at..]).any(|rest| {
        match rest.as_bytes() {
            [b'&', ..] => starts_with_reference(rest),
            [b'<', b'/', letter, ..] => letter.is_ascii_alphabetic(),
            _ => ["<br>", "<br/", "<br ", "<img src"].iter().any(|tag| starts_with_any_case(rest, tag)),
        }
    })
}

/// Whether `text`, which starts with `&`, starts with a numeric reference or one of HTML's named references.
fn starts_with_reference(text: &str) -> bool {
    let name_length =
        text[1..].bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'#').count();
    text[1 + name_length..].starts_with(';')
        && (text.starts_with("&#") || entity(&text[..name_length + 2]).is_some())
}

/// What a named reference such as `&eacute;` stands for in HTML.
pub(crate) fn entity(reference: &str) -> Option<&'static str> {
    htmlize::ENTITIES.get(reference.as_bytes()).and_then(|text| std::str::from_utf8(text).ok())
}

/// How many bytes at the start are words with single spaces between them, and so need no change.
fn normalized_prefix_length(text: &[u8]) -> usize {
    const BLOCK: usize = 32;
    // Special are white space, controls, and 0xC2, which starts U+0080 to U+00BF. A space is fine if an
    // ordinary byte follows it. The tests have no branches, so that a block is checked with vector
    // instructions.
    let is_special = |byte: u8| (byte <= b' ') | (byte == 0xC2);
    let stops = |byte: u8, next: u8| is_special(byte) & ((byte != b' ') | is_special(next));
    if text.first().is_none_or(|&first| is_special(first)) {
        return 0;
    }
    let mut at = 0;
    while let Some(block) = text[at..].first_chunk::<{ BLOCK + 1 }>()
        && !(0..BLOCK).fold(false, |found, at| found | stops(block[at], block[at + 1]))
    {
        at += BLOCK;
    }
    (at..text.len()).find(|&at| stops(text[at], text.get(at + 1).copied().unwrap_or(0))).unwrap_or(text.len())
}

fn starts_with_any_case(text: &str, start: &str) -> bool {
    text.as_bytes().get(..start.len()).is_some_and(|head| head.eq_ignore_ascii_case(start.as_bytes()))
}

/// A tag, a comment or a declaration.
struct Markup<'a> {
    /// Empty for anything but a start or end tag.
    name: &'a str,
    /// The text that follows the markup.
    after: &'a str,
}

/// Reads the markup at the `<` that `text` starts with. `None` if the `<` is text, as in `a < b` or
/// `<jo@example.org>`. Markup that is cut off takes all the rest, so nothing is read twice.
fn leading_markup(text: &str) -> Option<Markup<'_>> {
    let nameless = |after| Some(Markup { name: "", after });
    if let Some(comment) = text.strip_prefix("<!--") {
        return nameless(comment.split_once("-->").map_or("", |(_, after)| after));
    }
    if let Some(inside) = text.strip_prefix("<![CDATA[") {
        return nameless(inside);
    }
    // A DOCTYPE, a processing instruction, or a conditional such as `<![if IE]>`.
    if matches!(text.as_bytes(), [_, b'!' | b'?', next, ..] if next.is_ascii_alphabetic() || *next == b'[') {
        return nameless(text.split_once('>').map_or("", |(_, after)| after));
    }
    let tag = text[1..].strip_prefix('/').unwrap_or(&text[1..]);
    let length = tag.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || b":-_".contains(byte)).count();
    let (name, attributes) = tag.split_at(length);
    let is_tag = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && !name.ends_with(':')
        && attributes.starts_with(|c: char| c.is_ascii_whitespace() || c == '>' || c == '/');
    is_tag.then(|| Markup { name, after: skip_attributes(attributes) })
}

/// What follows the `>` that ends a tag. A `>` in a quoted value does not end it.
fn skip_attributes(mut rest: &str) -> &str {
    while let Some(at) = memchr::memchr2(b'>', b'=', rest.as_bytes()) {
        if rest.as_bytes()[at] == b'>' {
            return &rest[at + 1..];
        }
        rest = rest[at + 1..].trim_ascii_start();
        if let Some(quote) = rest.chars().next().filter(|c| matches!(c, '"' | '\'')) {
            // A quote that is never closed is skipped. It is the last of its kind, so a search fails at most
            // twice.
            rest = rest[1..].split_once(quote).map_or(&rest[1..], |(_, after)| after);
        }
    }
    ""
}

/// `text` from the first end tag for `name` on. Empty if there is none.
fn skip_to_end_tag<'a>(text: &'a str, name: &str) -> &'a str {
    let mut end_tags = text.match_indices("</").map(|(at, _)| &text[at..]);
    end_tags.find(|tag| starts_with_any_case(&tag[2..], name)).unwrap_or("")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plain(html: &str) -> String {
        let mut text = PlainText::default();
        text.push_html(html);
        text.finish()
    }

    #[test]
    fn html_becomes_the_text_that_a_browser_shows() {
        for (html, shown) in [
            ("<p>One</p><p>two<br>three</p>", "One two three"),
            ("un<b>break</b>able <!-- not this -->", "unbreakable"),
            (" caf&eacute;&nbsp;&amp;amp;\n\t cr&#232;me ", "café &amp; crème"),
            ("<a title='a > b' href=x>link</a>", "link"),
            ("a<script>if (1<2) go()</SCRIPT>b<style>p {}</style>c", "a b c"),
            (
                "1 < 2, <3, <jo@example.org>, <https://example.org>",
                "1 < 2, <3, <jo@example.org>, <https://example.org>",
            ),
            ("don\u{92}t hy\u{ad}phen £5", "don’t hyphen £5"),
            ("<p>Un<b>break</b>able</p><p>caf&eacute;</p>", "Unbreakable café"),
            ("cut <img src=\"a.p", "cut"),
        ] {
            assert_eq!(plain(html), shown);
        }
    }

    #[test]
    fn a_title_is_html_only_when_it_shows_signs_of_it() {
        assert!(["<b>Oil</b>", "Q&amp;A", "don&#8217;t", "a<br>b"].into_iter().all(looks_like_html));
        assert!(!["Vec<T>", "AT&T; others", "a < b", "The <blink> tag"].into_iter().any(looks_like_html));
    }

    proptest::proptest! {
        #[test]
        fn spacing_is_what_splitting_and_joining_gives(text in "([a-zé£]{1,40}| | |\n|\u{a0}){0,20}") {
            proptest::prop_assert_eq!(collapse_spaces(&text), text.split_whitespace().collect::<Vec<_>>().join(" "));
        }

        #[test]
        fn any_text_comes_out_trimmed_and_single_spaced(html in "(<|>|/|!--|=|\"|script|b|&|#1;| |\n|é|\u{a0}|\u{ad}){0,30}") {
            let text = plain(&html);
            proptest::prop_assert!(text.trim() == text && !text.contains("  "), "{text:?}");
        }
    }
}
