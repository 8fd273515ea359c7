//! Released names that have better ones, kept so that programs which use them still compile.

use crate::home::PreparedFilter;
use crate::pool::Pool;

/// Another name for [`PreparedFilter`].
#[deprecated(note = "use `PreparedFilter`")]
pub type Entry = PreparedFilter;

impl Pool {
    /// The same as [`Self::set_last_stored`].
    #[deprecated(note = "use `set_last_stored`")]
    pub fn stored(&mut self, upto: u64) {
        self.set_last_stored(upto);
    }

    /// The same as [`Self::wanted_page`].
    #[deprecated(note = "use `wanted_page`")]
    pub fn wanted(&self) -> Option<u64> {
        self.wanted_page()
    }

    /// The same as [`Self::supply_page`].
    #[deprecated(note = "use `supply_page`")]
    pub fn supply(&mut self, page: &[PreparedFilter]) {
        self.supply_page(page);
    }

    /// The same as [`Self::member_count`].
    #[deprecated(note = "use `member_count`")]
    pub fn members(&self) -> usize {
        self.member_count()
    }
}
