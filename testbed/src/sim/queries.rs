//! Checks each answer against a search of all logs in one place.

use std::collections::BTreeSet;

use xtreenet_topology::{Answer, Hit, QueryId, RouterId};

use super::content::{Filter, ItemId, family};
use super::router::{OverlayHealth, PendingQuery, Router};
use super::world::World;

/// In a sound overlay, a query must find an item of this age, even if the item's topic is new.
const FOUND_WITHIN_MS: u64 = 1000;

impl World {
    /// Asks a query at a router, and notes what is needed to check the answer.
    pub(super) fn ask(&mut self, router: usize, topics: Vec<u32>, top: usize, overlay: OverlayHealth) {
        let Some(id) = self.with_driver(router, |driver, cx| driver.ask(&topics, top, cx)) else { return };
        let known_publishers = self.known_publishers(router, &topics);
        let filter = Filter::of_topics(topics);
        let query = PendingQuery { filter, top, asked_at: self.events.now, overlay, known_publishers };
        self.routers[router].pending_queries.insert(id, query);
        self.drive_pending(router);
    }

    pub(super) fn check_answer(&mut self, router: usize, id: QueryId, answer: &Answer) {
        self.history.report.answers += 1;
        let complaint = match self.routers[router].pending_queries.remove(&id) {
            Some(query) => self.wrong_hits(answer, &query).or_else(|| self.omission(answer, &query, router)),
            None => Some("was not asked for, or came twice".to_owned()),
        };
        if let Some(complaint) = complaint {
            self.history.violation(format!(
                "query: the answer at router {router} at {} ms {complaint}",
                self.events.now
            ));
        }
    }

    /// Describes what is wrong with the hits that an answer has, if anything is.
    fn wrong_hits(&self, answer: &Answer, query: &PendingQuery) -> Option<String> {
        let matches = |hit: &Hit| query.filter.matches(&self.history.item(ItemId::read(&hit.key)).content);
        if !answer.hits.is_sorted_by(|a, b| a.rank(b).is_lt()) || !answer.hits.iter().all(matches) {
            return Some("has hits that are out of order, repeated or wrong".to_owned());
        }
        if answer.hits.len() > query.top || answer.more && answer.hits.len() < query.top {
            return Some(format!("has {} hits for a top {}", answer.hits.len(), query.top));
        }
        None
    }

    /// Describes the first item or router that an answer has wrongly left out.
    fn omission(&self, answer: &Answer, query: &PendingQuery, asker: usize) -> Option<String> {
        let calm = query.overlay == OverlayHealth::Sound
            && self.history.last_disturbance.is_none_or(|at| at < query.asked_at);
        let still_known = self.known_publishers(asker, &query.filter.topics);
        // What ranks below the last hit of an answer that was cut short is rightly left out.
        let belongs =
            |hit: &Hit| !answer.more || answer.hits.last().is_some_and(|last| hit.rank(last).is_le());
        for Router { id: origin, driver, disk, .. } in &self.routers {
            let missing = answer.missing.iter().any(|name| name == origin.as_str());
            let same_run = driver.as_ref().is_some_and(|driver| driver.started < query.asked_at);
            // Even during a fault, an answer speaks for each publisher that ran and was known throughout, unless the
            // answer lists it as missing.
            let spoken_for = !missing
                && same_run
                && query.known_publishers.contains(origin)
                && still_known.contains(origin);
            for &(_, id) in disk.retained() {
                let item = self.history.item(id);
                let in_time = (spoken_for && item.accepted < query.asked_at)
                    || (calm && item.accepted + FOUND_WITHIN_MS < query.asked_at);
                let owed = in_time && query.filter.matches(&item.content) && belongs(&id.hit());
                if owed && !answer.hits.contains(&id.hit()) {
                    return Some(format!("lacks {id:?} of {origin}, with {:?} missing", answer.missing));
                }
            }
            if missing && calm {
                return Some(format!("says that {origin} is missing, though nothing is broken"));
            }
        }
        None
    }

    /// The routers that a node believes to publish any of these topics.
    fn known_publishers(&self, router: usize, topics: &[u32]) -> BTreeSet<RouterId> {
        let nodes = self.routers[router].driver.iter().map(|driver| &driver.node);
        nodes.flat_map(|node| topics.iter().flat_map(|&topic| node.tree(family(topic)).origins)).collect()
    }
}
