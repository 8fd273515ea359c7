//! From a bundle or a page to the items that the edge is handed.
//!
//! The items share the frame's buffer, so nothing is copied, and any one of them keeps the whole buffer alive. The
//! buffer's length is therefore divided among the *weights* of the items that are unpacked.

use bytes::Bytes;

use super::clock::at_the_latest;
use crate::api::{ReceivedItem, Replay};
use crate::id::{RouterId, Time};
use crate::wire::bundle::{Bundle, BundleItem};
use crate::wire::message::Page;
use crate::wire::{self, Malformed};

/// Every item has some bytes of its own, so a page from a correct origin stays far below this.
const MAX_PAGE_ITEMS: usize = Replay::PAGE_BYTES / 4;

/// A page, with the items of its bundles.
pub(super) struct UnpackedPage {
    pub page: Page,
    pub items: Vec<ReceivedItem>,
}

/// The items that `is_wanted` accepts. `origin` is the bundle's.
pub(crate) fn unpack_bundle(
    bundle: &Bundle,
    origin: &RouterId,
    is_wanted: impl Fn(&BundleItem) -> bool,
    now: Time,
) -> Vec<ReceivedItem> {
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
