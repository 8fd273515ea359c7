//! Archives: producers that keep their own items, and answer queries at an HTTP endpoint (P2P-DIET's advertisements).
//!
//! This module has the archives as they are configured. `edge::query` announces them, and passes searches on to them.

mod archive;
mod cache;
mod endpoint;
mod label;

use anyhow::{Context, ensure};
use parking_lot::Mutex;
use xtreenet_mapper::ItemId;

pub(crate) use self::archive::Archive;
use self::cache::ResultCache;
pub(crate) use self::label::{MAX_ARCHIVE_DESCRIPTORS, advertisement_of, family_of};
use crate::config::Config;
use crate::store::items::PackedItem;

#[derive(Default)]
pub(crate) struct Archives {
    pub all: Vec<Archive>,
    /// Whether the configuration has `protect` rules. They may hide parts of items, which the archives know nothing of.
    pub has_protect_rules: bool,
    /// A reload starts with an empty cache, so that no item outlives the `protect` rules under which it was read.
    cache: Mutex<ResultCache>,
}

impl Archives {
    pub(crate) fn new(config: &Config) -> anyhow::Result<Self> {
        let mut all: Vec<Archive> = Vec::new();
        for spec in &config.archives {
            ensure!(all.iter().all(|other| other.name != spec.name), "two are named {:?}", spec.name);
            all.push(Archive::new(spec, config).with_context(|| format!("{:?}", spec.name))?);
        }
        ensure!(
            all.iter().map(|archive| archive.labels.len()).sum::<usize>() <= MAX_ARCHIVE_DESCRIPTORS,
            "together they may advertise {MAX_ARCHIVE_DESCRIPTORS} topics; name the topics' parents instead"
        );
        Ok(Self { all, has_protect_rules: !config.protect.is_empty(), ..Self::default() })
    }

    /// An item that an archive has lately answered with.
    pub(crate) fn cached_item(&self, id: ItemId) -> Option<PackedItem> {
        self.cache.lock().get(id)
    }

    /// Keeps an item that an archive has answered with, for [`Self::cached_item`].
    pub(crate) fn cache_item(&self, id: ItemId, packed: PackedItem) {
        self.cache.lock().insert(id, packed);
    }
}
