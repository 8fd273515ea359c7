//! Topic filters, with their wildcards.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::{FilterError, Part};
use crate::Topic;
use crate::descriptor::TOPIC_PREFIX;
use crate::syntax_error::SyntaxError;

/// The longest pattern, in bytes.
const MAX_TOPIC_BYTES: usize = 1024;
/// The most levels in a pattern. A match keeps one bit for each.
const MAX_TOPIC_LEVELS: usize = 63;

/// A topic in which `*` stands for one level and `**` for any number.
///
/// It has one normal spelling, in which `**` is always followed by a name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TopicPattern(Arc<str>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Level<'a> {
    Any,
    Named(&'a str),
    /// `**/name`.
    Below(&'a str),
}

impl TopicPattern {
    /// Whether an announced descriptor with this spelling is one that the pattern expands to.
    ///
    /// Topics below a match are not covered: an item announces its topics' ancestors too.
    pub fn covers(&self, spelling: &str) -> bool {
        let path = spelling.strip_prefix(TOPIC_PREFIX).and_then(|path| path.strip_prefix('/'));
        path.is_some_and(|path| self.ends(path.split('/')).last() == Some(true))
    }

    /// Whether `topic` or an ancestor of it fits the pattern.
    pub(crate) fn matches(&self, topic: &Topic) -> bool {
        self.ends(topic.levels()).any(|fits| fits)
    }

    /// Whether the pattern matches `topic`, or could match one below it.
    pub(crate) fn reaches(&self, topic: &Topic) -> bool {
        self.matches(topic) || self.fits(topic.levels()).all(|fitted| fitted != 0)
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn has_wildcard(&self) -> bool {
        self.levels().any(|level| !matches!(level, Level::Named(_)))
    }

    pub(crate) fn levels(&self) -> impl Iterator<Item = Level<'_>> {
        let mut levels = self.0[1..].split('/');
        std::iter::from_fn(move || match levels.next()? {
            "*" => Some(Level::Any),
            "**" => levels.next().map(Level::Below),
            name => Some(Level::Named(name)),
        })
    }

    /// For each level of a path, whether the path up to there fits the whole pattern.
    fn ends<'a>(&'a self, path: impl Iterator<Item = &'a str>) -> impl Iterator<Item = bool> {
        let whole = 1 << self.levels().count();
        self.fits(path).map(move |fitted| fitted & whole != 0)
    }

    /// For each level of a path, a set in which bit n says that the path up to there fits the pattern's first n
    /// levels.
    fn fits<'a>(&'a self, path: impl Iterator<Item = &'a str>) -> impl Iterator<Item = u64> {
        let mut fitted = 1;
        path.map(move |name| {
            let before = std::mem::take(&mut fitted);
            for (number, level) in self.levels().enumerate() {
                let here = before & (1 << number);
                fitted |= match level {
                    Level::Any => here << 1,
                    Level::Named(wanted) if wanted == name => here << 1,
                    Level::Named(_) => 0,
                    // `**` may also take this name, and wait for a later one.
                    Level::Below(wanted) if wanted == name => here << 1 | here,
                    Level::Below(_) => here,
                };
            }
            fitted
        })
    }
}

impl FromStr for TopicPattern {
    type Err = FilterError;

    fn from_str(source: &str) -> Result<Self, FilterError> {
        let fail = |message: String| FilterError::new(Part::Topic, SyntaxError::new(source, 0, message));
        let topic =
            Topic::new(source).ok_or_else(|| fail("it has no level; write * for any topic".into()))?;
        // Measured on the normal spelling, so that what is displayed can always be parsed.
        SyntaxError::check_length(topic.as_str(), MAX_TOPIC_BYTES)
            .map_err(|e| FilterError::new(Part::Topic, e))?;
        if topic.levels().count() > MAX_TOPIC_LEVELS {
            return Err(fail(format!("it has more than the limit of {MAX_TOPIC_LEVELS} levels")));
        }
        // `**/*` is `*/**`, and a last `**` adds nothing, since a filter matches all below its topic.
        let (mut spelling, mut is_deep) = (String::new(), false);
        for level in topic.levels() {
            match level {
                "**" => is_deep = true,
                "*" => spelling.push_str("/*"),
                name => spelling.extend([if std::mem::take(&mut is_deep) { "/**/" } else { "/" }, name]),
            }
        }
        Ok(Self(if spelling.is_empty() { "/*".into() } else { spelling.into() }))
    }
}

impl fmt::Display for TopicPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(source: &str) -> TopicPattern {
        source.parse().unwrap()
    }

    #[test]
    fn patterns_that_mean_the_same_are_spelled_the_same() {
        for (written, normal) in
            [("A/**", "/a"), ("**", "/*"), ("a/**/*/**/b", "/a/*/**/b"), (" * / B ", "/*/b")]
        {
            assert_eq!(pattern(written).to_string(), normal);
        }
    }

    #[test]
    fn a_pattern_matches_what_lies_below_but_covers_only_what_fits() {
        for (source, topic, matches, covers) in [
            ("*/crude", "/topics/crude", true, true),
            ("*/crude", "/topics/crude/brent", true, false),
            ("*/crude", "/crude", false, false),
            ("**/crude", "/crude", true, true),
            ("a/**/b/c", "/a/b/x/b/b/c", true, true),
            ("a/**/b/c", "/a/b/x/c", false, false),
            ("a/*", "/a", false, false),
        ] {
            assert_eq!(pattern(source).matches(&Topic::new(topic).unwrap()), matches, "{source} {topic}");
            assert_eq!(pattern(source).covers(&format!("topic:{topic}")), covers, "{source} {topic}");
        }
        assert!(!pattern("*").covers("element:a"));
    }
}
