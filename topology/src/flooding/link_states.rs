//! Sending this router's link state, and taking in those of the others.

use super::Flooding;
use super::id_conflict::Verdict;
use crate::api::{Action, ActionQueue};
use crate::id::{RouterId, Time, millis};
use crate::interface::Port;
use crate::link::Links;
use crate::routing::{RouterRecord, Version};
use crate::wire::message::{LinkState, MembershipInfo, SummaryEntry};
use crate::wire::{self, Frame, Kind, Malformed};

/// Routers beyond this many are ignored until others have been forgotten.
const MAX_ROUTERS: usize = 1 << 16;

impl Flooding {
    /// Floods a new version of this router's link state.
    pub(crate) fn originate_link_state(
        &mut self,
        membership: Option<MembershipInfo>,
        links: &mut Links,
        now: Time,
    ) {
        self.is_own_link_state_stale = false;
        self.link_state_number = self.link_state_number.saturating_add(1);
        let me = self.routing.me().clone();
        let state = LinkState {
            router: me.to_string(),
            version: self.link_state_number,
            epoch: self.epoch.0,
            edge: self.is_edge,
            pool: self.pool.clone(),
            takes_definitions: self.takes_definitions,
            neighbours: links.neighbours().map(RouterId::to_string).collect(),
            uptime_ms: self.uptime_ms(now),
            outbids: self.id_conflicts.take_outbid_epoch().map(|epoch| epoch.0),
            membership,
        };
        let record = RouterRecord::from_wire(&state, Frame::new(Kind::LinkState, &state))
            .expect("this router's own link state is well-formed");
        links.flood(&record.frame, Port::LOCAL);
        self.routing.db.insert(me, record);
    }

    pub(crate) fn on_link_state(
        &mut self,
        from: Port,
        frame: &Frame,
        links: &mut Links,
        actions: &mut ActionQueue,
        now: Time,
    ) -> Result<(), Malformed> {
        // Flooding brings many copies. To dismiss those cheaply, only the name and the version are decoded at first.
        let header: SummaryEntry = frame.decode()?;
        let router = wire::parse_router(&header.router)?;
        let stored = self.routing.db.get(&router).map(|record| record.version);
        if stored.is_some_and(|stored| stored >= Version::from_wire(header.version, header.epoch)) {
            return Ok(());
        }
        let state: LinkState = frame.decode()?;
        if router == *self.routing.me() {
            self.on_link_state_with_own_id(&state, actions, now);
            return Ok(());
        }
        if stored.is_none() {
            if self.routing.db.records().len() >= MAX_ROUTERS {
                return Ok(());
            }
            self.ask_for_forgotten_state(now);
        }
        let record = RouterRecord::from_wire(&state, frame.detached())?;
        links.flood(&record.frame, from);
        self.routing.db.insert(router, record);
        self.recompute_soon(now);
        Ok(())
    }

    /// Another run has flooded a newer link state under this router's ID.
    fn on_link_state_with_own_id(&mut self, theirs: &LinkState, actions: &mut ActionQueue, now: Time) {
        match self.id_conflicts.judge(theirs, self.uptime_ms(now)) {
            Verdict::Stop => actions.push(Action::IdTaken),
            Verdict::Outbid => {
                self.link_state_number = self.link_state_number.max(theirs.version);
                self.mark_own_link_state_stale(now);
            }
        }
    }

    fn uptime_ms(&self, now: Time) -> u64 {
        millis(now.since(self.started))
    }
}
