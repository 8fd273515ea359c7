//! Questions and messages from this router's edge to other routers.

use bytes::Bytes;

use super::Node;
use crate::api::{Answer, Question};
use crate::id::{QueryId, RouterId, Time};
use crate::messaging;
use crate::query::QueryScope;

impl Node {
    /// Asks the routers that publish any of the question's descriptors, and no others. The outcome is an
    /// [`Action::Answered`](crate::Action::Answered), at the question's [timeout](Question::patience) at the latest.
    pub fn ask(&mut self, question: &Question, now: Time) -> QueryId {
        self.ask_scope(question, QueryScope::Publishers, now)
    }

    /// As [`Self::ask`], but asks every reachable router, interior ones too, each by an
    /// [`Action::Report`](crate::Action::Report). The question's families are not used.
    pub fn ask_all(&mut self, question: &Question, now: Time) -> QueryId {
        let me = self.id().clone();
        self.ask_scope(question, QueryScope::AllRouters { asker: &me }, now)
    }

    /// As [`Self::ask`], but asks one router, by an [`Action::Asked`](crate::Action::Asked). The question's families
    /// are not used.
    pub fn ask_router(&mut self, router: &RouterId, question: &Question, now: Time) -> QueryId {
        self.ask_scope(question, QueryScope::OneRouter(router), now)
    }

    /// Stops a question of this router's everywhere. There will be no outcome.
    pub fn cancel(&mut self, id: QueryId, now: Time) {
        self.now = now;
        self.with_queries(|queries, context| queries.cancel(id, context));
        self.settle();
    }

    /// Gives the results of an [`Action::Search`](crate::Action::Search), or `None` if it failed.
    pub fn answer(&mut self, id: QueryId, answer: Option<Answer>, now: Time) {
        self.now = now;
        self.with_queries(|queries, context| queries.on_local_answer(id, answer, context));
        self.settle();
    }

    /// Sends `body` to another router, where it comes out as [`Action::Message`](crate::Action::Message), at most once.
    ///
    /// The message is silently lost if there is no path, a queue on the way is full, or it is over 72 MiB. It may be
    /// overtaken while paths change.
    pub fn send(&mut self, to: &RouterId, body: Bytes, now: Time) {
        self.now = now;
        messaging::send(to, body, self.flooding.routing(), &mut self.links);
    }

    fn ask_scope(&mut self, question: &Question, scope: QueryScope, now: Time) -> QueryId {
        self.now = now;
        let id = self.with_queries(|queries, context| queries.ask(question, scope, context));
        self.settle();
        id
    }
}
