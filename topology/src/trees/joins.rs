//! The joins and prunes that wait to be sent, for each link in the order in which they arose.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use super::definitions::Definitions;
use crate::api::Definition;
use crate::id::{CdId, DefinitionId, Descriptor};
use crate::interface::{Port, PortSet};
use crate::link::Links;
use crate::wire::message::{JoinChange, Joins};
use crate::wire::{Frame, Kind};

/// Together these keep a frame of joins at about a megabyte. A *change* is one [`JoinChange`].
const DESCRIPTORS_PER_CHANGE: usize = 4096;
const DEFINITIONS_PER_CHANGE: usize = 64;
const CHANGES_PER_FRAME: usize = 16_384;
const DESCRIPTORS_PER_FRAME: usize = 65_536;
const DEFINITION_BYTES_PER_FRAME: usize = 256 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum JoinOrPrune {
    Join,
    Prune,
}

#[derive(Default)]
pub(super) struct PendingJoins(BTreeMap<Port, Vec<JoinChange>>);

/// A frame of joins that is being filled.
#[derive(Default)]
struct JoinsFrame {
    joins: Joins,
    descriptors: usize,
    /// The definitions whose bodies the frame has.
    definitions: BTreeSet<DefinitionId>,
    definition_bytes: usize,
}

/// The definitions that the frames of one call have sent on a link, each with the family and the anchor's ID of the
/// join that it went with. The neighbour keeps a definition while it has that route, so later frames leave it out.
/// Otherwise a few long definitions with many anchors would be repeated in every frame, and overflow the link.
type SentDefinitions = BTreeMap<DefinitionId, (u64, u64)>;

impl PendingJoins {
    pub(super) fn push_publisher_change(&mut self, port: Port, family: CdId, change: JoinOrPrune) {
        let join = change == JoinOrPrune::Join;
        self.0.entry(port).or_default().push(JoinChange { family: family.0, join, ..JoinChange::default() });
    }

    /// This router had joined a subscriber tree on the links `before`, and is to be joined on `after`. The tree is the
    /// descriptor's own, or with a `definition` that of a defined route.
    pub(super) fn push_subscriber_changes(
        &mut self,
        descriptor: Descriptor,
        definition: Option<DefinitionId>,
        before: PortSet,
        after: PortSet,
    ) {
        for port in (after - before).iter() {
            self.push_subscriber_change(port, descriptor, definition, JoinOrPrune::Join);
        }
        for port in (before - after).iter() {
            self.push_subscriber_change(port, descriptor, definition, JoinOrPrune::Prune);
        }
    }

    pub(super) fn discard(&mut self, port: Port) {
        self.0.remove(&port);
    }

    /// Sends all changes, cut into frames.
    pub(super) fn send(&mut self, definitions: &Definitions, links: &mut Links) {
        for (port, changes) in std::mem::take(&mut self.0) {
            let mut frame = JoinsFrame::default();
            let mut sent = SentDefinitions::new();
            for change in changes {
                if frame.is_full() {
                    links.send_control(port, Frame::new(Kind::Joins, &frame.joins));
                    frame = JoinsFrame::default();
                }
                frame.push(change, definitions, &mut sent);
            }
            links.send_control(port, Frame::new(Kind::Joins, &frame.joins));
        }
    }

    fn push_subscriber_change(
        &mut self,
        port: Port,
        descriptor: Descriptor,
        definition: Option<DefinitionId>,
        change: JoinOrPrune,
    ) {
        let family = descriptor.family.0;
        let join = change == JoinOrPrune::Join;
        let room = if definition.is_some() { DEFINITIONS_PER_CHANGE } else { DESCRIPTORS_PER_CHANGE };
        // A run of like changes shares one entry. An entry with no descriptors is for the publisher tree.
        let can_share = |last: &JoinChange| {
            last.family == family
                && last.join == join
                && last.definition_ids.is_empty() == definition.is_none()
                && (1..room).contains(&last.descriptor_ids.len())
        };
        let changes = self.0.entry(port).or_default();
        if !changes.last().is_some_and(can_share) {
            changes.push(JoinChange { family, join, ..JoinChange::default() });
        }
        let last = changes.last_mut().expect("there is an entry to share, or a new one");
        last.descriptor_ids.push(descriptor.id.0);
        last.definition_ids.extend(definition.map(|id| id.0));
    }
}

impl JoinsFrame {
    fn is_full(&self) -> bool {
        self.descriptors >= DESCRIPTORS_PER_FRAME
            || self.joins.changes.len() == CHANGES_PER_FRAME
            || self.definition_bytes >= DEFINITION_BYTES_PER_FRAME
    }

    fn push(&mut self, change: JoinChange, definitions: &Definitions, sent: &mut SentDefinitions) {
        for (&anchor, &id) in change.descriptor_ids.iter().zip(&change.definition_ids) {
            let Some(definition) = definitions.get(DefinitionId(id)) else { continue };
            let route = (change.family, anchor);
            match sent.entry(definition.id()) {
                Entry::Vacant(unsent) if change.join => {
                    unsent.insert(route);
                    self.push_body(definition);
                }
                Entry::Occupied(kept_by) if !change.join && *kept_by.get() == route => {
                    kept_by.remove();
                }
                _ => {}
            }
        }
        self.descriptors += change.descriptor_ids.len();
        self.joins.changes.push(change);
    }

    fn push_body(&mut self, definition: &Definition) {
        let is_new = self.definitions.insert(definition.id());
        if is_new {
            self.definition_bytes += definition.body().len();
            self.joins.definitions.push(definition.body().clone());
        }
    }
}
