//! A length of time as people write it: `90s`, `1h30m`, `7d`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::{Span, SpanRelativeTo};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Period(pub Duration);

impl Period {
    pub(crate) const fn hours(hours: u64) -> Self {
        Self::seconds(hours * 3600)
    }

    pub(crate) const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Some(period) = parse_duration(text).filter(|duration| !duration.is_zero()).map(Self) else {
            return Err(format!(
                "{text:?} is not a length of time; write a number over zero and a unit, such as 90s, 1h or 7d"
            ));
        };
        // A period is stored in one unit, and a sum of units can be more than the parser takes in one.
        if parse_duration(&period.to_string()).is_none() {
            return Err(format!("{text:?} is too long; write a shorter time"));
        }
        Ok(period)
    }
}

fn parse_duration(text: &str) -> Option<Duration> {
    let span: Span = text.trim().parse().ok()?;
    span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok()
}

impl TryFrom<String> for Period {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Period> for String {
    fn from(period: Period) -> Self {
        period.to_string()
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = self.0.as_millis().max(1);
        let units = [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000)];
        let (unit, size) =
            units.into_iter().find(|(_, size)| millis.is_multiple_of(*size)).unwrap_or(("ms", 1));
        write!(f, "{}{unit}", millis / size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn periods_are_read_as_people_write_them_and_shown_in_one_unit() {
        for (written, shown) in
            [("90s", "90s"), ("1h30m", "90m"), ("24h", "1d"), ("2 weeks", "14d"), ("1.5s", "1500ms")]
        {
            assert_eq!(written.parse::<Period>().unwrap().to_string(), shown);
        }
        for wrong in ["", "7", "0s", "-1h", "1 month", "soon"] {
            assert!(wrong.parse::<Period>().is_err(), "{wrong}");
        }
    }
}
