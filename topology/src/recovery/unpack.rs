//! From a bundle or a page to the items that the edge is handed.
//!
//! The items share the frame's buffer, so nothing is copied, and any one of them keeps the whole buffer alive. An
//! item's *weight* is the memory that it counts for in the edge's queues: its own struct, and an equal share of its
//! bundle's bytes among the items that are unpacked.

use bytes::Bytes;

use super::clock::at_the_latest;
use crate::api::{ReceivedItem, Replay};
use crate::id::{RouterId, Time};
use crate::wire::bundle::{Bundle, BundleItem};
use crate::wire::message::Page;
use crate::wire::{self, Malformed};

/// Bounds the memory that a page of tiny items can take once it is unpacked. A page is full at about
/// [`Replay::PAGE_BYTES`], so a correct origin stays below this as long as its items average more than 4 bytes.
const MAX_PAGE_ITEMS: usize = Replay::PAGE_BYTES / 4;

/// A page, with the items of its bundles.
pub(super) struct UnpackedPage {
    pub page: Page,
    pub items: Vec<ReceivedItem>,
}

/// The items that `is_wanted` accepts. `origin` is the bundle's origin, which the caller has parsed already.
pub(crate) fn unpack_bundle(
    bundle: &Bundle,
    origin: &RouterId,
    is_wanted: impl Fn(&BundleItem) -> bool,
    now: Time,
) -> Vec<ReceivedItem> {
    // The driver compares this with the start of each subscription, so a late estimate errs toward delivering.
    let accepted = at_the_latest(now, bundle.age);
    let envelope = bundle.payload.slice_ref(bundle.envelope);
    let count = bundle.items().filter(&is_wanted).count();
    let weight = size_of::<ReceivedItem>() + bundle.payload.len() / count.max(1);
    let received = |item: BundleItem| ReceivedItem {
        origin: origin.clone(),
        seq: item.seq,
        accepted,
        envelope: envelope.clone(),
        body: bundle.payload.slice_ref(item.body),
        weight,
    };
    bundle.items().filter(is_wanted).map(received).collect()
}

/// Takes every item. The origin has selected them, and they list no descriptors.
pub(super) fn unpack_page(body: Bytes, now: Time) -> Result<UnpackedPage, Malformed> {
    let page: Page = wire::decode(body)?;
    let mut items = Vec::new();
    for payload in &page.bundles {
        let bundle = Bundle::read(payload)?;
        items.append(&mut unpack_bundle(&bundle, &bundle.origin()?, |_| true, now));
        if items.len() > MAX_PAGE_ITEMS {
            return Err(Malformed("a page has too many items"));
        }
    }
    Ok(UnpackedPage { page, items })
}
