//! Drives the protocol's state machine with real time and real links.
//!
//! The node sits behind one lock. Whoever has something for it takes the lock, tells it, and hands out what it asks
//! for in return, so a forwarded frame crosses no channel.

mod connect;
mod directory;
mod link;
mod mailbox;
mod membership;
mod survey;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use xtreenet_topology::{
    Action, Answer, Config, Delivery, LinkId, Node, QueryId, Question, Replay, RouterId, Time,
};

pub(crate) use self::connect::{Dial, dial, listen};
use self::directory::Directory;
pub(crate) use self::directory::{Anchor, Interest};
use self::link::Wires;
pub(crate) use self::mailbox::Mailbox;
use self::membership::Wishes;
pub(crate) use self::survey::{PoolReport, Report};
use crate::refusal::Refusal;
use crate::store::Store;

pub(crate) struct Overlay {
    state: Mutex<State>,
    store: Arc<Store>,
    /// The node's deadline has come nearer.
    timer: Notify,
    /// Cancelled when a router that started earlier turns out to have this one's ID.
    pub id_taken: CancellationToken,
}

/// The node, and all that is needed to carry out its actions.
pub(crate) struct State {
    pub node: Node,
    pub now: Time,
    pub directory: Directory,
    /// The configured neighbours.
    pub dials: Vec<Dial>,
    /// Both only in a pool.
    pub mailbox: Option<Arc<Mailbox>>,
    pub pool: Option<PoolReport>,
    links: HashMap<LinkId, Wires>,
    wishes: Wishes,
    askers: HashMap<QueryId, oneshot::Sender<Answer>>,
    searches: HashMap<QueryId, CancellationToken>,
    deliveries: mpsc::UnboundedSender<Delivery>,
    errands: mpsc::UnboundedSender<Errand>,
    started: Time,
    timer_set_for: Time,
    id_taken: CancellationToken,
}

/// The node's work for the edge. The node itself bounds both queues.
pub(crate) struct EdgeQueues {
    pub deliveries: mpsc::UnboundedReceiver<Delivery>,
    pub errands: mpsc::UnboundedReceiver<Errand>,
}

/// Something to look up in the log for another edge.
pub(crate) enum Errand {
    Replay(Replay),
    Search {
        id: QueryId,
        body: Bytes,
        abandoned: CancellationToken,
    },
    /// A subscription is moving from here to another edge.
    Export {
        id: QueryId,
        request: Bytes,
    },
}

impl Overlay {
    pub(crate) fn new(config: Config, store: Arc<Store>) -> (Arc<Self>, EdgeQueues) {
        let (now, id_taken) = (store.clock.now(), CancellationToken::new());
        let ((deliveries, delivery_queue), (errands, errand_queue)) =
            (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        let state = State {
            node: Node::new(config, now),
            now,
            directory: Directory::default(),
            dials: Vec::new(),
            mailbox: None,
            pool: None,
            links: HashMap::new(),
            wishes: Wishes::new(),
            askers: HashMap::new(),
            searches: HashMap::new(),
            deliveries,
            errands,
            started: now,
            timer_set_for: now,
            id_taken: id_taken.clone(),
        };
        let overlay = Self { state: Mutex::new(state), store, timer: Notify::new(), id_taken };
        (Arc::new(overlay), EdgeQueues { deliveries: delivery_queue, errands: errand_queue })
    }

    /// Runs `work` on the node, then carries out what the node asks for.
    pub(crate) fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        // Read under the lock, so that the node never sees time go backwards.
        state.now = self.store.clock.now();
        let value = work(&mut state);
        state.act();
        let deadline = state.node.deadline();
        if deadline < state.timer_set_for {
            state.timer_set_for = deadline;
            self.timer.notify_one();
        }
        value
    }

    pub(crate) async fn keep_time(self: Arc<Self>) {
        loop {
            let deadline = self.with(|state| {
                state.node.tick(state.now);
                state.timer_set_for = state.node.deadline().min(state.now + Duration::from_secs(60));
                state.timer_set_for
            });
            tokio::time::timeout_at(self.store.clock.instant(deadline).into(), self.timer.notified())
                .await
                .ok();
        }
    }

    /// Asks the overlay. Dropping the future cancels the question everywhere.
    pub(crate) async fn ask(&self, question: &Question) -> Result<Answer, Refusal> {
        self.answer_to(|node, now| node.ask(question, now)).await
    }

    pub(crate) async fn ask_router(&self, router: &RouterId, question: &Question) -> Result<Answer, Refusal> {
        self.answer_to(|node, now| node.ask_router(router, question, now)).await
    }

    async fn answer_to(&self, ask: impl FnOnce(&mut Node, Time) -> QueryId) -> Result<Answer, Refusal> {
        struct Asking<'a>(&'a Overlay, QueryId);

        impl Drop for Asking<'_> {
            fn drop(&mut self) {
                self.0
                    .with(|state| state.askers.remove(&self.1).map(|_| state.node.cancel(self.1, state.now)));
            }
        }

        let (sender, answer) = oneshot::channel();
        let _asking = self.with(|state| {
            let id = ask(&mut state.node, state.now);
            state.askers.insert(id, sender);
            Asking(self, id)
        });
        answer.await.map_err(|_| Refusal::stopping())
    }

    pub(crate) fn answer(&self, id: QueryId, answer: Option<Answer>) {
        self.with(|state| {
            state.searches.remove(&id);
            state.node.answer(id, answer, state.now);
        });
    }

    /// Returns once no frame waits for any link.
    pub(crate) async fn drained(&self) {
        while self.with(|state| state.node.links().any(|link| link.queued_bytes > 0)) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

impl State {
    /// Carries out the node's actions. A queue without a receiver belongs to an edge that has stopped.
    pub(crate) fn act(&mut self) {
        while let Some(action) = self.node.poll_action() {
            match action {
                Action::Transmit(link) => self.links.get(&link).into_iter().for_each(Wires::wake),
                Action::LinkUp { link, peer } => self.link_up(link, peer),
                Action::Close { link, reason, farewell } => {
                    self.links.get_mut(&link).into_iter().for_each(|wires| wires.close(&reason, &farewell));
                }
                Action::Announced(labels) => self.directory.announced(labels, &mut self.node, self.now),
                Action::Withdrawn(families) => self.directory.withdrawn(families, &mut self.node, self.now),
                Action::Deliver(delivery) => drop(self.deliveries.send(delivery)),
                Action::Replay(replay) => drop(self.errands.send(Errand::Replay(replay))),
                Action::Search { id, body } => {
                    let abandoned = self.searches.entry(id).or_default().clone();
                    drop(self.errands.send(Errand::Search { id, body, abandoned }));
                }
                Action::Report { id, body } => self.report(id, &body),
                Action::Asked { id, body } => drop(self.errands.send(Errand::Export { id, request: body })),
                Action::AbandonSearch(id) => {
                    self.searches.remove(&id).iter().for_each(CancellationToken::cancel)
                }
                Action::Answered(id, answer) => drop(self.askers.remove(&id).map(|asker| asker.send(answer))),
                Action::Dial { dial, address } => self.wishes.call(dial, address),
                Action::Remember(addresses) => drop(self.wishes.addresses.send_replace(addresses)),
                Action::Left { unconfirmed } => drop(self.wishes.left.send_replace(Some(unconfirmed))),
                Action::Message { from, body } => {
                    if let Some(mailbox) = &self.mailbox {
                        mailbox.put(from, &body);
                    }
                }
                Action::IdTaken => self.id_taken.cancel(),
                other => {
                    tracing::error!(?other, "the protocol asked for something that this router cannot do")
                }
            }
        }
    }
}
