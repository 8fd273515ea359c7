//! A subscription's filter in the form in which a home places it.

use bytes::Bytes;
use xtreenet_mapper::{Filter, FilterError, FilterSpec, RequiredPath, StepLabel, ValueBit};
use xxhash_rust::xxh3::xxh3_64;

use crate::ids::{BucketNo, SubscriptionId};

/// A subscription's filter, ready to be placed in the pool or removed from it.
///
/// The same ID and filter always give the same result, so the driver need not keep one: it can prepare the filter
/// again from its store.
#[derive(Clone, Debug)]
pub struct PreparedFilter {
    pub(super) id: SubscriptionId,
    /// The whole filter as JSON, for the owner of its bucket.
    pub(super) spec: Bytes,
    /// From the hash of `spec`, so that the equal filters of all homes are in the same bucket.
    pub(super) bucket: BucketNo,
    path: RequiredPath,
}

impl PreparedFilter {
    /// Prepares the filter of the subscription with this ID.
    ///
    /// # Errors
    ///
    /// If the filter does not compile.
    pub fn new(subscription_id: u64, spec: &FilterSpec) -> Result<Self, FilterError> {
        let path = Filter::compile(spec)?.required_path();
        let spec = serde_json::to_vec(spec).expect("a filter is plain data");
        let bucket = BucketNo(xxh3_64(&spec) as u32 % BucketNo::COUNT);
        Ok(Self { id: SubscriptionId(subscription_id), spec: spec.into(), bucket, path })
    }

    /// The path by which the filter is indexed. Every item that matches the filter has this path.
    pub(super) fn labels(&self) -> &[StepLabel] {
        &self.path.steps
    }

    /// A value that every matching item has, if the filter has an equality.
    pub(super) fn needed_value(&self) -> Option<ValueBit> {
        self.path.value
    }

    /// Whether the filter has no path to be indexed by, like `oil OR gas`. It is then held in the home's own share.
    pub(super) fn is_unindexed(&self) -> bool {
        self.labels().is_empty()
    }
}
