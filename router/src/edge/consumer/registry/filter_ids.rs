//! A compact map from each subscription to its filter in the edge's own index.
//!
//! Subscription IDs are mostly consecutive. So they are kept in pages of 256, and an entry holds only the ID's lowest
//! byte: the ID 0x1234 is the entry 0x34 of page 0x12. That takes a third of the memory of a plain hash map.

use foldhash::HashMap;
use xtreenet_mapper::FilterId;

use crate::store::SubscriptionId;

#[derive(Default)]
pub(super) struct FilterIds {
    /// No page is empty. A page's entries are in no order.
    pages: HashMap<u64, Vec<(u8, FilterId)>>,
}

impl FilterIds {
    pub(super) fn insert(&mut self, id: SubscriptionId, filter: FilterId) {
        self.pages.entry(page_number(id)).or_default().push((low_byte(id), filter));
    }

    pub(super) fn remove(&mut self, id: SubscriptionId) -> Option<FilterId> {
        let page = self.pages.get_mut(&page_number(id))?;
        let index = page.iter().position(|&(byte, _)| byte == low_byte(id))?;
        let (_, filter) = page.swap_remove(index);
        page.shrink_to(2 * page.len());
        if page.is_empty() {
            self.pages.remove(&page_number(id));
        }
        Some(filter)
    }
}

fn page_number(id: SubscriptionId) -> u64 {
    id.0 >> 8
}

fn low_byte(id: SubscriptionId) -> u8 {
    id.0 as u8
}
