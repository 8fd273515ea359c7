//! The definitions of the routes through this router, each held once, within a budget.
//!
//! A relay needs a definition only to pass it on with later joins, and an origin to have its driver run it. A
//! definition is *unusable* if it came without its body, if there was no room for it, or if the driver declined it. An
//! origin then lists the [fallback](DefinedRoute::fallback) of each of its anchors on the items that have the anchor.
//!
//! # The budget
//!
//! Definitions are held as they come, until [`DefinitionLimits::held_bytes`](crate::DefinitionLimits) is used up. One
//! that is refused makes its anchors fall back, and the other definitions with those anchors then save no traffic. So
//! each time that a quarter of the budget has been refused, a *sweep* drops the definitions all of whose anchors fall
//! back. A refusal is most likely to hit an anchor that many definitions share. Those are the least useful ones: each
//! takes its share of the memory, and together they save at most that one anchor's traffic.
//!
//! For example, there is room for three definitions. X and Y have the anchor oil, and Z has tin. W, with oil, is
//! refused. The sweep drops X and Y, which makes room for two definitions with other anchors.
//!
//! # Invariants
//!
//! - `entries` has exactly the definitions that have a route, and `routes` has those routes by definition.
//! - `falling_back` counts the routes of unusable definitions, and `wide_routes` those of wide ones.
//! - An unusable definition stays so until its last route goes. Edges rely on its fallback, and would miss the items
//!   that pass while the driver compiles it.
//! - `weight` is that of the bodies, and of one route for each.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::rounds::DefineRounds;
use crate::api::{Definition, DefinitionChanges, ROUTE_WEIGHT};
use crate::id::{CdId, DefinedRoute, DefinitionId, Descriptor};

/// A definition is *wide* once it has had more routes than this, as a long OR does. An item that passes a wide
/// definition lists only the routes whose anchors it has, so its refinements must be worked out. For any other
/// definition, it is cheaper to list all routes of the item's families.
const MAX_NARROW_ROUTES: u32 = 8;
/// A sweep is made each time that the budget divided by this has been refused.
const SWEEPS_PER_BUDGET: usize = 4;

pub(crate) struct Definitions {
    entries: HashMap<DefinitionId, Entry>,
    routes: BTreeSet<(DefinitionId, Descriptor)>,
    /// By anchor.
    falling_back: BTreeMap<Descriptor, u32>,
    /// By family.
    wide_routes: BTreeMap<CdId, u32>,
    held: usize,
    declined: usize,
    weight: usize,
    budget: usize,
    refused_since_sweep: usize,
    pub rounds: DefineRounds,
}

#[derive(Default)]
struct Entry {
    definition: Option<Definition>,
    /// The driver cannot run the body. It is kept all the same, since an origin further up may be able to.
    is_declined: bool,
    is_wide: bool,
    routes: u32,
}

/// Reading.
impl Definitions {
    pub(super) fn new(budget: usize) -> Self {
        Self {
            entries: HashMap::default(),
            routes: BTreeSet::new(),
            falling_back: BTreeMap::new(),
            wide_routes: BTreeMap::new(),
            held: 0,
            declined: 0,
            weight: 0,
            budget,
            refused_since_sweep: 0,
            rounds: DefineRounds::default(),
        }
    }

    /// How many definitions have a route, whether or not they are held.
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn held(&self) -> usize {
        self.held
    }

    pub(crate) fn unusable(&self) -> usize {
        self.entries.len() - self.held + self.declined
    }

    pub(crate) fn weight(&self) -> usize {
        self.weight
    }

    pub(crate) fn get(&self, id: DefinitionId) -> Option<&Definition> {
        self.entries.get(&id)?.definition.as_ref()
    }

    pub(crate) fn is_wide(&self, id: DefinitionId) -> bool {
        self.entries.get(&id).is_some_and(|entry| entry.is_wide)
    }

    pub(crate) fn routes_of(&self, definition: DefinitionId) -> impl Iterator<Item = DefinedRoute> {
        let first = (definition, Descriptor::whole_family(CdId(0)));
        let routes = self.routes.range(first..).take_while(move |&&(id, _)| id == definition);
        routes.map(move |&(_, anchor)| DefinedRoute { anchor, definition })
    }

    /// Whether some route with this anchor has an unusable definition.
    pub(crate) fn falls_back(&self, anchor: Descriptor) -> bool {
        self.falling_back.contains_key(&anchor)
    }

    /// Whether any anchor of the family [falls back](Self::falls_back).
    pub(crate) fn any_falls_back(&self, family: CdId) -> bool {
        self.falling_back.range(Descriptor::range_of(family)).next().is_some()
    }

    /// Whether an origin must know an item's refinements of `family` to list its defined routes.
    pub(super) fn needs_refinements(&self, family: CdId) -> bool {
        let mut falling_back = self.falling_back.range(Descriptor::range_of(family));
        self.wide_routes.contains_key(&family)
            || falling_back.any(|(anchor, _)| anchor.refinement().is_some())
    }
}

/// Changing.
impl Definitions {
    /// A route has got its first subscriber. `definition` is the route's, if it came with the join.
    pub(super) fn add_route(&mut self, route: DefinedRoute, definition: Option<&Definition>) {
        let id = route.definition;
        if !self.entries.contains_key(&id) {
            self.add_entry(id, definition);
        }
        let entry = self.entries.get_mut(&id).expect("the entry has just been made if there was none");
        entry.routes += 1;
        let becomes_wide = !entry.is_wide && entry.routes > MAX_NARROW_ROUTES;
        entry.is_wide |= becomes_wide;
        if !entry.is_usable() {
            count_up(&mut self.falling_back, route.anchor);
        }
        if entry.is_wide {
            count_up(&mut self.wide_routes, route.anchor.family);
        }
        if becomes_wide {
            for earlier in Vec::from_iter(self.routes_of(id)) {
                count_up(&mut self.wide_routes, earlier.anchor.family);
            }
        }
        self.routes.insert((id, route.anchor));
        if self.refused_since_sweep > self.budget / SWEEPS_PER_BUDGET {
            self.sweep();
        }
    }

    /// A route has lost its last subscriber.
    pub(super) fn remove_route(&mut self, route: DefinedRoute) {
        let id = route.definition;
        self.routes.remove(&(id, route.anchor));
        let entry = self.entries.get_mut(&id).expect("a route's definition has an entry");
        entry.routes -= 1;
        if !entry.is_usable() {
            count_down(&mut self.falling_back, route.anchor);
        }
        if entry.is_wide {
            count_down(&mut self.wide_routes, route.anchor.family);
        }
        if entry.routes == 0 {
            self.drop_body(id);
            self.entries.remove(&id);
        }
    }

    /// The driver cannot run a definition.
    pub(crate) fn decline(&mut self, id: DefinitionId) {
        let Some(entry) = self.entries.get_mut(&id).filter(|entry| entry.is_usable()) else { return };
        entry.is_declined = true;
        self.declined += 1;
        self.fall_back(id);
    }

    /// What the driver must change next, unless it is still at work or up to date.
    pub(crate) fn start_round(&mut self) -> Option<DefinitionChanges> {
        let entries = &self.entries;
        self.rounds.start(|id| entries[&id].definition.clone().expect("an added definition is held"))
    }

    fn add_entry(&mut self, id: DefinitionId, definition: Option<&Definition>) {
        let entry = self.entries.entry(id).or_default();
        let Some(definition) = definition else { return };
        let weight = ROUTE_WEIGHT + definition.weight();
        if self.weight + weight > self.budget {
            self.refused_since_sweep += weight;
            return;
        }
        entry.definition = Some(definition.clone());
        self.held += 1;
        self.weight += weight;
        self.rounds.on_added(id);
    }

    fn sweep(&mut self) {
        self.refused_since_sweep = 0;
        if self.held == 0 {
            return;
        }
        let usable = self.entries.iter().filter(|(_, entry)| entry.is_usable()).map(|(&id, _)| id);
        let is_useless = |&id: &DefinitionId| self.routes_of(id).all(|route| self.falls_back(route.anchor));
        for id in Vec::from_iter(usable.filter(is_useless)) {
            self.drop_body(id);
            self.fall_back(id);
        }
    }

    fn drop_body(&mut self, id: DefinitionId) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        let Some(definition) = entry.definition.take() else { return };
        self.held -= 1;
        self.declined -= usize::from(entry.is_declined);
        self.weight -= ROUTE_WEIGHT + definition.weight();
        self.rounds.on_removed(id);
    }

    /// Counts the routes of a definition that has just become unusable.
    fn fall_back(&mut self, id: DefinitionId) {
        for route in Vec::from_iter(self.routes_of(id)) {
            count_up(&mut self.falling_back, route.anchor);
        }
    }
}

impl Entry {
    fn is_usable(&self) -> bool {
        self.definition.is_some() && !self.is_declined
    }
}

fn count_up<K: Ord>(counts: &mut BTreeMap<K, u32>, key: K) {
    *counts.entry(key).or_default() += 1;
}

fn count_down<K: Ord>(counts: &mut BTreeMap<K, u32>, key: K) {
    let count = counts.get_mut(&key).expect("only what was counted up is counted down");
    *count -= 1;
    if *count == 0 {
        counts.remove(&key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn join(definitions: &mut Definitions, word: u64, body: &'static str) -> DefinitionId {
        let definition = Definition::new(body);
        let anchor = Descriptor::new(CdId(1), CdId(word));
        definitions.add_route(DefinedRoute { anchor, definition: definition.id() }, Some(&definition));
        definition.id()
    }

    #[test]
    fn the_example_in_the_module_doc() {
        const OIL: u64 = 2;
        const TIN: u64 = 3;
        let mut definitions = Definitions::new(3 * (ROUTE_WEIGHT + Definition::new("X").weight()));
        let joins = [(OIL, "X"), (OIL, "Y"), (TIN, "Z"), (OIL, "W"), (4, "A"), (5, "B")];
        let ids = joins.map(|(word, body)| join(&mut definitions, word, body));
        assert_eq!(ids.map(|id| definitions.get(id).is_some()), [false, false, true, false, true, true]);
        assert_eq!(definitions.unusable(), 3);
        assert!(definitions.falls_back(Descriptor::new(CdId(1), CdId(OIL))));
        assert!(!definitions.falls_back(Descriptor::new(CdId(1), CdId(TIN))));
    }
}
