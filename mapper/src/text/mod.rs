//! Operations on plain strings that several layers need. Nothing here knows of XML trees or items.

pub(crate) mod html;

use encoding_rs::WINDOWS_1252;

/// Folds case, so that texts which differ only in case become equal.
///
/// Lower case alone keeps ß apart from ss, and σ from ς. Going on to upper case and back joins them. Topics
/// and words are hashed after folding, so a change here changes the wire format.
pub(crate) fn fold_case(text: impl Iterator<Item = char>) -> impl Iterator<Item = char> {
    text.flat_map(char::to_lowercase).flat_map(char::to_uppercase).flat_map(char::to_lowercase)
}

/// The character that `byte` encodes in Windows-1252.
pub(crate) fn windows_1252(byte: u8) -> char {
    let byte = [byte];
    WINDOWS_1252.decode_without_bom_handling(&byte).0.chars().next().unwrap_or(char::REPLACEMENT_CHARACTER)
}
