//! Carries out the actions that the node asks for. Nothing here waits: slow work goes to a task through a channel.

use bytes::Bytes;
use tokio_util::sync::CancellationToken;
use xtreenet_topology::{Action, DefinitionChanges, QueryId, Replay};

use super::State;

/// Something that an edge, this one or another, needs from this edge's store.
pub(crate) enum EdgeJob {
    /// Read from the log what an edge has missed, and pass it to [`replayed`](super::Overlay::replayed).
    Replay(Replay),
    /// Change the definitions that the producer runs, and call [`defined`](super::Overlay::defined).
    Define(DefinitionChanges),
    /// Answer a query, through [`answer`](super::Overlay::answer).
    Search {
        id: QueryId,
        body: Bytes,
        /// Cancelled when the asker no longer waits.
        abandoned: CancellationToken,
    },
    /// Give a page of a subscription that is migrating from here, through [`answer`](super::Overlay::answer).
    Export { id: QueryId, request: Bytes },
}

impl State {
    pub(super) fn run_actions(&mut self) {
        while let Some(action) = self.node.poll_action() {
            self.run_action(action);
        }
    }

    /// A send fails only if its receiver has stopped, and then the value is of no use to anybody.
    fn run_action(&mut self, action: Action) {
        match action {
            Action::Transmit(link) => {
                if let Some(handle) = self.links.get(&link) {
                    handle.wake_writer();
                }
            }
            Action::LinkUp { link, peer } => self.link_up(link, peer),
            Action::Close { link, reason, farewell: close_frame } => {
                if let Some(handle) = self.links.get_mut(&link) {
                    handle.close(reason, close_frame);
                }
            }
            Action::Announced(labels) => self.directory.add(labels, &mut self.node, self.now),
            Action::Withdrawn(families) => self.directory.remove(families, &mut self.node, self.now),
            Action::Deliver(delivery) => {
                self.deliveries.send(delivery).ok();
            }
            Action::Replay(replay) => self.queue_job(EdgeJob::Replay(replay)),
            Action::Define(changes) => self.queue_job(EdgeJob::Define(changes)),
            Action::Search { id, body } => {
                let abandoned = self.searches.entry(id).or_default().clone();
                self.queue_job(EdgeJob::Search { id, body, abandoned });
            }
            Action::Report { id, body } => self.answer_survey(id, &body),
            Action::Asked { id, body } => self.queue_job(EdgeJob::Export { id, request: body }),
            Action::AbandonSearch(id) => {
                if let Some(abandoned) = self.searches.remove(&id) {
                    abandoned.cancel();
                }
            }
            Action::Answered(id, answer) => {
                if let Some(asker) = self.askers.remove(&id) {
                    asker.send(answer).ok();
                }
            }
            Action::Dial { dial, address } => self.membership.request_dial(dial, address),
            Action::Remember(addresses) => self.membership.remember(addresses),
            Action::Left { unconfirmed } => self.membership.set_left(unconfirmed),
            Action::Message { from, body } => {
                if let Some(mailbox) = &self.mailbox {
                    mailbox.put(from, &body);
                }
            }
            Action::IdTaken => self.id_taken.cancel(),
            other => tracing::error!(?other, "the protocol asked for something that this router cannot do"),
        }
    }

    fn queue_job(&self, job: EdgeJob) {
        self.jobs.send(job).ok();
    }
}
