//! Bytes to text, by RFC 7303: the byte-order mark, then the HTTP charset, then the XML declaration.
//!
//! Each of those gives a label, and labels are often wrong. So the first of these that fits the bytes is
//! used:
//!
//! 1. UTF-16 or UTF-32, which the first bytes show whatever the labels say
//! 2. each label, in the order above
//! 3. UTF-8, if the bytes are all valid or mostly so
//! 4. a guess by `chardetng`
//!
//! "Legacy" here means any encoding but the Unicode ones.

mod labels;

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use self::labels::{
    declared_label, encoding_for, is_utf16_or_utf32, normalized_label, rejected_label_warning,
};
use crate::text::windows_1252;

/// How many bytes a guess looks at, from just before the first that is not ASCII.
const GUESS_SAMPLE_BYTES: usize = 256 * 1024;
/// A few characters of a double-byte encoding can be valid UTF-8 by chance, but not this many bytes.
const UTF8_BEYOND_CHANCE: usize = 16;
/// A legacy label is accepted if it fails at most once for this many bytes beyond ASCII.
const TOLERATED_FAILURES: usize = 20;

/// A document as text.
#[derive(Debug)]
pub(super) struct Decoded<'a> {
    pub text: Cow<'a, str>,
    /// The name of the encoding that it was read in.
    pub encoding: &'static str,
    /// Where in `text` the first bytes stood that the encoding does not allow.
    pub first_invalid: Option<usize>,
}

/// Decodes a document. Every label that is rejected as wrong or unknown adds a warning.
pub(super) fn decode<'a>(bytes: &'a [u8], charset: Option<&str>, warnings: &mut Vec<String>) -> Decoded<'a> {
    if let Some(decoded) = decode_utf16_or_utf32(bytes) {
        let label = charset.or_else(|| declared_label(decoded.text.as_bytes()));
        if let Some(label) = label.filter(|label| !is_utf16_or_utf32(label)) {
            warnings.push(rejected_label_warning(label, decoded.encoding));
        }
        return decoded;
    }
    let (mark_label, bytes) = match bytes.strip_prefix(b"\xEF\xBB\xBF") {
        Some(rest) => (Some("UTF-8"), rest),
        None => (None, bytes),
    };
    let labels = [mark_label, charset, declared_label(bytes)].into_iter().flatten();
    let labels = labels.map(|label| label.trim_matches([' ', '"', '\''])).filter(|label| !label.is_empty());
    let valid_utf8 = std::str::from_utf8(bytes).ok();

    let mut decoded = None;
    let mut rejected = Vec::new();
    for label in labels {
        decoded = decode_as_labelled(bytes, valid_utf8, label);
        if decoded.is_some() {
            break;
        }
        rejected.push(label);
    }
    let decoded = match decoded.or_else(|| decode_utf8(bytes, valid_utf8)) {
        Some(decoded) => decoded,
        None => {
            let guessed = decode_as(bytes, guess(bytes));
            warnings.push(format!(
                "the encoding was guessed to be {}; name the right one in the XML declaration or the HTTP charset",
                guessed.encoding
            ));
            guessed
        }
    };
    rejected.dedup_by(|a, b| a.eq_ignore_ascii_case(b));
    warnings.extend(rejected.into_iter().map(|label| rejected_label_warning(label, decoded.encoding)));
    decoded
}

/// `None` if the label is unknown or cannot be right. `valid_utf8` is `bytes` as text, if they are valid
/// UTF-8.
fn decode_as_labelled<'a>(bytes: &'a [u8], valid_utf8: Option<&'a str>, label: &str) -> Option<Decoded<'a>> {
    // The usual label needs no look-up.
    if label.eq_ignore_ascii_case("utf-8") {
        return decode_utf8(bytes, valid_utf8);
    }
    // The first bytes have shown already that this is not UTF-16 or UTF-32.
    let encoding = encoding_for(label).filter(|_| !is_utf16_or_utf32(label))?;
    if encoding == UTF_8 {
        return decode_utf8(bytes, valid_utf8);
    }

    // A single-byte encoding accepts nearly any bytes, but its text is almost never valid UTF-8 by chance.
    let non_ascii_bytes = bytes.iter().filter(|byte| !byte.is_ascii()).count();
    let is_surely_utf8 =
        valid_utf8.is_some() && (encoding.is_single_byte() || non_ascii_bytes >= UTF8_BEYOND_CHANCE);
    if non_ascii_bytes > 0 && (is_surely_utf8 || normalized_label(label).ends_with("ascii")) {
        return None;
    }
    let decoded = decode_as(bytes, encoding);
    let Some(first_invalid) = decoded.first_invalid else { return Some(decoded) };
    let failures = decoded.text.matches(char::REPLACEMENT_CHARACTER).count();
    let is_only_cut_off = decoded.text[first_invalid..].chars().count() == 1;
    let is_tolerable = is_only_cut_off || failures * TOLERATED_FAILURES <= non_ascii_bytes;
    (valid_utf8.is_none() && is_tolerable).then_some(decoded)
}

/// `None` if the bytes are not even mostly UTF-8.
fn decode_utf8<'a>(bytes: &'a [u8], valid_utf8: Option<&'a str>) -> Option<Decoded<'a>> {
    match valid_utf8 {
        Some(text) => {
            Some(Decoded { text: Cow::Borrowed(text), encoding: UTF_8.name(), first_invalid: None })
        }
        None => decode_mostly_utf8(bytes),
    }
}

/// Decodes with U+FFFD in place of invalid bytes.
fn decode_as<'a>(bytes: &'a [u8], encoding: &'static Encoding) -> Decoded<'a> {
    let (text, failed) = encoding.decode_without_bom_handling(bytes);
    let first_invalid = if failed { text.find(char::REPLACEMENT_CHARACTER) } else { None };
    Decoded { text, encoding: encoding.name(), first_invalid }
}

/// UTF-8 with a few characters cut short or pasted in from Windows. `None` if most of it is not UTF-8.
fn decode_mostly_utf8(bytes: &[u8]) -> Option<Decoded<'static>> {
    let mut text = String::with_capacity(bytes.len());
    let mut first_invalid = None;
    // ASCII is no evidence either way, so only valid characters of several bytes are weighed against the
    // failures.
    let mut multibyte_characters = 0;
    let mut failures = 0;
    let mut bytes_left = bytes.len();
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        multibyte_characters += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count();
        bytes_left -= chunk.valid().len() + chunk.invalid().len();
        if chunk.invalid().is_empty() {
            continue;
        }
        first_invalid.get_or_insert(text.len());
        // A failure at the very end may only mean that the document is cut off.
        if bytes_left > 0 {
            failures += 1;
        }
        match chunk.invalid() {
            // A lone byte is taken as Windows-1252. But a lead byte (0xC0 and up) directly after a non-ASCII
            // character is more likely the start of a character that was cut short.
            &[byte] if byte < 0xC0 || text.as_bytes().last().is_none_or(u8::is_ascii) => {
                text.push(windows_1252(byte))
            }
            _ => text.push(char::REPLACEMENT_CHARACTER),
        }
    }
    (multibyte_characters >= failures).then_some(Decoded {
        text: text.into(),
        encoding: UTF_8.name(),
        first_invalid,
    })
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    // The letters just before the first high byte are evidence too.
    let sample = &bytes[Encoding::ascii_valid_up_to(bytes).saturating_sub(16)..];
    let mut detector = chardetng::EncodingDetector::new();
    detector.feed(&sample[..sample.len().min(GUESS_SAMPLE_BYTES)], false);
    detector.guess(None, false)
}

/// UTF-16 and UTF-32, known by a byte-order mark or by the zeros around a first ASCII character.
fn decode_utf16_or_utf32(bytes: &[u8]) -> Option<Decoded<'_>> {
    Some(match bytes {
        [0xFF, 0xFE, 0, 0, rest @ ..] => decode_utf32(rest, "UTF-32LE", u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, rest @ ..] => decode_utf32(rest, "UTF-32BE", u32::from_be_bytes),
        [1..0x80, 0, 0, 0, ..] => decode_utf32(bytes, "UTF-32LE", u32::from_le_bytes),
        [0, 0, 0, 1..0x80, ..] => decode_utf32(bytes, "UTF-32BE", u32::from_be_bytes),
        [0xFF, 0xFE, rest @ ..] => decode_as(rest, UTF_16LE),
        [0xFE, 0xFF, rest @ ..] => decode_as(rest, UTF_16BE),
        [1..0x80, 0, ..] => decode_as(bytes, UTF_16LE),
        [0, 1..0x80, ..] => decode_as(bytes, UTF_16BE),
        _ => return None,
    })
}

fn decode_utf32(bytes: &[u8], encoding: &'static str, unit: fn([u8; 4]) -> u32) -> Decoded<'static> {
    let mut text = String::with_capacity(bytes.len() / 4);
    let mut first_invalid = None;
    for chunk in bytes.chunks(4) {
        let character = chunk.try_into().ok().and_then(|chunk| char::from_u32(unit(chunk)));
        if character.is_none() {
            first_invalid.get_or_insert(text.len());
        }
        text.push(character.unwrap_or(char::REPLACEMENT_CHARACTER));
    }
    Decoded { text: text.into(), encoding, first_invalid }
}
