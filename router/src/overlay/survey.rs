//! Asks every router what only it knows: the traffic on its links, and its place in a descriptor's trees.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use xtreenet_topology::{Answer, CdId, Hit, Interface, QueryId, Question};

use super::{Overlay, RoutingReport, State};
use crate::api::Refusal;

const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_REPORTS: usize = 10_000;

/// What one router says of itself. It travels as JSON.
#[derive(Deserialize, Serialize, ToSchema)]
#[schema(as = Report)]
pub(crate) struct RouterReport {
    /// The router's own clock. Two reports give a rate.
    uptime_ms: u64,
    links: Vec<Traffic>,
    /// Only if a descriptor was asked about.
    #[serde(skip_serializing_if = "Option::is_none")]
    trees: Option<Trees>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pool: Option<PoolReport>,
    /// Absent if the router routes by anchors alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    routing: Option<RoutingReport>,
}

/// An edge's part in its pool.
#[derive(Clone, Deserialize, Serialize, ToSchema)]
pub(crate) struct PoolReport {
    pub name: String,
    /// Those within reach, itself included.
    pub members: usize,
    /// States of the distributed automaton that it holds now.
    pub states: u64,
    /// Filters that it keeps now, for any member's subscriptions.
    pub filters: u64,
    /// Requests that it has expanded since its start.
    pub steps: u64,
    /// Items that it has been sent to match since its start.
    #[serde(default)]
    pub documents: u64,
    /// The busiest member's steps over the mean, for the items that this edge has had matched of late.
    pub imbalance: f64,
}

/// Totals since a link came up.
#[derive(Deserialize, Serialize, ToSchema)]
pub(crate) struct Traffic {
    peer: String,
    items_sent: u64,
    items_received: u64,
    bytes_sent: u64,
    bytes_received: u64,
    queued_bytes: usize,
}

/// A router's two interface lists for one descriptor and its refinements (XTreeNet, Figure 2).
#[derive(Deserialize, Serialize, ToSchema)]
pub(crate) struct Trees {
    /// It has producers of its own.
    publishes: bool,
    /// It has consumers of its own.
    subscribes: bool,
    /// The neighbours that lead to publishers. Queries go there.
    toward_publishers: Vec<String>,
    /// The neighbours that lead to subscribers. Items go there.
    toward_subscribers: Vec<String>,
}

impl Overlay {
    /// The reports of the routers that answered in time, by ID. With a `family`, they include its trees.
    pub(crate) async fn survey(
        &self,
        family: Option<CdId>,
    ) -> Result<BTreeMap<String, RouterReport>, Refusal> {
        let body = family.iter().flat_map(|family| family.0.to_be_bytes()).collect();
        let question = Question { families: Vec::new(), limit: MAX_REPORTS, patience: TIMEOUT, body };
        let answer = self.await_answer(|node, now| node.ask_all(&question, now)).await?;
        let read = |hit: &Hit| {
            Some((str::from_utf8(&hit.key).ok()?.into(), serde_json::from_slice(&hit.body).ok()?))
        };
        Ok(answer.hits.iter().filter_map(read).collect())
    }
}

impl State {
    /// `question` is empty, or the ID of the descriptor whose trees are asked about.
    pub(super) fn answer_survey(&mut self, id: QueryId, question: &[u8]) {
        let links = self.node.links().map(|link| Traffic {
            peer: link.peer.to_string(),
            items_sent: link.items_sent,
            items_received: link.items_received,
            bytes_sent: link.bytes_sent,
            bytes_received: link.bytes_received,
            queued_bytes: link.queued_bytes,
        });
        let trees = question.first_chunk().map(|&family| {
            let tree = self.node.tree(CdId(u64::from_be_bytes(family)));
            Trees {
                publishes: tree.publishers.contains(&Interface::Local),
                subscribes: tree.subscribers.contains(&Interface::Local),
                toward_publishers: neighbours(&tree.publishers),
                toward_subscribers: neighbours(&tree.subscribers),
            }
        });
        let uptime_ms = self.now.since(self.started).as_millis() as u64;
        let report = RouterReport {
            uptime_ms,
            links: links.collect(),
            trees,
            pool: self.pool.clone(),
            routing: Some(self.routing_report()),
        };
        let hit = Hit {
            score: 0.0,
            key: Bytes::from(self.node.id().to_string()),
            body: serde_json::to_vec(&report).expect("a report is plain data").into(),
        };
        self.node.answer(id, Some(Answer { hits: vec![hit], ..Answer::default() }), self.now);
    }
}

fn neighbours(interfaces: &[Interface]) -> Vec<String> {
    let name = |interface: &Interface| match interface {
        Interface::Link(peer) => Some(peer.to_string()),
        Interface::Local => None,
    };
    interfaces.iter().filter_map(name).collect()
}
