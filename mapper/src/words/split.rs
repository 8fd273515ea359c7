//! Text to words. Descriptors and fingerprints hash these, so a change here changes the wire format.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::text::fold_case;

const SOFT_HYPHEN: char = '\u{ad}';

/// Calls `emit` with each word of plain text, in order, without case or Latin accents.
///
/// A word is a run of letters, digits and marks. In a script written without spaces each character is a
/// word, so that any run of them can be found as a phrase.
pub(crate) fn split(text: &str, mut emit: impl FnMut(&str)) {
    let bytes = text.as_bytes();
    let mut word = String::new();
    let mut at = 0;
    while at < bytes.len() {
        let start = at;
        // Take a run of bytes that may be part of words, and note their classes. Most runs need no copying.
        let mut classes = 0;
        while let Some(class) = bytes.get(at).map(|&b| BYTE_CLASSES[b as usize]).filter(|&class| class != 0) {
            classes |= class;
            at += 1;
        }
        if classes == LOWER_OR_DIGIT {
            emit(&text[start..at]);
        } else if classes & NON_ASCII != 0 {
            for run in text[start..at].split(|c| !is_word_char(c) && c != SOFT_HYPHEN) {
                split_unicode(run, &mut word, &mut emit);
            }
        } else if classes != 0 {
            word.clear();
            word.push_str(&text[start..at]);
            word.make_ascii_lowercase();
            emit(&word);
        }
        at += 1;
    }
}

const LOWER_OR_DIGIT: u8 = 1;
const CAPITAL: u8 = 2;
const NON_ASCII: u8 = 4;

/// The class of each byte, as one of the bits above. It is zero for ASCII that ends a word.
const BYTE_CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        classes[byte] = match byte as u8 {
            b'a'..=b'z' | b'0'..=b'9' => LOWER_OR_DIGIT,
            b'A'..=b'Z' => CAPITAL,
            0x80.. => NON_ASCII,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// Normalises a run of word characters, and emits its words: decompose (NFKD), fold case, drop Latin accents,
/// and compose again (NFC). `word` is a buffer to reuse.
fn split_unicode(run: &str, word: &mut String, emit: &mut impl FnMut(&str)) {
    // Soft hyphens and variation selectors do not show, so they must not make a word differ.
    let is_visible =
        |&c: &char| !matches!(c, SOFT_HYPHEN | '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}');
    let folded = without_latin_accents(fold_case(run.nfkd().filter(is_visible)));
    word.clear();
    for c in folded.nfc() {
        match c {
            // These Latin letters have no decomposition.
            'ø' => word.push('o'),
            'ł' => word.push('l'),
            'đ' => word.push('d'),
            'ħ' => word.push('h'),
            'ŧ' => word.push('t'),
            'æ' => word.push_str("ae"),
            'œ' => word.push_str("oe"),
            _ if !is_word_char(c) => flush(word, emit),
            _ if is_unspaced(c) => {
                flush(word, emit);
                emit(c.encode_utf8(&mut [0; 4]));
            }
            _ => word.push(c),
        }
    }
    flush(word, emit);
}

/// Drops the combining marks that follow a Latin letter in decomposed text. Marks on other letters stay: they
/// tell й from и.
fn without_latin_accents(decomposed: impl Iterator<Item = char>) -> impl Iterator<Item = char> {
    // Whether the last character that was no mark is outside the Latin blocks.
    let mut base_keeps_marks = false;
    decomposed.filter(move |&c| {
        if is_combining_mark(c) {
            return base_keeps_marks || is_unspaced(c);
        }
        base_keeps_marks = !matches!(c, '\0'..='\u{2af}' | '\u{1e00}'..='\u{1eff}');
        true
    })
}

/// Emits the word that has been collected, if there is one.
fn flush(word: &mut String, emit: &mut impl FnMut(&str)) {
    if !word.is_empty() {
        emit(word);
        word.clear();
    }
}

fn is_word_char(c: char) -> bool {
    c.is_alphanumeric() || is_combining_mark(c)
}

/// Whether `c` is in a script that is written without spaces:
/// Thai, Lao, Tibetan, Myanmar, Khmer, the Tai scripts, Balinese, Javanese, kana, Bopomofo, Han and Yi.
fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{109f}' | '\u{1780}'..='\u{17ff}' | '\u{1950}'..='\u{19ff}' | '\u{1a20}'..='\u{1aaf}'
        | '\u{1b00}'..='\u{1b7f}' | '\u{3005}'..='\u{312f}' | '\u{31a0}'..='\u{31ff}' | '\u{3400}'..='\u{a4cf}'
        | '\u{a980}'..='\u{a9ff}' | '\u{f900}'..='\u{faff}' | '\u{20000}'..='\u{3ffff}')
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_words_of_a_text_never_change() {
        for (text, expected) in [
            ("Japan's U.S. exports_up 5.25%", "japan s u s exports up 5 25"),
            ("Zürich Zu\u{308}rich ŁÓDŹ Œuvre İstanbul Việt", "zurich zurich lodz oeuvre istanbul viet"),
            ("Straße STRAẞE ﬁn ＡＢＣ１ co\u{ad}op", "strasse strasse fin abc1 coop"),
            ("НЕФТЬ Йод — ΟΔΟΣ οδος", "нефть йод οδοσ οδοσ"),
            ("東京でM7地震、ｶﾞス", "東 京 で m7 地 震 ガ ス"),
            ("ข่าว 서울에서 हिन्दी", "ข ่ า ว 서울에서 हिन्दी"),
            ("“Acme™” ❤\u{fe0f} a\u{a0}b", "acme a b"),
            (" .,; ", ""),
        ] {
            let mut words = Vec::new();
            super::split(text, |word| words.push(word.to_owned()));
            assert_eq!(words.join(" "), expected);
        }
    }
}
