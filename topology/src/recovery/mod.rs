//! Recovery: how an edge gets every item that it wants, although the trees may lose some.
//!
//! Items normally come *live*: down the trees, as they are published. The trees do not retransmit, but the origin's log
//! keeps each item until retention deletes it. A bundle is lost when a queue is full, when a link closes, or when it
//! leaves the origin before a join has arrived there. Recovery notices that, and reads the lost items from the log. It
//! sends nothing while nothing happens, and after a fault only the edges downstream of the fault ask.
//!
//! # Terms
//!
//! The [crate's terms](crate#terms) come first. Here *the edge* is a router in its role as a receiver of items. *Up* is
//! toward the origin, and *down* is toward the edge. A *hop* is any router on the way, both ends included.
//!
//! An origin numbers its items 1, 2, 3 and so on, in one sequence for all families. The newest number is the *head*.
//! There is a cursor and a flow for each pair of an origin and a family, though one frame may serve many families.
//!
//! | Term | Kept or sent by | Meaning |
//! |---|---|---|
//! | **cursor** | the edge | "I have every wanted item up to number *n*." It is stored, and survives a restart |
//! | **flow** | each hop | "Since a sync passed, every wanted item that came from this port has gone on to those ports" |
//! | **sync** | edge, up the tree | Asks where the log ends. Each hop checks that it forwards the family, and opens a flow |
//! | **synced** | origin, back down | The reply to a sync. It names the head. Later items come live |
//! | **fetch**, **page** | edge and origin | Bring the items between the cursor and the head, a page at a time |
//! | **gap** | origin, in a page | Retention has deleted items that the fetch may have asked for |
//! | **watermark** | origin, down the flows | "All wanted items up to *n* were sent before this frame." It moves the cursor to *n* |
//! | **flow reset** | any hop, down the flows | "This flow has ended, and items may be lost." The edge syncs again |
//!
//! A sync with its fetches is a *catch-up*. An edge sees only the numbers of the items that it wants, so a missing
//! number tells it nothing. That is why it needs flows: they let it trust that silence means "no wanted item".
//!
//! A cursor also has the origin's epoch, since a restored log uses numbers again, and the ID of the newest subscription
//! that it *covers*. Subscription IDs rise, and the cursor's claim holds only for the interests up to that ID. A later
//! interest may want items from before the cursor, which are then fetched by time. That is a *backfill*.
//!
//! # Invariants
//!
//! 1. **A cursor is stored only with or after the items before it.** Otherwise a crash would lose those items for good.
//!    Cursors and items go through one queue to the driver. During a catch-up, live items wait in a *reorder buffer*
//!    for the older ones, and cursors wait until that buffer is empty.
//! 2. **A flow never misses a wanted item.** Whatever could make it miss one ends the flow: a dropped bundle, an
//!    upstream port that leaves the family's publisher interface list, a downstream port that prunes its last
//!    descriptor of the family, a sync that takes another way up, or the origin's withdrawal of the family. A join or a
//!    prune of one descriptor among several leaves the flow as it is.
//! 3. **Bundles, watermarks, flow resets and replies keep their order on a link**, since all use its data queue. A
//!    watermark that overtook a bundle or a flow reset would move the cursor past items that may never come. A flow
//!    reset is never dropped. A watermark may be, and the cursor then only lags. A reply may be, and the edge asks
//!    again.
//! 4. **Only an unbroken flow or a catch-up moves a cursor forward.** A catch-up needs no fetch if the synced shows
//!    that the family has no newer item. After a flow reset the edge ignores watermarks, until a catch-up has ended
//!    whose sync was sent after that reset.
//! 5. **A sync never overtakes a join.** Both use the control queue, and at each hop the node passes on the joins from
//!    one frame before it handles the next. The edge's own joins go before its syncs too. Hops check only the family,
//!    so this order alone ensures that the origin has the join of each descriptor when it names the head. If a
//!    join has a definition, the origin also holds the sync back until its driver runs that definition.
//!
//! The price is that the driver may be handed an item more than once, since a fetch starts at the cursor and the cursor
//! lags. The driver must drop the second copies.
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
//! An edge has a *tracker* for each origin. To the tracker, a family is *live* from the end of a catch-up that opened
//! its flow until the next flow reset. A family is *behind* if it is not live, or needs a backfill. So a family can be
//! both. The tracker runs one catch-up at a time, for all families that are behind.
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
//! A request counts as lost when it times out, or when a link state on its path changes. A hop that cannot pass a
//! request on *refuses* it. A catch-up that fails, or ends with none of its families live, is followed by a back-off.
//!
//! # What a change must keep
//!
//! **Live items and pages must select alike.** A cursor moves whether or not any item came, so an item that is left out
//! of the live bundles or of a page is lost, with no error and no gap. Sending too many is safe, since the driver runs
//! the exact filters. A new kind of descriptor must therefore belong to a family, and be known in all these places:
//!
//! | Step | Live | In a catch-up |
//! |---|---|---|
//! | The edge asks for it | `Node::want` joins its tree | `FetchPlan::add_range` lists its ID, from the `InterestTable` |
//! | The origin's driver learns that it is needed | `Node::is_refined` | `Replay::is_refined`, `Replay::descriptors` |
//! | The origin finds it among an item's descriptors | `forwarding::listing` | `Replay::selects_defined` |
//!
//! A fetch carries only IDs, and does not follow the tree. It may be served after the joins have been pruned, so the
//! origin cannot count on anything that came with a join. That is why a fetch names a defined route by its anchor, and
//! only adds the definition's ID. A subscription that needs two descriptors has two interests.
//!
//! **An interest is replaced by adding the new one first.** [`Node::unwant`](crate::Node::unwant) has the rules. A change
//! of precision replaces only joins, and `edge::wants` has the rule for that.
//!
//! **Watermarks may come at any rate.** No item depends on them. `WATERMARK_DELAY` in [`origin`] says what a delay
//! costs. The same goes for storing the cursors that they move, which the edge puts off until it stores items anyway.
//!
//! # Modules
//!
//! | Where | Module | Content |
//! |---|---|---|
//! | the origin | [`origin`] | the head and extents of the log, and the replies made from them |
//! | the origin | [`held_requests`] | requests that wait for the driver to compile definitions |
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
mod held_requests;
mod origin;
mod unpack;

pub(crate) use self::edge::{Edge, OutboxOffset};
use self::flows::Flows;
use self::held_requests::HeldRequests;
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
    held_requests: HeldRequests,
}

impl Recovery {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            origin: Origin::new(config),
            flows: Flows::default(),
            edge: Edge::new(config),
            held_requests: HeldRequests::default(),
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

    /// Forgets what has come on a link that has closed.
    pub(crate) fn on_link_down(&mut self, port: Port) {
        self.held_requests.discard(port);
    }

    /// Ends the flows that relied on a port that has left an interface list.
    pub(crate) fn on_list_removal(&mut self, removal: ListRemoval) {
        match removal {
            ListRemoval::Publishers(family, ports) => self.flows.on_upstream_lost(family, ports),
            ListRemoval::Subscriber(family, port) => self.flows.on_downstream_pruned(family, port),
        }
    }

    /// A router's advert has changed. Tracks the wanted families that the router has announced, and ends the cursors
    /// and flows of those that it has withdrawn.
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
