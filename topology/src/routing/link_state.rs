//! One router's link state, decoded and checked.

use super::sketch::Sketch;
use crate::api::MAX_ADDRESS_BYTES;
use crate::id::{Epoch, RouterId, Time};
use crate::interface::MAX_LINKS;
use crate::wire::{self, Frame, Malformed, message};

/// Orders one router's link states, or its adverts. The epoch only breaks ties between the router's runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version {
    pub number: u64,
    pub epoch: Epoch,
}

/// The newest link state of one router.
pub(crate) struct RouterRecord {
    pub version: Version,
    pub is_edge: bool,
    pub pool: Option<String>,
    pub takes_definitions: bool,
    /// Sorted.
    pub neighbours: Vec<RouterId>,
    pub membership: MembershipInfo,
    /// The link state as it arrived, for neighbours that lack it.
    pub frame: Frame,
    /// Set by the database, each time that it computes the paths.
    pub unreachable_since: Option<Time>,
}

/// What other routers need in order to choose links to a router, and to see it off when it leaves.
#[derive(Clone, Default)]
pub(crate) struct MembershipInfo {
    pub address: Option<String>,
    pub max_links: usize,
    pub interests: Sketch,
    pub stage: LeaveStage,
    /// While the router drains: its last advert.
    pub final_advert: AdvertProgress,
}

/// How far an advert has got. A later state of the same router's advert compares as greater.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct AdvertProgress {
    pub version_number: u64,
    pub parts: usize,
}

/// How far a router has got with leaving the overlay. The values are sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum LeaveStage {
    #[default]
    Staying = 0,
    /// The router publishes no more, and waits until the edges have all its items.
    Draining = 1,
    /// The router's neighbours are to link up around it. A router that has left keeps this stage in the database.
    Parting = 2,
}

impl Version {
    pub(crate) fn from_wire(number: u64, epoch: u64) -> Self {
        Self { number, epoch: Epoch(epoch) }
    }
}

impl RouterRecord {
    /// Checks `state`, which is the payload of `frame`.
    pub(crate) fn from_wire(state: &message::LinkState, frame: Frame) -> Result<Self, Malformed> {
        if state.neighbours.len() > MAX_LINKS {
            return Err(Malformed("a link state has too many neighbours"));
        }
        let mut neighbours =
            state.neighbours.iter().map(|name| wire::parse_router(name)).collect::<Result<Vec<_>, _>>()?;
        neighbours.sort_unstable();
        neighbours.dedup();
        let membership = match &state.membership {
            Some(info) => MembershipInfo::from_wire(info)?,
            None => MembershipInfo::default(),
        };
        Ok(Self {
            version: Version::from_wire(state.version, state.epoch),
            is_edge: state.edge,
            pool: state.pool.clone(),
            takes_definitions: state.takes_definitions,
            neighbours,
            membership,
            frame,
            unreachable_since: None,
        })
    }

    pub(crate) fn is_parting(&self) -> bool {
        self.membership.stage == LeaveStage::Parting
    }
}

impl MembershipInfo {
    fn from_wire(info: &message::MembershipInfo) -> Result<Self, Malformed> {
        if info.address.as_ref().is_some_and(|address| address.len() > MAX_ADDRESS_BYTES) {
            return Err(Malformed("a link state has too long an address"));
        }
        let stage = match info.stage {
            1 => LeaveStage::Draining,
            2 => LeaveStage::Parting,
            // That includes the stages of a later version.
            _ => LeaveStage::Staying,
        };
        Ok(Self {
            address: info.address.clone(),
            max_links: info.max_links as usize,
            interests: Sketch::from_wire(&info.interests),
            stage,
            final_advert: AdvertProgress {
                version_number: info.advert_version,
                parts: info.advert_parts as usize,
            },
        })
    }
}
