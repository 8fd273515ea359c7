//! Lets several edges hold their filters in one distributed automaton, as a state machine with no I/O.
//!
//! The design is that of *FoXtrot: Distributed Structural and Value XML Filtering* (Miliaraki and Koubarakis), and
//! section numbers in this crate refer to that paper.
//!
//! A [`Pool`] is one edge's part in a pool. It has two roles:
//!
//! - As the **home** of its own subscriptions, it spreads their filters over the members and has its items matched
//!   there.
//! - As a **member**, it holds a **share** of all homes' filters, and matches items for those homes.
//!
//! Each home tells the members how it has laid out its own filters. So matching stays exact while members disagree on
//! who is in the pool, and they need no consensus.
//!
//! An item is matched in two phases. First the members follow it through the automaton, which knows only one path of
//! each filter, and so finds the members that *may* hold a matching filter. Then each of those members *checks* the
//! item against its whole filters. Only the check produces matches.
//!
//! # Example
//!
//! Two edges form a pool. The first has one subscription, and matches one item. The loop is the driver.
//!
//! ```
//! use xtreenet_mapper::{FilterSpec, Hints, Reader};
//! use xtreenet_pool::{Action, Member, Pool, PreparedFilter, Settings};
//! use xtreenet_topology::{Epoch, Time};
//!
//! let members = [Member::new("a".parse()?, Epoch(1)), Member::new("b".parse()?, Epoch(1))];
//! let mut pools = members.clone().map(|me| Pool::new(me, Settings::default(), 0, Time(0)));
//! for pool in &mut pools {
//!     pool.set_members(members.clone(), Time(0));
//! }
//!
//! // The driver stores the filters. The pool asks for them when it is ready to place them.
//! let spec = FilterSpec { xpath: Some("/order/part".into()), ..FilterSpec::default() };
//! let filter = PreparedFilter::new(1, &spec)?;
//! pools[0].set_last_stored(1);
//!
//! let items = Reader::default().read(b"<order><part/></order>", &Hints::default())?.items;
//! pools[0].submit(&items);
//!
//! // A home lets the membership settle before it places filters, so wait for its deadline.
//! let now = pools[0].deadline().unwrap();
//! let outcomes = 'matching: loop {
//!     if pools[0].wanted_page() == Some(0) {
//!         pools[0].supply_page(std::slice::from_ref(&filter));
//!     }
//!     for (sender, receiver) in [(0, 1), (1, 0)] {
//!         while let Some(action) = pools[sender].poll(now) {
//!             match action {
//!                 Action::Send(_, message) => pools[receiver].receive(&members[sender].name, message, now),
//!                 Action::Matched(outcomes) => break 'matching outcomes,
//!                 _ => unreachable!(),
//!             }
//!         }
//!     }
//! };
//! assert_eq!(outcomes[0].matched, [1]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Glossary
//!
//! | Term | Meaning |
//! |---|---|
//! | driver | The code that owns a [`Pool`], and gives it the clock, the network and the stored filters |
//! | label | One step of a filter's path: an element's name or `*`, as child or descendant; a word; a topic level |
//! | state | A node of the automaton, identified by the labels that lead to it from the start state |
//! | expand | To take every transition out of a state that an item allows |
//! | holder | A member that can expand a state: the state's *owner* on the hash ring, or a *replica* |
//! | fragment | The states up to `l` labels below a state, which its owner can expand too, without a message |
//! | bucket | One of the 64 groups into which the filters that end at a state are hashed. Each has its own owner |
//! | check | To run all the whole filters that a member holds on one item |
//! | layout | A home's members and settings, from which the holders of every state and bucket follow |
//! | session | The numbered *changes* by which one home builds its part of one member's share from nothing |
//! | rebalance | To move states and filters from their holders in one layout to those in the next |
//! | batch | The items that a home submits together. Each travels as a *document* |
//! | attempt | One try at matching a batch. A lost message or a new layout costs another attempt |
//! | step | The unit of [`Load`]: one state that a member was asked to expand for one item, or one check |
//!
//! # Modules
//!
//! A module imports only from the rows below its own. Start with `home`, which explains why matching is exact.
//!
//! | Module | Content |
//! |---|---|
//! | `deprecated` | Aliases for released names |
//! | `pool` | [`Pool`], which hands each call and message to one of the two roles |
//! | `home`, `share` | The two roles: placing filters (section 3.2); executing the automaton (section 3.3.2) |
//! | `layout`, `outbox` | Who holds a state or a bucket (sections 3.1 and 6.1); messages that wait to be sent |
//! | `ring`, `transition` | Consistent hashing; what is stored for a state, with the summary for pruning (section 4) |
//! | `wire`, `state_key` | The messages; the hash that identifies a state |
//! | `ids`, `member`, `settings` | The types of IDs and sequence numbers; [`Member`]; [`Settings`] |

mod deprecated;
mod home;
mod ids;
mod layout;
mod member;
mod outbox;
mod pool;
mod ring;
mod settings;
mod share;
mod state_key;
mod transition;
mod wire;

#[allow(deprecated)]
pub use self::deprecated::Entry;
pub use self::home::{Outcome, PreparedFilter};
pub use self::member::{MAX_MEMBERS, Member};
pub use self::pool::{Action, Pool};
pub use self::settings::{InvalidReplicas, Replicas, Settings};
pub use self::share::Load;
