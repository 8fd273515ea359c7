//! Dates as people write them: RFC 822, ISO 8601, and what lies between.
//!
//! There is no list of formats. The time of day is found by its colon, a numeric offset is taken from what
//! follows it, and the calendar date is read from the numbers and month name that remain.
//! `Fri, 13 Mar 26 15:30 +0100` is taken apart into the time `15:30`, the offset `+0100`, and
//! `fri, 13 mar 26`.
//!
//! Dates go into item IDs, so reading one differently redelivers items.

use jiff::{SignedDuration, Timestamp, civil, tz::Offset};

/// Longer text is no date.
const MAX_DATE_BYTES: usize = 128;

/// How each month's name starts in English, German, French, Spanish, Portuguese, Italian, Dutch and Russian.
const MONTHS: [&[&str]; 12] = [
    &["jan", "jän", "ene", "gen", "янв"],
    &["feb", "fév", "fev", "фев"],
    &["mar", "mär", "mrz", "maa", "mrt", "мар"],
    &["apr", "avr", "abr", "апр"],
    &["may", "mai", "mag", "mei", "май", "мая"],
    &["jun", "juin", "giu", "июн"],
    &["jul", "juil", "lug", "июл"],
    &["aug", "aoû", "aou", "ago", "авг"],
    &["sep", "set", "сен"],
    &["oct", "okt", "out", "ott", "окт"],
    &["nov", "ноя"],
    &["dec", "dez", "déc", "dic", "дек"],
];

/// Zone names by their minutes east of UTC. Where a name has several meanings, RFC 822's comes first.
const ZONES: [(i32, &[&str]); 23] = [
    (-600, &["hst"]),
    (-540, &["akst"]),
    (-480, &["pst", "pt", "akdt"]),
    (-420, &["mst", "mt", "pdt"]),
    (-360, &["cst", "ct", "mdt"]),
    (-300, &["est", "et", "cdt"]),
    (-240, &["ast", "edt"]),
    (-210, &["nst"]),
    (-180, &["adt", "brt", "art"]),
    (-150, &["ndt"]),
    (60, &["cet", "met", "mez", "bst", "west", "wat"]),
    (120, &["cest", "mest", "mesz", "eet", "sast"]),
    (180, &["eest", "msk", "eat"]),
    (240, &["msd"]),
    (330, &["ist"]),
    (420, &["wib", "ict"]),
    (480, &["hkt", "sgt", "awst", "pht"]),
    (540, &["jst", "kst"]),
    (570, &["acst"]),
    (600, &["aest"]),
    (660, &["aedt"]),
    (720, &["nzst"]),
    (780, &["nzdt"]),
];

/// Reads a date. One with no known zone is in UTC. `None` if it is unreadable, or if day and month
/// could change places, as in `01/02/2026`.
pub(crate) fn parse(text: &str) -> Option<Timestamp> {
    let text = text.trim();
    if text.len() > MAX_DATE_BYTES {
        return None;
    }
    let text = expand_compact(text).unwrap_or_else(|| text.to_owned()).to_lowercase();
    // RFC 822 allows a comment at the end: "+0100 (CET)".
    let text = if text.ends_with(')') { text.rsplit_once('(')?.0 } else { &text };
    let (before, clock, after) = split_at_clock(text);
    let (numeric_offset, after) =
        if clock.is_empty() { (None, after.to_owned()) } else { take_offset(after)? };
    let rest = format!("{before} {after}");

    let seconds = seconds_since_midnight(clock, &rest, &after)?;
    let offset_minutes = numeric_offset.or_else(|| named_offset(&after)).unwrap_or(0);
    let offset = Offset::from_seconds(60 * offset_minutes).ok()?;
    let midnight = offset.to_timestamp(calendar_date(&rest)?.into()).ok()?;
    midnight.checked_add(SignedDuration::from_secs(seconds)).ok()
}

/// Reads `clock`, which may be empty. `rest` is all the other text, and `after` is the text after the clock:
/// they may say that it is a 12-hour clock.
fn seconds_since_midnight(clock: &str, rest: &str, after: &str) -> Option<i64> {
    let without_fraction = clock.split(['.', ',']).next()?;
    let mut numbers = without_fraction.split(':').map(|number| number.parse::<i64>().unwrap_or(0));
    let mut hour = numbers.next().unwrap_or(0);
    let minute = numbers.next().unwrap_or(0);
    let second = numbers.next().unwrap_or(0);

    // Korean, Japanese and Chinese put their word for it before the clock.
    let has_word = |names: &[&str]| words(rest).any(|word| names.contains(&word));
    if hour < 12 && (has_word(&["pm", "오후", "午後", "下午"]) || after.contains("p.m")) {
        hour += 12;
    } else if hour == 12 && (has_word(&["am", "오전", "午前", "上午"]) || after.contains("a.m")) {
        hour = 0;
    }
    if hour > 24 || minute > 59 || second > 60 {
        return None;
    }
    // A leap second counts as the second before it.
    Some(hour * 3600 + minute * 60 + second.min(59))
}

/// The minutes east of UTC of the first zone that `text` names.
fn named_offset(text: &str) -> Option<i32> {
    let (minutes, _) = words(text).find_map(|word| ZONES.iter().find(|(_, names)| names.contains(&word)))?;
    Some(*minutes)
}

/// The number of the last month that `text` names. The last, since a weekday comes first and "mar" is Tuesday
/// in three languages.
fn named_month(text: &str) -> Option<i8> {
    let month_of =
        |word: &str| MONTHS.iter().position(|starts| starts.iter().any(|start| word.starts_with(start)));
    words(text).rev().find_map(month_of).map(|index| index as i8 + 1)
}

fn words(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty())
}

fn leading_digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

/// Puts the separators into ISO 8601's basic form and HL7's: `20260303T093000Z`, `202603030930-0500`.
fn expand_compact(text: &str) -> Option<String> {
    if !matches!(leading_digits(text), 8 | 12 | 14) {
        return None;
    }
    let date = format!("{}-{}-{}", &text[..4], &text[4..6], &text[6..8]);
    let time = text[8..].trim_start_matches(['T', 't', ' ']);
    Some(match leading_digits(time) {
        4 => format!("{date} {}:{}", &time[..2], &time[2..]),
        6 => format!("{date} {}:{}:{}", &time[..2], &time[2..4], &time[4..]),
        _ => format!("{date} {time}"),
    })
}

/// The text before the time of day, the time, and the text after it.
fn split_at_clock(text: &str) -> (&str, &str, &str) {
    let Some(colon) = text.find(':') else { return (text, "", "") };
    let start = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
    let length =
        text[start..].bytes().take_while(|byte| byte.is_ascii_digit() || b":.,".contains(byte)).count();
    (&text[..start], &text[start..start + length], &text[start + length..])
}

/// Takes `+0100`, `-05:00` or the `+1` of `GMT+1` out of the text after the time. Gives the offset in
/// minutes, if there is one, and the text without it. `None` if the offset is malformed.
fn take_offset(text: &str) -> Option<(Option<i32>, String)> {
    // A sign after a digit is no offset, but a separator in a date.
    let sign_or_digit = text.find(|c: char| c.is_ascii_digit() || matches!(c, '+' | '-' | '−'));
    let Some(sign) = sign_or_digit.filter(|&at| leading_digits(&text[at..]) == 0) else {
        // A year may follow the time, as in asctime. But no year starts with a zero, so `0100` has lost its
        // `+`.
        let trimmed = text.trim();
        if trimmed.len() == 4 && trimmed.starts_with('0') {
            return take_offset(&format!("+{trimmed}"));
        }
        return Some((None, text.to_owned()));
    };
    let (before, signed) = text.split_at(sign);
    let unsigned = signed.trim_start_matches(['+', '-', '−', ' ']);
    let length = unsigned.find(|c: char| !c.is_ascii_digit() && c != ':').unwrap_or(unsigned.len());
    let (number, after) = unsigned.split_at(length);
    let (hours, minutes) = match number.split_once(':') {
        Some(parts) => parts,
        None if number.len() > 2 => number.split_at(number.len() - 2),
        None => (number, "0"),
    };
    let magnitude = i32::from(hours.parse::<u8>().ok()?) * 60 + i32::from(minutes.parse::<u8>().ok()?);
    let offset = if signed.starts_with('+') { magnitude } else { -magnitude };
    Some((Some(offset), format!("{before} {after}")))
}

/// Reads the year, month and day from a text that has no time of day.
fn calendar_date(text: &str) -> Option<civil::Date> {
    let numbers: Vec<&str> = text.split(|c: char| !c.is_ascii_digit()).filter(|n| !n.is_empty()).collect();
    let day_or_month = |number: &str| number.parse::<i8>().ok();
    let (year, month, day) = match (named_month(text), numbers.as_slice()) {
        (Some(month), &[year, day]) if year.len() == 4 => (year, month, day_or_month(day)?),
        (Some(month), &[day, year]) => (year, month, day_or_month(day)?),
        (None, &[year]) if year == text.trim() && year.len() == 4 => (year, 1, 1),
        (None, &[year, month]) if year.len() == 4 => (year, day_or_month(month)?, 1),
        (_, &[year, month, day]) if year.len() == 4 => (year, day_or_month(month)?, day_or_month(day)?),
        (None, &[first, second, year]) if year.len() == 4 || text.contains('/') => {
            // With dots the day comes first. Otherwise only a number above 12 shows which is the day.
            let dotted = text.contains(&format!("{first}."));
            match (day_or_month(first)?, day_or_month(second)?) {
                (day, month) if dotted || day > 12 || day == month => (year, month, day),
                (month, day) if day > 12 => (year, month, day),
                _ => return None,
            }
        }
        _ => return None,
    };
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (2, year @ ..50) => 2000 + year,
        (2, year) => 1900 + year,
        (4, year @ 1000..) => year,
        _ => return None,
    };
    civil::Date::new(year, month, day).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moment_is_read_however_it_is_written() {
        for written in [
            "Fri, 13 Mar 2026 14:30:00 GMT",
            "Fri, 13 Mar 26 15:30 +0100 (CET)",
            "Friday, March 13th, 2026 9:30 AM EST",
            "13 March 2026, 2:30 p.m.",
            "Fri,  13 Mar 2026 15:30:00+0100",
            "Fri, 13 Mar 2026 15:30:00 0100",
            "Fri Mar 13 07:30:00 PDT 2026",
            "Fri Mar 13 2026 15:30:00 GMT+0100 (Central European Time)",
            "13-Mar-2026 15:30 GMT+1",
            "mar, 13 mars 2026 15:30:00 CET",
            "Пт, 13 марта 2026 17:30 MSK",
            "2026-03-13T14:30:00Z",
            "2026-03-13t20:00:00.250+05:30",
            "2026-03-13T09:30-05",
            "2026-3-13 14:30:00",
            "2026/03/13 23:30:00 JST",
            "2026年3月13日 14:30",
            "20260313T143000Z",
            "202603130930-0500",
            "13.03.2026 14:30",
            "13/03/2026 14:30",
            "3/13/2026 2:30:00 PM",
        ] {
            assert_eq!(
                parse(written).map(|at| at.to_string()).as_deref(),
                Some("2026-03-13T14:30:00Z"),
                "{written}"
            );
        }
    }

    #[test]
    fn what_is_left_out_is_the_start_of_the_period() {
        for (written, meant) in [
            ("2026", "2026-01-01T00:00:00Z"),
            ("2026-03", "2026-03-01T00:00:00Z"),
            ("4 Mar 98", "1998-03-04T00:00:00Z"),
            ("2026-03-04T24:00:00Z", "2026-03-05T00:00:00Z"),
            ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59Z"),
            ("4 Mar 2026 12:05 am", "2026-03-04T00:05:00Z"),
        ] {
            assert_eq!(parse(written).unwrap().to_string(), meant);
        }
    }

    #[test]
    fn a_doubtful_date_is_no_date() {
        for written in [
            "",
            "soon",
            "01/02/2024",
            "0000-00-00 00:00:00",
            "2026-02-30",
            "10/25 4:30 pm",
            "2026-03-04 25:00",
        ] {
            assert_eq!(parse(written), None, "{written}");
        }
    }

    proptest::proptest! {
        #[test]
        fn no_text_panics(text in "([0-9]{1,14}|[-+−:./T (),é]|Mar|pm|EST){0,12}") {
            parse(&text);
        }
    }
}
