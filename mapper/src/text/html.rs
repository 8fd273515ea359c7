//! HTML to plain text. The result goes into item IDs, so a change here redelivers items.

use super::windows_1252;

/// Elements that do not part the words on their two sides.
const INLINE: [&str; 27] = [
    "a", "abbr", "acronym", "b", "bdi", "bdo", "big", "cite", "code", "del", "dfn", "em", "font", "i", "ins",
    "kbd", "mark", "s", "small", "span", "strike", "strong", "sub", "sup", "tt", "u", "wbr",
];

/// Gathers plain text: runs of white space become one space, and the ends are trimmed.
#[derive(Debug, Default)]
pub(crate) struct PlainText {
    text: String,
    gap: bool,
}

impl PlainText {
    pub(crate) fn push(&mut self, mut piece: &str) {
        self.text.reserve(piece.len());
        while !piece.is_empty() {
            let (words, rest) = piece.split_at(tidy_length(piece.as_bytes()));
            self.push_words(words);
            let mut characters = rest.chars();
            match characters.next() {
                None => {}
                Some(..=' ' | '\u{a0}') => self.gap = true,
                // A soft hyphen would split its word.
                Some('\u{ad}') => {}
                // Control characters that only Windows-1252 text read as Latin-1 has.
                Some(c @ '\u{80}'..'\u{a0}') => {
                    self.push_words(windows_1252(c as u8).encode_utf8(&mut [0; 4]))
                }
                Some(c) => self.push_words(c.encode_utf8(&mut [0; 4])),
            }
            piece = characters.as_str();
        }
    }

    /// Ends the current word.
    pub(crate) fn part(&mut self) {
        self.gap = true;
    }

    /// Adds the text that a browser would show for `html`.
    pub(crate) fn push_html(&mut self, html: &str) {
        let mut rest = html;
        let mut searched = 0;
        while let Some(open) = memchr::memchr(b'<', &rest.as_bytes()[searched..]).map(|at| at + searched) {
            let Some((name, mut after)) = markup(&rest[open..]) else {
                searched = open + 1;
                continue;
            };
            self.push_escaped(&rest[..open]);
            if is_unseen(name)
                && !rest[open..].starts_with("</")
                && !rest[..rest.len() - after.len()].ends_with("/>")
            {
                let closes = |&(at, _): &(usize, &str)| starts_with_any_case(&after[at + 2..], name);
                after = after.match_indices("</").find(closes).map_or("", |(at, _)| &after[at..]);
            }
            if !name.is_empty() && !is_inline(name) {
                self.part();
            }
            (rest, searched) = (after, 0);
        }
        self.push_escaped(rest);
    }

    pub(crate) fn finish(self) -> String {
        self.text
    }

    fn push_escaped(&mut self, text: &str) {
        if memchr::memchr(b'&', text.as_bytes()).is_none() {
            return self.push(text);
        }
        // References can name the two characters that XML cannot carry.
        htmlize::unescape(text).split(['\u{FFFE}', '\u{FFFF}']).for_each(|part| self.push(part));
    }

    fn push_words(&mut self, words: &str) {
        if !words.is_empty() {
            if std::mem::take(&mut self.gap) && !self.text.is_empty() {
                self.text.push(' ');
            }
            self.text.push_str(words);
        }
    }
}

/// Plain text with single spaces and none at its ends.
pub(crate) fn spaced(plain: &str) -> String {
    let mut text = PlainText::default();
    text.push(plain);
    text.finish()
}

pub(crate) fn is_inline(name: &str) -> bool {
    INLINE.iter().any(|inline| inline.eq_ignore_ascii_case(name))
}

/// Whether an element's content is no part of the text.
fn is_unseen(name: &str) -> bool {
    name.eq_ignore_ascii_case("script") || name.eq_ignore_ascii_case("style")
}

/// Whether text of no declared type, such as an RSS title, is HTML: it has an end tag, a line break or a
/// character reference. `Vec<T>` and `AT&T` have none.
pub(crate) fn looks_like_html(text: &str) -> bool {
    let reference = |rest: &str| {
        let length =
            rest[1..].bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'#').count();
        rest[1 + length..].starts_with(';')
            && (rest.starts_with("&#") || entity(&rest[..length + 2]).is_some())
    };
    memchr::memchr2_iter(b'<', b'&', text.as_bytes()).map(|at| &text[at..]).any(|rest| {
        match rest.as_bytes() {
            [b'&', ..] => reference(rest),
            [b'<', b'/', letter, ..] => letter.is_ascii_alphabetic(),
            _ => ["<br>", "<br/", "<br ", "<img src"].iter().any(|tag| starts_with_any_case(rest, tag)),
        }
    })
}

/// What a named reference such as `&eacute;` stands for in HTML.
pub(crate) fn entity(reference: &str) -> Option<&'static str> {
    htmlize::ENTITIES.get(reference.as_bytes()).and_then(|text| std::str::from_utf8(text).ok())
}

/// How many bytes at the start are words with single spaces between them, and so need no change.
fn tidy_length(text: &[u8]) -> usize {
    const BLOCK: usize = 32;
    // 0xC2 starts U+0080 to U+00BF. Without branches, so that a block is checked with vector instructions.
    let is_odd = |byte: u8| (byte <= b' ') | (byte == 0xC2);
    let stops = |byte: u8, next: u8| is_odd(byte) & ((byte != b' ') | is_odd(next));
    if text.first().is_none_or(|&first| is_odd(first)) {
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

/// The name of the tag that `text` starts with (empty for a comment) and what follows it. `None` if the `<` is
/// text, as in `a < b` or `<jo@example.org>`. A tag that is cut off takes the rest, so nothing is read twice.
fn markup(text: &str) -> Option<(&str, &str)> {
    if let Some(comment) = text.strip_prefix("<!--") {
        return Some(("", comment.split_once("-->").map_or("", |(_, after)| after)));
    }
    if let Some(inside) = text.strip_prefix("<![CDATA[") {
        return Some(("", inside));
    }
    if matches!(text.as_bytes(), [_, b'!' | b'?', next, ..] if next.is_ascii_alphabetic() || *next == b'[') {
        return Some(("", text.split_once('>').map_or("", |(_, after)| after)));
    }
    let tag = text[1..].strip_prefix('/').unwrap_or(&text[1..]);
    let length = tag.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || b":-_".contains(byte)).count();
    let (name, mut rest) = tag.split_at(length);
    let ends_name = |c: char| c.is_ascii_whitespace() || c == '>' || c == '/';
    if !name.starts_with(|c: char| c.is_ascii_alphabetic())
        || name.ends_with(':')
        || !rest.starts_with(ends_name)
    {
        return None;
    }
    while let Some(at) = memchr::memchr2(b'>', b'=', rest.as_bytes()) {
        if rest.as_bytes()[at] == b'>' {
            return Some((name, &rest[at + 1..]));
        }
        rest = rest[at + 1..].trim_ascii_start();
        if let Some(quote) = rest.chars().next().filter(|c| matches!(c, '"' | '\'')) {
            // A quote that is never closed is passed over. That happens once for each kind of quote.
            rest = rest[1..].split_once(quote).map_or(&rest[1..], |(_, after)| after);
        }
    }
    Some((name, ""))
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
            proptest::prop_assert_eq!(spaced(&text), text.split_whitespace().collect::<Vec<_>>().join(" "));
        }

        #[test]
        fn any_text_comes_out_trimmed_and_single_spaced(html in "(<|>|/|!--|=|\"|script|b|&|#1;| |\n|é|\u{a0}|\u{ad}){0,30}") {
            let text = plain(&html);
            proptest::prop_assert!(text.trim() == text && !text.contains("  "), "{text:?}");
        }
    }
}
