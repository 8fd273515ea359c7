//! Recovery: how an edge gets every item that it wants, although the trees may lose some.
//!
//! The trees are the fast path, and the origin's log is the truth. A bundle is lost when a queue is full, when a link
//! closes, or when it leaves the origin before a join has arrived there. Recovery notices that, and reads the lost
//! items from the log. It sends nothing while nothing happens, and after a fault only the edges behind the fault ask.
//!
//! # Terms
//!
//! An origin numbers its items 1, 2, 3 and so on, over all families. All that follows is per origin and family.
//!
//! | Term | Kept or sent by | Meaning |
//! |---|---|---|
//! | **cursor** | the edge | "I have every wanted item up to number *n*." It is stored, and survives a restart |
//! | **flow** | each hop | "Since a sync passed, every wanted item that came from this port has gone on to those ports" |
//! | **sync** | edge, up the tree | Asks where the log ends. Each hop checks that it has the edge's joins, and opens a flow |
//! | **synced** | origin, back down | The log ends at the *head*. Later items come live |
//! | **fetch**, **page** | edge and origin | Bring the items between the cursor and the head, a page at a time |
//! | **watermark** | origin, down the flows | "All items up to *n* went ahead of me." It moves the cursor to *n* |
//! | **flow reset** | any hop, down the flows | "This flow has ended, and items may be lost." The edge syncs again |
//!
//! A sync with its fetches is a *catch-up*. An edge sees only the numbers of the items that it wants, so a missing
//! number tells it nothing. That is why it needs flows: they let it trust that silence means "no wanted item".
//!
//! # Invariants
//!
//! 1. **A cursor is stored only with or after the items before it.** Cursors and items go through one queue to the
//!    edge, and cursors wait while the reorder buffer holds items.
//! 2. **A flow never misses a wanted item.** Whatever could make it miss one ends the flow: a dropped bundle, an
//!    interface that leaves a list, a sync that takes another way up, or the origin's withdrawal of the family.
//! 3. **Bundles, watermarks, flow resets and replies keep their order on a link**, since all use its data queue. A flow
//!    reset is never dropped. A watermark may be, and the cursor then only lags.
//! 4. **Only an unbroken flow moves a cursor without a fetch.** After a flow reset the edge ignores watermarks, until a
//!    catch-up has ended whose sync was sent after that reset.
//! 5. **A sync never overtakes the joins that it checks.** Both use the control queue, and the node sends all joins
//!    before it lets the edge send a sync.
//!
//! The price is that an item may be handed to the edge more than once. The edge drops second copies by item ID.
//!
//! # Example
//!
//! The origin `a` sends news through the relay `b` to the edge `c`, whose cursor is 1. Then the link from `b` to `c`
//! stalls, with room for one bundle. The test `the_example_in_the_recovery_doc` plays this.
//!
//! | | Origin `a` | Relay `b` | Edge `c` | Cursor |
//! |--:|---|---|---|--:|
//! | 1 | publishes item 2 | queues it | | 1 |
//! | 2 | publishes item 3 | drops it, ends the flow, queues a flow reset | | 1 |
//! | 3 | publishes item 4 | drops it; there is no flow to end | | 1 |
//! | 4 | | the link moves again | hands over item 2, gets the flow reset | 1 |
//! | 5 | | opens the flow again | sends a sync | 1 |
//! | 6 | replies: the head is 4 | | fetches the items after 1, up to 4 | 1 |
//! | 7 | publishes item 5 | forwards it | keeps item 5 in the reorder buffer | 1 |
//! | 8 | reads a page: items 2, 3, 4 | | hands over 2 (again), 3, 4, and then 5 | 4 |
//! | 9 | sends the watermark 5 | forwards it down the flow | | 5 |
//!
//! # One origin's tracker
//!
//! An edge has a *tracker* for each origin, which runs one catch-up at a time for all families that are *behind*: new,
//! reset, or wanted by an interest that the cursor does not cover.
//!
//! ```text
//!            a family is behind, the origin is reachable
//!            and the back-off is over: send the syncs
//!   +------+ ------------------------------------------> +---------+
//!   | Idle |                                             | Syncing |
//!   +------+ <------------------------------------------ +---------+
//!      ^      every sync was refused or lost, or              |
//!      |      the origin is unreachable                       |  no sync is pending, and
//!      |                                                      v  at least one was answered
//!      |      done: the cursors move to the head         +----------+ ---+  a page came, or the
//!      +------------------------------------------------ | Fetching |    |  fetch was lost:
//!             or a fetch was refused, or the origin      +----------+ <--+  send a fetch
//!             is unreachable
//! ```
//!
//! A request counts as lost when it times out, or when a link state on its path changes. A catch-up that makes no
//! family live is followed by a back-off.
//!
//! # Modules
//!
//! | Where | Module | Content |
//! |---|---|---|
//! | the origin | [`origin`] | the head and extents of the log, and the replies made from them |
//! | each hop | [`flows`] | the table of flows |
//! | each hop | [`flow_frames`] | watermarks and flow resets on their way down |
//! | each hop | [`catch_up_frames`] | syncs and fetches on their way up, and replies on their way down |
//! | the edge | [`edge`] | interests, trackers and the queue to the driver |
//! | the edge | [`unpack`], [`clock`] | from bundles to items, and from ages to times |
//!
//! A router may be origin, hop and edge at once. It then takes the same steps, with the local port in place of a link.

mod catch_up_frames;
mod clock;
mod edge;
mod flow_frames;
mod flows;
mod origin;
mod unpack;

pub(crate) use self::edge::{Edge, OutboxOffset};
use self::flows::Flows;
pub(crate) use self::origin::Origin;
pub(crate) use self::unpack::unpack_bundle;
use crate::api::Config;
use crate::id::{CdId, RouterId, Time};
use crate::interface::{Port, PortSet};
use crate::routing::DirectoryChanges;
use crate::trees::ListRemoval;

/// This router's three roles in recovery.
pub(crate) struct Recovery {
    origin: Origin,
    flows: Flows,
    edge: Edge,
}

impl Recovery {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            origin: Origin::new(config),
            flows: Flows::default(),
            edge: Edge::new(config.edge_queue_bytes, config.epoch),
        }
    }

    pub(crate) fn origin(&self) -> &Origin {
        &self.origin
    }

    pub(crate) fn origin_mut(&mut self) -> &mut Origin {
        &mut self.origin
    }

    pub(crate) fn edge(&self) -> &Edge {
        &self.edge
    }

    pub(crate) fn edge_mut(&mut self) -> &mut Edge {
        &mut self.edge
    }

    pub(crate) fn flow_count(&self) -> usize {
        self.flows.len()
    }

    /// When a watermark or a tracker is next due.
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.origin.watermark_due().into_iter().chain(self.edge.deadline()).min()
    }

    /// Items of `origin` and `family` that `port` wants could not be sent there.
    pub(crate) fn on_items_dropped(&mut self, origin: &RouterId, family: CdId, port: Port) {
        self.flows.reset(origin, family, port.into());
    }

    pub(crate) fn on_list_removal(&mut self, removal: ListRemoval) {
        match removal {
            ListRemoval::Publishers(family, ports) => self.flows.on_upstream_lost(family, ports),
            ListRemoval::Subscriber(family, port) => self.flows.on_downstream_pruned(family, port),
        }
    }

    /// Follows the wanted families that a router has started to publish, and drops those that it has withdrawn.
    pub(crate) fn on_directory_changes(&mut self, changes: &DirectoryChanges) {
        for &family in &changes.listed {
            self.edge.on_listed(&changes.router, family);
        }
        for &family in &changes.unlisted {
            self.edge.untrack(&changes.router, family);
            self.flows.reset(&changes.router, family, PortSet::ALL);
        }
    }
}
