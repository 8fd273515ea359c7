//! The frames that wait for one link.
//!
//! There are two queues, and the control queue is always emptied first. Both count toward one total of bytes, which
//! each [`SendClass`] compares with its own limit. With the default limit of 16 MiB:
//!
//! | Class | Queue | When this much is queued | the frame is |
//! |---|---|--:|---|
//! | `Live` | data | 16 MiB | dropped |
//! | `Reply` | data | 32 MiB | dropped |
//! | `Ordered` | data | 288 MiB | queued, and the link must be closed |
//! | `Control` | control | 288 MiB | queued, and the link must be closed |

use std::collections::VecDeque;

use bytes::Bytes;

use crate::wire::Frame;

/// Frames that cannot be dropped may queue up to this many bytes beyond the limit for replies.
const MAX_UNDROPPABLE_BYTES: usize = 256 << 20;
/// One call of `transmit` takes about this much, so that new control frames soon get their turn.
const TRANSMIT_BYTES: usize = 512 << 10;
/// Behind a backlog of this many frames, small frames are copied: each might keep a whole read buffer alive.
const DETACH_BEHIND_FRAMES: usize = 256;
const DETACH_BELOW_BYTES: usize = 64 << 10;

/// How a frame is queued, and what becomes of it when the neighbour is slow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SendClass {
    /// Ahead of all data, and never dropped.
    Control,
    /// In order with data, and never dropped.
    Ordered,
    /// In order with data. A router is waiting for the frame, so it may use twice the limit.
    Reply,
    /// In order with data, and dropped at the limit.
    Live,
}

/// What became of a frame that was offered to a queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Enqueued {
    Yes,
    Dropped,
    /// The frame is queued, but the link is hopelessly behind and must be closed.
    Overflowing,
}

#[derive(Default)]
pub(super) struct SendQueue {
    control: VecDeque<Frame>,
    data: VecDeque<Frame>,
    /// The length of all frames in both queues.
    bytes: usize,
}

impl SendQueue {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Queues a frame if its class allows. `live_limit` is the limit for [`SendClass::Live`].
    pub(super) fn push(&mut self, class: SendClass, frame: Frame, live_limit: usize) -> Enqueued {
        let reply_limit = live_limit.saturating_mul(2);
        let outcome = match class {
            SendClass::Live if self.bytes >= live_limit => return Enqueued::Dropped,
            SendClass::Reply if self.bytes >= reply_limit => return Enqueued::Dropped,
            SendClass::Control | SendClass::Ordered
                if self.bytes >= MAX_UNDROPPABLE_BYTES.saturating_add(reply_limit) =>
            {
                Enqueued::Overflowing
            }
            _ => Enqueued::Yes,
        };
        self.bytes += frame.len();
        if class == SendClass::Control {
            self.control.push_back(frame);
        } else if self.data.len() >= DETACH_BEHIND_FRAMES && frame.len() < DETACH_BELOW_BYTES {
            self.data.push_back(frame.detached());
        } else {
            self.data.push_back(frame);
        }
        outcome
    }

    /// Moves the next frames to `out`. Returns their length in bytes.
    pub(super) fn drain_into(&mut self, out: &mut Vec<Bytes>) -> usize {
        let mut taken = 0;
        while taken < TRANSMIT_BYTES
            && let Some(frame) = self.pop()
        {
            taken += frame.len();
            out.push(frame.into_bytes());
        }
        self.bytes -= taken;
        taken
    }

    fn pop(&mut self) -> Option<Frame> {
        if self.control.is_empty() { self.data.pop_front() } else { self.control.pop_front() }
    }
}
