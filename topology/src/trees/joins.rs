//! The joins and prunes that wait to be sent, for each link in the order in which they arose.

use std::collections::BTreeMap;

use crate::id::{CdId, Descriptor};
use crate::interface::{Port, PortSet};
use crate::link::Links;
use crate::wire::message::{JoinChange, Joins};
use crate::wire::{Frame, Kind};

/// Together these keep a frame of joins under a megabyte. A *change* is one [`JoinChange`].
const DESCRIPTORS_PER_CHANGE: usize = 4096;
const CHANGES_PER_FRAME: usize = 16_384;
const DESCRIPTORS_PER_FRAME: usize = 65_536;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum JoinOrPrune {
    Join,
    Prune,
}

#[derive(Default)]
pub(super) struct PendingJoins(BTreeMap<Port, Vec<JoinChange>>);

impl PendingJoins {
    pub(super) fn push_publisher_change(&mut self, port: Port, family: CdId, change: JoinOrPrune) {
        let join = change == JoinOrPrune::Join;
        self.0.entry(port).or_default().push(JoinChange {
            family: family.0,
            join,
            descriptor_ids: Vec::new(),
        });
    }

    /// This router had joined the descriptor's subscriber tree on the links `before`, and is to be joined on `after`.
    pub(super) fn push_subscriber_changes(
        &mut self,
        descriptor: Descriptor,
        before: PortSet,
        after: PortSet,
    ) {
        for port in (after - before).iter() {
            self.push_subscriber_change(port, descriptor, JoinOrPrune::Join);
        }
        for port in (before - after).iter() {
            self.push_subscriber_change(port, descriptor, JoinOrPrune::Prune);
        }
    }

    pub(super) fn discard(&mut self, port: Port) {
        self.0.remove(&port);
    }

    /// Sends all changes, cut into frames.
    pub(super) fn send(&mut self, links: &mut Links) {
        for (port, changes) in std::mem::take(&mut self.0) {
            let mut joins = Joins::default();
            let mut descriptors = 0;
            for change in changes {
                if descriptors >= DESCRIPTORS_PER_FRAME || joins.changes.len() == CHANGES_PER_FRAME {
                    links.send_control(port, Frame::new(Kind::Joins, &joins));
                    joins.changes.clear();
                    descriptors = 0;
                }
                descriptors += change.descriptor_ids.len();
                joins.changes.push(change);
            }
            links.send_control(port, Frame::new(Kind::Joins, &joins));
        }
    }

    fn push_subscriber_change(&mut self, port: Port, descriptor: Descriptor, change: JoinOrPrune) {
        let family = descriptor.family.0;
        let join = change == JoinOrPrune::Join;
        let changes = self.0.entry(port).or_default();
        // A run of like changes shares one entry. An entry with no descriptors is for the publisher tree.
        if let Some(last) = changes.last_mut()
            && last.family == family
            && last.join == join
            && (1..DESCRIPTORS_PER_CHANGE).contains(&last.descriptor_ids.len())
        {
            last.descriptor_ids.push(descriptor.id.0);
        } else {
            changes.push(JoinChange { family, join, descriptor_ids: vec![descriptor.id.0] });
        }
    }
}
