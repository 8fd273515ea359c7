//! Routers that choose their own links (CoDD, section 3).
//!
//! Link state tells every router who exists, so it also carries each one's address, its limit of links and a sketch
//! of its interests. Where the paper passes a request down a tree, one router can therefore choose by itself.
//!
//! | Idea | State | What the node does |
//! |---|---|---|
//! | whom to call after a split or a restart | `contacts` | `node::dialling` |
//! | where a newcomer belongs, and which link to add or drop | `placement`, `sketch` | `node::admitting`, `node::mending` |
//! | leaving with nothing owed | | `node::leaving` |
//! | moving to where fewer items are unwanted | `recent` | `node::moving` |

mod contacts;
pub(crate) mod placement;
mod recent;
mod sketch;

use std::time::Duration;

pub(crate) use contacts::Contacts;
pub(crate) use recent::{Passage, Recent, item_key};
pub(crate) use sketch::{Interests, Sketch};

use crate::wire::{Malformed, message};

/// The longest address that a router may advertise: a host name and a port.
pub const MAX_ADDRESS_BYTES: usize = 260;

/// How a router takes part in an overlay that builds itself.
///
/// With no `seeds` and nothing `remembered`, it dials nobody until another router has chosen a link to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Membership {
    /// Where others can dial it, in at most [`MAX_ADDRESS_BYTES`]. With none, nobody is sent to it.
    pub address: Option<String>,
    /// Addresses of routers whose overlay it joins.
    pub seeds: Vec<String>,
    /// The last [`Action::Remember`](crate::Action::Remember) of its earlier runs.
    pub remembered: Vec<String>,
    /// It chooses and accepts links up to this many, which must be at least 2. Configured links count, but are
    /// never refused or dropped. Default: 7, which is the paper's fan-out of 6 and a parent.
    pub max_links: usize,
    /// With none, it neither moves nor asks its neighbours to.
    pub reorganisation: Option<Reorganisation>,
}

/// When routers move (CoDD, section 3.3).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Reorganisation {
    /// The rate limit: a router looks for a better place at most this often. Default: 1 minute.
    pub every: Duration,
    /// It urges its neighbours to move once more than this share of the items that it receives are unwanted. Default: 0.2, as in the paper.
    pub threshold: f64,
    /// Top-c: it urges only this many, those that cost it most. Default: 3.
    pub top: usize,
    /// The delta threshold: a move must save this many unwanted transfers for each item that the mover receives.
    /// Default: 0.15.
    pub delta: f64,
}

/// Names an [`Action::Dial`](crate::Action::Dial).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DialId(pub(crate) u64);

/// What a router's link state says of its membership.
#[derive(Clone, Default)]
pub(crate) struct Standing {
    pub address: Option<String>,
    pub max_links: usize,
    pub interests: Sketch,
    pub stage: Stage,
    /// The version number and the parts of its advert, while it drains.
    pub advert: (u64, usize),
}

/// The values are sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Stage {
    #[default]
    Staying = 0,
    /// It publishes no more, and waits until the edges have all its items.
    Draining = 1,
    /// Its neighbours are to do without it. This is also the last word of a router that has left.
    Parting = 2,
}

impl Default for Membership {
    fn default() -> Self {
        Self {
            address: None,
            seeds: Vec::new(),
            remembered: Vec::new(),
            max_links: 7,
            reorganisation: Some(Reorganisation::default()),
        }
    }
}

impl Default for Reorganisation {
    fn default() -> Self {
        Self { every: Duration::from_secs(60), threshold: 0.2, top: 3, delta: 0.15 }
    }
}

impl Standing {
    pub(crate) fn read(standing: &message::Standing) -> Result<Self, Malformed> {
        if standing.address.as_ref().is_some_and(|address| address.len() > MAX_ADDRESS_BYTES) {
            return Err(Malformed("a link state has too long an address"));
        }
        let stages = [Stage::Staying, Stage::Draining, Stage::Parting];
        Ok(Self {
            address: standing.address.clone(),
            max_links: standing.max_links as usize,
            interests: Sketch::read(&standing.interests),
            stage: stages.get(standing.stage as usize).copied().unwrap_or_default(),
            advert: (standing.advert_version, standing.advert_parts as usize),
        })
    }
}
