//! Dates as people write them: RFC 822, ISO 8601, and what lies between.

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

/// Reads a date. One with no known zone is in UTC. `None` also where day and month could change places.
pub(crate) fn parse(text: &str) -> Option<Timestamp> {
    let text = text.trim();
    if text.len() > MAX_DATE_BYTES {
        return None;
    }
    let text = expand_compact(text).unwrap_or_else(|| text.to_owned()).to_lowercase();
    // RFC 822 allows a comment at the end: "+0100 (CET)".
    let text = if text.ends_with(')') { text.rsplit_once('(')?.0 } else { &text };
    let (before, clock, after) = split_at_clock(text);
    let (offset, after) = if clock.is_empty() { (None, after.to_owned()) } else { take_offset(after)? };
    let rest = format!("{before} {after}");
    let has = |names: &[&str]| words(&rest).any(|word| names.contains(&word));

    let mut parts = clock.split(['.', ',']).next()?.split(':').map(|part| part.parse::<i64>().unwrap_or(0));
    let [mut hour, minute, second] = std::array::from_fn(|_| parts.next().unwrap_or(0));
    if hour < 12 && (has(&["pm", "오후", "午後", "下午"]) || after.contains("p.m")) {
        hour += 12;
    } else if hour == 12 && (has(&["am", "오전", "午前", "上午"]) || after.contains("a.m")) {
        hour = 0;
    }
    if hour > 24 || minute > 59 || second > 60 {
        return None;
    }
    let named = || words(&after).find_map(|word| ZONES.iter().find(|zone| zone.1.contains(&word)));
    let offset = Offset::from_seconds(60 * offset.or_else(|| Some(named()?.0)).unwrap_or(0)).ok()?;
    let midnight = offset.to_timestamp(calendar_date(&rest)?.into()).ok()?;
    midnight.checked_add(SignedDuration::from_secs(hour * 3600 + minute * 60 + second.min(59))).ok()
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

/// Takes `+0100`, `-05:00` or the `+1` of `GMT+1` out of the text after the time. `None` if it is malformed.
fn take_offset(text: &str) -> Option<(Option<i32>, String)> {
    let sign = text.find(|c: char| c.is_ascii_digit() || matches!(c, '+' | '-' | '−'));
    let Some((before, signed)) =
        sign.map(|at| text.split_at(at)).filter(|(_, rest)| leading_digits(rest) == 0)
    else {
        // A year may follow the time, as in asctime, but no year starts with a zero.
        let unsigned = text.trim().len() == 4 && text.trim().starts_with('0');
        return if unsigned {
            take_offset(&format!("+{}", text.trim()))
        } else {
            Some((None, text.to_owned()))
        };
    };
    let number = signed.trim_start_matches(['+', '-', '−', ' ']);
    let (number, after) =
        number.split_at(number.find(|c: char| !c.is_ascii_digit() && c != ':').unwrap_or(number.len()));
    let (hours, minutes) = match number.split_once(':') {
        Some(parts) => parts,
        None if number.len() > 2 => number.split_at(number.len() - 2),
        None => (number, "0"),
    };
    let minutes = i32::from(hours.parse::<u8>().ok()?) * 60 + i32::from(minutes.parse::<u8>().ok()?);
    Some((Some(if signed.starts_with('+') { minutes } else { -minutes }), format!("{before} {after}")))
}

fn calendar_date(text: &str) -> Option<civil::Date> {
    let numbers: Vec<&str> = text.split(|c: char| !c.is_ascii_digit()).filter(|n| !n.is_empty()).collect();
    // From the end, since a weekday comes first and "mar" is Tuesday in three languages.
    let named = words(text).rev().find_map(|word| {
        (1..)
            .zip(MONTHS)
            .find(|(_, starts)| starts.iter().any(|start| word.starts_with(start)))
            .map(|month| month.0)
    });
    let small = |number: &str| number.parse::<i8>().ok();
    let (year, month, day) = match (named, numbers.as_slice()) {
        (Some(month), &[year, day]) if year.len() == 4 => (year, month, small(day)?),
        (Some(month), &[day, year]) => (year, month, small(day)?),
        (None, &[year]) if year == text.trim() && year.len() == 4 => (year, 1, 1),
        (None, &[year, month]) if year.len() == 4 => (year, small(month)?, 1),
        (_, &[year, month, day]) if year.len() == 4 => (year, small(month)?, small(day)?),
        (None, &[first, second, year]) if year.len() == 4 || text.contains('/') => {
            let dotted = text.contains(&format!("{first}."));
            match (small(first)?, small(second)?) {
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
