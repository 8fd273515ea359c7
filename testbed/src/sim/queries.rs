//! Checks each answer against a search of all logs in one place.

use std::collections::BTreeSet;

use xtreenet_topology::{Answer, Hit, QueryId, RouterId};

use super::content::{Filter, ItemId, family};
use super::world::World;

/// An item under a new topic must be found after this many milliseconds.
const FOUND_WITHIN: u64 = 1000;

/// A query that has had no answer yet.
pub(super) struct Asked {
    filter: Filter,
    top: usize,
    at: u64,
    /// Nothing was broken, so nobody may be missing.
    calm: bool,
    /// The publishers that the asker had heard of. While something is broken, it can speak for no others.
    known: BTreeSet<RouterId>,
}

impl World {
    pub(super) fn ask(&mut self, router: usize, topics: Vec<u32>, top: usize, calm: bool) {
        let Some(id) = self.with(router, |driver, at| driver.ask(&topics, top, at)) else { return };
        let known = self.known_publishers(router, &topics);
        let asked = Asked { filter: Filter { topics, word: None }, top, at: self.agenda.now, calm, known };
        self.routers[router].asked.insert(id, asked);
        self.drive(router, |_, _| ());
    }

    pub(super) fn check_answer(&mut self, router: usize, id: QueryId, answer: &Answer) {
        self.ledger.report.answers += 1;
        let complaint = match self.routers[router].asked.remove(&id) {
            Some(asked) => self.fault_in(answer, &asked, router),
            None => Some("was not asked for, or came twice".to_owned()),
        };
        if let Some(complaint) = complaint {
            self.ledger.violation(format!(
                "query: the answer at router {router} at {} ms {complaint}",
                self.agenda.now
            ));
        }
    }

    fn fault_in(&self, answer: &Answer, asked: &Asked, asker: usize) -> Option<String> {
        let matches = |id: ItemId| asked.filter.matches(&self.ledger.item(id).content);
        if !answer.hits.is_sorted_by(|a, b| a.rank(b).is_lt())
            || !answer.hits.iter().all(|hit| matches(ItemId::read(&hit.key)))
        {
            return Some("has hits that are out of order, repeated or wrong".to_owned());
        }
        if answer.hits.len() > asked.top || answer.more && answer.hits.len() < asked.top {
            return Some(format!("has {} hits for a top {}", answer.hits.len(), asked.top));
        }

        let calm = asked.calm && self.ledger.disturbed.is_none_or(|at| at < asked.at);
        let still_known = self.known_publishers(asker, &asked.filter.topics);
        // What ranks below the last hit of an answer that was cut short is rightly left out.
        let belongs =
            |hit: &Hit| !answer.more || answer.hits.last().is_some_and(|last| hit.rank(last).is_le());
        for router in &self.routers {
            let missing = answer.missing.iter().any(|name| name == router.id.as_str());
            let same_run = router.driver.as_ref().is_some_and(|driver| driver.started < asked.at);
            let vouched =
                !missing && same_run && asked.known.contains(&router.id) && still_known.contains(&router.id);
            for &(_, id) in router.disk.held().iter().filter(|&&(_, id)| matches(id)) {
                let accepted = self.ledger.item(id).accepted;
                let owed = vouched && accepted < asked.at || calm && accepted + FOUND_WITHIN < asked.at;
                if owed && belongs(&id.hit()) && !answer.hits.contains(&id.hit()) {
                    return Some(format!("lacks {id:?} of {}, with {:?} missing", router.id, answer.missing));
                }
            }
            if missing && calm {
                return Some(format!("says that {} is missing, though nothing is broken", router.id));
            }
        }
        None
    }

    fn known_publishers(&self, router: usize, topics: &[u32]) -> BTreeSet<RouterId> {
        let nodes = self.routers[router].driver.iter().map(|driver| &driver.node);
        nodes.flat_map(|node| topics.iter().flat_map(|&topic| node.tree(family(topic)).origins)).collect()
    }
}
