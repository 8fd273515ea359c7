//! Archives: producers that keep their own items, and answer queries at an HTTP endpoint (P2P-DIET's advertisements).

mod archive;
mod endpoint;
mod label;
mod recent;

use anyhow::{Context, ensure};
use parking_lot::Mutex;
use xtreenet_mapper::ItemId;

pub(crate) use self::archive::Archive;
pub(crate) use self::label::{MAX_ARCHIVE_DESCRIPTORS, advertisement_of, family_of};
use self::recent::Recent;
use crate::config::Config;
use crate::store::items::PackedItem;

#[derive(Default)]
pub(crate) struct Archives {
    pub all: Vec<Archive>,
    /// Parts of items may be hidden, which the archives know nothing of.
    pub protects: bool,
    /// It goes with the policy, so that no item outlives the rules that protected it.
    recent: Mutex<Recent>,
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
        Ok(Self { all, protects: !config.protect.is_empty(), ..Self::default() })
    }

    /// An item that an archive has lately answered with.
    pub(crate) fn recall(&self, id: ItemId) -> Option<PackedItem> {
        self.recent.lock().get(id)
    }

    /// Keeps an item that an archive has answered with, for [`Self::recall`].
    pub(crate) fn remember(&self, id: ItemId, packed: PackedItem) {
        self.recent.lock().add(id, packed);
    }
}
