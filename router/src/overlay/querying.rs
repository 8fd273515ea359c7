//! Questions to other routers, and this router's answers to theirs.

use tokio::sync::oneshot;
use xtreenet_topology::{Answer, Node, QueryId, Question, RouterId, Time};

use super::Overlay;
use crate::api::Refusal;

/// Cancels a question when it is dropped, unless the answer has come.
struct CancelOnDrop<'a> {
    overlay: &'a Overlay,
    id: QueryId,
}

impl Overlay {
    /// Asks every publisher of the question's families. Dropping the future cancels the question everywhere.
    pub(crate) async fn ask(&self, question: &Question) -> Result<Answer, Refusal> {
        self.await_answer(|node, now| node.ask(question, now)).await
    }

    /// As [`Self::ask`], but asks one router.
    pub(crate) async fn ask_router(&self, router: &RouterId, question: &Question) -> Result<Answer, Refusal> {
        self.await_answer(|node, now| node.ask_router(router, question, now)).await
    }

    /// Answers a search or an export. With `None`, this router counts as missing.
    pub(crate) fn answer(&self, id: QueryId, answer: Option<Answer>) {
        self.with(|state| {
            state.searches.remove(&id);
            state.node.answer(id, answer, state.now);
        });
    }

    /// Has `ask` give the node a question, and waits for the answer.
    pub(super) async fn await_answer(
        &self,
        ask: impl FnOnce(&mut Node, Time) -> QueryId,
    ) -> Result<Answer, Refusal> {
        let (sender, answer) = oneshot::channel();
        let id = self.with(|state| {
            let id = ask(&mut state.node, state.now);
            state.askers.insert(id, sender);
            id
        });
        let _cancel = CancelOnDrop { overlay: self, id };
        answer.await.map_err(|_| Refusal::stopping())
    }
}

impl Drop for CancelOnDrop<'_> {
    fn drop(&mut self) {
        self.overlay.with(|state| {
            if state.askers.remove(&self.id).is_some() {
                state.node.cancel(self.id, state.now);
            }
        });
    }
}
