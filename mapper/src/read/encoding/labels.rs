//! Encoding labels: the names by which documents and HTTP headers call their encodings.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use memchr::memmem;

/// How far into a document its declaration is looked for. A damaged feed has text before it.
const DECLARATION_SEARCH_BYTES: usize = 1024;

/// The encoding that a label names: the WHATWG's labels, and those that Java, Python and iconv add.
pub(super) fn encoding_for(label: &str) -> Option<&'static Encoding> {
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    known(label).or_else(|| {
        let plain = normalized_label(label);
        let code_page =
            ["windows", "win", "cp", "ms", "ibm", "ansi"].iter().find_map(|name| plain.strip_prefix(name));
        match (plain.as_str(), code_page) {
            ("maccyrillic" | "macukraine" | "macukrainian", _) => known("x-mac-cyrillic"),
            ("macroman", _) => known("macintosh"),
            ("utf8" | "utf8sig" | "utf8bom" | "utf8mb4", _) | (_, Some("65001")) => Some(UTF_8),
            ("shiftjis" | "shiftjis2004", _) | (_, Some("932" | "31j")) => known("shift_jis"),
            ("eucjp" | "eucjpms" | "ujis", _) => known("euc-jp"),
            ("iso2022jp", _) => known("iso-2022-jp"),
            ("euckr" | "uhc", _) | (_, Some("949")) => known("euc-kr"),
            ("euccn" | "gb2312", _) | (_, Some("936")) => known("gbk"),
            ("big5" | "big5hkscs", _) | (_, Some("950")) => known("big5"),
            ("tis620", _) => known("tis-620"),
            ("koi8r", _) => known("koi8-r"),
            ("koi8u", _) => known("koi8-u"),
            ("latin9", _) => known("iso-8859-15"),
            (_, Some("866")) => known("ibm866"),
            (_, Some(code_page)) => known(&format!("windows-{code_page}")),
            _ => known(&plain).or_else(|| known(&format!("iso{plain}"))),
        }
    })
}

/// The `encoding` of the XML declaration, read leniently from bytes that are not decoded yet.
pub(super) fn declared_label(bytes: &[u8]) -> Option<&str> {
    let head = &bytes[..bytes.len().min(DECLARATION_SEARCH_BYTES)];
    // A damaged feed may have text before its declaration: a comment, or a server's error message, which
    // starts with `<br />` or `<b>`. A document that starts with any other tag is spared the search.
    let start = match head {
        [b'<', b'?', ..] => 0,
        [b'<', next, ..] if !matches!(next, b'!' | b'b') => return None,
        _ => memmem::find(head, b"<?xml ")?,
    };
    let declaration = head[start..].strip_prefix(b"<?xml")?;
    let declaration = &declaration[..memchr::memchr(b'>', declaration)?];
    let name = declaration.windows(8).position(|word| word.eq_ignore_ascii_case(b"encoding"))?;
    let value = declaration[name + 8..].trim_ascii_start().strip_prefix(b"=")?.trim_ascii_start();
    let value = value.split(|byte| b"\"'?".contains(byte)).find(|part| !part.is_empty())?;
    std::str::from_utf8(value).ok()
}

/// The label in lower case, with no punctuation and no leading `x-`.
pub(super) fn normalized_label(label: &str) -> String {
    let label = label.to_ascii_lowercase();
    label.strip_prefix("x-").unwrap_or(&label).chars().filter(char::is_ascii_alphanumeric).collect()
}

pub(super) fn is_utf16_or_utf32(label: &str) -> bool {
    let plain = normalized_label(label);
    let family = plain.trim_start_matches("cs").trim_start_matches("iso10646");
    ["utf16", "utf32", "ucs", "u16", "u32"].iter().any(|name| family.starts_with(name))
        || encoding_for(label).is_some_and(|encoding| encoding == UTF_16LE || encoding == UTF_16BE)
}

pub(super) fn rejected_label_warning(label: &str, actual: &str) -> String {
    let problem = if is_utf16_or_utf32(label) || encoding_for(label).is_some() {
        "cannot be right"
    } else {
        "is unknown"
    };
    let label: String = label.chars().take(40).collect();
    format!("the encoding label {label:?} {problem}; the document was read as {actual}")
}
