//! XTreeNet's overlay protocol, as a state machine with no I/O and no XML.
//!
//! A [`Node`] is one router's part in the protocol. Its *driver* hands it bytes, local events and the time, and carries
//! out the [`Action`]s that it asks for. The daemon and the simulator are two such drivers.
//!
//! # Example
//!
//! Two nodes link up, one subscribes, and the other publishes. The function `run` is the driver of both.
//!
//! ```
//! use bytes::{Bytes, BytesMut};
//! use xtreenet_topology::*;
//!
//! struct Router {
//!     node: Node,
//!     link: LinkId,
//!     /// Bytes that have arrived on the link.
//!     incoming: BytesMut,
//!     delivered: Vec<Bytes>,
//! }
//!
//! /// Does what is due at one router, and sends its frames to the other.
//! fn step(router: &mut Router, peer: &mut Router, now: Time) {
//!     if router.node.deadline() <= now {
//!         router.node.tick(now);
//!     }
//!     loop {
//!         while let Some(action) = router.node.poll_action() {
//!             match action {
//!                 Action::Transmit(link) => {
//!                     let mut frames = Vec::new();
//!                     while router.node.transmit(link, &mut frames, now) {}
//!                     peer.incoming.extend(frames);
//!                 }
//!                 Action::Deliver(delivery) => {
//!                     router.delivered.extend(delivery.items.into_iter().map(|item| item.body));
//!                     router.node.delivered(delivery.weight, now);
//!                 }
//!                 // A real driver also stores the cursors, and answers `Action::Replay` from its log.
//!                 _ => {}
//!             }
//!         }
//!         if !router.node.receive(router.link, &mut router.incoming, now) {
//!             break;
//!         }
//!     }
//! }
//!
//! fn run(a: &mut Router, b: &mut Router, milliseconds: std::ops::Range<u64>) {
//!     for now in milliseconds.map(Time) {
//!         step(a, b, now);
//!         step(b, a, now);
//!     }
//! }
//!
//! let mut a = Node::new(Config::new("a".parse()?, Epoch(1)), Time(0));
//! let mut b = Node::new(Config::new("b".parse()?, Epoch(2)), Time(0));
//!
//! // `a` has dialled `b`. Without TLS, each accepts whatever name the other gives.
//! let link_at_a = a.open_link(true, |_| true, Time(0))?;
//! let link_at_b = b.open_link(false, |_| true, Time(0))?;
//! let mut a = Router { node: a, link: link_at_a, incoming: BytesMut::new(), delivered: Vec::new() };
//! let mut b = Router { node: b, link: link_at_b, incoming: BytesMut::new(), delivered: Vec::new() };
//!
//! // `a` announces a descriptor, of which the overlay knows only the hash and a label. `b` subscribes to it.
//! let news = CdId(42);
//! a.node.announce([Announcement { id: news, label: "/news".into(), extent: LogExtent::default() }], Time(0));
//! let descriptor = Descriptor::announced(news);
//! b.node.want([Interest { descriptor, serial: 1, since: Time(0), reaches_back: false }], Time(0));
//! run(&mut a, &mut b, 0..100);
//!
//! // `a` has put an item into its log, and publishes it.
//! let item = LoggedItem { seq: Seq(1), body: "hello".into() };
//! let batch = Batch { accepted: Time(100), envelope: Bytes::new(), items: vec![item] };
//! let descriptors = ItemDescriptors { announced: vec![news], refined: Vec::new() };
//! a.node.publish(&batch, &[descriptors], |_| true, Time(100));
//! run(&mut a, &mut b, 100..200);
//!
//! assert_eq!(b.delivered, ["hello"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Terms
//!
//! | Term | Meaning |
//! |---|---|
//! | **item** | One piece of published content. To this crate it is opaque bytes, a number and some descriptors |
//! | **edge** | A router that has producers and consumers. An *interior* router only forwards |
//! | **origin** | The edge at which an item was published. Its driver keeps the item in a *log* |
//! | **descriptor** | The hash of something that an item has, such as a topic or a word. Items are forwarded by these |
//! | **announce** | To tell all routers that this one publishes a descriptor. A router's *advert* lists what it announces |
//! | **family** | An announced descriptor with its *refinements*: narrower descriptors that are never announced |
//! | **interest** | One subscription's need for one descriptor. A descriptor with an interest is *wanted* |
//! | **definition** | A subscription's whole filter, as bytes that only edges can run. It narrows an interest |
//! | **anchor**, **defined route** | The descriptor of an interest with a definition, and the pair of the two |
//! | **join**, **prune** | Tell a neighbour to start, or to stop, sending the items with a descriptor |
//! | **coordinator** | The publisher of a family that is the root of the family's trees |
//! | **bundle** | A frame with items of one origin that share an *envelope*, the common part of their document |
//! | **port**, **interface** | A link to a neighbour, or the *local* port: this router's own producers and consumers |
//! | **link state** | What a router floods to all others about itself and its links |
//! | **epoch** | A random number that identifies one run of a router, from start to stop |
//!
//! # Modules
//!
//! From the top down. A module imports only from those below it, which the workspace's `layers` test checks.
//!
//! | Module | Content | State |
//! |---|---|---|
//! | `deprecated` | released names that have a better one | |
//! | `node` | the public API, and the dispatch of frames and timers | [`Node`], which owns all below |
//! | `membership` | routers that choose their links: admitting, dialling, repair, leaving, reorganisation | `MembershipProtocol` |
//! | `messaging` | opaque messages from one router to another | |
//! | `query` | questions down the publisher trees, and the merging of answers | `Queries` |
//! | `forwarding` | the fast path of items | `Forwarder` |
//! | `recovery` | cursors, flows, and catch-up from the origin's log | `Recovery` |
//! | `trees` | publisher and subscriber interface lists, joins and prunes, and their definitions | `Trees` |
//! | `flooding` | how link states and adverts get to every router | `Flooding` |
//! | `routing` | the link-state database, shortest paths and the directory | `Routing`, within `Flooding` |
//! | `link` | neighbours, their queues, and the handshake | `Links`, `Handshake` |
//! | `api` | the data that passes between a node and its driver | `ActionQueue` |
//! | `wire` | frames | |
//! | `interface` | ports, and sets of them | |
//! | `id` | IDs and the time | |
//!
//! To follow an item, read `node/publish.rs`, `forwarding/`, and then `recovery/edge/` up to [`Action::Deliver`]. To
//! follow a [`Definition`], start at `api/definition.rs`.

mod api;
mod deprecated;
mod flooding;
mod forwarding;
mod id;
mod interface;
mod link;
mod membership;
mod messaging;
mod node;
mod query;
mod recovery;
mod routing;
mod trees;
mod wire;

pub use api::{
    Action, Announcement, Answer, Batch, CloseReason, Config, Counters, Cursor, CursorChange, Definition,
    DefinitionChanges, DefinitionLimits, DefinitionStatus, Delivery, Gap, Hit, Interest, Interface,
    ItemDescriptors, LinkStatus, LogExtent, LogPosition, LoggedItem, MAX_ADDRESS_BYTES, MAX_ANNOUNCED,
    MAX_LABEL_BYTES, Membership, Passed, Precision, Question, ReceivedItem, Reorganisation, Replay,
    RouterStatus, TableSizes, TreeStatus,
};
pub use deprecated::*;
pub use id::{
    CdId, DefinitionId, Descriptor, DialId, Epoch, InvalidRouterId, LinkId, QueryId, RouterId, Seq, Time,
};
pub use link::TooManyLinks;
pub use node::Node;
pub use wire::MAX_ITEM_BYTES;
