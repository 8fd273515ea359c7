//! Who takes part, and how a home's states are laid out.

use std::fmt;
use std::str::FromStr;

use xtreenet_topology::{Epoch, RouterId};

/// One run of an edge in the pool. A new run has none of what the last one held.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// Its place on the ring follows from this alone.
    pub name: RouterId,
    /// Its run.
    pub epoch: Epoch,
}

/// A home's choices. Other members may choose otherwise for their own filters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// How many steps below its states an owner holds too. More takes memory, and saves messages. Default: 2.
    pub l: u8,
    /// Default: none.
    pub replicas: Replicas,
    /// Whether a path is given up when the item lacks the values that all filters beyond need. Default: true.
    pub pruning: bool,
    /// Whether an item's paths are all given up once every member is to check it anyway. FoXtrot follows each to its
    /// end. Default: true.
    pub shortcut: bool,
}

/// How many copies of a state there are beside its owner's. Written as `15`, `30/d` or `frequency`.
///
/// As in FoXtrot, section 6.1.3, a copy does not have the state's fragment. Those by frequency are few, and do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Replicas {
    /// So many for every state (FoXtrot, section 6.1.1).
    Static(u8),
    /// So many, divided by the state's depth (section 6.1.2). The start state has depth 1.
    ByDepth(u8),
    /// In proportion to how often the state has been visited.
    ByFrequency,
}

/// A text that is no [`Replicas`].
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is no choice of replicas; write a number up to 255, one by depth such as 30/d, or frequency")]
pub struct InvalidReplicas(String);

impl Member {
    /// The run `epoch` of the router `name`.
    pub fn new(name: RouterId, epoch: Epoch) -> Self {
        Self { name, epoch }
    }
}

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
