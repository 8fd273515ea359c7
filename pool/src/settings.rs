//! A home's choices for the layout of its states and for the execution of the automaton.

use std::fmt;
use std::str::FromStr;

/// A home's choices for its own filters. Other members may choose otherwise for theirs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The depth of a fragment: a state's owner also holds the states up to this many labels below it (FoXtrot,
    /// section 3.1). A higher value takes more memory and saves messages. Default: 2.
    pub l: u8,
    /// How many other members hold a copy of each state. Default: none.
    pub replicas: Replicas,
    /// Whether a transition is skipped when every filter beyond it needs a value that the item lacks (FoXtrot,
    /// section 4). Default: true.
    pub pruning: bool,
    /// Whether a member stops following an item's paths once it has found that every member must check the item.
    /// FoXtrot follows each path to its end. Default: true.
    pub shortcut: bool,
}

/// How many copies of a state there are beside its owner's. Written as `15`, `30/d` or `frequency`.
///
/// A static replica, or one by depth, holds the state without its fragment, as in FoXtrot, section 6.1.3. Replicas by
/// frequency are few, and hold the fragment too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Replicas {
    /// This many for every state (FoXtrot, section 6.1.1).
    Static(u8),
    /// This many, divided by the state's depth (section 6.1.2). The start state has depth 1.
    ByDepth(u8),
    /// In proportion to how often the state has been visited.
    ByFrequency,
}

/// A text that cannot be parsed as [`Replicas`].
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is no choice of replicas; write a number up to 255, one by depth such as 30/d, or frequency")]
pub struct InvalidReplicas(String);

impl Default for Settings {
    fn default() -> Self {
        Self { l: 2, replicas: Replicas::Static(0), pruning: true, shortcut: true }
    }
}

impl FromStr for Replicas {
    type Err = InvalidReplicas;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let replicas = match text.strip_suffix("/d") {
            Some(count) => count.parse().map(Self::ByDepth),
            None if text == "frequency" => Ok(Self::ByFrequency),
            None => text.parse().map(Self::Static),
        };
        replicas.map_err(|_| InvalidReplicas(text.chars().take(80).collect()))
    }
}

impl fmt::Display for Replicas {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Static(count) => write!(f, "{count}"),
            Self::ByDepth(count) => write!(f, "{count}/d"),
            Self::ByFrequency => f.write_str("frequency"),
        }
    }
}
