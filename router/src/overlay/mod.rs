//! Drives the protocol's state machine, the [`Node`], with real time and real links.
//!
//! The node sits behind one lock, which only this module takes. Each method of [`Overlay`] locks it, calls the node,
//! and carries out the actions that the node asks for before it unlocks. A forwarded frame therefore goes from one
//! link's task to another's without crossing a channel.
//!
//! Forwarding waits while the lock is held. So no method blocks or takes another part's lock meanwhile, and work on
//! many descriptors is done a chunk at a time. The crate's root has the [order of locks](crate#the-order-of-locks).
//!
//! | File | Serves |
//! |---|---|
//! | `publishing` | The producer: announcements, new items and replays |
//! | `subscribing` | The consumer: interests, cursors and flow control |
//! | `querying` | Questions to other routers, and this router's answers |
//! | `messaging` | The pool: messages between its members |
//! | `status`, `precision`, `survey` | The operator: this router's state, how exactly it routes, and every router's state |
//! | `directory`, `marks` | The announced descriptors by name, and which of them a client may see |
//! | `connect`, `link`, `membership` | The sockets |
//! | `actions` | The node: what it asks for is done there |

mod actions;
mod connect;
mod directory;
mod link;
mod marks;
mod membership;
mod messaging;
mod precision;
mod publishing;
mod querying;
mod status;
mod subscribing;
mod survey;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::time::{sleep, timeout_at};
use tokio_util::sync::CancellationToken;
use xtreenet_topology::{Answer, Config, Delivery, LinkId, Node, QueryId, Time};

pub(crate) use self::actions::EdgeJob;
use self::directory::Directory;
pub(crate) use self::directory::{Anchor, FilterRequest, SubscriptionInterest};
use self::link::{ConfiguredPeer, LinkHandle};
pub(crate) use self::marks::Mark;
use self::membership::MembershipChannels;
pub(crate) use self::messaging::Mailbox;
use self::precision::Arrivals;
pub(crate) use self::precision::{FilterRouting, RoutingReport};
pub(crate) use self::publishing::{FamilyDemand, MappedBatch};
pub(crate) use self::status::OverlayStatus;
pub(crate) use self::survey::{PoolReport, RouterReport};
use crate::store::Store;

/// The timer task wakes at least this often, even if the node has no deadline.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
const DRAIN_POLL_INTERVAL: Duration = Duration::from_millis(10);

/// This router's part in the overlay.
pub(crate) struct Overlay {
    pub arrivals: Arc<Arrivals>,
    state: Mutex<State>,
    store: Arc<Store>,
    /// Wakes the timer task when the node's deadline has come nearer.
    deadline_changed: Notify,
    /// Cancelled when a router that started earlier turns out to have this one's ID.
    id_taken: CancellationToken,
}

/// The node, and all that is needed to carry out its actions.
struct State {
    node: Node,
    /// When the lock was taken.
    now: Time,
    directory: Directory,
    arrivals: Arc<Arrivals>,
    links: HashMap<LinkId, LinkHandle>,
    configured_peers: Vec<ConfiguredPeer>,
    membership: MembershipChannels,
    /// `None` unless this edge is in a pool.
    mailbox: Option<Arc<Mailbox>>,
    /// `None` unless this edge is in a pool.
    pool: Option<PoolReport>,
    /// This router's own questions, each with where its answer goes.
    askers: HashMap<QueryId, oneshot::Sender<Answer>>,
    /// The searches that this edge is running, each with the token that stops it.
    searches: HashMap<QueryId, CancellationToken>,
    deliveries: mpsc::UnboundedSender<Delivery>,
    jobs: mpsc::UnboundedSender<EdgeJob>,
    started: Time,
    /// When the timer task will next wake.
    timer_set_for: Time,
    id_taken: CancellationToken,
}

/// The node's work for the edge. The channels have no limit of their own, since the node bounds what it puts in them.
pub(crate) struct EdgeQueues {
    pub deliveries: mpsc::UnboundedReceiver<Delivery>,
    pub jobs: mpsc::UnboundedReceiver<EdgeJob>,
}

impl Overlay {
    pub(crate) fn new(config: Config, store: Arc<Store>) -> (Arc<Self>, EdgeQueues) {
        let now = store.clock.now();
        let id_taken = CancellationToken::new();
        let (deliveries, delivery_queue) = mpsc::unbounded_channel();
        let (jobs, job_queue) = mpsc::unbounded_channel();
        let arrivals = Arc::<Arrivals>::default();
        let state = State {
            node: Node::new(config, now),
            now,
            directory: Directory::default(),
            arrivals: arrivals.clone(),
            links: HashMap::new(),
            configured_peers: Vec::new(),
            membership: MembershipChannels::new(),
            mailbox: None,
            pool: None,
            askers: HashMap::new(),
            searches: HashMap::new(),
            deliveries,
            jobs,
            started: now,
            timer_set_for: now,
            id_taken: id_taken.clone(),
        };
        let overlay =
            Self { arrivals, state: Mutex::new(state), store, deadline_changed: Notify::new(), id_taken };
        (Arc::new(overlay), EdgeQueues { deliveries: delivery_queue, jobs: job_queue })
    }

    /// Ticks the node at each of its deadlines, for ever.
    pub(crate) async fn run_timers(self: Arc<Self>) {
        loop {
            let deadline = self.with(|state| {
                state.node.tick(state.now);
                state.timer_set_for = state.node.deadline().min(state.now + LONGEST_SLEEP);
                state.timer_set_for
            });
            timeout_at(self.store.clock.instant(deadline).into(), self.deadline_changed.notified())
                .await
                .ok();
        }
    }

    /// Whether a router that started earlier has this one's ID. This router must then stop.
    pub(crate) fn is_id_taken(&self) -> bool {
        self.id_taken.is_cancelled()
    }

    /// Returns once [`Self::is_id_taken`] is true.
    pub(crate) async fn until_id_taken(&self) {
        self.id_taken.cancelled().await;
    }

    /// Returns once no frame waits for any link.
    pub(crate) async fn until_drained(&self) {
        while self.with(|state| state.node.links().any(|link| link.queued_bytes > 0)) {
            sleep(DRAIN_POLL_INTERVAL).await;
        }
    }

    /// Runs `work` under the lock, then carries out what the node asks for.
    fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        // The clock is read under the lock, so that the node never sees time go backwards.
        state.now = self.store.clock.now();
        let value = work(&mut state);
        state.run_actions();
        let deadline = state.node.deadline();
        if deadline < state.timer_set_for {
            state.timer_set_for = deadline;
            self.deadline_changed.notify_one();
        }
        value
    }
}
