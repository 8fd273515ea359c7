//! The connections that a router dials of its own accord.
//!
//! Here, to *join* is to dial a router that is not reachable, as a newcomer. An *attempt* lasts from an
//! [`Action::Dial`] until it has failed or the link is granted:
//!
//! ```text
//! dial --> connected (`link` is set) --> hello (`peer` is set) --> welcome: granted
//!  |         |                             |
//!  +---------+--> failed: unanswered       +--> closed: declined, perhaps with referrals
//! ```
//!
//! A newcomer that is declined follows referrals. For example, the seed `s` refers it to `x`, `y` and `z`. It then
//! tries those in turn, and last `s` again, insisting. If `x` refers it on to `w`, it tries `w` before `y`. A referral
//! is dropped once its router is reachable, so all that are left go when the newcomer has joined.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::api::{Action, ActionQueue, CloseReason, MAX_ADDRESS_BYTES};
use crate::id::{DialId, LinkId, RouterId, Time};
use crate::link::Peer;
use crate::routing::{LinkStateDb, Sketch};
use crate::wire::message::{LinkRequest, Referral};

/// The next attempt to join is made this long after an attempt has begun or succeeded, or at once after one has failed.
const ATTEMPT_SPACING: Duration = Duration::from_millis(250);
/// No attempt to join is made while this many attempts are under way.
const MAX_ATTEMPTS: usize = 8;
/// An attempt that has not ended by then counts as unanswered.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(15);
/// A newcomer that has followed this many referrals in a row insists.
const MAX_REFERRAL_CHAIN: u32 = 4;
/// The most referrals that a router gives at once, or takes.
pub(super) const MAX_REFERRALS: usize = 3;
/// A router that did not give a link for a repair or a move is not chosen again for so long. One that declined may soon
/// have room. One that did not answer probably cannot be dialled from here.
const AVOID_DECLINED: Duration = Duration::from_secs(1);
const AVOID_UNANSWERED: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Dialler {
    /// IDs rise with time, so the first attempt is also the first to time out.
    attempts: BTreeMap<DialId, DialAttempt>,
    /// How many attempts have ever been made.
    dialled: u64,
    /// The referrals to follow, best first.
    referrals: VecDeque<DialTarget>,
    next_join_attempt: Time,
    /// The routers not to choose, each until the time given.
    avoided: BTreeMap<RouterId, Time>,
}

/// Where to dial, and why.
pub(super) struct DialTarget {
    pub address: String,
    /// The router that is expected there.
    pub router: Option<RouterId>,
    pub purpose: Purpose,
    /// If that router is full, it is to drop another link for this one.
    pub insists: bool,
}

pub(super) enum Purpose {
    /// To join the overlay of a router that is not reachable.
    Join { referrals_followed: u32 },
    /// To have another way to routers that are reachable.
    Repair,
    /// To have another parent.
    Move(MovePlan),
}

/// The links that a link to a new parent is to replace.
pub(super) struct MovePlan {
    /// The root of the tree in which this router moves.
    pub root: RouterId,
    /// The neighbours whose links are to go. The old parent comes first, if it is among them.
    pub old_neighbours: Vec<RouterId>,
}

#[derive(Clone, Copy)]
pub(super) enum DialFailure {
    /// A router answered, but no link came of it.
    Declined,
    Unanswered,
}

struct DialAttempt {
    target: DialTarget,
    deadline: Time,
    link: Option<LinkId>,
    peer: Option<Peer>,
}

/// Starting attempts.
impl Dialler {
    /// When an attempt next times out, or the next attempt to join can be made. `contact_due` is when a contact is next
    /// due.
    pub(super) fn deadline(&self, contact_due: Option<Time>) -> Option<Time> {
        let next_attempt = if self.attempts.len() >= MAX_ATTEMPTS {
            None
        } else if self.referrals.is_empty() {
            contact_due.map(|due| due.max(self.next_join_attempt))
        } else {
            Some(self.next_join_attempt)
        };
        let next_timeout = self.attempts.values().next().map(|attempt| attempt.deadline);
        next_attempt.into_iter().chain(next_timeout).min()
    }

    /// Whether an attempt for a repair or a move is under way. A router makes only one such change at a time.
    pub(super) fn is_changing_links(&self) -> bool {
        self.attempts.values().any(|attempt| !attempt.target.is_join())
    }

    pub(super) fn is_dialling(&self, address: &str) -> bool {
        self.attempts.values().any(|attempt| attempt.target.address == address)
    }

    /// The best referral to a router that is still not reachable.
    pub(super) fn take_referral(&mut self, db: &LinkStateDb) -> Option<DialTarget> {
        self.referrals.retain(|target| target.router.as_ref().is_none_or(|router| !db.is_reachable(router)));
        self.referrals.pop_front()
    }

    pub(super) fn dial(&mut self, target: DialTarget, actions: &mut ActionQueue, now: Time) {
        self.dialled += 1;
        let dial = DialId(self.dialled);
        actions.push(Action::Dial { dial, address: target.address.clone() });
        self.attempts
            .insert(dial, DialAttempt { target, deadline: now + ATTEMPT_TIMEOUT, link: None, peer: None });
        self.next_join_attempt = now + ATTEMPT_SPACING;
    }
}

/// The course of one attempt.
impl Dialler {
    /// The request for an attempt's hello. An attempt that has timed out gets a plain one, and its link is closed
    /// later.
    pub(super) fn link_request(&self, dial: DialId, interests: Sketch) -> LinkRequest {
        let mut request = LinkRequest { interests: interests.to_wire(), ..LinkRequest::default() };
        if let Some(DialAttempt { target, .. }) = self.attempts.get(&dial) {
            request.insists = target.insists;
            if let Purpose::Join { referrals_followed } = target.purpose {
                request.referrals_followed = Some(referrals_followed);
            }
        }
        request
    }

    pub(super) fn on_connected(&mut self, dial: DialId, link: LinkId) {
        if let Some(attempt) = self.attempts.get_mut(&dial) {
            attempt.link = Some(link);
        }
    }

    /// The address that was dialled for `link`, if its attempt is still under way.
    pub(super) fn address_of(&self, link: LinkId) -> Option<&str> {
        let (_, attempt) = self.attempt_on(link)?;
        Some(&attempt.target.address)
    }

    pub(super) fn on_hello(&mut self, link: LinkId, peer: Peer) -> Result<(), CloseReason> {
        let (_, attempt) = self.attempt_on_mut(link).ok_or(CloseReason::Declined)?;
        if attempt.peer.is_some() {
            return Err(CloseReason::Malformed("a second hello"));
        }
        attempt.peer = Some(peer);
        Ok(())
    }

    /// Ends an attempt with success. `None` if no attempt on `link` has had a hello.
    pub(super) fn on_welcome(&mut self, link: LinkId, now: Time) -> Option<(Peer, Purpose)> {
        let (dial, attempt) = self.attempt_on_mut(link)?;
        let peer = attempt.peer.take()?;
        let attempt = self.attempts.remove(&dial)?;
        self.next_join_attempt = now + ATTEMPT_SPACING;
        Some((peer, attempt.target.purpose))
    }

    /// Notes the referrals with which an attempt to join was declined. The attempt itself fails when its link closes.
    pub(super) fn on_referrals(&mut self, link: LinkId, referrals: Vec<Referral>) {
        let Some((_, DialAttempt { target, peer: Some(referrer), .. })) = self.attempt_on(link) else {
            return;
        };
        let Purpose::Join { referrals_followed } = target.purpose else { return };
        let referrals_followed = referrals_followed + 1;
        let usable = referrals.into_iter().filter(|referral| referral.address.len() <= MAX_ADDRESS_BYTES);
        let mut targets = usable.map(|referral| DialTarget {
            address: referral.address,
            router: referral.router.parse().ok(),
            purpose: Purpose::Join { referrals_followed },
            insists: referrals_followed == MAX_REFERRAL_CHAIN,
        });

        if referrals_followed == 1 {
            // The referrer is the last resort, in case none of the others can be dialled from here.
            let last_resort = DialTarget {
                address: target.address.clone(),
                router: Some(referrer.id.clone()),
                purpose: Purpose::Join { referrals_followed },
                insists: true,
            };
            self.referrals = targets.take(MAX_REFERRALS).collect();
            if !self.referrals.is_empty() {
                self.referrals.push_back(last_resort);
            }
        } else if referrals_followed <= MAX_REFERRAL_CHAIN
            && let Some(best) = targets.next()
        {
            // Further down a chain only the best referral is followed, so that the search cannot fan out.
            self.referrals.push_front(best);
        }
    }

    /// The attempt on a link that has closed before it came up, and how that attempt has failed.
    pub(super) fn failure_on(&self, link: LinkId) -> Option<(DialId, DialFailure)> {
        let (dial, attempt) = self.attempt_on(link)?;
        Some((dial, if attempt.peer.is_some() { DialFailure::Declined } else { DialFailure::Unanswered }))
    }

    pub(super) fn first_expired(&self, now: Time) -> Option<DialId> {
        let (&dial, attempt) = self.attempts.first_key_value()?;
        (attempt.deadline <= now).then_some(dial)
    }

    /// Ends an attempt with failure. Returns what it was for, or `None` if it had ended already.
    pub(super) fn fail(&mut self, dial: DialId, failure: DialFailure, now: Time) -> Option<Purpose> {
        let DialAttempt { target, .. } = self.attempts.remove(&dial)?;
        self.next_join_attempt = now;
        if !target.is_join()
            && let Some(router) = target.router
        {
            let duration = match failure {
                DialFailure::Declined => AVOID_DECLINED,
                DialFailure::Unanswered => AVOID_UNANSWERED,
            };
            self.avoided.insert(router, now + duration);
        }
        Some(target.purpose)
    }

    fn attempt_on(&self, link: LinkId) -> Option<(DialId, &DialAttempt)> {
        self.attempts
            .iter()
            .find(|(_, attempt)| attempt.link == Some(link))
            .map(|(&dial, attempt)| (dial, attempt))
    }

    fn attempt_on_mut(&mut self, link: LinkId) -> Option<(DialId, &mut DialAttempt)> {
        self.attempts
            .iter_mut()
            .find(|(_, attempt)| attempt.link == Some(link))
            .map(|(&dial, attempt)| (dial, attempt))
    }
}

/// The routers that are avoided.
impl Dialler {
    pub(super) fn avoids(&self, router: &RouterId) -> bool {
        self.avoided.contains_key(router)
    }

    pub(super) fn stop_avoiding_expired(&mut self, now: Time) {
        self.avoided.retain(|_, until| *until > now);
    }

    pub(super) fn next_avoidance_end(&self) -> Option<Time> {
        self.avoided.values().copied().min()
    }
}

impl DialTarget {
    fn is_join(&self) -> bool {
        matches!(self.purpose, Purpose::Join { .. })
    }
}
