//! Which members hold a home's states and filters (FoXtrot, sections 3.1 and 6.1).
//!
//! A [`Layout`] is a hash ring and the home's settings. The home sends it to its members, so that they all give the
//! same answers to these questions:
//!
//! | Question | Answer |
//! |---|---|
//! | Who can expand a state? | Its *holders*: the ring's owners of its copies. Copy 0 is the state's *owner* |
//! | Who else? | Whoever has the *fragment* of one of the `l` states above it |
//! | Who is asked to expand it for an item? | One holder, chosen by a [`ReplicaSeed`] |
//! | Who has the whole filters that end at it? | The ring's owner of each of its *buckets* |
//!
//! Buckets have owners of their own because many filters can end at one state. Without them,
//! `//item[category = '…']` with a million values would lie on one member.
//!
//! Nothing here depends on which home asks. So homes with the same members and settings put equal states and filters
//! on the same members, which hold them once.

use std::sync::Arc;

use foldhash::HashMap;
use xtreenet_topology::RouterId;
use xxhash_rust::xxh3::xxh3_64;

use crate::ids::{AttemptNo, BucketNo, DocumentNo, MemberIndex};
use crate::member::MAX_MEMBERS;
use crate::ring::HashRing;
use crate::settings::{Replicas, Settings};
use crate::state_key::StateKey;
use crate::wire::EncodedLayout;

/// The number of replicas of each state that has some by frequency.
pub(crate) type HotStates = HashMap<StateKey, u8>;

/// Where one home puts its states and filters.
///
/// In its methods, `depth` is the number of labels that lead to the state, so the start state has depth 0.
pub(crate) struct Layout {
    pub ring: Arc<HashRing>,
    pub settings: Settings,
    /// The depth of a replica's fragment: `settings.l` or 0.
    replica_l: u8,
    hot_states: HotStates,
}

/// Spreads the documents over a state's holders. Every member works out the same seed for a document, and so chooses
/// the same holder.
#[derive(Clone, Copy)]
pub(crate) struct ReplicaSeed(u32);

impl ReplicaSeed {
    pub(crate) fn new(attempt: AttemptNo, document: DocumentNo) -> Self {
        let words = [attempt.0.to_le_bytes(), u64::from(document.0).to_le_bytes()];
        Self(xxh3_64(words.as_flattened()) as u32)
    }
}

impl Layout {
    pub(crate) fn new(ring: Arc<HashRing>, settings: Settings, hot_states: HotStates) -> Self {
        let replica_l = match settings.replicas {
            // These replicas are many, and fragments would multiply their memory.
            Replicas::Static(1..) | Replicas::ByDepth(1..) => 0,
            Replicas::Static(0) | Replicas::ByDepth(0) | Replicas::ByFrequency => settings.l,
        };
        Self { ring, settings, replica_l, hot_states }
    }

    /// `None` if the layout is malformed. A ring is large, so one of `known_rings` is shared if it has the same
    /// members.
    pub(crate) fn decode<'a>(
        encoded: &EncodedLayout,
        mut known_rings: impl Iterator<Item = &'a Arc<HashRing>>,
    ) -> Option<Self> {
        let members: Vec<RouterId> =
            encoded.members.iter().map(|name| name.parse().ok()).collect::<Option<_>>()?;
        if !(1..=MAX_MEMBERS).contains(&members.len()) {
            return None;
        }
        let replica_l = encoded.replica_l.try_into().ok()?;
        let settings = Settings {
            // A home of the first version sends no `owner_l`.
            l: encoded.owner_l.max(encoded.replica_l).try_into().ok()?,
            replicas: encoded.replicas.parse().ok()?,
            pruning: encoded.pruning,
            shortcut: encoded.shortcut,
        };
        let hot_keys = encoded.hot_states.iter().copied().map(StateKey);
        let hot_states = hot_keys.zip(encoded.hot_replicas.iter().copied()).collect();
        let ring = match known_rings.find(|ring| ring.members() == members) {
            Some(known) => Arc::clone(known),
            None => Arc::new(HashRing::new(members)),
        };
        Some(Self { ring, settings, replica_l, hot_states })
    }

    pub(crate) fn encode(&self) -> EncodedLayout {
        let (hot_states, hot_replicas) =
            self.hot_states.iter().map(|(state, &replicas)| (state.0, replicas)).unzip();
        EncodedLayout {
            members: self.ring.members().iter().map(RouterId::to_string).collect(),
            replica_l: self.replica_l.into(),
            owner_l: self.settings.l.into(),
            replicas: self.settings.replicas.to_string(),
            pruning: self.settings.pruning,
            shortcut: self.settings.shortcut,
            hot_states,
            hot_replicas,
        }
    }

    pub(crate) fn member_count(&self) -> usize {
        self.ring.members().len()
    }

    pub(crate) fn index_of(&self, name: &RouterId) -> Option<MemberIndex> {
        self.ring.members().binary_search(name).ok().map(MemberIndex)
    }

    pub(crate) fn name_of(&self, member: MemberIndex) -> &RouterId {
        &self.ring.members()[member.0]
    }

    /// A state's owner, and then its replicas. A member that has several of the copies is repeated.
    pub(crate) fn holders(&self, state: StateKey, depth: usize) -> impl Iterator<Item = MemberIndex> {
        (0..self.copy_count(state, depth)).map(move |copy| self.holder_of_copy(state, copy))
    }

    /// The holders of a state that have its fragment too: all of them, or only the owner.
    pub(crate) fn fragment_holders(
        &self,
        state: StateKey,
        depth: usize,
    ) -> impl Iterator<Item = MemberIndex> {
        let replicas_have_fragments = self.replica_l == self.settings.l;
        self.holders(state, depth).take(if replicas_have_fragments { usize::MAX } else { 1 })
    }

    /// How many labels below a state the fragment of one of its holders reaches.
    pub(crate) fn fragment_depth(&self, state: StateKey, holder: Option<MemberIndex>) -> u8 {
        let owner = self.holder_of_copy(state, 0);
        if holder == Some(owner) { self.settings.l } else { self.replica_l }
    }

    /// The holder that is to expand a state for the document with this seed.
    pub(crate) fn choose_holder(&self, state: StateKey, depth: usize, seed: ReplicaSeed) -> MemberIndex {
        let copy = state.choose_copy(seed.0, self.copy_count(state, depth));
        self.holder_of_copy(state, copy)
    }

    /// The member that has one bucket of the filters that end at a state. Filters have no replicas, since the home can
    /// send them again from its store.
    pub(crate) fn bucket_owner(&self, state: StateKey, bucket: BucketNo) -> MemberIndex {
        self.ring.owner(state.bucket_position(bucket))
    }

    /// The number of a state's copies, the owner's included.
    fn copy_count(&self, state: StateKey, depth: usize) -> u32 {
        let replicas = match self.settings.replicas {
            Replicas::Static(count) => count.into(),
            // The paper counts depths from 1.
            Replicas::ByDepth(count) => u32::from(count) / (depth as u32 + 1),
            Replicas::ByFrequency => self.hot_states.get(&state).map_or(0, |&count| count.into()),
        };
        1 + replicas
    }

    fn holder_of_copy(&self, state: StateKey, copy: u32) -> MemberIndex {
        self.ring.owner(state.copy_position(copy))
    }
}
