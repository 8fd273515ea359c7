//! Which descriptors an item lists in a bundle: those that it has and that some interface wants.
//!
//! | An interface wants | The item lists | If it |
//! |---|---|---|
//! | a plain descriptor | that descriptor | has it |
//! | a defined route | the route's descriptor | passed the definition, and has the anchor's family |
//! | a route whose definition is unusable | the anchor's fallback | has the anchor |
//! | anything in a family | the whole family | was not examined closely enough to tell |
//!
//! Invariant: an item that a subscription needs lists a descriptor that the subscription's edge wants. Listing more
//! only costs bandwidth.

use std::collections::BTreeSet;

use foldhash::HashSet;

use crate::api::{ItemDescriptors, Passed};
use crate::id::{CdId, DefinedRoute, DefinitionId, Descriptor};
use crate::trees::Trees;
use crate::wire::Frame;
use crate::wire::bundle::{Bundle, BundleItem};

/// An item with more wanted descriptors than this lists their whole families instead. That bounds its size and the
/// look-ups at each hop, and only sends it to more edges.
const MAX_DESCRIPTORS: usize = 4096;
/// The most wanted refinements that an item lists in place of a family whose refinements are unknown.
const MAX_ASSUMED_REFINEMENTS: usize = 256;

/// What an origin lists on one of its items. `wanted_families` are those of its families of which anything is wanted,
/// and `is_examined` is as in [`Node::publish`](crate::Node::publish).
pub(super) fn list_wanted(
    descriptors: &ItemDescriptors,
    wanted_families: &[CdId],
    passed: &Passed,
    is_examined: impl Fn(CdId) -> bool,
    trees: &Trees,
) -> Vec<Descriptor> {
    let mut listed = Vec::new();
    for &family in wanted_families {
        let lacks_refinements = !is_examined(family) && trees.is_refined(family);
        let lacks_definitions = *passed == Passed::Unknown && trees.is_defined(family);
        if lacks_refinements || lacks_definitions {
            listed.push(Descriptor::whole_family(family));
        } else {
            list_descriptor(Descriptor::announced(family), trees, &mut listed);
        }
    }
    for &refinement in &descriptors.refined {
        if refinement == Descriptor::whole_family(refinement.family) {
            list_unknown_refinements(refinement.family, trees, &mut listed);
        } else {
            list_descriptor(refinement, trees, &mut listed);
        }
    }
    if let Passed::These(definitions) = passed
        && !definitions.is_empty()
    {
        list_routes(definitions, descriptors, trees, &mut listed);
    }
    within_limit(listed)
}

/// A neighbour that takes no definitions was asked for anchors in place of defined routes. This is its bundle with
/// those anchors' fallbacks added, so that the items go on to the routes' subscribers. `None` if it has no such anchor.
pub(crate) fn with_fallbacks(bundle: &Bundle, hops: u8, trees: &Trees) -> Option<Frame> {
    let wanted_fallback =
        |anchor| Some(DefinedRoute::fallback(anchor)).filter(|&fallback| is_wanted(fallback, trees));
    bundle.items().flat_map(BundleItem::descriptors).find_map(wanted_fallback)?;
    let (frame, _) = bundle.relisted(hops, |item| {
        within_limit(item.descriptors().chain(item.descriptors().filter_map(wanted_fallback)).collect())
    });
    Some(frame)
}

/// The item has `descriptor`.
fn list_descriptor(descriptor: Descriptor, trees: &Trees, listed: &mut Vec<Descriptor>) {
    if is_wanted(descriptor, trees) {
        listed.push(descriptor);
    }
    if trees.definitions.falls_back(descriptor) {
        listed.push(DefinedRoute::fallback(descriptor));
    }
}

/// The item may have any refinement of `family`, as a protected item does.
fn list_unknown_refinements(family: CdId, trees: &Trees, listed: &mut Vec<Descriptor>) {
    // The whole family would also reach the edges whose definitions the item has failed. If there may be such edges,
    // the item lists what the others want instead.
    let can_spare_routes = trees.is_defined(family)
        && !trees.definitions.any_falls_back(family)
        && trees.plain_refinements(family).nth(MAX_ASSUMED_REFINEMENTS).is_none();
    if can_spare_routes {
        listed.extend(trees.plain_refinements(family));
    } else {
        list_descriptor(Descriptor::whole_family(family), trees, listed);
    }
}

/// The item has passed these definitions.
fn list_routes(
    passed: &[DefinitionId],
    descriptors: &ItemDescriptors,
    trees: &Trees,
    listed: &mut Vec<Descriptor>,
) {
    let of_item: HashSet<Descriptor> = descriptors.iter().collect();
    for &definition in passed {
        let is_wide = trees.definitions.is_wide(definition);
        let may_have = |anchor: Descriptor| {
            if is_wide {
                of_item.contains(&anchor) || of_item.contains(&Descriptor::whole_family(anchor.family))
            } else {
                of_item.contains(&Descriptor::announced(anchor.family))
            }
        };
        let routes = trees.definitions.routes_of(definition).filter(|route| may_have(route.anchor));
        listed.extend(routes.map(DefinedRoute::descriptor));
    }
}

fn is_wanted(descriptor: Descriptor, trees: &Trees) -> bool {
    !trees.subscribers(descriptor).is_empty()
}

fn within_limit(descriptors: Vec<Descriptor>) -> Vec<Descriptor> {
    if descriptors.len() <= MAX_DESCRIPTORS {
        return descriptors;
    }
    let families: BTreeSet<CdId> = descriptors.iter().map(|descriptor| descriptor.family).collect();
    assert!(families.len() <= usize::from(u16::MAX), "the mapper limits an item's announced descriptors");
    families.into_iter().map(Descriptor::whole_family).collect()
}
