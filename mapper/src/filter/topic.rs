//! Topic patterns, with their wildcards.
//!
//! A pattern is matched by simulating its NFA with one bit for each state (the shift-and algorithm). State n
//! means that the pattern's first n levels fit the path so far, which is the start of an item's topic. For
//! the pattern `/a/**/b`, whose levels are `a` and `**/b`:
//!
//! | Path so far | States | |
//! |---|---|---|
//! | | 0 | |
//! | `/a` | 1 | |
//! | `/a/x` | 1 | `**` takes `x` |
//! | `/a/x/b` | 1, 2 | State 2 accepts, so the path *fits* the pattern |
//! | `/a/x/b/c` | 1 | The path does not fit. The pattern still *matches* it, since an ancestor fits |

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::error::{FilterError, Part};
use crate::Topic;
use crate::syntax_error::SyntaxError;

/// The longest pattern, in bytes.
const MAX_TOPIC_BYTES: usize = 1024;
/// The most levels in a pattern. Its states, which are one more, must fit the bits of a `u64`.
const MAX_TOPIC_LEVELS: usize = 63;

/// A topic in which `*` stands for one level and `**` for any number.
///
/// It is held in its one normal spelling, which starts with `/`, and in which `**` is always followed by a
/// name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TopicPattern(Arc<str>);

/// One level of a [`TopicPattern`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PatternLevel<'a> {
    /// `*`.
    Any,
    /// `name`.
    Child(&'a str),
    /// `**/name`.
    Descendant(&'a str),
}

impl TopicPattern {
    /// Whether the whole of a path, given by its levels, fits the pattern.
    pub(crate) fn fits<'a>(&'a self, path: impl Iterator<Item = &'a str>) -> bool {
        self.states_along(path).last().is_some_and(|states| states & self.accepting_state() != 0)
    }

    /// Whether `topic` or an ancestor of it fits the pattern.
    pub(crate) fn matches(&self, topic: &Topic) -> bool {
        let accepting = self.accepting_state();
        self.states_along(topic.levels()).any(|states| states & accepting != 0)
    }

    /// Whether the pattern matches `topic`, or could match a topic below it: some state is still active at
    /// its end.
    pub(crate) fn may_match_within(&self, topic: &Topic) -> bool {
        self.matches(topic) || self.states_along(topic.levels()).all(|states| states != 0)
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn has_wildcard(&self) -> bool {
        self.levels().any(|level| !matches!(level, PatternLevel::Child(_)))
    }

    pub(crate) fn levels(&self) -> impl Iterator<Item = PatternLevel<'_>> {
        let mut levels = self.0[1..].split('/');
        std::iter::from_fn(move || match levels.next()? {
            "*" => Some(PatternLevel::Any),
            "**" => levels.next().map(PatternLevel::Descendant),
            name => Some(PatternLevel::Child(name)),
        })
    }

    /// The bit of the state in which all the levels fit.
    fn accepting_state(&self) -> u64 {
        1 << self.levels().count()
    }

    /// The set of states after each level of `path`.
    fn states_along<'a>(&'a self, path: impl Iterator<Item = &'a str>) -> impl Iterator<Item = u64> {
        const START: u64 = 1;
        path.scan(START, |states, name| {
            *states = self.next_states(*states, name);
            Some(*states)
        })
    }

    /// The states that follow from `states` on a level called `name`.
    fn next_states(&self, states: u64, name: &str) -> u64 {
        let mut next = 0;
        for (number, level) in self.levels().enumerate() {
            // The state that waits for this level, if it is active, and the state after it.
            let stay = states & (1 << number);
            let advance = stay << 1;
            next |= match level {
                PatternLevel::Any => advance,
                PatternLevel::Child(wanted) if wanted == name => advance,
                PatternLevel::Child(_) => 0,
                // `**` may also take this level, and wait for a later one of the same name.
                PatternLevel::Descendant(wanted) if wanted == name => advance | stay,
                PatternLevel::Descendant(_) => stay,
            };
        }
        next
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
        Ok(Self(normal_spelling(&topic).into()))
    }
}

/// Moves each `**` to the right until it stands before a name, since `**/*` means the same as `*/**`. A last
/// `**` is dropped, since a pattern matches all below its topic anyway. `**` alone becomes `/*`: any topic.
fn normal_spelling(written: &Topic) -> String {
    let mut spelling = String::new();
    let mut separator = "/";
    for level in written.levels() {
        match level {
            "**" => separator = "/**/",
            "*" => spelling.push_str("/*"),
            name => {
                spelling.push_str(separator);
                spelling.push_str(name);
                separator = "/";
            }
        }
    }
    if spelling.is_empty() { "/*".into() } else { spelling }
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
    fn the_example_goes_through_the_documented_states() {
        let states: Vec<u64> = pattern("/a/**/b").states_along(["a", "x", "b", "c"].into_iter()).collect();
        assert_eq!(states, [0b010, 0b010, 0b110, 0b010]);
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
