//! Questions, their answers, and how two answers merge (XTreeNet, section 2.6).

use std::cmp::Ordering;
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashSet;

use crate::id::CdId;

/// A question for every router that publishes any of some descriptors.
#[derive(Clone, Debug)]
pub struct Question {
    /// The announced descriptors whose publisher trees it follows.
    pub families: Vec<CdId>,
    /// How many of the best hits to bring back.
    pub limit: usize,
    /// The timeout: how long to wait for the hits.
    pub patience: Duration,
    /// What is asked, which only edges can read.
    pub body: Bytes,
}

/// One result.
#[derive(Clone, Debug, PartialEq)]
pub struct Hit {
    /// Higher is better, and NaN is worst.
    pub score: f64,
    /// Breaks ties, smaller first. Hits with the same key are one result.
    pub key: Bytes,
    /// The result, which only edges can read.
    pub body: Bytes,
}

/// The results of a search, or of several merged.
#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// Best first.
    pub hits: Vec<Hit>,
    /// There may be more results after the last one here.
    pub more: bool,
    /// The routers that may have results and did not give them. That includes publishers that have
    /// [left](crate::Node::has_left).
    pub missing: Vec<String>,
}

impl Hit {
    /// The order of results, best first.
    pub fn rank(&self, other: &Self) -> Ordering {
        let by_score = other.score.partial_cmp(&self.score);
        by_score
            .unwrap_or_else(|| self.score.is_nan().cmp(&other.score.is_nan()))
            .then_with(|| self.key.cmp(&other.key))
    }
}

impl Answer {
    /// Merges `other` into this answer, best first and each key once. This answer's hits must be in that order already.
    ///
    /// If either answer was cut short, hits that rank below its last one are dropped, because it may have left out
    /// better ones. For example, 9 7 (and more) merged with 8 6 gives 9 8 7 (and more).
    pub fn merge(&mut self, mut other: Self) {
        other.hits.sort_by(Hit::rank);
        let cut_offs = self.cut_off().into_iter().chain(other.cut_off());
        let cut_off = cut_offs.min_by(|a, b| a.rank(b)).cloned();

        self.more |= other.more;
        self.missing.append(&mut other.missing);
        self.hits.append(&mut other.hits);
        self.hits.sort_by(Hit::rank);
        let mut seen = HashSet::default();
        self.hits.retain(|hit| {
            let is_first_with_key = seen.insert(hit.key.clone());
            is_first_with_key && cut_off.as_ref().is_none_or(|last| hit.rank(last).is_le())
        });
    }

    /// The last hit, if the answer was cut short there.
    fn cut_off(&self) -> Option<&Hit> {
        self.hits.last().filter(|_| self.more)
    }
}
