//! However a document was saved, it reads the same.

use encoding_rs::{Encoding, KOI8_R, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252, X_MAC_CYRILLIC};
use xtreenet_mapper::{Hints, Reader};

use crate::{read, read_error, read_item, rss, titles};

const FRENCH: &str = "Café crème für Zoë";
const RUSSIAN: &str = "Нефть дорожает третий день подряд";

fn feed(label: &str, title: &str) -> String {
    format!("<?xml version='1.0' encoding='{label}'?>\n{}", rss(&[&format!("<title>{title}</title>")]))
}

fn saved(encoding: &'static Encoding, label: &str, title: &str) -> Vec<u8> {
    encoding.encode(&feed(label, title)).0.into_owned()
}

#[test]
fn a_true_label_gives_no_warning() {
    let wide = |label, mark: &str| format!("{mark}{}", feed(label, FRENCH));
    for (bytes, title) in [
        (wide("utf-8", "\u{feff}").into_bytes(), FRENCH),
        (wide("UTF-16", "\u{feff}").encode_utf16().flat_map(u16::to_le_bytes).collect(), FRENCH),
        (wide("UTF-16BE", "").encode_utf16().flat_map(u16::to_be_bytes).collect(), FRENCH),
        (wide("utf_32", "\u{feff}").chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(), FRENCH),
        (saved(WINDOWS_1252, "latin_1", FRENCH), FRENCH),
        (saved(X_MAC_CYRILLIC, "MacCyrillic", RUSSIAN), RUSSIAN),
        (saved(WINDOWS_1251, "win-1251", RUSSIAN), RUSSIAN),
        (saved(SHIFT_JIS, "CP932", "東京で地震"), "東京で地震"),
    ] {
        let reading = read(bytes);
        assert_eq!((titles(&reading), reading.warnings), (vec![title.to_owned()], vec![]));
    }
}

#[test]
fn a_label_that_cannot_be_right_is_overruled_and_named() {
    for (bytes, title, warning) in [
        (saved(WINDOWS_1252, "UTF-8", FRENCH), FRENCH, "\"UTF-8\" cannot be right"),
        (saved(WINDOWS_1251, "us-ascii", RUSSIAN), RUSSIAN, "\"us-ascii\" cannot be right"),
        (feed("ISO-8859-1", FRENCH).into_bytes(), FRENCH, "\"ISO-8859-1\" cannot be right"),
        (feed("UTF-16", FRENCH).into_bytes(), FRENCH, "\"UTF-16\" cannot be right"),
        (
            feed("utf-8", FRENCH).encode_utf16().flat_map(u16::to_le_bytes).collect(),
            FRENCH,
            "read as UTF-16LE",
        ),
        (feed("klingon", FRENCH).into_bytes(), FRENCH, "\"klingon\" is unknown"),
    ] {
        let reading = read(bytes);
        assert_eq!(titles(&reading), [title]);
        assert!(reading.warnings.iter().any(|line| line.contains(warning)), "{:?}", reading.warnings);
    }
}

#[test]
fn the_byte_order_mark_outranks_the_charset_which_outranks_the_declaration() {
    let hints = Hints { charset: Some("koi8-r".to_owned()), ..Hints::default() };
    let marked = format!("\u{feff}{}", feed("windows-1251", RUSSIAN)).into_bytes();
    for bytes in [saved(KOI8_R, "windows-1251", RUSSIAN), marked] {
        assert_eq!(titles(&Reader::default().read(&bytes, &hints).unwrap()), [RUSSIAN]);
    }
}

#[test]
fn stray_bytes_are_replaced_in_a_feed_and_refused_in_a_record() {
    let with_stray =
        |text: String| -> Vec<u8> { text.bytes().map(|b| if b == b'~' { 0x92 } else { b }).collect() };
    let reading = read(with_stray(feed("utf-8", "Zoë~s café")));
    assert_eq!(titles(&reading), ["Zoë’s café"]);
    assert_eq!(reading.warnings, ["line 4: bytes that are not UTF-8 were replaced"]);
    let refused = read_error(with_stray("<note>\nZoë~s café</note>".to_owned()));
    assert!(refused.starts_with("line 2, column 4: these bytes are not UTF-8"), "{refused}");
}

#[test]
fn an_items_xml_is_utf_8_with_no_stale_label() {
    let saved = WINDOWS_1252.encode("<?xml version='1.0' encoding='latin1'?>\n<note>café</note>\n").0;
    assert_eq!(read_item(saved).xml(), "<note>café</note>");
}
