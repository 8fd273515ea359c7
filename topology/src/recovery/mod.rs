//! Trees are the fast path, and the origin's log is the truth.
//!
//! An edge keeps a cursor for each origin and announced descriptor that it wants: all items up to that number have
//! been handed over. Four exchanges move it.
//!
//! 1. A **sync** goes up the tree behind the edge's joins, and leaves a [`flows::Flows`] entry at each hop. The origin
//!    answers with its newest number. Later items come live.
//! 2. **Fetches** bring what lies between the cursor and that number, one page at a time.
//! 3. **Watermarks** follow the live items down the flow, and move the cursor on.
//! 4. A hop that drops a frame or loses its way up removes the flow and sends a **void** down it. The edge then
//!    ignores watermarks, and starts again with a sync.
//!
//! So nothing is sent while nothing happens, and after a fault only those behind it ask, for what they missed.
//!
//! | Where | Modules |
//! |---|---|
//! | the origin | `origin`, `replay` |
//! | each hop | `flows` |
//! | the edge | `edge`, with its `interest`, `requests` and `outbox`, whose content is a `delivery` |
//! | the edge, for each origin | `tracker`, with its `streams`, its `round` and its `hold` |

mod delivery;
mod edge;
mod flows;
mod hold;
mod interest;
mod origin;
mod outbox;
mod replay;
mod requests;
mod round;
mod streams;
mod tracker;

pub use delivery::{Cursor, CursorChange, Delivery, Gap, Received};
pub(crate) use edge::{Edge, View};
pub(crate) use flows::Flows;
pub use interest::Want;
pub(crate) use origin::Origin;
pub use origin::{Announcement, Batch, Extent, Logged, MAX_ANNOUNCED, MAX_LABEL_BYTES, Mapped, Stamp};
pub use replay::Replay;
pub(crate) use requests::Request;

use std::time::Duration;

use crate::Time;

/// The earliest that a moment of this age can have been, on a clock that reads `now`.
///
/// The age was measured on another clock, so allow for rounding and for rates that differ by 0.1 %.
fn at_the_earliest(now: Time, age: Duration) -> Time {
    now.minus(age.saturating_add(doubt(age)))
}

/// The latest that it can have been.
pub(crate) fn at_the_latest(now: Time, age: Duration) -> Time {
    now.minus(age.saturating_sub(doubt(age)))
}

fn doubt(age: Duration) -> Duration {
    age / 1000 + Duration::from_millis(2)
}
