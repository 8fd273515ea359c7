//! Bytes to text, by RFC 7303: the byte-order mark, then the HTTP charset, then the XML declaration.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use memchr::memmem;

use crate::text::windows_1252;

/// How far into a document its declaration is looked for. A damaged feed has text before it.
const DECLARATION_REACH: usize = 1024;
/// How many bytes a guess looks at, from just before the first that is not ASCII.
const GUESS_SAMPLE: usize = 256 * 1024;
/// A few characters of a double-byte encoding can be valid UTF-8 by chance, but not this many bytes.
const UTF8_BEYOND_CHANCE: usize = 16;
/// A legacy label stands if it fails on at most one in this many of the characters beyond ASCII.
const TOLERATED_FAILURES: usize = 20;

/// A document as text.
#[derive(Debug)]
pub(super) struct Decoded<'a> {
    pub text: Cow<'a, str>,
    /// The name of the encoding that it was read in.
    pub encoding: &'static str,
    /// Where in `text` the first bytes stood that the encoding does not allow.
    pub damage: Option<usize>,
}

/// Decodes a document. Every label that is overruled or unknown adds a warning.
pub(super) fn decode<'a>(bytes: &'a [u8], charset: Option<&str>, warnings: &mut Vec<String>) -> Decoded<'a> {
    if let Some(decoded) = decode_wide(bytes) {
        let label = charset.or_else(|| declared_label(decoded.text.as_bytes()));
        if let Some(label) = label.filter(|label| !is_wide(label)) {
            warnings.push(overruled(label, decoded.encoding));
        }
        return decoded;
    }
    let (marked, bytes) = bytes.strip_prefix(b"\xEF\xBB\xBF").map_or((false, bytes), |rest| (true, rest));
    let labels = [marked.then_some("UTF-8"), charset, declared_label(bytes)];
    let labels = labels.into_iter().flatten().map(|label| label.trim_matches([' ', '"', '\'']));
    let labels = labels.filter(|label| !label.is_empty());
    let utf8 = std::str::from_utf8(bytes).ok();
    let as_utf8 = |text| Decoded { text: Cow::Borrowed(text), encoding: UTF_8.name(), damage: None };

    let mut standing = None;
    let mut rejected = Vec::new();
    for label in labels {
        match (label.eq_ignore_ascii_case("utf-8"), utf8) {
            (true, Some(text)) => standing = Some(as_utf8(text)),
            _ => standing = decode_as_labelled(bytes, label, utf8.is_some()),
        }
        if standing.is_some() {
            break;
        }
        rejected.push(label);
    }
    let decoded = standing.or(utf8.map(as_utf8)).or_else(|| decode_mostly_utf8(bytes)).unwrap_or_else(|| {
        let decoded = decode_legacy(bytes, guess(bytes));
        warnings.push(format!(
            "the encoding was guessed to be {}; name the right one in the XML declaration or the HTTP charset",
            decoded.encoding
        ));
        decoded
    });
    rejected.dedup_by(|a, b| a.eq_ignore_ascii_case(b));
    warnings.extend(rejected.into_iter().map(|label| overruled(label, decoded.encoding)));
    decoded
}

/// The encoding that a label names: the WHATWG's labels, and those that Java, Python and iconv add.
pub(super) fn encoding_for(label: &str) -> Option<&'static Encoding> {
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    known(label).or_else(|| {
        let plain = squeezed(label);
        let page =
            ["windows", "win", "cp", "ms", "ibm", "ansi"].iter().find_map(|name| plain.strip_prefix(name));
        match (plain.as_str(), page) {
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
            (_, Some(page)) => known(&format!("windows-{page}")),
            _ => known(&plain).or_else(|| known(&format!("iso{plain}"))),
        }
    })
}

/// `None` if the label is unknown or cannot be right.
fn decode_as_labelled<'a>(bytes: &'a [u8], label: &str, is_utf8: bool) -> Option<Decoded<'a>> {
    let encoding = encoding_for(label).filter(|_| !is_wide(label))?;
    if encoding == UTF_8 {
        return if is_utf8 { Some(decode_legacy(bytes, UTF_8)) } else { decode_mostly_utf8(bytes) };
    }
    let high = bytes.iter().filter(|byte| !byte.is_ascii()).count();
    let surely_utf8 = is_utf8 && (encoding.is_single_byte() || high >= UTF8_BEYOND_CHANCE);
    if high > 0 && (surely_utf8 || squeezed(label).ends_with("ascii")) {
        return None;
    }
    let decoded = decode_legacy(bytes, encoding);
    let failures = decoded.damage.map_or(0, |_| decoded.text.matches(char::REPLACEMENT_CHARACTER).count());
    let cut_off = decoded.damage.is_some_and(|at| decoded.text[at..].chars().count() == 1);
    (failures == 0 || (!is_utf8 && (cut_off || failures * TOLERATED_FAILURES <= high))).then_some(decoded)
}

fn decode_legacy<'a>(bytes: &'a [u8], encoding: &'static Encoding) -> Decoded<'a> {
    let (text, failed) = encoding.decode_without_bom_handling(bytes);
    let damage = if failed { text.find(char::REPLACEMENT_CHARACTER) } else { None };
    Decoded { text, encoding: encoding.name(), damage }
}

/// UTF-8 with a few characters cut short or pasted in from Windows. `None` if most of it is not UTF-8.
fn decode_mostly_utf8(bytes: &[u8]) -> Option<Decoded<'static>> {
    let (mut text, mut damage) = (String::with_capacity(bytes.len()), None);
    let (mut good, mut bad, mut left) = (0, 0, bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        good += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count();
        left -= chunk.valid().len() + chunk.invalid().len();
        if chunk.invalid().is_empty() {
            continue;
        }
        damage.get_or_insert(text.len());
        bad += usize::from(left > 0);
        match chunk.invalid() {
            // A leading byte straight after another wide character is one that was cut short.
            &[byte] if byte < 0xC0 || text.as_bytes().last().is_none_or(u8::is_ascii) => {
                text.push(windows_1252(byte))
            }
            _ => text.push(char::REPLACEMENT_CHARACTER),
        }
    }
    (good >= bad).then_some(Decoded { text: text.into(), encoding: UTF_8.name(), damage })
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    // The letters just before the first high byte are evidence too.
    let sample = &bytes[Encoding::ascii_valid_up_to(bytes).saturating_sub(16)..];
    let mut detector = chardetng::EncodingDetector::new();
    detector.feed(&sample[..sample.len().min(GUESS_SAMPLE)], false);
    detector.guess(None, false)
}

/// UTF-16 and UTF-32, known by a byte-order mark or by the zeros around a first ASCII character.
fn decode_wide(bytes: &[u8]) -> Option<Decoded<'_>> {
    Some(match bytes {
        [0xFF, 0xFE, 0, 0, rest @ ..] => decode_utf32(rest, "UTF-32LE", u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, rest @ ..] => decode_utf32(rest, "UTF-32BE", u32::from_be_bytes),
        [1..0x80, 0, 0, 0, ..] => decode_utf32(bytes, "UTF-32LE", u32::from_le_bytes),
        [0, 0, 0, 1..0x80, ..] => decode_utf32(bytes, "UTF-32BE", u32::from_be_bytes),
        [0xFF, 0xFE, rest @ ..] => decode_legacy(rest, UTF_16LE),
        [0xFE, 0xFF, rest @ ..] => decode_legacy(rest, UTF_16BE),
        [1..0x80, 0, ..] => decode_legacy(bytes, UTF_16LE),
        [0, 1..0x80, ..] => decode_legacy(bytes, UTF_16BE),
        _ => return None,
    })
}

fn decode_utf32(bytes: &[u8], encoding: &'static str, unit: fn([u8; 4]) -> u32) -> Decoded<'static> {
    let (mut text, mut damage) = (String::with_capacity(bytes.len() / 4), None);
    for chunk in bytes.chunks(4) {
        let character = chunk.try_into().ok().and_then(|chunk| char::from_u32(unit(chunk)));
        damage = damage.or(character.is_none().then_some(text.len()));
        text.push(character.unwrap_or(char::REPLACEMENT_CHARACTER));
    }
    Decoded { text: text.into(), encoding, damage }
}

fn declared_label(bytes: &[u8]) -> Option<&str> {
    let head = &bytes[..bytes.len().min(DECLARATION_REACH)];
    // Only a feed may have anything before its declaration, and this spares other documents the search.
    // A server's error message starts with `<br />` or `<b>`.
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

fn squeezed(label: &str) -> String {
    let label = label.to_ascii_lowercase();
    label.strip_prefix("x-").unwrap_or(&label).chars().filter(char::is_ascii_alphanumeric).collect()
}

fn is_wide(label: &str) -> bool {
    let plain = squeezed(label);
    let family = plain.trim_start_matches("cs").trim_start_matches("iso10646");
    ["utf16", "utf32", "ucs", "u16", "u32"].iter().any(|name| family.starts_with(name))
        || encoding_for(label).is_some_and(|encoding| encoding == UTF_16LE || encoding == UTF_16BE)
}

fn overruled(label: &str, actual: &str) -> String {
    let fault =
        if is_wide(label) || encoding_for(label).is_some() { "cannot be right" } else { "is unknown" };
    let label: String = label.chars().take(40).collect();
    format!("the encoding label {label:?} {fault}; the document was read as {actual}")
}
