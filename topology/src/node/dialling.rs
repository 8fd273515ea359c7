//! The calls that a router makes of its own accord, from the wish for a link to the answer.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::Node;
use crate::link::Peer;
use crate::membership::MAX_ADDRESS_BYTES;
use crate::ports::Port;
use crate::wire::message::{Referral, Request};
use crate::{Action, Closure, DialId, LinkId, RouterId, Time, TooManyLinks};

/// The next call is made when the last has ended, or has taken this long.
const CALL_SPACING: Duration = Duration::from_millis(250);
const MAX_CALLS: usize = 8;
/// A call that the driver has not reported on by then has failed.
const CALL_TIME: Duration = Duration::from_secs(15);
/// How often a newcomer lets itself be passed on before it insists.
const MAX_PASSES: u32 = 4;
pub(super) const MAX_REFERRALS: usize = 3;
/// A router that did not give a link is not chosen again for a while.
const SHUN_DECLINED: Duration = Duration::from_secs(1);
const SHUN_UNANSWERED: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Dialling {
    calls: BTreeMap<DialId, Call>,
    /// Where this router has been referred to, best first.
    leads: VecDeque<Wish>,
    next_call: Time,
    made: u64,
    pub shunned: BTreeMap<RouterId, Time>,
}

/// A link that this router would like.
pub(super) struct Wish {
    pub address: String,
    /// Who is expected there.
    pub router: Option<RouterId>,
    pub aim: Aim,
    /// A full router is to drop another link for it.
    pub insists: bool,
}

pub(super) enum Aim {
    /// To join the other's overlay, having been passed on this often.
    Merge(u32),
    /// Another way to routers that are within reach.
    Mend,
    /// To take the place of the links to the `old` neighbours, in the tree of `root`.
    Move { root: RouterId, old: Vec<RouterId> },
}

struct Call {
    wish: Wish,
    until: Time,
    link: Option<LinkId>,
    /// From its hello. The link is not up until it has said welcome too.
    peer: Option<Peer>,
}

impl Dialling {
    pub(super) fn is_rearranging(&self) -> bool {
        self.calls.values().any(|call| !matches!(call.wish.aim, Aim::Merge(_)))
    }

    /// When there is next something to do, given when a contact is next due.
    pub(super) fn deadline(&self, contact: Option<Time>) -> Option<Time> {
        let wish = if self.leads.is_empty() { contact } else { Some(Time(0)) };
        let next = wish.filter(|_| self.calls.len() < MAX_CALLS).map(|due| due.max(self.next_call));
        next.into_iter().chain(self.calls.values().next().map(|call| call.until)).min()
    }

    fn on(&mut self, link: LinkId) -> Option<(DialId, &mut Call)> {
        self.calls.iter_mut().find(|(_, call)| call.link == Some(link)).map(|(&dial, call)| (dial, call))
    }
}

impl Node {
    /// Starts a link on the connection that an [`Action::Dial`] asked for. Otherwise as [`Self::open_link`].
    pub fn open_dialled(
        &mut self,
        dial: DialId,
        vouch: impl Fn(&RouterId) -> bool + Send + 'static,
        now: Time,
    ) -> Result<LinkId, TooManyLinks> {
        let mut request = Request { interests: self.member.interests.sketch.words(), ..Request::default() };
        if let Some(Call { wish, .. }) = self.dialling.calls.get(&dial) {
            request.insists = wish.insists;
            request.passes = if let Aim::Merge(passes) = wish.aim { Some(passes) } else { None };
        }
        let link = self.open(true, Box::new(vouch), Some(request), now);
        match (&link, self.dialling.calls.get_mut(&dial)) {
            (Ok(link), Some(call)) => call.link = Some(*link),
            _ => self.end_call(dial, SHUN_DECLINED),
        }
        link
    }

    /// The connection that an [`Action::Dial`] asked for could not be made.
    pub fn dial_failed(&mut self, dial: DialId, now: Time) {
        self.now = now;
        self.end_call(dial, SHUN_UNANSWERED);
    }

    pub(super) fn call(&mut self, wish: Wish) {
        self.dialling.made += 1;
        let dial = DialId(self.dialling.made);
        self.actions.push_back(Action::Dial { dial, address: wish.address.clone() });
        self.dialling.calls.insert(dial, Call { wish, until: self.now + CALL_TIME, link: None, peer: None });
        self.dialling.next_call = self.now + CALL_SPACING;
    }

    /// Follows the next lead, or else looks for a router that is out of reach.
    pub(super) fn tend_calls(&mut self) {
        while let Some((&dial, _)) = self.dialling.calls.first_key_value().filter(|it| it.1.until <= self.now)
        {
            self.end_call(dial, SHUN_UNANSWERED);
        }
        if self.dialling.deadline(self.member.contacts.first_due()).is_none_or(|due| due > self.now) {
            return;
        }
        self.survey_now();
        let Self { dialling, member, map, now, .. } = self;
        dialling.leads.retain(|lead| lead.router.as_ref().is_none_or(|router| !map.is_reachable(router)));
        let wish = dialling.leads.pop_front().or_else(|| {
            let address = member.contacts.take_due(map, &mut member.rng, *now)?;
            Some(Wish { address, router: None, aim: Aim::Merge(0), insists: false })
        });
        // Two calls to one address would only be passed on to the same routers.
        let is_new = |wish: &Wish| dialling.calls.values().all(|call| call.wish.address != wish.address);
        if let Some(wish) = wish.filter(is_new).filter(|_| !self.is_parting())
            && (self.has_room() || self.is_willing_to_make_room())
        {
            self.call(wish);
        }
    }

    /// The router that was called has said who it is.
    pub(super) fn answered(&mut self, link: LinkId, peer: Peer) -> Result<(), Closure> {
        let (_, call) = self.dialling.on(link).ok_or(Closure::Declined)?;
        self.member.contacts.answered(&call.wish.address, &peer.id);
        if peer.id == self.config.id {
            return Err(self.namesake(peer));
        }
        call.peer.replace(peer).map_or(Ok(()), |_| Err(Closure::Malformed("a second hello")))
    }

    /// It has accepted the link.
    pub(super) fn welcomed(&mut self, port: Port, link: LinkId) -> Result<(), Closure> {
        let (dial, call) = self.dialling.on(link).ok_or(Closure::Stranger)?;
        let peer = call.peer.take().ok_or(Closure::Stranger)?;
        let Wish { aim, .. } = self.dialling.calls.remove(&dial).expect("it has just been found").wish;
        self.dialling.next_call = self.now + CALL_SPACING;
        let may_displace = match &aim {
            Aim::Merge(_) => self.can_make_room(),
            Aim::Mend => false,
            Aim::Move { root, old } => self.moved(root, old, &peer.id),
        };
        if !self.has_room() && !may_displace && self.links.port_to(&peer.id).is_none() {
            self.review_soon(true);
            return Err(Closure::Rearranged);
        }
        self.bring_up(port, peer)
    }

    /// It has named others to try. It is the last resort itself, in case none of them can be dialled from here.
    pub(super) fn referred(&mut self, link: LinkId, referrals: Vec<Referral>) {
        let Some((_, Call { wish: Wish { address, aim: Aim::Merge(passes), .. }, peer: Some(peer), .. })) =
            self.dialling.on(link)
        else {
            return;
        };
        let (passes, address, referrer) = (*passes + 1, address.clone(), peer.id.clone());
        let lead = |address, router, insists| Wish { address, router, aim: Aim::Merge(passes), insists };
        let usable = referrals.into_iter().filter(|referral| referral.address.len() <= MAX_ADDRESS_BYTES);
        let mut leads = usable.map(|it| lead(it.address, it.router.parse().ok(), passes == MAX_PASSES));
        if passes == 1 {
            self.dialling.leads = leads.take(MAX_REFERRALS).collect();
            let has_any = !self.dialling.leads.is_empty();
            self.dialling.leads.extend(has_any.then(|| lead(address, Some(referrer), true)));
        } else if passes <= MAX_PASSES
            && let Some(lead) = leads.next()
        {
            self.dialling.leads.push_front(lead);
        }
    }

    /// A connection has ended before its link came up.
    pub(super) fn call_dropped(&mut self, link: LinkId) {
        if let Some((dial, call)) = self.dialling.on(link) {
            let shun = if call.peer.is_some() { SHUN_DECLINED } else { SHUN_UNANSWERED };
            self.end_call(dial, shun);
        }
    }

    fn end_call(&mut self, dial: DialId, shun: Duration) {
        let Some(Call { wish, .. }) = self.dialling.calls.remove(&dial) else { return };
        self.dialling.next_call = self.now;
        if !matches!(wish.aim, Aim::Merge(_)) {
            self.dialling.shunned.extend(wish.router.map(|router| (router, self.now + shun)));
            self.review_soon(true);
        }
    }
}
