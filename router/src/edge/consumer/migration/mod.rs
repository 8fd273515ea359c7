//! Migrates a subscription to another router, with its unread items (P2P-DIET, section 1).
//!
//! The client carries only a ticket. The new router fetches the rest from the old one over the overlay, so the client
//! can neither see hidden parts of items nor make any up.
//!
//! ```text
//! client                     new router                              old router
//!   |---- asks for a ticket ----------------------------------------------->|
//!   |---- ticket, cursor -------->|                                         |
//!   |                             |---- ExportRequest, after: 0 ----------->|
//!   |                             |<--- ExportPage: definition, deliveries -|  1
//!   |                             |---- ExportRequest, after: its next ---->|
//!   |                             |<--- ExportPage: deliveries, top-K ------|
//!   |                             | 2, 3                                    |
//!   |                             |---- ExportRequest, is_done ------------>|  4
//!   |<--- new ID, new cursor -----|                                         |
//! ```
//!
//! 1. The old router sends every delivery that it holds for the subscription, whatever its outcome, read or not.
//! 2. The new router stores them with the subscription, in one transaction. They get new numbers and keep their
//!    outcomes. They are the subscription's inbox, and its memory of repeats and duplicates.
//! 3. The new router subscribes, and catches up from five minutes before the old one was last up to date.
//! 4. The old router deletes its subscription.
//!
//! # Invariants
//!
//! - No item is lost. The old router works out the start of the catch-up before it reads the first page. So an item is
//!   in the pages, or is recent enough for the catch-up, or both.
//! - No item comes twice. Admission drops an item of the catch-up as a repeat if it was in the pages.
//! - A failure leaves at least one subscription. The old router keeps no state of the migration, and its subscription
//!   goes on until step 4. If only that step fails, the client is warned that there may be two.
//! - The routers' clocks need not agree, since times travel as ages.
//!
//! # Example
//!
//! The old router has delivered A and B in the morning and C at 11:58, and the client has read A. At 12:00 the old
//! router is up to date, and sends all three. The new router stores them as its deliveries 71, 72 and 73, and gives the
//! client a cursor for 71. D is published meanwhile. The catch-up from 11:55 brings C, which is a repeat, and D, which
//! becomes 74. The client reads B, C and D.

mod export;
mod import;
mod messages;

pub(crate) use self::export::Ticket;
pub(crate) use self::import::Migrated;
