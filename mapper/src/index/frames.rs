//! The walk's history, from which a `back` operation finds the nodes to return to.
//!
//! A path such as `child story, child urgent, back 1` needs a stack of node sets, with the current set on
//! top. A step pushes its result, and a test narrows the top set. `back` pops the top set, and narrows the
//! one below to the nodes from which the step led into the popped one.
//!
//! The walk follows many paths at once, so their stacks share one tree (a parent-pointer tree). Each visit
//! adds a [`Frame`], which is the top of that visit's stack and points to the frame below it, its *origin*.
//! Other paths may still need a frame as it is, so to narrow one is to add a copy with a smaller set.
//!
//! These are the frames of the [module's example](super):
//!
//! | Frame | Visit | Reached by | `set` | `step_origin` |
//! |---|---|---|---|---|
//! | 0 | | | {0} | 0 |
//! | 1 | T0 | | {0} | 0 |
//! | 2 | T1 | `child news` | {1} | 1 |
//! | 3 | T2 | `child story` | {2, 4} | 2 |
//! | 4 | T3 | `child urgent` | {5} | 3 |
//! | 5 | T4 | `back 1` | {4} | 2 |
//!
//! Frame 5 comes from popping frame 4. It is a copy of that frame's origin, frame 3, with the set narrowed to
//! the parents of {5}. A further `back` would go on to frame 2. Frame 0 is there so that the first visit has
//! a previous frame like any other, and so that `root` can find the root's set. Frames 0 and 1 are reached by
//! no step, and are never popped.
//!
//! # Invariants
//!
//! - Frame 0 holds the set of the root, and is its own origin. Every other frame's origin is an earlier
//!   frame.
//! - Each node of a frame's set was reached by the frame's step from some node of its origin's set. So `back`
//!   never gives an empty set.
//! - No frame is removed during a walk. After a compaction of the node sets, a frame that no waiting visit
//!   can go back to has a stale set ID, which is never read.

use std::ops::Index;

use super::label::OpKind;
use super::node_sets::{NodeSetId, NodeSets};
use super::node_table::NodeTable;

#[derive(Default)]
pub(super) struct Frames(Vec<Frame>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct FrameId(pub(super) u32);

#[derive(Clone, Copy)]
pub(super) struct Frame {
    /// The nodes with which the visit was made.
    pub(super) set: NodeSetId,
    /// The kind of the latest step that is not yet undone: `Child`, `Descendant` or `Root`. If there is no
    /// such step, this is never read.
    pub(super) step: OpKind,
    /// The frame of the visit from which that step was made.
    pub(super) step_origin: FrameId,
}

impl FrameId {
    pub(super) const BOTTOM: Self = Self(0);
}

impl Frames {
    /// Starts a walk, with only the bottom frame.
    pub(super) fn reset(&mut self, root_set: NodeSetId) {
        self.0.clear();
        self.push(Frame { set: root_set, step: OpKind::Root, step_origin: FrameId::BOTTOM });
    }

    #[inline]
    pub(super) fn push(&mut self, frame: Frame) -> FrameId {
        let id = FrameId(self.0.len() as u32);
        self.0.push(frame);
        id
    }

    /// Pops `frame`: gives its origin, narrowed to the nodes from which the step led to a node of `frame`.
    #[inline]
    pub(super) fn undo_step(&self, frame: Frame, sets: &mut NodeSets, nodes: &NodeTable) -> Frame {
        let origin = self[frame.step_origin];
        // Two cases leave nothing to narrow. A step to the root succeeds from every node. And the result is a
        // subset of the origin's set that is not empty, so a set of one node stays as it is.
        if frame.step == OpKind::Root || sets.members(origin.set).len() == 1 {
            return origin;
        }
        let set = match frame.step {
            // A node has one parent, from which the step must have come. So all are in the origin's set.
            OpKind::Child => sets.parents(frame.set, nodes),
            // `Descendant`. A node has many ancestors, and only those in the origin's set count.
            _ => sets.ancestors(frame.set, origin.set, nodes),
        };
        Frame { set, ..origin }
    }

    /// The sets of the bottom frame and of all frames on the stacks with these `tops`: those that may yet be
    /// read.
    pub(super) fn live_sets(&mut self, tops: Vec<FrameId>) -> impl Iterator<Item = &mut NodeSetId> {
        let mut is_live = vec![false; self.0.len()];
        is_live[FrameId::BOTTOM.0 as usize] = true;
        for mut id in tops {
            while !is_live[id.0 as usize] {
                is_live[id.0 as usize] = true;
                id = self[id].step_origin;
            }
        }
        self.0.iter_mut().zip(is_live).filter(|(_, is_live)| *is_live).map(|(frame, _)| &mut frame.set)
    }
}

impl Index<FrameId> for Frames {
    type Output = Frame;

    #[inline]
    fn index(&self, id: FrameId) -> &Frame {
        &self.0[id.0 as usize]
    }
}
